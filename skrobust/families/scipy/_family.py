"""Any ``scipy.stats`` distribution as a family."""

import copy
from collections.abc import Hashable, Mapping
from functools import partial
from typing import Any

import numpy as np
from scipy import stats

from skrobust._numerics import last_float, quiet
from skrobust._typing import Array, Frozen, ScipyDistribution, Value
from skrobust.families._base import LARGEST_COUNT
from skrobust.families._parameter import Parameter
from skrobust.families._traits import BuiltIn, Data
from skrobust.families.scipy._calls import call, silence
from skrobust.families.scipy._shapes import limit_to_regular, probe_shapes
from skrobust.families.scipy._summation import Summation, for_each_distribution

# This share of angles may lie a full turn from the others, plus sampling error.
_MOST_WRAPPED = 0.02
# SciPy holds all terms of a cdf in memory, and takes about a second for so many.
_LONGEST_SUM = 2.0**23
# A density that comes from a search for the cdf gives no score beyond this tail.
_STALLED_TAIL = 1e-11
# Beyond this tail probability, SciPy's quantiles are checked against its cdf.
_FAR_TAIL = 1e-6
# A subnormal float below exp of this has too few digits for a score.
_LOG_FEW_DIGITS = -726
# No float is as small as exp of this.
_LOG_UNDERFLOW = -746


def is_scipy_distribution(candidate: object) -> bool:
    """Tell whether this is a distribution such as ``scipy.stats.fisk``, not frozen."""
    return isinstance(candidate, ScipyDistribution)


def settings_of(distribution: ScipyDistribution) -> dict[str, Any]:
    """Return the options that are set as attributes, as ``levy_stable`` has them."""
    kind = type(distribution)
    return {
        name: getattr(distribution, name)
        for name in dir(kind)
        if not name.startswith("_")
        and isinstance(getattr(kind, name), str | int | float | None)
    }


def with_settings(
    distribution: ScipyDistribution, settings: Mapping[str, Any]
) -> ScipyDistribution:
    """Return a copy that keeps these options, whatever is set on the original."""
    if settings:
        distribution = copy.copy(distribution)
        vars(distribution).update(settings)
    return distribution


