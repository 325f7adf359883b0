"""The fit against the data."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
from scipy import special, stats

from skrobust._numerics import quiet
from skrobust._persistence import Stored
from skrobust._typing import Array
from skrobust.inference._intervals import check_level
from skrobust.inference._likelihood import maximum_likelihood
from skrobust.inputs._tables import WEIGHTS_ARE_COUNTS, TableLike, Weights, read_weights
from skrobust.plotting import _drawing as draw
from skrobust.plotting._column import Column, Fitted
from skrobust.plotting._drawing import Axes, Panels

_KINDS = ("density", "qq", "pp")
_MOST_BINS = 60
_MOST_RANKS = 1000


@dataclass(kw_only=True, eq=False, repr=False)
class FitDisplay(Stored):
    """The fit against the data, beside maximum likelihood: density, Q-Q and P-P plot.

    Make one with :meth:`from_estimator`. Arrays with a last axis of 3 hold the data,
    the robust fit and the maximum likelihood fit, in that order.

    Attributes
    ----------
    bin_edges, histogram : ndarray of shape (b + 1,) and (b,)
        The share of all data in each bin, over its width.
    grid : ndarray of shape (m,)
        Places on the data's axis. For counts, the bins' centers.
    densities : ndarray of shape (m, 2)
        Of the robust and the maximum likelihood fit. For counts, the mean probability
        of a count in each bin.
    levels : ndarray of shape (r,)
        ``(i - 1/2) / n`` for the ranks ``i`` shown: all, or at most 1,000.
    quantiles : ndarray of shape (r, 3)
        At ``levels``.
    probabilities : ndarray of shape (r, 3)
        The cdfs at the data's quantiles. That of continuous data is ``levels``.
    quantile_band, probability_band : ndarray of shape (r, 2)
        Where the value of each rank, and the fitted cdf at it, would lie with
        probability ``level`` if the fitted model were the truth.
    classical_params : dict of str to float
        The maximum likelihood estimates, NaN if no maximum was found. Values
        that the family cannot produce are left out of them.
    values, counts : ndarray
        The distinct values of the data, and how often each was seen.
    limits, name, discrete
        The range and the label of the data's axis, and whether it holds counts.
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

    @classmethod
    @quiet
    def from_estimator(
        cls,
        estimator: Fitted,
        X: TableLike,
        *,
        column: Hashable = None,
        sample_weight: Weights = None,
        level: float = 0.95,
        kind: str | Sequence[str] = _KINDS,
        ax: Panels = None,
    ) -> Self:
        """Compare a fit with data, and draw the result.

        Parameters
        ----------
        estimator : RMXEstimator or pipeline step
            A fitted one.
        X : array-like of shape (n,) or (n, p)
            A table with the columns of the fit, or the values of the chosen column.
        column : str or int, optional
            A name or a position. It is needed if the fit has several columns.
        sample_weight : array-like of shape (n,), optional
            How often each row was seen.
        level : float, default=0.95
            The coverage of the bands, for each point on its own.
        kind : {"density", "qq", "pp"} or sequence of them, default=all three
            The panels.
        ax : matplotlib Axes or sequence of them, optional
            One for each panel. By default they are made in a new figure.

        Returns
        -------
        FitDisplay
        """
        fit = Column.select(estimator, column)
        check_level(level)
        values, counts = _tally(fit.read(X), sample_weight)
        model, total, limits = fit.model, counts.sum(), fit.window(values)
        classical = maximum_likelihood(model, fit.curves.params, values, counts)
        members = (fit.curves.params, classical)

        edges = _bin_edges(fit, values, total, limits)
        bins = np.searchsorted(edges[1:-1], values, side="right")
        inside = (values >= edges[0]) & (values <= edges[-1])
        shares = np.bincount(bins, counts * inside, len(edges) - 1) / total
        if model.discrete:
            grid = edges[:-1] + np.diff(edges) / 2
            limits = float(edges[0]), float(edges[-1])
        else:
            grid = fit.grid(limits)

        size = max(np.round(total), 1.0)
        ranks = _ranks(size)
        levels, cumulative = (ranks - 0.5) / size, np.cumsum(counts) / total
        ranked = np.searchsorted(cumulative[:-1], levels)
        band = _band(ranks, size, level)

        densities = np.full((len(grid), 2), np.nan)
        quantiles, probabilities = np.full((2, len(ranks), 3), np.nan)
        quantiles[:, 0] = values[ranked]
        probabilities[:, 0] = cumulative[ranked] if model.discrete else levels
        for i, params in enumerate(members):
            if np.isnan(params).any():
                continue
            if model.discrete:
                densities[:, i] = np.diff(fit.cdf(edges, params)) / np.diff(edges)
            else:
                densities[:, i] = np.exp(model.logpdf(grid[None], params)[0])
            quantiles[:, i + 1] = fit.quantiles(levels, params)
            probabilities[:, i + 1] = fit.cdf(quantiles[:, 0], params)
        return cls(
            bin_edges=edges,
            histogram=shares / np.diff(edges),
            grid=grid,
            densities=densities,
            levels=levels,
            quantiles=quantiles,
            probabilities=probabilities,
            quantile_band=fit.quantiles(band.ravel()).reshape(band.shape),
            probability_band=band,
            classical_params=dict(zip(model.names, classical[0].tolist(), strict=True)),
            values=values,
            counts=counts,
            limits=limits,
            name=fit.name,
            discrete=model.discrete,
        ).plot(ax, kind=kind)

    def plot(self, ax: Panels = None, *, kind: str | Sequence[str] = _KINDS) -> Self:
        """Draw again, with ``ax`` and ``kind`` as for :meth:`from_estimator`."""
        kinds = list(kind) if isinstance(kind, list | tuple) else [kind]
        if not (kinds and all(one in _KINDS for one in kinds)):
            raise ValueError(
                f"kind must be one or several of {list(_KINDS)}; got {kind!r}."
            )
        self.figure_, self.axes_ = draw.panels(ax, len(kinds))
        painters = {"density": self._density, "qq": self._qq, "pp": self._pp}
        for one, panel in zip(kinds, self.axes_, strict=True):
            painters[str(one)](panel)
        draw.legend(self.axes_[0])
        return self

    def _fits(
        self, ax: Axes, x: Array, robust: Array, other: Array, **how: Any
    ) -> None:
        draw.line(ax, x, robust, label="rmx", **draw.ROBUST, **how)
        found = not np.isnan(other).all()
        label = "maximum likelihood" + ("" if found else " (not found)")
        draw.line(ax, x, other, label=label, **draw.CLASSICAL, **how)

    def _density(self, ax: Axes) -> None:
        draw.data_axis(ax, self.limits, self.name, self.discrete)
        # A pole of the density must not flatten the histogram.
        tallest, peak = self.histogram.max(), np.nanmax(self.densities)
        top = np.clip(peak, tallest, 2 * tallest) if tallest else peak
        ax.set(
            ylim=(0, 1.2 * top), ylabel="probability" if self.discrete else "density"
        )
        ax.bar(
            self.bin_edges[:-1],
            self.histogram,
            np.diff(self.bin_edges),
            align="edge",
            color="0.8",
            edgecolor="white",
            linewidth=0.5,
            label="data",
        )
        dots = draw.dots(self.grid, self.discrete)
        self._fits(ax, self.grid, *self.densities.T, **dots)
        draw.mark_far(ax, self.values, self.counts, self.bin_edges[[0, -1]])

    def _qq(self, ax: Axes) -> None:
        data, robust, classical = self.quantiles.T
        draw.data_axis(ax, self.limits, "quantile of the fit", self.discrete)
        ax.set_ylim(ax.get_xlim())
        ax.set_ylabel(self.name, parse_math=False)
        reach = draw.padded(self.limits, 1e3)
        # Many ranks share a count, and the band there spans all of theirs.
        places, first = np.unique(np.clip(robust, *reach), return_index=True)
        lower, upper = np.clip(self.quantile_band, *reach).T
        upper = np.maximum.reduceat(upper, first)
        ax.fill_between(places, lower[first], upper, **draw.SHADE)
        self._fits(ax, robust, robust, classical)
        draw.points(ax, robust, data, label="data")

    def _pp(self, ax: Axes) -> None:
        data, robust, classical = self.probabilities.T
        ax.set(xlim=(-0.03, 1.03), xlabel="cdf of the fit")
        ax.set(ylim=(-0.03, 1.03), ylabel="share of the data")
        ax.fill_betweenx(self.levels, *self.probability_band.T, **draw.SHADE)
        self._fits(ax, robust, robust, classical)
        draw.points(ax, robust, data, label="data")


