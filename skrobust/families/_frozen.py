"""Present a family that SciPy does not know as a SciPy distribution."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import stats

from skrobust._numerics import quiet

if TYPE_CHECKING:
    from skrobust.families._base import Family


def freeze(family: Family, params: Sequence[Any]) -> Any:
    """Build a frozen distribution through SciPy's documented subclassing hooks."""

    def valid(*values: Any) -> Any:
        inside = np.True_
        for parameter, value in zip(family.parameters, values, strict=True):
            inside = inside & (parameter.lower < value) & (value < parameter.upper)
        return inside

    def density(x: Any, *values: Any) -> Any:
        return np.exp(family.logpdf(x, *values))

    mass = "pmf" if family.discrete else "pdf"
    hooks: dict[str, Any] = {
        "_argcheck": valid,
        "_get_support": family.support,
        f"_{mass}": density,
        f"_log{mass}": family.logpdf,
        "_cdf": family.cdf,
        "_ppf": family.ppf,
        "_isf": family.isf,
    }
    base = stats.rv_discrete if family.discrete else stats.rv_continuous
    methods = {name: staticmethod(quiet(hook)) for name, hook in hooks.items()}
    # SciPy reserves the names "loc" and "scale", so the shapes are numbered.
    shapes = ", ".join(f"p{j}" for j in range(len(params)))
    return type(family.name, (base,), methods)(name=family.name, shapes=shapes)(*params)
