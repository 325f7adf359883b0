"""Present a family that SciPy does not know as a SciPy distribution."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import stats

from skrobust._numerics import quiet
from skrobust._typing import Array, ScipyDistribution
from skrobust.families._parameter import Parameter


def freeze(
    name: str,
    discrete: bool,
    parameters: Sequence[Parameter],
    methods: Sequence[Callable[..., object]],
    rebuild: Callable[[], ScipyDistribution],
) -> ScipyDistribution:
    """Build a distribution through SciPy's documented subclassing hooks.

    ``methods`` are ``support``, ``logpdf``, ``cdf``, ``ppf`` and ``isf``. A pickle
    cannot name the class that is made here, so it holds ``rebuild``.
    """

    def valid(*values: Array) -> Array:
        pairs = zip(parameters, np.broadcast_arrays(*values), strict=True)
        return np.all([(p.lower < v) & (v < p.upper) for p, v in pairs], axis=0)

    mass = "pmf" if discrete else "pdf"
    names = ["_get_support", f"_log{mass}", "_cdf", "_ppf", "_isf"]
    hooks: dict[str, Callable[..., Any]] = dict(zip(names, methods, strict=True))
    hooks["_argcheck"] = valid
    hooks[f"_{mass}"] = lambda *args: np.exp(hooks[f"_log{mass}"](*args))
    base = stats.rv_discrete if discrete else stats.rv_continuous
    members: dict[str, Any] = {
        key: staticmethod(quiet(hook)) for key, hook in hooks.items()
    }
    members["__reduce__"] = staticmethod(lambda: (rebuild, ()))
    # SciPy reserves the names "loc" and "scale", so the shapes are numbered.
    shapes = ", ".join(f"p{j}" for j in range(len(parameters)))
    return type(name, (base,), members)(name=name, shapes=shapes)
