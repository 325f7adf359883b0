"""The public face of solved curves."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from skrobust._numerics import quiet
from skrobust._persistence import State, Stored, open_state, seal_state
from skrobust._typing import Array, PerColumn
from skrobust._warn import warn
from skrobust.exceptions import RMXConvergenceWarning
from skrobust.influence._cniper import cniper_region, probability_between
from skrobust.influence._curves import Curves, length
from skrobust.influence._dispatch import at_other_radii, extrapolated
from skrobust.influence._problem import UNCONVERGED
from skrobust.influence._scan import peak
from skrobust.influence._solve import lower_case_radius
from skrobust.influence._storage import restore_curves, store_curves

# This stands for an infinite radius in a ratio of risks. Its square is still a float.
_HUGE_RADIUS = 1e100


class InfluenceCurve(Stored):
    """The influence curve with the least worst-case mean squared error.

    Get one from :func:`optimal_influence_curve`, or as the ``influence_curve_`` of a
    fit. Calling it evaluates ``psi(x) = Y * min(1, b / |Y|)``, with
    ``Y = A @ score(x) - a``, in the ``k`` free parameters. For one parameter under
    total variation, it is ``Y`` clipped to ``[c, c + b]``. Like ``|Y|``, the bounds
    ``b`` and ``c`` are measured in the curve's ``norm``.

    The curve of a table holds one for each of ``p`` columns. Its attributes then have
    a leading column axis, its methods take ``(n, p)`` data, and ``curve[j]`` is the
    curve of column ``j``. Columns go by position, not by name.

    Risks are asymptotic, are measured in the curve's ``norm``, and are multiplied by
    the sample size; a bias is multiplied by its root.

    Examples
    --------
    >>> from skrobust import optimal_influence_curve
    >>> curve = optimal_influence_curve("poisson", {"mean": 3.9}, radius=0.5)
    >>> curve([0, 4, 1000]).round(3)
    array([[-2.784],
           [ 0.417],
           [ 2.784]])
    >>> round(curve.efficiency, 2), round(curve.mse(), 3)
    (0.87, 6.434)
    """

    _curves: Curves
    _single: bool

    def __init__(self) -> None:
        raise TypeError(
            "Use optimal_influence_curve, or the influence_curve_ of a fit."
        )

    def __getstate__(self) -> State:
        return seal_state(
            {"curves": store_curves(self._curves), "single": self._single}
        )

    def __setstate__(self, state: State) -> None:
        state = open_state(state, self)
        self._curves, self._single = restore_curves(state["curves"]), state["single"]

    def __repr__(self) -> str:
        name = self._curves.model.name
        if not self._single:
            return f"<InfluenceCurve of {name} for {len(self._curves)} columns>"
        values = ", ".join(f"{key}={value:.4g}" for key, value in self.params.items())
        return f"<InfluenceCurve of {name}({values}) at radius {self.radius:.4g}>"

    def __getitem__(self, column: int) -> InfluenceCurve:
        """Return the curve of one column of a table, by position."""
        if self._single:
            raise TypeError("The curve of a single sample has no columns to select.")
        if not isinstance(column, int | np.integer):
            raise TypeError(f"Select a column by its position; got {column!r}.")
        if not -(count := len(self._curves)) <= column < count:
            raise IndexError(f"There is no column {column} in a curve of {count}.")
        column %= count
        return wrap(self._curves[column : column + 1], single=True)

    def __call__(self, x: ArrayLike) -> Array:
        """Evaluate the curve. The result has a last axis for the free parameters."""
        return self._evaluate(lambda v: np.stack(self._curves.influence(v), axis=-1), x)

    def weights(self, x: ArrayLike) -> Array:
        """Return the weight, from 0 to 1, that clipping leaves to each value."""
        return self._evaluate(lambda v: extrapolated(self._curves).weights(v), x)

    def outlyingness(self, x: ArrayLike) -> Array:
        """Return ``|Y| / b``. A value is downweighted where this exceeds 1."""
        return self._evaluate(lambda v: extrapolated(self._curves).outlyingness(v), x)

    @quiet
    def mse(self, radius: ArrayLike | None = None) -> PerColumn:
        """Return the largest mean squared error at ``radius``, by default its own."""
        return self._shaped(self._risk(self._radii(radius)) * self._unit**2, radius)

    @quiet
    def relative_mse(self, radius: ArrayLike) -> PerColumn:
        """Return :meth:`mse` over that of the best curve for ``radius``."""
        radii = self._radii(radius)
        columns = np.broadcast_to(np.arange(len(self._curves)), len(radii))
        best = at_other_radii(self._curves[columns], radii)
        warn_if_unconverged(best)
        finite = np.minimum(radii, _HUGE_RADIUS)
        return self._shaped(
            self._risk(finite) / wrap(best, single=False)._risk(finite), radius
        )

    @property
    def params(self) -> dict[str, PerColumn]:
        """The parameters at which the curve was solved, fixed ones included."""
        columns = map(self._result, self._curves.params.T)
        return dict(zip(self._curves.model.names, columns, strict=True))

    @property
    def param_names(self) -> list[str]:
        """The free parameters, in the order of the curve's components."""
        return list(self._curves.model.free_names)

    @property
    def neighborhood(self) -> str:
        """Either "contamination" or "total_variation"."""
        return self._curves.problem.neighborhood

    @property
    def norm(self) -> str:
        """One of "euclidean", "information" and "self"."""
        return self._curves.problem.norm

    @property
    def radius(self) -> PerColumn:
        """The radius at which the curve has the least worst-case MSE."""
        return self._result(self._curves.solution.radius)

    @property
    def max_inefficiency(self) -> PerColumn:
        """The largest relative MSE on the interval for which the radius was chosen."""
        return self._result(self._curves.solution.inefficiency)

    @property
    @quiet
    def A(self) -> Array:
        """The matrix on the score, ``(k, k)``.

        At an infinite radius only its direction has a meaning.
        """
        units = self._curves.model.units(self._curves.params)
        return self._result(self._multipliers()[..., :-1] * units[:, None])

    @property
    @quiet
    def a(self) -> Array:
        """The centering, ``(k,)``."""
        return self._result(-self._multipliers()[..., -1])

    @property
    @quiet
    def b(self) -> PerColumn:
        """The bound on the norm, or under exact total variation on the range."""
        return self._result(
            self._sensitivity() / self._curves.problem.radius_factor * self._unit
        )

    @property
    def c(self) -> PerColumn:
        """The lower clipping point under exact total variation, and else ``-b``."""
        return self._result(-self._curves.solution.lower * self._unit)

    @property
    @quiet
    def covariance(self) -> Array:
        """The covariance of the curve under the model, ``(k, k)``."""
        units = self._curves.model.units(self._curves.params)
        covariance = self._curves.solution.covariance
        return self._result(units[:, :, None] * covariance * units[:, None])

    @property
    def efficiency(self) -> PerColumn:
        """The classical curve's variance over this one's, under the model."""
        solution = self._curves.solution
        return self._result(solution.ideal / solution.variance)

    @property
    @quiet
    def bias(self) -> PerColumn:
        """The largest bias at the curve's radius."""
        return self._result(self._bias(self._curves.solution.radius) * self._unit)

    @property
    @quiet
    def lower_case_radius(self) -> PerColumn:
        """The radius from which a one-parameter lattice curve stops changing.

        It is infinite for other models.
        """
        problem = self._curves.problem
        if not problem.model.discrete or len(problem.model.free) > 1:
            return self._result(np.full(len(self._curves), np.inf))
        radii = self._curves.per_distinct(
            lambda c: lower_case_radius(problem, c.params)
        )
        return self._result(radii)

    @property
    @quiet
    def cniper_points(self) -> Array:
        """The boundary of the cniper region nearest the median on each side, ``(2,)``.

        It is infinite on a side that has none.
        """
        return self._result(self._curves.cniper_points)

    @property
    @quiet
    def cniper_region(self) -> PerColumn:
        """The intervals, ``(m, 2)``, where errors make the classical estimator worse.

        For a table, a list with those of each column.
        """
        regions = [
            curve.model.restore(z, curve.params) for curve, z in self._cniper_regions()
        ]
        return regions[0] if self._single else regions

    @property
    @quiet
    def cniper_probability(self) -> PerColumn:
        """The model's probability of the cniper region."""
        shares = [
            probability_between(curve, z[None, :, 0], z[None, :, 1]).sum()
            for curve, z in self._cniper_regions()
        ]
        return self._result(np.array(shares))

    @property
    def _unit(self) -> Array:
        return self._curves.norm_unit

    def _result(self, values: Array) -> PerColumn:
        if self._single and values.ndim == 1:
            return float(values[0])
        return np.array(values[0] if self._single else values)

    def _shaped(self, values: Array, radius: ArrayLike | None) -> PerColumn:
        if self._single and radius is not None and np.ndim(radius):
            return values.reshape(np.shape(radius))
        return self._result(values)

    def _radii(self, radius: ArrayLike | None) -> Array:
        if radius is None:
            return self._curves.solution.radius
        radii = np.asarray(radius, dtype=float)
        if not (radii >= 0).all():
            raise ValueError(f"radius must not be negative or NaN; got {radius!r}.")
        return (
            radii.ravel() if self._single else np.broadcast_to(radii, len(self._curves))
        )

    def _sensitivity(self) -> Array:
        curves = self._curves
        if not (curves.solution.upper == np.inf).any():
            return curves.sensitivity
        # The classical curve is not clipped, but the score may be bounded.
        if curves.problem.exact_total_variation:
            return curves.per_distinct(
                lambda c: peak(c, lambda v: v[0]) + peak(c, lambda v: -v[0])
            )
        return curves.problem.radius_factor * curves.per_distinct(
            lambda c: peak(c, length)
        )

    def _bias(self, radius: Array) -> Array:
        return np.where(radius == 0, 0.0, radius * self._sensitivity())

    def _risk(self, radius: Array) -> Array:
        return self._curves.solution.variance + self._bias(radius) ** 2

    def _multipliers(self) -> Array:
        curves = extrapolated(self._curves)
        units = curves.model.units(curves.params)[..., None]
        return units * (curves.solution.basis @ curves.solution.coefficients)

    def _cniper_regions(self) -> list[tuple[Curves, Array]]:
        curves = [self._curves[j : j + 1] for j in range(len(self._curves))]
        unknown = np.full((1, 2), np.nan)
        return [
            (c, cniper_region(c) if c.solution.regular[0] else unknown) for c in curves
        ]

    @quiet
    def _evaluate(self, function: Callable[[Array], Array], x: Any) -> Array:
        try:
            if hasattr(x, "iloc"):  # NumPy cannot convert pandas' NA.
                x = x.to_numpy(float, na_value=np.nan)
            x = np.ma.filled(np.ma.asarray(x, dtype=float), np.nan)
        except TypeError as error:
            raise TypeError(
                "A curve takes numbers. Of censored data, pass the exact values."
            ) from error
        if self._single:
            values = function(x.reshape(1, -1))[0]
            return values.reshape(x.shape + values.shape[1:])
        if x.ndim != 2 or x.shape[1] != len(self._curves):
            raise ValueError(
                f"The curve of a table takes data of shape (n, {len(self._curves)}); "
                f"got {x.shape}. Use curve[j] for the curve of one column."
            )
        return function(x.T).swapaxes(0, 1)


def wrap(curves: Curves, single: bool) -> InfluenceCurve:
    """Present solved curves to the user."""
    curve = InfluenceCurve.__new__(InfluenceCurve)
    vars(curve).update(_curves=curves, _single=single)
    return curve


def warn_if_unconverged(curves: Curves) -> None:
    """Say so if a solver stopped short of its tolerance."""
    if (curves.solution.regular & ~curves.solution.converged).any():
        warn(
            f"For this {curves.model.name} model, {UNCONVERGED}", RMXConvergenceWarning
        )
