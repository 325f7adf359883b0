"""The influence curve beside the classical one."""

from collections.abc import Hashable
from dataclasses import dataclass
from typing import Self

import numpy as np

from skrobust._numerics import quiet
from skrobust._persistence import Stored
from skrobust._typing import Array
from skrobust.influence._curves import combine
from skrobust.inputs._tables import TableLike
from skrobust.plotting import _drawing as draw
from skrobust.plotting import _ranges as ranges
from skrobust.plotting._column import Column, FittedEstimator
from skrobust.plotting._drawing import Panels


@dataclass(kw_only=True, eq=False, repr=False)
class InfluenceCurveDisplay(Stored):
    """How far one value moves each estimate, beside its effect on maximum likelihood.

    Make one with :meth:`from_estimator`. Both curves are those at the robust estimate.
    In a sample of ``n``, a value moves the estimate by about its influence over ``n``.

    Attributes
    ----------
    grid : ndarray of shape (m,)
        Places on the data's axis, whole numbers for counts.
    influence, classical_influence : ndarray of shape (m, k)
        The curves, for each of the ``k`` free parameters.
    param_names : list of str
        Those parameters.
    values : ndarray of shape (n,)
        The data, without missing values and intervals.
    limits, name, discrete
        The range and the label of the data's axis, and whether it holds counts.
    figure_, axes_ : matplotlib Figure, and ndarray of Axes
        An Axes for each free parameter.

    Examples
    --------
    >>> from skrobust import RMXEstimator
    >>> from skrobust.datasets import load_copper
    >>> from skrobust.plotting import InfluenceCurveDisplay
    >>> x = load_copper()
    >>> display = InfluenceCurveDisplay.from_estimator(RMXEstimator().fit(x), x)
    >>> [ax.get_ylabel() for ax in display.axes_]
    ['influence on loc', 'influence on scale']
    """

    grid: Array
    influence: Array
    classical_influence: Array
    param_names: list[str]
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
        """Evaluate the curves of a fit, and draw them.

        Parameters
        ----------
        estimator : RMXEstimator or pipeline step
            A fitted one.
        X : array-like of shape (n,) or (n, p), optional
            Data to mark: a table with the columns of the fit, or the chosen column.
        column : str or int, optional
            A name or a position. It is needed if the fit has several columns.
        ax : matplotlib Axes or sequence of them, optional
            One for each free parameter. By default they are made in a new figure.

        Returns
        -------
        InfluenceCurveDisplay
        """
        fit = Column.select(estimator, column)
        values, solution = fit.present(X), fit.curves.solution
        limits = ranges.window(fit.distribution, values)
        grid = ranges.grid(fit.distribution, limits)
        scores = fit.model.score(fit.standardize(grid), fit.curves.params)
        classical = combine(solution.basis @ solution.classical, scores)
        units = fit.model.units(fit.curves.params)
        return cls(
            grid=grid,
            influence=fit.curve(grid),
            classical_influence=units * np.concatenate(classical).T,
            param_names=fit.curve.param_names,
            values=values,
            limits=limits,
            name=fit.name,
            discrete=fit.model.discrete,
        ).plot(ax)

    def plot(self, ax: Panels = None) -> Self:
        """Draw again, with ``ax`` as for :meth:`from_estimator`."""
        self.figure_, self.axes_ = draw.panels(ax, len(self.param_names))
        dots = draw.dots(self.grid, self.discrete)
        for i, panel in enumerate(self.axes_):
            robust, classical = self.influence[:, i], self.classical_influence[:, i]
            draw.data_axis(panel, self.limits, self.name, self.discrete)
            # The bounded curve sets the height, and the classical one runs out of view.
            panel.set_ylim(draw.padded((robust.min(), robust.max()), 0.45))
            panel.set_ylabel(f"influence on {self.param_names[i]}")
            panel.axhline(0, **draw.GUIDE)
            draw.line(panel, self.grid, robust, label="rmx", **draw.ROBUST, **dots)
            label = "maximum likelihood"
            draw.line(panel, self.grid, classical, label=label, **draw.CLASSICAL)
            draw.rug(panel, self.values, self.limits)
        draw.legend(self.axes_[0], below=ax is None)
        return self
