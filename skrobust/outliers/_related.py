"""The law of a cell given the rest of its row.

For a column ``j`` on a scale ``g``, it is

    g(x[j]) ~ prediction + scale[j] * standard deviation * t(degrees[j]),

with the prediction and the standard deviation of a multivariate normal model, given the
cells that are present and not to blame. The steps are:

1. Standardize two views of the table, as it is and in logarithms. Sums are linear in
   the first, and products in the second. The caller has blanked the cells that their
   own column flags.
2. Start from the covariance of the winsorized cells.
3. Blame: in a row with a large residual, blank the cell whose residual has the most
   standard deviations, and judge the row again. One error disturbs all predictions that
   use it, but its own residual is the largest.
4. Fit the mean and the covariance to what is left by EM, and return to step 3.
5. Calibrate each column's residuals by Student's t.
6. Each column takes the view in which its values are likelier.

Cellwise detection by the other columns is due to Rousseeuw and Van den Bossche (2018),
Technometrics 60, 135-145. Raymaekers and Rousseeuw's cellMCD uses these conditional
residuals.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from skrobust._batches import apply, concatenate, slices
from skrobust._typing import Array
from skrobust.data._empirical import Empirical
from skrobust.outliers._calibration import LEAST_SCALE, calibrate, t_log_density
from skrobust.outliers._conditional import conditionals, em_step

# A row with missing cells costs up to the cube of this: about a millisecond.
MOST_COLUMNS = 250
# A column takes part if it has so many values.
_LEAST_ROWS = 30
# In a wide table it needs more: so many for each column.
_LEAST_ROWS_PER_COLUMN = 2
# The fit reads about so many cells.
_FITTED_CELLS = 100_000
# But at least so many rows for each column.
_FITTED_ROWS_PER_COLUMN = 10
# Rows are judged in blocks of 1 MB.
_BLOCK_CELLS = 2**17
# A column with no more distinct values may be codes. It predicts, and is not judged.
_FEW_VALUES = 10
# Nor is one in which a single value holds a larger share. The quantiles that calibrate
# its residuals would tell nothing of the other values, and all would be flagged.
_MOST_TIED = 0.9
# The start pulls this share of a column in at each end.
_WINSORIZED = 0.02
# The variance added to each standardized cell, so that exact relations can be inverted.
_RIDGE = 0.02**2
# A row is searched once a residual has so many robust standard deviations, which one
# normal value in 16,000 has.
_LARGE_RESIDUAL = 4.0
# That standard deviation comes from this quantile of the residuals' sizes.
_SPREAD_LEVEL = 0.75
# A row with more errors than this is beyond repair, and its cells are judged as it is.
_MOST_BLAMED = 5
# The rounds of steps 3 and 4. On real tables, the flags have settled by then.
_REFITS = 3
# The steps of EM in each round. Few are needed, as each goes on from the last.
_EM_STEPS = 2
# A cell's log likelihood ratio between the views is clipped here. Else errors would
# vote for the view that hides them. This is Huber's robust likelihood ratio test.
_MOST_EVIDENCE = 0.5
# A standardized cell is cut off here, so that its square does not overflow.
_FARTHEST = 1e6
# Logarithms give way to a straight line below a knee. For a positive column, that is
# this share of its least value.
_KNEE_FACTOR = 0.1
# The quantiles of the nonzero sizes that set the knee: for a positive column, for one
# with zeros, and for one with both signs.
_KNEE_LEVELS = np.array([0.0, 0.1, 0.5])
# Only an infinite cell has the p-value 0.
_TINY = np.finfo(float).tiny


class CellLaws(NamedTuple):
    """Student's t on a transformed scale, for each cell. NaN where there is none."""

    knee: Array
    center: Array
    scale: Array
    degrees: Array

    def log_pvalues(self, x: Array) -> Array:
        """Return the logarithm of the two-sided tail probability."""
        size = abs(_transform(x, self.knee) - self.center) / self.scale
        return np.log(np.maximum(2 * special.stdtr(self.degrees, -size), _TINY))

    def bounds(self, rate: float) -> tuple[Array, Array]:
        """Return the values whose p-value is ``rate``."""
        degrees, places = np.unique(self.degrees, return_inverse=True)
        quantiles = -special.stdtrit(degrees, rate / 2)[places]
        half = self.scale * quantiles.reshape(self.scale.shape)
        return (
            _restore(self.center - half, self.knee),
            _restore(self.center + half, self.knee),
        )


