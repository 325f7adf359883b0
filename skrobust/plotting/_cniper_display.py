"""The places at which gross errors make the classical estimator the worse one."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Self

import numpy as np

from skrobust._numerics import quiet
from skrobust._persistence import Stored
from skrobust._typing import Array
from skrobust.influence._cniper import classical_size
from skrobust.inputs._tables import TableLike
from skrobust.plotting import _drawing as draw
from skrobust.plotting import _ranges as ranges
from skrobust.plotting._column import Column, FittedEstimator
from skrobust.plotting._drawing import Panels

# A risk above this, or below its reciprocal, would overflow as it is drawn.
_LARGEST_RISK = 1e280


@dataclass(kw_only=True, eq=False, repr=False)
class CniperDisplay(Stored):
    """The classical estimator's risk minus ours, against the place of the errors.

    Make one with :meth:`from_estimator`. The classical risk is that with all errors at
    one place, and ours is the worst over all places, both at the fit's ``radius_``.
    Risks are mean squared errors in the fit's norm, times the sample size.

    Attributes
    ----------
    grid : ndarray of shape (m,)
        Places of the errors. They need not be whole numbers, even among counts.
    risk_difference : ndarray of shape (m,)
        Positive where the robust estimator is better.
    mse : float
        Our worst risk.
    region : ndarray of shape (r, 2)
        The intervals in which the difference is positive.
    values : ndarray of shape (n,)
        The data, without missing values and intervals.
    limits, name, discrete
        The range and the label of the data's axis, and whether it holds counts.
    figure_, ax_ : matplotlib Figure and Axes

    Examples
    --------
    >>> from skrobust import RMXEstimator
    >>> from skrobust.datasets import load_copper
    >>> from skrobust.plotting import CniperDisplay
    >>> est = RMXEstimator(eps=0.1).fit(load_copper())
    >>> CniperDisplay.from_estimator(est).region.round(1)
    array([[-inf,  1.9],
           [ 4.4,  inf]])
    """

    grid: Array
    risk_difference: Array
    mse: float
    region: Array
    values: Array
    limits: tuple[float, float]
    name: str
    discrete: bool

    @classmethod
    @quiet
    def from_estimator(
        cls,
        estimator: FittedEstimator,
        X: TableLike | None = None,
        *,
        column: Hashable = None,
        ax: Panels = None,
    ) -> Self:
        """Compare the risks at a fit, and draw their difference.

        Parameters
        ----------
        estimator : RMXEstimator or pipeline step
            A fitted one, with ``eps`` above 0.
        X : array-like of shape (n,) or (n, p), optional
            Data to mark: a table with the columns of the fit, or the chosen column.
        column : str or int, optional
            A name or a position. It is needed if the fit has several columns.
        ax : matplotlib Axes, optional
            By default it is made in a new figure.

        Returns
        -------
        CniperDisplay
        """
        fit = Column.select(estimator, column)
        fit.require_robust("cniper region")
        values, curves, curve = fit.present(X), fit.curves, fit.curve
        if not 1 / _LARGEST_RISK < curve.mse() < _LARGEST_RISK:
            raise ValueError(
                "The risks are in the square of the data's unit, which is beyond the "
                "range of floats here. Rescale the data."
            )
        points = curve.cniper_points[np.isfinite(curve.cniper_points)]
        low, high = ranges.window(fit.distribution, values)
        if len(points):
            # Show some of the region beyond each point, short of a pole at an end.
            ends = fit.model.support(curves.params)[0]
            ends = 0.9 * ends + 0.1 * points[[0, -1]]
            span = max(high, points.max()) - min(low, points.min())
            low = min(low, max(points.min() - 0.1 * span, ends[0]))
            high = max(high, min(points.max() + 0.1 * span, ends[1]))
        grid = np.r_[
            ranges.grid(fit.distribution, (low, high)),
            np.linspace(low, high, 401),
            points,
        ]
        grid = np.unique(np.clip(grid, low, high))

        size = classical_size(curves, fit.standardize(grid))[0]
        bias = curve.radius * curves.problem.radius_factor * size
        classical = (curves.solution.ideal + bias**2) * curves.norm_unit**2
        return cls(
            grid=grid,
            risk_difference=classical - curve.mse(),
            mse=curve.mse(),
            region=curve.cniper_region,
            values=values,
            limits=(float(low), float(high)),
            name=fit.name,
            discrete=fit.model.discrete,
        ).plot(ax)

    def plot(self, ax: Panels = None) -> Self:
        """Draw again, with ``ax`` as for :meth:`from_estimator`."""
        self.figure_, (self.ax_,) = draw.panels(ax, 1)
        below, ax, difference = ax is None, self.ax_, self.risk_difference
        draw.data_axis(
            ax, self.limits, f"place of the errors ({self.name})", self.discrete
        )
        # The difference grows without bound, and what matters is where it changes sign.
        depth = max(-difference.min(), 0.01 * self.mse)
        ax.set_ylim(-1.6 * depth, 1.2 * np.clip(difference.max(), depth, 3 * depth))
        ax.set_ylabel("classical risk minus rmx risk")
        ax.axhline(0, **draw.GUIDE)
        draw.line(ax, self.grid, difference, **draw.ROBUST)
        for i, ends in enumerate(np.clip(self.region, *ax.get_xlim())):
            ax.axvspan(*ends, label=None if i else "rmx is better", **draw.SHADE)
        draw.rug(ax, self.values, self.limits)
        if len(self.region) or len(self.values):
            draw.legend(ax, below=below)
        return self
