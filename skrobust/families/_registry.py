"""From the ``family`` and ``fixed`` arguments to a model."""

from collections.abc import Mapping
from dataclasses import replace
from difflib import get_close_matches
from typing import Any, TypeAlias

import numpy as np
from scipy import stats

from skrobust._typing import Array, Fixed, ScipyDistribution
from skrobust.families._axis import Axis
from skrobust.families._base import Family
from skrobust.families._model import Model
from skrobust.families._parameter import Parameter
from skrobust.families.builtin._beta import Beta
from skrobust.families.builtin._counts import Binomial, NegativeBinomial, Poisson
from skrobust.families.builtin._extremes import GEV, GPD
from skrobust.families.builtin._gamma import Exponential, Gamma
from skrobust.families.builtin._location_scale import (
    Cauchy,
    Gumbel,
    Laplace,
    Logistic,
    Lognormal,
    Normal,
)
from skrobust.families.builtin._pareto import Pareto
from skrobust.families.builtin._student_t import StudentT
from skrobust.families.builtin._weibull import Weibull
from skrobust.families.scipy._family import (
    ScipyFamily,
    is_scipy_distribution,
    settings_of,
    with_settings,
)
from skrobust.families.wrappers._observation import Wrapper

FamilyLike: TypeAlias = str | Family | ScipyDistribution

FAMILIES: Mapping[str, Family] = {
    family.name: family
    for family in (
        *(Normal(), Logistic(), Laplace(), Cauchy(), Gumbel(), StudentT()),
        *(Lognormal(), Exponential(), Gamma(), Weibull(), Beta()),
        *(GEV(), GPD(), Pareto(), Poisson(), Binomial(), NegativeBinomial()),
    )
}


def read_values(values: Any, source: str) -> dict[str, Array]:
    """Read a mapping, Series or DataFrame of parameter values."""
    if not hasattr(values, "items"):
        raise ValueError(
            f"{source} must map parameter names to values, such as {{'scale': 1.0}}; "
            f"got {values!r}."
        )
    arrays = {}
    for name, value in values.items():
        arrays[name] = np.asarray(value)
        if arrays[name].dtype.kind not in "iuf":
            raise ValueError(f"{name!r} in {source} must be a number; got {value!r}.")
    return {name: array.astype(float) for name, array in arrays.items()}


def _check_names(family: Family, given: Mapping[str, object], source: str) -> None:
    names = [parameter.name for parameter in family.parameters]
    if unknown := [name for name in given if name not in names]:
        raise ValueError(
            f"{source} names {unknown}, but the parameters of the {family.name} "
            f"family are {names}."
        )


def _check_declaration(family: Family) -> None:
    declared = getattr(family, "parameters", None)
    if not isinstance(declared, list | tuple) or not all(
        isinstance(parameter, Parameter) for parameter in declared
    ):
        raise ValueError(f"{family.name}.parameters must be a tuple of Parameter.")
    roles = [parameter.role for parameter in declared if parameter.role != "shape"]
    names = [parameter.name for parameter in declared]
    if len(set(roles)) < len(roles) or len(set(names)) < len(names):
        raise ValueError(
            f"{family.name}.parameters must have distinct names, and at most one "
            "location and one scale."
        )
    if family.discrete and any(
        p.role != "shape" and p.known is False for p in declared
    ):
        raise ValueError(
            f"The free parameters of the discrete {family.name} must be shapes."
        )


def find_family(family: FamilyLike, fixed: Mapping[str, float]) -> Family:
    """Return the family that an argument stands for."""
    if isinstance(family, str) and family in FAMILIES:
        return FAMILIES[family]
    if isinstance(family, Family):
        _check_declaration(family)
        return family
    if is_scipy_distribution(family):
        return ScipyFamily(family, fixed)
    hint = ""
    if isinstance(family, str) and (
        close := get_close_matches(family.lower(), FAMILIES)
    ):
        hint = f" Did you mean {close[0]!r}?"
    elif is_scipy_distribution(getattr(family, "dist", None)):
        hint = " Pass the distribution without calling it, and known values as fixed=."
    elif isinstance(family, type) and issubclass(family, Family):
        hint = f" Pass an instance: {family.__name__}()."
    raise ValueError(
        f"family must be one of {list(FAMILIES)}, a Family instance or a scipy.stats "
        f"distribution such as scipy.stats.fisk; got {family!r}.{hint}"
    )


