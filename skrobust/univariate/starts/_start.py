"""The starting estimate of each column, and the columns that can have none.

The one-step estimator is as hard to break down as its start, which must be within
``O(1 / sqrt(n))`` of the truth and need not be efficient.

1. Read the sample once, for its counts and its empirical distribution.
2. Flag the columns that cannot be fitted: too short, constant, mostly off the support.
3. Take initial values from a few quantiles. That is the start ``"quantile"``.
4. From there, minimize the Cramér-von Mises distance. That is ``"cvm"``.
5. For ``"kolmogorov"``, go on to minimize the largest gap between the cdfs.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from skrobust._batches import concatenate, take
from skrobust._numerics import just_below
from skrobust._typing import Array, Indexer
from skrobust.data._counts import BlockSummary, Counts, merge_summaries, summarize_block
from skrobust.data._empirical import Empirical
from skrobust.data._intervals import IntervalSample
from skrobust.data._sample import CACHED_CELLS, Reduction, Sample
from skrobust.data._thinning import MOST_VALUES, quantile_sketch
from skrobust.diagnostics._flags import FitFlag
from skrobust.families._base import LARGEST_COUNT
from skrobust.families._model import Model
from skrobust.families._registry import read_params
from skrobust.univariate.starts._distances import (
    beside_singular_points,
    cramer_von_mises,
    kolmogorov,
    minimize,
    search_again,
)
from skrobust.univariate.starts._flat import flat_columns
from skrobust.univariate.starts._incomplete import (
    from_intervals,
    from_values,
    lacks_maximum,
)
from skrobust.univariate.starts._initial import initial_values, initial_values_by_size
from skrobust.univariate.starts._spliced import FEWEST_IN_TAIL, part_sizes

METHODS = ("cvm", "kolmogorov", "quantile")

# The name of a method, parameters (p, K), or a function from a sample to a mapping.
Method = str | Array | Callable[[Array], object]

# The quantiles that stand for the data in a quick search.
_MATCHED_LEVELS = (np.arange(63) + 0.5) / 63
# A cdf with shapes is costly, so from this length on the quick search comes first.
_QUICK_SEARCH_FROM = 512
# A sum of weights may fall short of a whole number by this much, from rounding.
_WEIGHT_SLACK = 1e-9


class Start(NamedTuple):
    """What is known of each column before the first step."""

    params: Array  # NaN for a column that cannot take a step
    constant: Array  # the value of a constant column, else NaN
    flags: Array


class Sketch(NamedTuple):
    """A quantile sketch of adjacent columns, and the model to compare it with."""

    model: Model
    data: Empirical
    extremes: Array  # (p, 2)


class FirstPass(NamedTuple):
    """What one reading of a sample tells."""

    tallies: Counts
    start: Start
    sketches: list[Sketch]

    def blocks(self) -> Iterator[tuple[slice, Sketch]]:
        """Yield each sketch with its columns."""
        first = 0
        for block in self.sketches:
            yield slice(first, first := first + len(block.data)), block

    def select(self, columns: Array) -> "FirstPass":
        """Return the first pass of some columns, given in rising order."""
        if len(columns) == len(self.tallies.size):
            return self
        sketches = []
        for some, (model, data, extremes) in self.blocks():
            first, last = columns.searchsorted([some.start, some.stop])
            if len(own := columns[first:last] - some.start):
                rows = slice(None) if len(own) == len(data) else own
                sketches.append(Sketch(model, data[rows], extremes[rows]))
        return FirstPass(
            take(self.tallies, columns), take(self.start, columns), sketches
        )


def find_start(sample: Sample, model: Model, method: Method) -> FirstPass:
    """Read the sample once, and estimate from what that tells."""
    if isinstance(sample, IntervalSample):
        return _first_pass_of_intervals(sample, model, method)

    def plan(columns: slice) -> Reduction:
        finish = partial(_start, model, for_columns(method, columns))
        return Reduction(partial(summarize_block, model), merge_summaries, finish)

    # Where a value costs little, large blocks spread the fixed cost of a search.
    cells = CACHED_CELLS * (8 if model.discrete or not model.shapes else 2)
    counts, starts, sketches = zip(*sample.reduce(plan, cells, "start"), strict=True)
    return FirstPass(concatenate(counts), concatenate(starts), list(sketches))


def for_columns(method: Method, columns: Indexer) -> Method:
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
    values = dict(model.formulas.point_mass(x, model.fixed))
    if model.scale in model.free:
        place, origin = model.formulas.transform(x), np.asarray(model.origin)
        if model.location in model.free:
            values[model.names[model.location]] = origin = place
        values[model.names[model.scale]] = model.scale_parameter(
            np.where(place == origin, 0.0, np.nan)
        )
    low, high = model.outer_support
    possible = ((low <= x) & (x <= high))[:, None]
    return np.where(possible, model.assemble(values, len(x)), model.nan_params())


def _first_pass_of_intervals(
    sample: IntervalSample, model: Model, method: Method
) -> FirstPass:
    """Find the start. In the counts, a row is its point nearest the start's median."""
    params, flags, centre = model.nan_params(), np.zeros(1, dtype=int), 1.0
    if sample.weights.sum() > len(model.free):
        flags |= (
            lacks_maximum(model, sample.lows[None], sample.highs[None])
            * FitFlag.NO_MAXIMUM
        )
        if not flags[0]:
            params, converged = from_intervals(
                model, sample, method if isinstance(method, str) else "cvm"
            )
            if isinstance(method, str):
                flags |= ~converged * FitFlag.START_UNCONVERGED
        if isinstance(method, np.ndarray) and not flags[0]:
            params = method.copy()
        if not np.isnan(params).any():
            centre = model.restore(model.ppf(0.5, params), params)[0, 0]
    tallies, data, extremes = summarize_block(
        model, sample.nearest(centre)[None], sample.weights
    )
    tallies = tallies._replace(
        missing=np.array([sample.missing]),
        outside=tallies.outside + _censored_off_support(model, sample),
        fractional=np.zeros(1),
        incomplete=sample.count_incomplete(model),
    )
    if (refused := _refusal_flags(model, tallies, data))[0]:
        params, flags = model.nan_params(), refused
    elif callable(method) and not flags[0]:
        params = _call(model, method, data)
    start = Start(params, np.full(1, np.nan), flags)
    return FirstPass(tallies, start, [Sketch(model, quantile_sketch(data), extremes)])