class ScipyFamily(BuiltIn):
    """A SciPy distribution under SciPy's names, with numerical scores."""

    def __init__(
        self, distribution: ScipyDistribution, fixed: Mapping[str, float]
    ) -> None:
        self._settings = settings_of(distribution)
        self.scipy = with_settings(distribution, self._settings)
        self._shared = distribution is getattr(stats, self.name, None)
        self.discrete = isinstance(distribution, stats.rv_discrete)
        # Without the hook for quantiles, SciPy searches for them one at a time. Without
        # that for the cdf, it adds up every count.
        base = stats.rv_discrete if self.discrete else stats.rv_continuous
        cdf, ppf = (
            getattr(type(distribution), hook) is not getattr(base, hook)
            for hook in ("_cdf", "_ppf")
        )
        self._searches = cdf and not ppf
        self._sums = self.discrete and not cdf

        # Moving an end of the support, or a lattice, is not a smooth change.
        ends = int(np.isfinite([distribution.a, distribution.b]).sum())
        loc = 0.0 if ends or self.discrete else False
        parameters = probe_shapes(distribution, fixed)
        self._periodic = loc is False and self._repeats(parameters, fixed)
        parameters.append(
            Parameter("loc", role="location", known=loc, integer=self.discrete)
        )
        if not self.discrete:
            scale = 1.0 if ends == 2 or self._periodic else False
            parameters.append(Parameter("scale", role="scale", known=scale))
        self.parameters = tuple(parameters)
        if ppf and not self.discrete and self._stalls(fixed):
            self.tail = _STALLED_TAIL
        # For the others, SciPy's numerics are too slow to scan the shapes.
        if self._sums if self.discrete else ppf:
            self.parameters = limit_to_regular(self, fixed)

    @quiet
    def _stalls(self, fixed: Mapping[str, float]) -> bool:
        """Tell whether the density falls to a floor, as one found by search does."""
        shapes = [p for p in self.parameters if p.role == "shape"]
        values = [fixed.get(p.name, np.clip(0.2, *p.limits or ())) for p in shapes]
        x = call(self.scipy.ppf, np.array([1e-10, 1e-15, 1e-16]), *values)
        inner, outer, last = call(self.scipy.logpdf, x, *values)
        return bool(x[1] != x[2] and -np.inf < last == outer < inner - 1)

    def _repeats(self, shapes: list[Parameter], fixed: Mapping[str, float]) -> bool:
        """Tell whether this is a density of angles, the same after each turn."""
        values = [fixed.get(p.name, np.clip(1.0, *p.limits or ())) for p in shapes]
        density = call(self.scipy.pdf, 0.1 + 2 * np.pi * np.arange(3), *values)
        return bool(np.ptp(density) < 1e-9 * density[0])

    @property
    def name(self) -> str:
        return str(self.scipy.name)

    def identity(self) -> Hashable:
        return (self.name, *self._settings.items()) if self._shared else None

    def check(self, data: Data, fixed: Mapping[str, float]) -> None:
        if not self._periodic:
            return
        scale = fixed["scale"]
        centre = scale * np.angle(data.mean(lambda x: np.exp(1j * x / scale)))
        turn = scale * 2 * np.pi
        centre += turn * np.round((data.median - centre) / turn)
        centre = fixed.get("loc", centre) + 0 * centre
        wrapped = data.mean(lambda x: 1.0 * (abs(np.round((x - centre) / turn)) == 1))
        if (cut := wrapped > _MOST_WRAPPED + 0.5 / np.sqrt(data.total)).any():
            middle, share = centre[cut][0], wrapped[cut][0]
            raise ValueError(
                f"The {self.name} family is fitted on a line, but {share:.0%} "
                f"of the angles are over half a turn from their center, {middle:.3g}. "
                "Cut the circle opposite the center: pass (x - low) % turn + low, with "
                f"low={middle - turn / 2:.6g} and turn={turn:.6g}."
            )

    def support(self, *params: Value, **_: Value) -> tuple[Value, Value]:
        with silence():
            low, high = self.scipy.support(*params)
        return np.asarray(low, dtype=float), np.asarray(high, dtype=float)

    def logpdf(self, x: Array, *params: Value, **_: Value) -> Array:
        method = self.scipy.logpmf if self.discrete else self.scipy.logpdf
        logs = call(method, x, *params)
        # Many of these are the logarithm of a density, which underflows by degrees. Its
        # last few digits give no score. They show by surviving a round trip.
        subnormal = (logs < _LOG_FEW_DIGITS) & (logs > _LOG_UNDERFLOW)
        if np.any(subnormal):
            logs = np.where(subnormal & (np.log(np.exp(logs)) == logs), -np.inf, logs)
        return logs

    @quiet
    def cdf(self, x: Array, *params: Value, **_: Value) -> Array:
        if not self._sums:
            return call(self.scipy.cdf, x, *params)
        return self._summed("cdf", x, params)

    @quiet
    def sf(self, x: Array, *params: Value, **_: Value) -> Array | None:
        return None if self._sums else call(self.scipy.sf, x, *params)

    def ppf(self, q: Array, *params: Value, **_: Value) -> Array:
        if not self.discrete:
            return self._invert(0, q, params)
        if self._sums:
            return self._summed("ppf", q, params)
        x = np.nan if self._searches else call(self.scipy.ppf, q, *params)
        x, q, *arrays = np.broadcast_arrays(x, q, *params)
        x = x.copy()
        if (lacking := np.isnan(x) & ~np.isnan(q)).any():
            x[lacking] = super().ppf(q[lacking], *(a[lacking] for a in arrays))
        if (far := lacking & (x == LARGEST_COUNT)).any():
            x[far] = self._search(0, q[far], [a[far] for a in arrays])
        return x

    def isf(self, q: Array, *params: Value, **_: Value) -> Array:
        return super().isf(q, *params) if self.discrete else self._invert(1, q, params)

    def _summed(self, name: str, values: Array, params: tuple[Value, ...]) -> Array:
        """Return the cdf or the ppf of counts for which SciPy only has the pmf.

        ``Summation`` does most. SciPy's own sums serve where they are short: on a
        finite support, or up to a peak that lies beyond the first counts.
        """
        low, high = self.support(*params)
        low, pmf = np.where(high < np.inf, np.nan, low), partial(call, self.scipy.pmf)
        result = for_each_distribution(
            getattr(Summation, name), pmf, values, low, params
        )
        *arrays, high = np.broadcast_arrays(values, *params, high)
        short, peaked = high < np.inf, np.isnan(result) & (high == np.inf)
        if name == "cdf":
            short = short | peaked & (values < _LONGEST_SUM)
        elif peaked.any():
            peaked &= self.cdf(np.array(_LONGEST_SUM / 4), *params) >= values
            result[peaked] = super().ppf(*(a[peaked] for a in arrays))
        if short.any():
            result[short] = call(getattr(self.scipy, name), *(a[short] for a in arrays))
        return result

    def _search(self, side: int, q: Array, params: Value) -> Array:
        """Invert the cdf, or on side 1 the survival function, by bisection."""
        tail = self.scipy.sf if side else self.scipy.cdf
        low, high, q, *own = np.broadcast_arrays(*self.support(*params), q, *params)
        ends = (low, high) if side else (high, low)
        return last_float(lambda v: call(tail, v, *own) >= q, *ends)

    def _invert(self, side: int, q: Array, params: tuple[Value, ...]) -> Array:
        """Return SciPy's quantiles, mended where they are lacking or far off."""
        if self._searches:
            return self._search(side, q, params)
        inverse = self.scipy.isf if side else self.scipy.ppf
        tail = self.scipy.sf if side else self.scipy.cdf
        x = np.array(call(inverse, q, *params))
        q, *arrays = np.broadcast_arrays(q, *params)
        wrong = np.array((q > 0) & (q < _FAR_TAIL))
        if (lacking := np.isnan(x) & ~wrong).any():
            lacking &= ~np.isnan(self.support(*params)[0] + q)
        if lacking.any():
            own = [array[lacking] for array in arrays]
            found = self._search(side, q[lacking], own)
            right = np.isclose(call(tail, found, *own), q[lacking])
            x[lacking] = np.where(right, found, np.nan)
        if not wrong.any():
            return x
        ratio = call(tail, x[wrong], *(array[wrong] for array in arrays)) / q[wrong]
        wrong[wrong] = ~((ratio > 0.5) & (ratio < 2))
        if wrong.any():
            q, *own = (array[wrong] for array in (q, *arrays))
            median, end = call(inverse, 0.5, *own), self.support(*own)[side]
            x[wrong] = last_float(lambda v: call(tail, v, *own) >= q, median, end)
        return x

    def distribution(self, *params: Value, **_: Value) -> Frozen:
        names = [parameter.name for parameter in self.parameters]
        # NumPy's generators refuse a float for a number of trials.
        values = [
            np.int64(value) if parameter.integer else value
            for parameter, value in zip(self.parameters, params, strict=True)
        ]
        first = names.index("loc")
        keywords = dict(zip(names[first:], values[first:], strict=True))
        frozen = self.scipy(*values[:first], **keywords)
        vars(frozen.dist).update(self._settings)
        return frozen