def make_model(family: FamilyLike, fixed: Fixed = None) -> Model:
    """Check the ``family`` and ``fixed`` arguments, and return their model."""
    given = {}
    for name, value in read_values({} if fixed is None else fixed, "fixed").items():
        if value.ndim:
            raise ValueError(f"{name!r} in fixed must be one number for all columns.")
        given[name] = float(value)
    core, layers = layers_of(family)
    family = inner = find_family(core, given)
    for layer in layers:
        family = replace(layer, family=family)  # type: ignore[type-var]
    _check_names(family, given, "fixed")
    for parameter in family.parameters:
        if parameter.name in given:
            Axis(parameter).check(np.asarray(given[parameter.name]), "fixed")
        elif parameter.known is True:
            raise ValueError(
                f"The {family.name} family cannot estimate {parameter.name!r}. "
                f"Give it with fixed={{{parameter.name!r}: ...}}."
            )
        elif parameter.known is not False:
            given[parameter.name] = float(parameter.known)
            Axis(parameter).check(np.asarray(given[parameter.name]), "its declaration")
    if len(given) == len(family.parameters):
        reason = (
            " (A parameter that sets an end of the support is always fixed: the model "
            "is not smooth in it.)"
        ) * any(parameter.known is not False for parameter in family.parameters)
        raise ValueError(
            f"The {family.name} family has nothing left to estimate, since {given} are "
            f"fixed.{reason}"
        )
    model = Model(
        inner,
        {p.name: given[p.name] for p in inner.parameters if p.name in given}
        if layers
        else given,
    )
    for layer in layers:
        model = layer._wrap(model, given)
    return model


def make_model_with(
    family: FamilyLike, fixed: Fixed, held: Mapping[str, float] | None = None
) -> Model:
    """Return a family's model, with those of the fixed values that are its own.

    ``fixed`` is the user's argument, and ``held`` has further values.
    """
    given = {**(held or {}), **read_values({} if fixed is None else fixed, "fixed")}
    names = {parameter.name for parameter in find_family(family, {}).parameters}
    own: dict[str, Any] = {k: v for k, v in given.items() if k in names}
    return make_model(family, own)


def layers_of(family: Any) -> tuple[FamilyLike, list[Wrapper]]:
    """Return the innermost family, and its wrappers from the inside out."""
    layers: list[Wrapper] = []
    while isinstance(family, Wrapper):
        layers, family = [family, *layers], family.family
    return family, layers


def as_argument(family: Any) -> FamilyLike:
    """Return a family in the form in which a user would give it."""
    if isinstance(family, Wrapper):
        return replace(family, family=as_argument(family.family))  # type: ignore[type-var]
    if isinstance(family, ScipyFamily):
        return family.scipy
    name = str(getattr(family, "name", ""))
    return name if type(FAMILIES.get(name, 0)) is type(family) and name else family


def spell(family: FamilyLike) -> str:
    """Return a family as it would be written in code."""
    family = as_argument(family)
    return (
        f"stats.{family.name}"
        if isinstance(family, ScipyDistribution)
        else repr(family)
    )


def read_params(model: Model, values: Any, source: str) -> Array:
    """Check a mapping of parameter values, and return a row for each set of them."""
    given = read_values(values, source)
    _check_names(model.family, given, source)
    if lacking := [name for name in model.free_names if name not in given]:
        raise ValueError(
            f"{source} lacks {lacking}; the free parameters are {model.free_names}."
        )
    for parameter in model.parameters:
        if (value := given.get(parameter.name)) is None:
            continue
        if parameter.name not in model.fixed:
            Axis(parameter).check(value, source)
        elif np.any(value != model.fixed[parameter.name]):
            raise ValueError(
                f"{source} sets {parameter.name!r} to {value}, but it is fixed at "
                f"{model.fixed[parameter.name]:g}. Set it with fixed= instead."
            )
    shapes = {value.shape for value in given.values()} - {()}
    if len(shapes) > 1 or any(len(shape) > 1 or 0 in shape for shape in shapes):
        raise ValueError(f"{source} must hold numbers, or 1-D arrays of one length.")
    return model.assemble(given, shapes.pop()[0] if shapes else 1)


def store_family(family: Any) -> object:
    """Replace built-in and SciPy families by names, which stay valid in a pickle."""
    if type(family) in (list, tuple):
        return type(family)(map(store_family, family))
    if type(family) is dict:
        return {key: store_family(entry) for key, entry in family.items()}
    if not is_scipy_distribution(family := as_argument(family)):
        return family
    # Cloning makes copies, so compare what they are and not their identity.
    if type(getattr(stats, name := str(family.name), 0)) is type(family):
        settings = settings_of(family)
        return {"scipy.stats": name} | ({"settings": settings} if settings else {})
    return family


def restore_family(stored: object) -> Any:
    """Invert :func:`store_family`."""
    if isinstance(stored, dict) and "scipy.stats" in stored:
        distribution = getattr(stats, stored["scipy.stats"])
        return with_settings(distribution, stored.get("settings", {}))
    if isinstance(stored, dict):
        return {key: restore_family(entry) for key, entry in stored.items()}
    if isinstance(stored, list | tuple):
        return type(stored)(map(restore_family, stored))
    return stored
