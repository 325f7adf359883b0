"""Present a family that SciPy does not know as a SciPy distribution.

The result is like ``scipy.stats.gamma``: calling it with parameters freezes it.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np
from scipy import stats

from skrobust._numerics import TINIEST, quiet
from skrobust._typing import Array, ScipyDistribution
from skrobust.families._parameter import Parameter

_JUST_BELOW_ZERO = -TINIEST


def freeze(
    name: str,
    discrete: bool,
    parameters: Sequence[Parameter],
    methods: Sequence[Callable[..., object]],
    rebuild: Callable[[], ScipyDistribution],
    **more: Callable[..., object],
) -> ScipyDistribution:
    """Build a distribution through SciPy's documented subclassing hooks.

    ``methods`` are ``support``, ``logpdf``, ``cdf``, ``ppf`` and ``isf``, and ``more``
    are further hooks. A pickle cannot name the class that is made here, so it holds
    ``rebuild``.
    """

    def valid(*values: Array) -> Array:
        pairs = zip(parameters, np.broadcast_arrays(*values), strict=True)
        return np.all([(p.lower < v) & (v < p.upper) for p, v in pairs], axis=0)

    mass = "pmf" if discrete else "pdf"
    names = ["_get_support", f"_log{mass}", "_cdf", "_ppf", "_isf"]
    hooks: dict[str, Callable[..., Any]] = dict(zip(names, methods, strict=True))
    hooks |= more | {"_argcheck": valid}
    hooks[f"_{mass}"] = lambda *args: np.exp(hooks[f"_log{mass}"](*args))
    base = stats.rv_discrete if discrete else stats.rv_continuous
    members: dict[str, Any] = {
        key: staticmethod(quiet(hook)) for key, hook in hooks.items()
    }
    members["__reduce__"] = staticmethod(lambda: (rebuild, ()))
    # SciPy reserves the names "loc" and "scale", so the shapes are numbered.
    shapes = ", ".join(f"p{j}" for j in range(len(parameters)))
    return type(name, (base,), members)(name=name, shapes=shapes)


def freeze_with_zeros(family: Any, name: str) -> ScipyDistribution:
    """Build the mixture ``share * [x = 0] + (1 - share) * family``.

    The hooks receive the family's parameters and then the share, so that is ``p[-1]``.
    """
    inner, mass = family.distribution, "pmf" if family.discrete else "pdf"
    base = stats.rv_discrete if family.discrete else stats.rv_continuous

    def mixed(method: str, at_zero: Callable[[Array], Array]) -> Callable[..., Array]:
        return lambda x, *p: (
            p[-1] * at_zero(x) + (1 - p[-1]) * getattr(inner(*p[:-1]), method)(x)
        )

    def support(*p: Array) -> tuple[Array, Array]:
        low, high = inner(*p[:-1]).support()
        # SciPy gives a continuous distribution no mass at its lower end.
        zero = 0 if family.discrete else _JUST_BELOW_ZERO
        return np.minimum(low, zero), np.maximum(high, 0)

    def ppf(q: Array, *p: Array) -> Array:
        others, share = inner(*p[:-1]), p[-1]
        negative = q < (1 - share) * others.cdf(_JUST_BELOW_ZERO)
        positive = q > share + (1 - share) * others.cdf(0)
        x = others.ppf((q - share * positive) / (1 - share))
        return np.where(negative | positive, x, 0.0)

    def moment(n: int, *p: Array) -> Array:
        return (1 - p[-1]) * np.vectorize(lambda *own: inner(*own).moment(n))(*p[:-1])

    def mean_and_variance(*p: Array) -> tuple[Array, Array, None, None]:
        """Spare SciPy a call of ``moment`` for each row."""
        mean, variance = inner(*p[:-1]).stats("mv")
        kept = 1 - p[-1]
        return kept * mean, kept * (variance + p[-1] * mean**2), None, None

    def expect(func: Any, args: Any, loc: float, *rest: Any, **options: Any) -> float:
        """Add the atom, which SciPy's integral of the density would miss."""
        func = func or float
        # SciPy passes scale, lb, ub and conditional either by position or by name.
        low, high = (
            rest[1:3] if len(rest) > 2 else (options.get("lb"), options.get("ub"))
        )
        ends = -np.inf if low is None else low, np.inf if high is None else high
        share, held = args[-1], ends[0] <= 0 <= ends[1]
        total = (1 - share) * inner(*args[:-1]).expect(func, low, high) + (
            share * func(0.0) if held else 0.0
        )
        conditional = rest[3] if len(rest) > 3 else options.get("conditional")
        return (
            total / expect(lambda x: 1.0, args, loc, 1.0, low, high)
            if conditional
            else total
        )

    hooks: dict[str, Callable[..., Any]] = {
        "_argcheck": lambda *p: (p[-1] >= 0) & (p[-1] <= 1),
        "_get_support": support,
        f"_{mass}": mixed(mass, lambda x: (x == 0) * float(family.discrete)),
        "_cdf": mixed("cdf", lambda x: x >= 0),
        "_sf": mixed("sf", lambda x: x < 0),
        "_ppf": ppf,
        "_munp": moment,
        "_stats": mean_and_variance,
        # A pickle calls this function again, by its name.
        "__reduce__": partial(tuple, (freeze_with_zeros, (family, name))),
    }
    if not family.discrete:
        hooks["expect"] = expect
    members = {key: staticmethod(quiet(hook)) for key, hook in hooks.items()}
    shapes = ", ".join(f"p{j}" for j in range(len(family.parameters) + 1))
    return type("ZeroInflated", (base,), members)(name=name, shapes=shapes)