def _censored_off_support(model: Model, sample: IntervalSample) -> float:
    """Return the weight of rows such as a unit still running at a time of -5."""
    low, high = model.base.outer_support
    # "At least the lowest value" is held with an end just below that.
    below = sample.lows < just_below(just_below(np.array(low - model.base.step)))
    right = below & (sample.highs == np.inf)
    left = (sample.highs > np.nextafter(high, np.inf)) & (sample.lows == -np.inf)
    return float(sample.weights @ (left | right))


def _refusal_flags(model: Model, tallies: Counts, data: Empirical) -> Array:
    """Return the flags that rule out any estimate."""
    few = tallies.size < len(model.free) + 1 - _WEIGHT_SLACK
    flags: Array = few * FitFlag.TOO_FEW
    flags |= (tallies.infinite > 0) * FitFlag.INFINITE
    flags |= (~few & (2 * tallies.outside >= tallies.size)) * FitFlag.MOSTLY_OUTSIDE
    short = (part_sizes(model, data) < FEWEST_IN_TAIL - _WEIGHT_SLACK).any(axis=1)
    flags |= (short & ~few) * FitFlag.SHORT_TAIL
    if model.discrete:
        flags |= (abs(data.median[:, 0]) > LARGEST_COUNT) * FitFlag.HUGE_COUNTS
    return flags


def _start(
    model: Model, method: Method, summary: BlockSummary
) -> tuple[Counts, Start, Sketch]:
    """Flag the columns of a block that cannot be fitted, and estimate the others."""
    tallies, data, extremes = summary
    flags = _refusal_flags(model, tallies, data)
    # A location alone can be estimated without any spread.
    needs_spread = model.free != [model.location]
    constant = (data.values[:, 0] == data.values[:, -1]) & needs_spread
    noisy = constant & False
    if needs_spread and not model.has_atoms:
        constant, noisy = flat_columns(data)
    if model.recorded:
        lows, highs = model.stands_for(model.record(data.values))
        constant &= np.isfinite(highs - lows)[:, 0]
        flags |= (
            lacks_maximum(model, lows, highs) & ~constant & (flags == 0)
        ) * FitFlag.NO_MAXIMUM
    constant &= flags & ~FitFlag.MOSTLY_OUTSIDE == 0
    flags |= constant * FitFlag.CONSTANT | (constant & noisy) * FitFlag.NOISY

    usable = flags == 0
    if usable.all():
        params, flags = _estimate(model, method, data, needs_spread)
    else:
        params = model.nan_params(len(data))
        if usable.any():
            own = for_columns(method, usable)
            params[usable], flags[usable] = _estimate(
                model, own, data[usable], needs_spread
            )
    start = Start(params, np.where(constant, data.median[:, 0], np.nan), flags)
    return tallies, start, Sketch(model, quantile_sketch(data), extremes)


def _estimate(
    model: Model, method: Method, data: Empirical, needs_spread: bool
) -> tuple[Array, Array]:
    """Return the starts by this method, and their flags."""
    model.formulas.check(data, model.fixed)
    tied = np.zeros(len(data), dtype=bool)
    if needs_spread and not model.has_atoms:
        tied = data.tied
    flags = tied * FitFlag.TIED
    if isinstance(method, np.ndarray):
        return method.copy(), flags
    if callable(method):
        starts = [_call(model, method, data[j : j + 1]) for j in range(len(data))]
        return np.concatenate(starts), flags

    if model.discrete:
        data = data.map(np.round)
    if model.recorded:
        params, converged = from_values(model, data, method)
        return params, flags | ~converged * FitFlag.START_UNCONVERGED
    params, from_grid = initial_values(model, data)
    rough = from_grid or (model.shapes and model.formulas.rough_guess)
    if method == "quantile" and not rough:
        return params, flags
    if method == "quantile" and not model.discrete:
        data = Empirical(data.quantile(_MATCHED_LEVELS))
    # With mostly ties, a distance would take the scale from the outliers.
    rows = ~tied & np.isfinite(params).all(axis=1)
    if rows.any():
        data = data if rows.all() else data[rows]
        found = params[rows]
        long = data.values.shape[1] >= _QUICK_SEARCH_FROM
        if long and model.shapes and not (from_grid or model.has_atoms):
            quantiles = Empirical(data.quantile(_MATCHED_LEVELS))
            found = minimize(cramer_von_mises, model, quantiles, found)[0]
        found, converged = minimize(cramer_von_mises, model, data, found)
        if from_grid and not model.discrete:
            others = beside_singular_points(model, data, found)
            if model.scale is None:
                others.append(initial_values_by_size(model, data))
            found, converged = search_again(model, data, found, converged, others)
        if method == "kolmogorov":
            found = minimize(kolmogorov, model, data, found)[0]
        params[rows] = found
        flags[rows] |= ~converged * FitFlag.START_UNCONVERGED
    return params, flags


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
