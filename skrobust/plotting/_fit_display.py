"""The fit against the data."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import partial
from numbers import Real
from typing import Any, Self

import numpy as np

from skrobust._numerics import quiet
from skrobust._persistence import State, Stored
from skrobust._typing import Array
from skrobust._warn import warn
from skrobust.data._counts import ENTERED_LATE
from skrobust.data._intervals import IntervalSample
from skrobust.data._labels import Labels
from skrobust.inputs._intervals import Intervals, read_entry
from skrobust.inputs._tables import (
    WEIGHTS_ARE_COUNTS,
    Table,
    TableLike,
    Weights,
    read_weights,
)
from skrobust.plotting import _drawing as draw
from skrobust.plotting import _fit_panels as paint
from skrobust.plotting._column import Column, FittedEstimator
from skrobust.plotting._comparison import DataAndFits
from skrobust.plotting._drawing import Panels
from skrobust.plotting._observed import reliable_start
from skrobust.univariate._intervals import check_level

_USUAL_KINDS = ("density", "qq", "pp")
_PAINTERS = {
    "density": paint.density,
    "qq": paint.qq,
    "pp": paint.pp,
    "probability": paint.probability,
    "survival": paint.survival,
    "return_level": paint.return_level,
}
_NO_ROWS = {width: partial(np.empty, (0, width)) for width in (2, 3, 4)}
_NONE = partial(np.empty, 0)


@dataclass(kw_only=True, eq=False, repr=False)
class FitDisplay(Stored):
    """The fit against the data, beside maximum likelihood or beside other fits.

    Make one with :meth:`from_estimator`. An axis of length ``f`` holds the fit, the
    maximum likelihood fit of its family, and then any other fits. One of length
    ``1 + f`` has the data first. Rejected values count only in ``values``, ``counts``,
    ``rejected`` and maximum likelihood.

    Attributes
    ----------
    bin_edges, histogram : ndarray of shape (b + 1,) and (b,)
        The share of all data in each bin, over its width, without those at ``atoms``.
        They are empty for censored data, as are the next two.
    grid : ndarray of shape (m,)
        Places on the data's axis. For counts and ``Rounded``, the bins' centers.
    densities : ndarray of shape (m, f)
        For counts and ``Rounded``, the probability of each bin over its width.
    cells, survival : ndarray of shape (c, 2) and (c,)
        The values or intervals that hold the data, and the share beyond each.
    estimate_name : str
        The source of those: "data", "Kaplan-Meier" or "Turnbull".
    censored_at : ndarray
        The distinct ends of the rows that are open on one side.
    survival_grid, survival_curves : ndarray of shape (s,) and (s, f)
        Places on the data's axis, and the fitted shares above them.
    atoms, atom_shares : ndarray of shape (a,) and (a, 1 + f)
        The zero of ``ZeroInflated`` and the limits of ``Censored``, and their shares.
    levels : ndarray of shape (r,)
        ``(i - 1/2) / n`` for the ranks ``i`` shown: all, or at most 1,000. For data
        that are censored by row, the middle of each jump of their cdf, or its height at
        the end of each wide cell.
    quantiles : ndarray of shape (r, 1 + f)
        At ``levels``.
    probabilities : ndarray of shape (r, 1 + f)
        The cdfs at the data's quantiles. That of continuous data is ``levels``.
    quantile_band, probability_band : ndarray of shape (r, 2)
        Where the value of each rank, and the fitted cdf at it, would lie with
        probability ``level`` if the fitted model were the truth. Under censoring they
        go by Greenwood's variance, and for overlapping intervals they are NaN.
    periods, return_levels : ndarray of shape (t,) and (t, f)
        Return periods ``T``, and the quantiles of the true quantity at ``1 - 1 / T``.
        Under truncation, other fits count observations as the first one does.
    return_band : ndarray of shape (t, 2)
        The fit's confidence intervals for those, as its ``quantile`` gives them.
    return_points : ndarray of shape (v, 2)
        The periods and the values of the data.
    paper_points : ndarray of shape (u, 4)
        For the probability plot: values, the share of the true quantity up to each, and
        that share's band, as in ``probability_band``.
    paper_quantiles, paper_origin : ndarray of shape (561, f), and float
        The fits' quantiles at probits from -7 to 7. The plot's horizontal axis is the
        logarithm of the distance from that origin, or if it is NaN the value itself.
    given_above : float
        Under late entry, data and fits are compared above this value, where 20 rows are
        at risk. Otherwise it is minus infinity.
    rejected : ndarray of shape (e, 2)
        The distinct values that every fit sets aside, and how often each was seen.
    families, params : list of str, and list of dict of str to float
        The family and the estimates of each fit.
    classical_params : dict of str to float
        The maximum likelihood estimates, NaN if no maximum was found. Values
        that the family cannot produce are left out of them.
    values, counts : ndarray
        The distinct exact values of the data, and how often each was seen.
    limits, name, discrete, log
        The range and the label of the data's axis, whether it holds counts, and whether
        it is logarithmic.
    figure_, axes_ : matplotlib Figure, and ndarray of Axes
        An Axes for each ``kind``.

    Examples
    --------
    >>> from skrobust import RMXEstimator
    >>> from skrobust.datasets import load_copper
    >>> from skrobust.plotting import FitDisplay
    >>> x = load_copper()
    >>> display = FitDisplay.from_estimator(RMXEstimator().fit(x), x)
    >>> round(display.classical_params["loc"], 2)
    4.28
    """

    bin_edges: Array
    histogram: Array
    grid: Array
    densities: Array
    levels: Array
    quantiles: Array
    probabilities: Array
    quantile_band: Array
    probability_band: Array
    classical_params: dict[str, float]
    values: Array
    counts: Array
    limits: tuple[float, float]
    name: str
    discrete: bool
    log: bool = False
    cells: Array = field(default_factory=_NO_ROWS[2])
    survival: Array = field(default_factory=_NONE)
    estimate_name: str = "data"
    censored_at: Array = field(default_factory=_NONE)
    survival_grid: Array = field(default_factory=_NONE)
    survival_curves: Array = field(default_factory=_NO_ROWS[2])
    atoms: Array = field(default_factory=_NONE)
    atom_shares: Array = field(default_factory=_NO_ROWS[3])
    periods: Array = field(default_factory=_NONE)
    return_levels: Array = field(default_factory=_NO_ROWS[2])
    return_band: Array = field(default_factory=_NO_ROWS[2])
    return_points: Array = field(default_factory=_NO_ROWS[2])
    rejected: Array = field(default_factory=_NO_ROWS[2])
    families: list[str] = field(default_factory=list)
    params: list[dict[str, float]] = field(default_factory=list)
    paper_points: Array = field(default_factory=_NO_ROWS[4])
    paper_quantiles: Array = field(default_factory=_NO_ROWS[2])
    paper_origin: float = np.nan
    given_above: float = -np.inf

    @classmethod
    @quiet
    def from_estimator(
        cls,
        estimator: FittedEstimator | Sequence[FittedEstimator],
        X: TableLike,
        *,
        column: Hashable = None,
        sample_weight: Weights = None,
        entry: Weights = None,
        level: float = 0.95,
        kind: str | Sequence[str] = _USUAL_KINDS,
        log: bool = False,
        ax: Panels = None,
    ) -> Self:
        """Compare a fit with data, and draw the result.

        Parameters
        ----------
        estimator : RMXEstimator or pipeline step, or list of them
            Fitted. Of several, the first sets the axes and the bands, and the others
            are drawn in place of maximum likelihood.
        X : array-like of shape (n,) or (n, p)
            A table with the columns of the fit, or the values of the chosen column.
            It may be ``scipy.stats.CensoredData``, or hold pandas intervals.
        column : str or int, optional
            A name or a position. It is needed if the fit has several columns.
        sample_weight : array-like of shape (n,), optional
            How often each row was seen.
        entry : float or array-like of shape (n,), optional
            The late entry of each row, as for ``RMXEstimator.fit``.
        level : float, default=0.95
            The coverage of the bands, for each point on its own.
        kind : str or sequence of str, default=("density", "qq", "pp")
            The panels, among those three, "probability", "survival" and "return_level".
            "probability" is on the family's own axes, as on Weibull paper. For censored
            data, "density" gives the survival function too.
        log : bool, default=False
            Whether values, densities and shares above get logarithmic axes.
        ax : matplotlib Axes or sequence of them, optional
            One for each panel. By default they are made in a new figure.

        Returns
        -------
        FitDisplay
        """
        several = isinstance(estimator, list | tuple) and len(estimator) > 0
        estimators: Any = estimator if several else [estimator]
        fits = [Column.select(one, column) for one in estimators]
        check_level(level)
        if not isinstance(log, bool | np.bool_):
            raise ValueError(f"log must be True or False; got {log!r}.")
        _read_kinds(kind)
        for other in fits[1:]:
            other.read(X)  # It must be a fit of the same column.
        rows = _read_rows(fits[0], X, sample_weight, entry)
        if rows.entry is not None:
            fits = [replace(fit, start=reliable_start(rows)) for fit in fits]
        return cls(**DataAndFits(fits, rows, level, bool(log)).fields()).plot(
            ax, kind=kind
        )

    @quiet
    def plot(
        self, ax: Panels = None, *, kind: str | Sequence[str] = _USUAL_KINDS
    ) -> Self:
        """Draw again, with ``ax`` and ``kind`` as for :meth:`from_estimator`."""
        kinds = _read_kinds(kind)
        needed = {
            "survival": self.cells,
            "return_level": self.periods,
            "probability": self.paper_quantiles,
        }
        for one, numbers in needed.items():
            if one in kinds and not len(numbers):
                raise ValueError(
                    f"This display holds no numbers for kind={one!r}. Make it again "
                    "with from_estimator."
                )
        self.figure_, self.axes_ = draw.panels(ax, len(kinds))
        for one, panel in zip(kinds, self.axes_, strict=True):
            _PAINTERS[one](self, panel)
        paint.legend(self, self.axes_[0], kinds[0], below=ax is None)
        return self

    def __setstate__(self, state: State) -> None:
        # Release 0.1 stored fewer attributes, and the others take their defaults.
        given = {f.name: state[f.name] for f in fields(self) if f.name in state}
        vars(self).update(vars(FitDisplay(**given)) | state)


def _read_kinds(kind: str | Sequence[str]) -> list[str]:
    kinds = list(kind) if isinstance(kind, list | tuple) else [kind]
    if not (kinds and all(one in list(_PAINTERS) for one in kinds)):
        raise ValueError(
            f"kind must be one or several of {list(_PAINTERS)}; got {kind!r}."
        )
    return list(map(str, kinds))


def _read_rows(
    fit: Column, X: TableLike, sample_weight: Weights, entry: Weights
) -> IntervalSample:
    """Return the rows that have weight."""
    by_row = entry is not None and not isinstance(entry, Real)
    ends = fit.read(X, weighted=sample_weight is not None or by_row)
    entries = None
    if entry is not None:
        column = Table(ends[0, :, None], Labels(1, True, [fit.name]))
        entries = read_entry(entry, ends, Intervals(column, {0: ends}))
    elif fit.fit.incomplete[0, ENTERED_LATE] > 0:
        warn(
            "The fit allowed for late entry, but the plot takes X for a sample of the "
            "whole distribution. If its rows entered late too, pass entry."
        )
    weights = read_weights(sample_weight, ends.shape[1])
    rows = IntervalSample.of(ends[0], ends[1], weights, entries)
    if not rows.late(fit.model).any():
        rows = replace(rows, entry=None)
    rows = rows.judged_by(fit.model, fit.curves.params)
    if (total := rows.weights.sum()) <= 1 + 1e-9 and sample_weight is not None:
        raise ValueError(f"sample_weight sums to {total:g}. {WEIGHTS_ARE_COUNTS}")
    return rows