class View(NamedTuple):
    """The model of the table on one scale. All but ``precision`` are by column."""

    knee: Array  # of the transform, or infinity for none
    center: Array
    spread: Array
    precision: Array
    threshold: Array  # in conditional standard deviations, for the blame
    scale: Array  # of the t, in the same unit
    degrees: Array

    def laws(self, x: Array) -> CellLaws:
        """Return the law of each cell ``(n, p)``, given the rest of its row."""
        z = _standardize(x, self.knee, self.center, self.spread)
        _, mean, deviation = _blame(z, self.precision, self.threshold)
        center, unit = self.center + self.spread * mean, self.spread * deviation
        fields = self.knee, center, self.scale * unit, self.degrees
        return CellLaws(*np.broadcast_arrays(*fields))


class Relations(NamedTuple):
    """How the columns of a table go together."""

    columns: Array  # those that take part
    judged: Array  # of each of those, whether it is a quantity
    in_logarithms: Array  # and which view judges it
    raw: View
    logarithmic: View

    def laws(self, x: Array) -> CellLaws:
        """Return the law of each cell ``(n, p)``. Flagged cells must be blank."""

        def choose(raw: Array, logarithmic: Array) -> Array:
            field = np.full((len(raw), x.shape[1]), np.nan)
            chosen = np.where(self.in_logarithms, logarithmic, raw)
            field[:, self.columns[self.judged]] = chosen[:, self.judged]
            return field

        blocks = [
            x[rows, self.columns] for rows in slices(len(x), _BLOCK_CELLS // x.shape[1])
        ]
        return concatenate(
            [apply(choose, self.raw.laws(b), self.logarithmic.laws(b)) for b in blocks]
        )


def least_rows(width: int) -> int:
    """Return how many values a column needs, to take part among so many columns."""
    return max(_LEAST_ROWS, _LEAST_ROWS_PER_COLUMN * width)


def rows_to_fit(width: int) -> int:
    """Return the size of the sample that :func:`fit_relations` should get."""
    return max(_FITTED_CELLS // width, _FITTED_ROWS_PER_COLUMN * width)


def fit_relations(x: Array) -> Relations | None:
    """Fit rows ``(n, p)`` with NaN for missing cells, if there is anything to judge."""
    counts = [np.unique(one[~np.isnan(one)], return_counts=True)[1] for one in x.T]
    distinct, sizes, tied = np.transpose(
        [(len(one), one.sum(), one.max(initial=0)) for one in counts]
    )
    least = least_rows(int(np.count_nonzero(distinct > 1)))
    columns = np.flatnonzero((distinct > 1) & (sizes >= least))
    quantities = (distinct > _FEW_VALUES) & (tied <= _MOST_TIED * sizes)
    x, judged = x[:, columns], quantities[columns]
    if len(columns) < 2 or not judged.any():
        return None
    raw = _fit_view(x, np.full(len(columns), np.inf), judged)
    logarithmic = _fit_view(x, _knees(x), judged)
    ratios = _log_densities(logarithmic, x) - _log_densities(raw, x)
    likelier = np.nansum(ratios.clip(-_MOST_EVIDENCE, _MOST_EVIDENCE), axis=0) > 0
    return Relations(columns, judged, likelier, raw, logarithmic)


def _fit_view(x: Array, knee: Array, judged: Array) -> View:
    values = _transform(x, knee)
    levels = np.array([_WINSORIZED, 1 - _WINSORIZED])
    low, high = Empirical.of(values.T).quantile(levels).T
    winsorized = np.where(judged & (low < high), np.clip(values, low, high), values)
    center = np.nanmean(winsorized, axis=0)
    # Dividing by the range first keeps the squares within that of floats.
    unit = np.nanmax(abs(winsorized - center), axis=0)
    spread = unit * np.nanstd((winsorized - center) / unit, axis=0)
    start = np.nan_to_num((winsorized - center) / spread)
    precision = _inverse(start.T @ start / len(x))

    for refit in range(_REFITS + 1):
        z = _standardize(x, knee, center, spread)
        threshold = np.where(
            judged, _LARGE_RESIDUAL * _robust_scale(z, precision), np.inf
        )
        kept, mean, deviation = _blame(z, precision, threshold)
        for _ in range(_EM_STEPS if refit < _REFITS else 0):
            shift, covariance = em_step(kept, precision)
            kept, center = kept - shift, center + spread * shift
            precision = _inverse(covariance)

    # Rescale each residual to the deviation that it would have in a complete row.
    unit = 1 / np.sqrt(np.diag(precision))
    scale, degrees = calibrate((z - mean) / deviation * unit, z, mean)
    # By this factor, the residuals of new rows exceed those of the fitted ones.
    overfit = 1 / (1 - x.shape[1] / (~np.isnan(x)).sum(axis=0))
    return View(
        knee, center, spread, precision, threshold, overfit * scale / unit, degrees
    )


def _blame(z: Array, precision: Array, threshold: Array) -> tuple[Array, Array, Array]:
    """Return the cells not to blame, and each cell's mean and deviation given those."""
    kept, rows = z.copy(), np.arange(len(z))
    mean, variance, _ = conditionals(kept, precision)
    for _ in range(_MOST_BLAMED):
        sizes = abs(kept[rows] - mean[rows]) / np.sqrt(variance[rows])
        sizes = np.where(np.isnan(sizes) | np.isinf(threshold), 0.0, sizes)
        suspect = (sizes > threshold).any(axis=1)
        if not len(rows := rows[suspect]):
            break
        kept[rows, sizes[suspect].argmax(axis=1)] = np.nan
        mean[rows], variance[rows], _ = conditionals(kept[rows], precision)
    return kept, mean, np.sqrt(variance)


def _robust_scale(z: Array, precision: Array) -> Array:
    """Return each column's residual scale, in conditional standard deviations."""
    mean, variance, _ = conditionals(z, precision)
    sizes = Empirical.of((abs(z - mean) / np.sqrt(variance)).T)
    scale = sizes.quantile(np.array([_SPREAD_LEVEL]))[:, 0]
    scale /= special.ndtri((1 + _SPREAD_LEVEL) / 2)
    return np.maximum(scale, LEAST_SCALE * np.sqrt(np.diag(precision)))


def _log_densities(view: View, x: Array) -> Array:
    """Return the log density of each cell, with the Jacobian of the transform."""
    laws = view.laws(x)
    residuals = _transform(x, view.knee) - laws.center
    densities = t_log_density(residuals, laws.scale, view.degrees)
    return densities - np.log(np.hypot(1.0, x / view.knee))


def _inverse(covariance: Array) -> Array:
    return np.linalg.inv(covariance + _RIDGE * np.eye(len(covariance)))


def _knees(x: Array) -> Array:
    sizes = Empirical.of(np.where(x == 0, np.nan, abs(x)).T)
    least, decile, median = sizes.quantile(_KNEE_LEVELS).T
    lowest = np.nanmin(x, axis=0)
    return np.select([lowest > 0, lowest == 0], [_KNEE_FACTOR * least, decile], median)


def _transform(x: Array, knee: Array) -> Array:
    """Return a function that is ``x`` below the knee, and a logarithm far above it."""
    return np.where(np.isinf(knee), x, knee * np.arcsinh(x / knee))


def _restore(values: Array, knee: Array) -> Array:
    return np.where(np.isinf(knee), values, knee * np.sinh(values / knee))


def _standardize(x: Array, knee: Array, center: Array, spread: Array) -> Array:
    return np.clip((_transform(x, knee) - center) / spread, -_FARTHEST, _FARTHEST)
