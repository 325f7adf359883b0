"""The price of not knowing the share of gross errors."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Self

import numpy as np

from skrobust._numerics import quiet
from skrobust._persistence import Stored
from skrobust._typing import Array
from skrobust.estimators._arguments import read_tuning
from skrobust.inputs._tables import TableLike
from skrobust.plotting import _drawing as draw
from skrobust.plotting._column import Column, FittedEstimator
from skrobust.plotting._drawing import Panels


@dataclass(kw_only=True, eq=False, repr=False)
class RelativeMSEDisplay(Stored):
    """The fit's worst MSE over that of the best curve for each radius.

    Make one with :meth:`from_estimator`. The ratio is 1 at the fit's own radius, and a
    radius-minimax fit makes it equal at the two ends of the range that ``eps`` gave.

    Attributes
    ----------
    radii, relative_mse : ndarray of shape (m,)
        The true radius, and the ratio there.
    radius : float
        The radius for which the fit's curve is the best.
    interval : pair of float
        The radii that ``eps`` allowed for. With an ``efficiency``, both are ``radius``.
    n_samples : float
        The size of the fitted sample. A radius is its root times a share of errors.
    figure_, ax_ : matplotlib Figure and Axes

    Examples
    --------
    >>> from skrobust import RMXEstimator
    >>> from skrobust.datasets import load_copper
    >>> from skrobust.plotting import RelativeMSEDisplay
    >>> est = RMXEstimator(eps=(0.05, 0.2)).fit(load_copper())
    >>> round(RelativeMSEDisplay.from_estimator(est).radius, 3)
    0.526
    """

    radii: Array
    relative_mse: Array
    radius: float
    interval: tuple[float, float]
    n_samples: float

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
        """Solve for the best curve at many radii, and draw the fit's MSE over theirs.

        Parameters
        ----------
        estimator : RMXEstimator or pipeline step
            A fitted one, with ``eps`` above 0.
        X : None
            Ignored. It is there so that all displays can be called alike.
        column : str or int, optional
            A name or a position. It is needed if the fit has several columns.
        ax : matplotlib Axes, optional
            By default it is made in a new figure.

        Returns
        -------
        RelativeMSEDisplay
        """
        fit = Column.select(estimator, column)
        fit.require_robust("relative MSE")
        size, radius = float(fit.fit.size[0]), fit.curve.radius
        tuning = read_tuning(vars(fit.estimator))
        low = high = radius
        if tuning.efficiency is None:
            low, high = (float(tuning.radius_per_share(size)) * e for e in tuning.eps)
        # Even steps on the axis, which is linear up to the radius and then logarithmic.
        last = max(1.2 * high, 2.5 * radius)
        steps = np.linspace(0, np.arcsinh(last / radius), 41)
        radii = np.unique(np.r_[radius * np.sinh(steps), low, radius, high])
        return cls(
            radii=radii,
            relative_mse=fit.curve.relative_mse(radii),
            radius=radius,
            interval=(low, high),
            n_samples=size,
        ).plot(ax)

    def plot(self, ax: Panels = None) -> Self:
        """Draw again, with ``ax`` as for :meth:`from_estimator`."""
        below = ax is None
        self.figure_, (self.ax_,) = draw.panels(ax, 1)
        ax, (low, high), last = self.ax_, self.interval, self.radii[-1]
        if last > 10 * self.radius:
            # The default eps reaches far past the radii at which anything happens.
            ax.set_xscale("asinh", linear_width=self.radius)
            steps = [1, 3] if last < 300 * self.radius else [1]
            ticks = np.outer(10.0 ** np.arange(-7, 16), steps).ravel()
            ticks = np.r_[0, ticks[(ticks > self.radius / 2) & (ticks <= last)]]
            ax.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
            ax.set_xticks([], minor=True)
        # A floor on the height keeps rounding errors from filling the plot.
        height = max(self.relative_mse.max() - 1, 0.01)
        ax.set(xlim=(0, last), ylim=(1 - 0.05 * height, 1 + 1.2 * height))
        ax.set_ylabel("worst MSE over the best possible")
        ax.set_xlabel(f"true radius = share of errors * sqrt({self.n_samples:.6g})")
        ax.axhline(1, **draw.GUIDE)
        ax.plot(self.radii, self.relative_mse, **draw.ROBUST)
        if low < high:
            ax.axvspan(low, high, label="range of eps", **draw.SHADE)
        label = f"radius of the fit, {self.radius:.3g}"
        ax.plot([self.radius], [1.0], "o", color="C0", label=label)
        draw.legend(ax, below=below)
        return self
