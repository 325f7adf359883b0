"""The starting estimate of each column, and the columns that can have none."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from skrobust._batches import concatenate, take
from skrobust._typing import Array, Rows
from skrobust.families._base import LARGEST_COUNT
from skrobust.families._model import Model
from skrobust.families._registry import read_params
from skrobust.fitting._by_row import IntervalSample
from skrobust.fitting._census import Census, Digest, digest, merge_digests
from skrobust.fitting._doubts import Doubt
from skrobust.fitting._empirical import Empirical
from skrobust.fitting._sample import CACHED_CELLS, Reduction, Sample
from skrobust.fitting._thinning import MOST_VALUES, sketch
from skrobust.fitting.starts._distances import (
    beside_singular_points,
    cramer_von_mises,
    kolmogorov,
    minimize,
    search_again,
)
from skrobust.fitting.starts._flat import flat_columns
from skrobust.fitting.starts._guess import guess, guess_by_size
from skrobust.fitting.starts._recorded import from_intervals, from_values, lacks_maximum

METHODS = ("cvm", "kolmogorov", "quantile")

# The name of a method, parameters (p, K), or a function from a sample to a mapping.
Method = str | Array | Callable[[Array], object]

_MATCHED_LEVELS = (np.arange(63) + 0.5) / 63
# A cdf with shapes is costly, so from this length on those quantiles lead the way.
_DRAFT_FROM = 512


class Start(NamedTuple):
    """What is known of each column before the first step."""

    params: Array  # NaN for a column that cannot take a step
    constant: Array  # the value of a constant column, else NaN
    doubts: Array


class Sketch(NamedTuple):
    """Adjacent columns in brief, with the model to which they can be compared."""

    model: Model
    data: Empirical
    extremes: Array  # (p, 2)


class Survey(NamedTuple):
    """What one reading of a sample tells."""

    census: Census
    start: Start
    sketches: list[Sketch]

    def blocks(self) -> Iterator[tuple[slice, Sketch]]:
        """Yield each sketch with its columns."""
        first = 0
        for block in self.sketches:
            yield slice(first, first := first + len(block.data)), block

    def select(self, columns: Array) -> "Survey":
        """Return the survey of some columns, given in rising order."""
        sketches = []
        for some, (model, data, extremes) in self.blocks():
            first, last = columns.searchsorted([some.start, some.stop])
            if len(own := columns[first:last] - some.start):
                sketches.append(Sketch(model, data[own], extremes[own]))
        return Survey(take(self.census, columns), take(self.start, columns), sketches)


def find_start(sample: Sample, model: Model, method: Method) -> Survey:
    """Read the sample once, and estimate from what that tells."""
    if isinstance(sample, IntervalSample):
        return _survey_intervals(sample, model, method)

    def plan(columns: slice) -> Reduction:
        finish = partial(_start, model, for_columns(method, columns))
        return Reduction(partial(digest, model), merge_digests, finish)

    # Where a cell costs little, large blocks spread the fixed cost of a search.
    cells = CACHED_CELLS * (8 if model.discrete or not model.shapes else 2)
    counts, starts, sketches = zip(*sample.reduce(plan, cells, "start"), strict=True)
    return Survey(concatenate(counts), concatenate(starts), list(sketches))


def for_columns(method: Method, columns: Rows) -> Method:
    """Return the method for some of the columns."""
    return method[columns] if isinstance(method, np.ndarray) else method


def point_mass(model: Model, x: Array) -> Array:
    """Return the parameters that put all mass on each ``x``, or NaN if none do."""
    if model.recorded:
        params = model.assemble(
            dict.fromkeys(model.free_names, np.where(x == 0, 1.0, 0.0)), len(x)
        )
        params[:, : len(model.base.names)] = point_mass(model.base, x)
        return params
    values = dict(model.shortcuts.point_mass(x, model.fixed))
    if model.scale in model.free:
        place, origin = model.shortcuts.to_line(x), np.asarray(model.origin)
        if model.location in model.free:
            values[model.names[model.location]] = origin = place
        values[model.names[model.scale]] = np.where(place == origin, 0.0, np.nan)
    low, high = model.outer_support
    possible = ((low <= x) & (x <= high))[:, None]
    return np.where(possible, model.assemble(values, len(x)), model.assemble({}, 1))


def _survey_intervals(sample: IntervalSample, model: Model, method: Method) -> Survey:
    """Estimate first. Then let the value nearest the median stand for each row."""
    params, doubts, centre = model.assemble({}, 1), np.zeros(1, dtype=int), 1.0
    if sample.weights.sum() > len(model.free):
        doubts |= (
            lacks_maximum(model, sample.lows[None], sample.highs[None])
            * Doubt.NO_MAXIMUM
        )
        if not doubts[0]:
            table = sample.turnbull
            params, converged = from_intervals(
                model, table, method if isinstance(method, str) else "cvm"
            )
            if isinstance(method, str):
                doubts |= ~converged * Doubt.START_UNCONVERGED
        if isinstance(method, np.ndarray) and not doubts[0]:
            params = method.copy()
        if not np.isnan(params).any():
            centre = model.restore(model.ppf(0.5, params), params)[0, 0]
    census, data, extremes = digest(model, sample.nearest(centre)[None], sample.weights)
    census = census._replace(missing=np.array([sample.missing]), fractional=np.zeros(1))
    if (refused := _screen(model, census, data))[0]:
        params, doubts = model.assemble({}, 1), refused
    elif callable(method) and not doubts[0]:
        params = _call(model, method, data)
    start = Start(params, np.full(1, np.nan), doubts)
    return Survey(census, start, [Sketch(model, sketch(data), extremes)])


def _screen(model: Model, census: Census, data: Empirical) -> Array:
    """Return the doubts that rule out any estimate."""
    few = census.size < len(model.free) + 1 - 1e-9
    doubts: Array = few * Doubt.TOO_FEW
    doubts |= (census.infinite > 0) * Doubt.INFINITE
    doubts |= (~few & (2 * census.outside >= census.size)) * Doubt.MOSTLY_OUTSIDE
    if model.discrete:
        doubts |= (abs(data.median[:, 0]) > LARGEST_COUNT) * Doubt.HUGE_COUNTS
    return doubts


def _start(
    model: Model, method: Method, summary: Digest
) -> tuple[Census, Start, Sketch]:
    census, data, extremes = summary
    doubts = _screen(model, census, data)
    # A location alone can be estimated without any spread.
    needs_spread = model.free != [model.location]
    constant = (data.values[:, 0] == data.values[:, -1]) & needs_spread
    noisy = constant & False
    if needs_spread and not model.has_atoms:
        constant, noisy = flat_columns(data)
    if model.recorded:
        lows, highs = model.stands_for(model.record(data.values))
        constant &= np.isfinite(highs - lows)[:, 0]
        doubts |= (
            lacks_maximum(model, lows, highs) & ~constant & (doubts == 0)
        ) * Doubt.NO_MAXIMUM
    constant &= doubts & ~Doubt.MOSTLY_OUTSIDE == 0
    doubts |= constant * Doubt.CONSTANT | (constant & noisy) * Doubt.NOISY

    usable = doubts == 0
    if usable.all():
        params, doubts = _estimate(model, method, data, needs_spread)
    else:
        params = model.assemble({}, len(data))
        if usable.any():
            own = for_columns(method, usable)
            params[usable], doubts[usable] = _estimate(
                model, own, data[usable], needs_spread
            )
    start = Start(params, np.where(constant, data.median[:, 0], np.nan), doubts)
    return census, start, Sketch(model, sketch(data), extremes)


def _estimate(
    model: Model, method: Method, data: Empirical, needs_spread: bool
) -> tuple[Array, Array]:
    model.shortcuts.check(data, model.fixed)
    tied = np.zeros(len(data), dtype=bool)
    if needs_spread and not model.has_atoms:
        tied = data.tied
    doubts = tied * Doubt.TIED
    if isinstance(method, np.ndarray):
        return method.copy(), doubts
    if callable(method):
        starts = [_call(model, method, data[j : j + 1]) for j in range(len(data))]
        return np.concatenate(starts), doubts

    if model.discrete:
        data = data.map(np.round)
    if model.recorded:
        params, converged = from_values(model, data, method)
        return params, doubts | ~converged * Doubt.START_UNCONVERGED
    params, searched = guess(model, data)
    rough = searched or (model.shapes and model.shortcuts.rough_guess)
    if method == "quantile" and not rough:
        return params, doubts
    if method == "quantile" and not model.discrete:
        data = Empirical(data.quantile(_MATCHED_LEVELS))
    # With mostly ties, a distance would take the scale from the outliers.
    rows = ~tied & np.isfinite(params).all(axis=1)
    if rows.any():
        data = data if rows.all() else data[rows]
        found = params[rows]
        long = data.values.shape[1] >= _DRAFT_FROM
        if long and model.shapes and not (searched or model.has_atoms):
            draft = Empirical(data.quantile(_MATCHED_LEVELS))
            found = minimize(cramer_von_mises, model, draft, found)[0]
        found, converged = minimize(cramer_von_mises, model, data, found)
        if searched and not model.discrete:
            guesses = beside_singular_points(model, data, found)
            if model.scale is None:
                guesses.append(guess_by_size(model, data))
            found, converged = search_again(model, data, found, converged, guesses)
        if method == "kolmogorov":
            found = minimize(kolmogorov, model, data, found)[0]
        params[rows] = found
        doubts[rows] |= ~converged * Doubt.START_UNCONVERGED
    return params, doubts


def _call(
    model: Model, function: Callable[[Array], object], column: Empirical
) -> Array:
    """Call a user's start on one column, with its weights turned into repeats."""
    mass, size = column.mass[0], column.total[0, 0]
    if size <= MOST_VALUES and (mass == np.round(mass)).all():
        sample = np.repeat(column.values[0], mass.astype(int))
    else:
        count = min(round(size), MOST_VALUES)
        sample = column.quantile((np.arange(count) + 0.5) / count)[0]
    params = read_params(model, function(sample), "the result of start")
    if len(params) > 1:
        raise ValueError("start must return one number for each parameter.")
    return params