def _tally(x: Array, sample_weight: Weights) -> tuple[Array, Array]:
    """Return the distinct values, and their total weights."""
    weights = read_weights(sample_weight, len(x))
    weights = np.ones(len(x)) if weights is None else weights
    seen = ~np.isnan(x) & (weights > 0)
    if weights[seen].sum() <= 1 + 1e-9 and sample_weight is not None:
        raise ValueError(
            f"sample_weight sums to {weights[seen].sum():g}. {WEIGHTS_ARE_COUNTS}"
        )
    values, places = np.unique(x[seen], return_inverse=True)
    return values, np.bincount(places, weights[seen])


def _bin_edges(fit: Column, x: Array, total: float, limits: draw.Limits) -> Array:
    """Choose bins by Freedman and Diaconis' rule, with the fit's own quartiles."""
    low, high = limits
    width = 2 * np.ptp(fit.quantiles([0.25, 0.75])) / np.cbrt(total)
    count = np.clip(np.ceil((high - low) / width), 10, _MOST_BINS)
    near = x[(x >= low) & (x <= high)]
    if fit.model.discrete:
        count = 30 if high - low < 30 else count
    elif len(near) > 1 and high - low > 5 and (near == np.floor(near)).all():
        low, high = near[0], near[-1]
    else:
        return np.unique(np.linspace(low, high, int(count) + 1))
    # Bins that hold unequal numbers of whole values would look like a comb.
    width = np.ceil((high - low + 1) / count)
    return low - 0.5 + width * np.arange(np.ceil((high - low + 1) / width) + 1)


def _ranks(size: float) -> Array:
    """Return all ranks, or those of the extremes and a spread of the others."""
    if size <= _MOST_RANKS:
        return np.arange(1, size + 1)
    reach = -special.ndtri(0.5 / size)
    levels = special.ndtr(np.linspace(-reach, reach, _MOST_RANKS))
    return np.unique(np.round(size * levels + 0.5))


def _band(ranks: Array, size: float, level: float) -> Array:
    """Return central intervals of uniform order statistics, ``(r, 2)``."""
    tails, below = np.array([1 - level, 1 + level]) / 2, ranks[:, None]
    above, mean = size + 1 - below, below / (size + 1)
    band = mean + special.ndtri(tails) * np.sqrt(mean * above) / size
    # Far from both ends the normal limit is as good, and SciPy's search can fail.
    near = np.minimum(below, above)[:, 0] < 1e6
    band[near] = stats.beta.ppf(tails, below[near], above[near])
    return band
