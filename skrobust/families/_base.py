"""The base class of all families."""

from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from skrobust._numerics import last_float
from skrobust._typing import Array, Frozen, ScipyDistribution, Value
from skrobust.families._axis import Axis
from skrobust.families._frozen import freeze
from skrobust.families._parameter import Parameter

# Beyond this, floats skip whole numbers.
LARGEST_COUNT = 2.0**53
# Sums over a lattice end at the largest count, and may leave out this much mass.
MOST_LOST_MASS = 2e-3

# Balances the truncation and the rounding error of a central difference.
_DIFFERENCE_STEP = 4e-6
# The score has a pole at an end of the support that moves. A difference is too coarse
# within so many steps of it.
_NEAR_END = 10
# There it is taken again, with this share of the step.
_FINER = 1 / 16
# A smaller step would leave only rounding error.
_FINEST_STEP = 1e-11
# Where a log density this low turns infinite, that is its formula's limit and no end.
_UNDERFLOWING = -300.0
# Far out, a term without the parameter can swamp a difference of log densities. That is
# suspected where they are this large,
_HUGE_LOG_DENSITY = 1e6
# and differ by less than this share.
_LOST_DIGITS = 1e-11


class Family(ABC):
    """A smoothly parametrized family of univariate distributions.

    A subclass lists its ``parameters`` and defines :meth:`logpdf` and :meth:`cdf`,
    and :meth:`support` unless that is the whole line. The other methods have
    numerical defaults; override them where a closed form exists.

    Every method receives the parameters by position, in the declared order, as
    numbers or arrays that broadcast against ``x`` or ``q``. It is only asked about
    points of the support, and it may overflow far out.

    Attributes
    ----------
    parameters : sequence of Parameter
        At most one location and one scale, and any number of shapes.
    discrete : bool, default=False
        True for a family on the integers. ``logpdf`` is then the log probability.
    name : str
        The name in messages and summaries. The default is that of the class.

    Examples
    --------
    >>> import numpy as np
    >>> from skrobust import Family, Parameter, RMXEstimator
    >>> class Rayleigh(Family):
    ...     parameters = (Parameter("scale", role="scale"),)
    ...
    ...     def support(self, scale):
    ...         return 0.0, np.inf
    ...
    ...     def logpdf(self, x, scale):
    ...         return np.log(x / scale**2) - (x / scale) ** 2 / 2
    ...
    ...     def cdf(self, x, scale):
    ...         return -np.expm1(-((x / scale) ** 2) / 2)
    >>> x = np.r_[np.random.default_rng(0).rayleigh(2.0, 1000), 500.0]
    >>> round(float(RMXEstimator(Rayleigh()).fit(x).params_["scale"]), 1)
    2.0
    """

    parameters: Sequence[Parameter]
    discrete: bool = False

    @property
    def name(self) -> str:
        """The name in messages and summaries."""
        return type(self).__name__

    def __repr__(self) -> str:
        return f"{type(self).__name__}()"

    @abstractmethod
    def logpdf(self, x: Array, *params: Value, **_: Value) -> Array:
        """Return the log density, or for a discrete family the log probability."""

    @abstractmethod
    def cdf(self, x: Array, *params: Value, **_: Value) -> Array:
        """Return the probability of a value up to ``x``."""

    def support(self, *params: Value, **_: Value) -> tuple[Value, Value]:
        """Return the lower and the upper end of the support."""
        return (0.0 if self.discrete else -np.inf), np.inf

    def ppf(self, q: Array, *params: Value, **_: Value) -> Array:
        """Return the smallest value whose cdf is at least ``q``."""
        q, low, high, *_rest = np.broadcast_arrays(q, *self.support(*params), *params)
        if not self.discrete:
            return last_float(lambda x: ~(self.cdf(x, *params) < q), high, low)
        low, high = np.maximum(low, -LARGEST_COUNT), np.minimum(high, LARGEST_COUNT)
        # Double the stride from a first count until it brackets, and then bisect.
        above = np.fmin(np.fmax(self._rough_ppf(q, *params), low), high)
        rising = (self.cdf(above, *params) < q) & (above < high)
        below, going, stride = above, ~np.isnan(low), 1.0
        while going.any():
            trial = np.where(rising, np.minimum(below + stride, high), above - stride)
            short = self.cdf(np.maximum(trial, low), *params) < q
            short = np.where(rising, short & (trial < high), short | (trial < low))
            trial = np.maximum(trial, low - 1)
            below = np.where(going & short, trial, below)
            above = np.where(going & ~short, trial, above)
            going, stride = going & (short == rising), 2 * stride
        while (above - below > 1).any():
            middle = np.where(above - below > 1, above - (above - below) // 2, above)
            short = (self.cdf(middle, *params) < q) & (middle < above)
            below = np.where(short, middle, below)
            above = np.where(short, above, middle)
        return above

    def isf(self, q: Array, *params: Value, **_: Value) -> Array:
        """Return the value that is exceeded with probability ``q``."""
        return self.ppf(1 - np.maximum(q, 2.0**-52), *params)

    def score(self, x: Array, *params: Value, **_: Value) -> Sequence[Array | None]:
        """Return the derivative of :meth:`logpdf` in each parameter.

        The entry of a parameter that is declared known may be None. A discrete
        family's score must extend to fractions; the default does so linearly.
        """
        if self.discrete and (x != (whole := np.floor(x))).any():
            left = self._differences(whole, params)
            right = self._differences(np.ceil(x), params)
            return [
                None if a is None or b is None else a + (x - whole) * (b - a)
                for a, b in zip(left, right, strict=True)
            ]
        return self._differences(x, params)

    def distribution(self, *params: Value, **_: Value) -> Frozen:
        """Return the distribution with these parameters, frozen for SciPy."""
        return self._as_scipy()(*params)

    def _as_scipy(self) -> ScipyDistribution:
        """Return the family as a SciPy distribution. Pickles of it name this method."""
        methods = self.support, self.logpdf, self.cdf, self.ppf, self.isf
        return freeze(
            self.name, self.discrete, self.parameters, methods, self._as_scipy
        )

    def _rough_ppf(self, q: Array, *params: Value, **_: Value) -> Array | float:
        """Return a count from which to search for a quantile."""
        return 0.0

    def _differences(self, x: Array, params: Sequence[Value]) -> list[Array | None]:
        return [
            self._slope(x, params, j, _DIFFERENCE_STEP) if p.known is False else None
            for j, p in enumerate(self.parameters)
        ]

    def _slope(self, x: Array, params: Sequence[Value], j: int, share: float) -> Array:
        """Return a central difference, with a step of this share of the unit."""
        step = share * Axis(self.parameters[j]).unit(params[j])

        def moved(steps: float) -> list[Value]:
            return [*params[:j], params[j] + steps * step, *params[j + 1 :]]

        up, down = moved(1), moved(-1)
        above, below = self.logpdf(x, *up), self.logpdf(x, *down)
        rise = above - below
        lost = (abs(above) > _HUGE_LOG_DENSITY) & (
            abs(rise) < _LOST_DIGITS * abs(above)
        )
        slope = np.where(lost, np.nan, rise / (up[j] - down[j]))
        underflows = (-np.inf < (top := np.fmax(above, below))) & (top < _UNDERFLOWING)
        if self.discrete or (smooth := underflows | (abs(rise) < 1 / _NEAR_END)).all():
            return slope

        # The density is asked too, since not every family declares such an end.
        def possible(steps: float) -> Array:
            low, high = self.support(*moved(steps))
            return (low <= x) & (x <= high) & (self.logpdf(x, *moved(steps)) > -np.inf)

        if not (near := ~smooth & (possible(-_NEAR_END) != possible(_NEAR_END))).any():
            return slope
        share *= _FINER
        finer = self._slope(x, params, j, share) if share > _FINEST_STEP else np.nan
        return np.where(near, finer, slope)
