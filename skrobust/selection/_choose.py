"""Rank the candidate families for each column, and tell codes from quantities.

Codes are a few values that are labels, such as ratings from 1 to 5.

1. Reduce each column to a histogram (``_column.py``).
2. Fit each family whose support allows it, and where there are zeros also its
   zero-inflated form (``_criterion.py``).
3. Rank them by ``BIC = k log(n) - 2 log(likelihood)`` (Schwarz, 1978), less the
   family's head start.
4. Call a column with few distinct values codes, unless the best family passes a
   deviance test.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import special

from skrobust._batches import take
from skrobust._typing import Array, Fixed
from skrobust.data._empirical import Empirical
from skrobust.data._intervals import IntervalSample
from skrobust.data._sample import CACHED_CELLS, Reduction, Sample
from skrobust.data._thinning import merge, summarize
from skrobust.diagnostics._flags import FitFlag
from skrobust.families._candidates import CODES, head_start
from skrobust.families._model import Model
from skrobust.families._registry import FamilyLike, make_model_with
from skrobust.families.wrappers._declarations import Rounded, ZeroInflated
from skrobust.families.wrappers._observation import Wrapper
from skrobust.selection._column import ColumnSummary, describe, describe_intervals
from skrobust.selection._criterion import Histograms, log_likelihoods, stack
from skrobust.univariate._fit import Fit

# Rounding matters once half of the values lie within so many steps. The quartiles would
# miss a steep density beside a long tail.
_COARSE_STEPS = 5.5
# Past this median, counts are as good as continuous, and their sums are long.
_LARGEST_COUNTS = 1000.0
# Fewer values than this tell no families apart.
_FEWEST = 3
# A family is not tried if a larger share of the values is off its support.
_MOST_OUTSIDE = 0.35
# The deviance test needs so many more distinct values than the family has parameters.
_SPARE_CELLS = 3
# Its level. Few values whose best family is rejected are codes.
_DEVIANCE_LEVEL = 0.002
# A fit with one of these flags does not describe even the bulk of the values.
_UNSUITED_FLAGS = (FitFlag.MISFIT | FitFlag.TIED | FitFlag.CONSTANT) | (
    FitFlag.IRREGULAR | FitFlag.FAILED | FitFlag.NO_MAXIMUM | FitFlag.MOSTLY_OUTSIDE
)


@dataclass(frozen=True)
class Candidates:
    """Families to choose from."""

    families: tuple[FamilyLike, ...]
    fixed: Fixed
    codes: bool  # whether a column may turn out to be codes
    wrap: bool = True  # whether zeros and rounding are added where they are called for
    rank_all: bool = False  # whether any but the best criterion is needed


class Choice(NamedTuple):
    """The families that can be fitted to one column, the best first."""

    families: list[FamilyLike]
    criteria: list[float]  # BIC, less the family's head start
    code_limits: Array
    infinite: bool


class _Trial(NamedTuple):
    family: FamilyLike
    criterion: float
    is_quantity: bool


def choose(sample: Sample, candidates: Candidates) -> list[Choice]:
    """Read the sample once, and return the choice for each column."""
    if isinstance(sample, IntervalSample):
        return _rank(candidates, [describe_intervals(sample)], np.zeros(1, dtype=bool))

    def plan(columns: slice) -> Reduction:
        return Reduction(_read, _merge, partial(_choose_block, candidates))

    blocks = sample.reduce(plan, 8 * CACHED_CELLS, "choice")
    return [choice for block in blocks for choice in block]


def _read(x: Array, weights: Array | None) -> tuple[Empirical, Array]:
    x = np.asarray(x, dtype=float)
    seen = True if weights is None else weights > 0
    return summarize(x, weights), np.logical_or.reduce(np.isinf(x) & seen, axis=1)


def _merge(parts: Sequence[tuple[Empirical, Array]]) -> tuple[Empirical, Array]:
    data, infinite = zip(*parts, strict=True)
    return merge(data), np.logical_or.reduce(infinite)


def _choose_block(
    candidates: Candidates, summary: tuple[Empirical, Array]
) -> list[Choice]:
    data, infinite = summary
    for family in candidates.families:
        if isinstance(family, Wrapper):  # Read the values as it would record them.
            data = data.map(make_model_with(family, candidates.fixed).record)
    columns = [describe(data[j : j + 1]) for j in range(len(data))]
    return _rank(candidates, columns, infinite)


def _rank(
    candidates: Candidates, columns: list[ColumnSummary | None], infinite: Array
) -> list[Choice]:
    # A constant tells no families apart, and none could pass the test for a few codes.
    fewest = _SPARE_CELLS if candidates.codes else 1
    known = {j: c for j, c in enumerate(columns) if c and not 0 < c.distinct <= fewest}
    found: dict[int, list[_Trial]] = defaultdict(list)
    best = np.full(len(columns), np.inf)
    if known:
        cells = stack(list(known.values()))
        for family in candidates.families:
            for j, trial in _try(family, candidates, known, cells, best):
                found[j].append(trial)
                if not candidates.rank_all:
                    best[j] = min(best[j], trial.criterion)

    choices = []
    for j, column in enumerate(columns):
        ranked = sorted(found[j], key=lambda trial: trial.criterion)
        families = [trial.family for trial in ranked]
        criteria = [trial.criterion for trial in ranked]
        quantity = ranked and ranked[0].is_quantity
        possible = column and (column.distinct or not candidates.families)
        if candidates.codes and possible and not quantity:
            families, criteria = [CODES, *families], [np.nan, *criteria]
        code_limits = column.code_limits if column else np.full(2, np.nan)
        choices.append(Choice(families, criteria, code_limits, bool(infinite[j])))
    return choices


def _try(
    family: FamilyLike,
    candidates: Candidates,
    columns: dict[int, ColumnSummary],
    cells: Histograms,
    best: Array,
) -> Iterator[tuple[int, _Trial]]:
    """Fit a family, and for columns with zeros also its zero-inflated form."""
    plain = make_model_with(family, candidates.fixed)
    wrap = candidates.wrap and not plain.recorded
    forms = [(plain, list(columns))]
    if wrap and (with_zeros := [j for j in columns if columns[j].zeros]):
        inflated = make_model_with(ZeroInflated(family), candidates.fixed)
        forms.insert(0, (inflated, with_zeros))
    for model, tried in forms:
        if not (rows := [j for j in tried if _allows(model, columns[j])]):
            continue
        sizes = [columns[j].histogram.counts.sum() for j in rows]
        penalties = len(model.free) * np.log(sizes) - head_start(model)
        needed = (penalties - best[rows]) / 2
        own = take(cells, np.searchsorted(list(columns), rows))
        values = log_likelihoods(model, own, needed)
        for j, value, bic in zip(rows, values, penalties - 2 * values, strict=True):
            if np.isfinite(value):
                column = columns[j]
                fitted = _as_recorded(family, model, column) if wrap else family
                yield j, _Trial(fitted, float(bic), _is_quantity(model, column, value))


def _allows(model: Model, column: ColumnSummary) -> bool:
    """Tell whether there are enough values, most of a kind that a model can give."""
    if column.histogram.counts.sum() < max(len(model.free) + 1, _FEWEST):
        return False
    x = model.record(column.nonzero if model.inflated else column.quantiles)
    if model.base.discrete and not (column.whole and np.median(x) <= _LARGEST_COUNTS):
        return False
    low, high = model.outer_support
    # On a grid, a small positive value is recorded as 0.
    half_step = column.step / 2
    return bool(
        np.mean((x + half_step < low) | (x - half_step > high)) <= _MOST_OUTSIDE
    )


def _as_recorded(family: FamilyLike, model: Model, column: ColumnSummary) -> FamilyLike:
    """Add ``Rounded`` or ``ZeroInflated`` to a family, if the column needs them."""
    inflated = model.recorded
    if not model.base.discrete:
        x, half = column.nonzero, len(column.nonzero) // 2
        coarse = (x[half:] - x[:-half]).min() < _COARSE_STEPS * column.step
        unexplained = column.zeros and not inflated and model.outer_support[0] > 0
        if column.step and (unexplained or coarse):
            family = Rounded(family, column.step)
        elif unexplained:
            inflated = True
    return ZeroInflated(family) if inflated else family


def _is_quantity(model: Model, column: ColumnSummary, log_likelihood: float) -> bool:
    """Tell whether a column is a quantity, and not codes, given its best fit."""
    if not column.distinct:
        return True
    counts, spare = column.histogram.counts, column.distinct - len(model.free)
    # Grades begin at 0 or 1, and some rounded family would fit most of them.
    measured = column.step and not 0 <= column.quantiles[0] <= column.step
    if spare < _SPARE_CELLS or not (measured or model.discrete):
        return False
    deviance = 2 * (counts @ np.log(counts / counts.sum()) - log_likelihood)
    return bool(special.chdtrc(spare, max(deviance, 0.0)) > _DEVIANCE_LEVEL)


def is_unsuited(fit: Fit) -> Array:
    """Tell where the best family does not describe even the bulk of the values."""
    return (fit.flags & _UNSUITED_FLAGS > 0) & (fit.flags & FitFlag.TOO_FEW == 0)
