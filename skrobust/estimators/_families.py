"""From the ``family`` argument, in any of its forms, to the family of each column."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from skrobust._typing import Array, Fixed
from skrobust.data._labels import Labels, shown
from skrobust.data._sample import Sample
from skrobust.families._candidates import AUTO, CODES, USUAL
from skrobust.families._registry import (
    FamilyLike,
    layers_of,
    make_model,
    make_model_with,
    read_values,
)
from skrobust.families.wrappers._declarations import Rounded
from skrobust.families.wrappers._observation import Wrapper
from skrobust.inputs._tables import infinity_error
from skrobust.selection._choose import Candidates, choose

ColumnFamily: TypeAlias = FamilyLike | Sequence[FamilyLike]
FamilyArgument: TypeAlias = ColumnFamily | Mapping[Any, ColumnFamily] | pd.Series


class Assignment(NamedTuple):
    """The family of each column."""

    families: list[FamilyLike]
    chosen: Array  # whether it was picked from several
    ranked: list[list[FamilyLike]]  # the candidates of "auto", the best first
    code_limits: Array  # (p, 2), for codes and for the columns that were picked for


def is_one_family(family: FamilyArgument) -> bool:
    """Tell whether the argument names the same family for all columns."""
    family = layers_of(family)[0]
    if isinstance(family, str):
        return family not in (AUTO, CODES)
    return not isinstance(family, list | tuple | Mapping | pd.Series)


def read_candidates(family: Any, fixed: Fixed) -> Candidates:
    """Check what one column is asked to be."""
    if isinstance(family, str) and family in (AUTO, CODES):
        return Candidates(USUAL if family == AUTO else (), fixed, True)
    if isinstance(family, Wrapper) and not is_one_family(family):
        return Candidates(_each_wrapped(family, fixed), fixed, False)
    families = tuple(family) if isinstance(family, list | tuple) else (family,)
    if not families:
        raise ValueError("family must list at least one candidate.")
    for one in families:
        if not is_one_family(one):
            raise ValueError(
                f"A list of candidates must hold single families; got {shown(one)}."
            )
    return Candidates(families, fixed, False)


def _each_wrapped(wrapper: Wrapper, fixed: Fixed) -> tuple[FamilyLike, ...]:
    """Return the candidates within a wrapper, each in a wrapper of its own."""
    if isinstance(inner := wrapper.family, Mapping | pd.Series):
        raise ValueError("Put the wrapper around each entry of a mapping of families.")
    families = read_candidates(inner, fixed).families
    if inner == AUTO and isinstance(wrapper, Rounded):  # Counts have their own step.
        families = tuple(f for f in families if not make_model(f).discrete)
    if not families:
        raise ValueError(f"{CODES!r} is no family, and cannot be wrapped.")
    return tuple(replace(wrapper, family=f) for f in families)  # type: ignore[type-var]


def check_fixed(requests: Sequence[Candidates], fixed: Fixed) -> None:
    """Refuse a bad family, and fixed values that no family would use."""
    names = {
        name
        for request in requests
        for family in request.families
        for name in make_model_with(family, fixed).names
    }
    given = read_values({} if fixed is None else fixed, "fixed")
    if unknown := [name for name in given if name not in names]:
        raise ValueError(
            f"fixed names {unknown}, but the parameters of these families are "
            f"{sorted(names)}."
        )


def assign(
    family: FamilyArgument, fixed: Fixed, sample: Sample, labels: Labels
) -> Assignment:
    """Return the family of each column, and choose where that is asked for."""
    families = _by_column(family, labels)
    groups = same_entries(families)
    requests = [read_candidates(families[columns[0]], fixed) for columns in groups]
    check_fixed(requests, fixed)
    chosen, infinite = np.zeros((2, labels.width), dtype=bool)
    ranked: list[list[FamilyLike]] = [[] for _ in families]
    code_limits = np.full((labels.width, 2), np.nan)
    for columns, request in zip(groups, requests, strict=True):
        if is_one_family(families[columns[0]]):
            continue
        # If none can be fitted, the first one's fit tells why.
        fallback = (*request.families, CODES)[0]
        for some in sample.groups(columns):
            choices = choose(sample.select(some), request)
            for j, choice in zip(some, choices, strict=True):
                families[j] = (*choice.families, fallback)[0]
                chosen[j] = bool(choice.families)
                ranked[j] = choice.families if request.codes else []
                code_limits[j], infinite[j] = choice.code_limits, choice.infinite
    if infinite.any():
        raise infinity_error(labels, infinite)
    return Assignment(families, chosen, ranked, code_limits)


def same_entries(families: Sequence[Any]) -> list[Array]:
    """Return the positions of each distinct entry."""

    def key(entry: Any) -> Hashable:
        if isinstance(entry, list | tuple):
            return tuple(map(key, entry))
        return entry if isinstance(entry, Hashable) else id(entry)

    places: dict[Hashable, list[int]] = {}
    for j, entry in enumerate(families):
        places.setdefault(key(entry), []).append(j)
    return [np.array(columns) for columns in places.values()]


def _by_column(family: FamilyArgument, labels: Labels) -> list[Any]:
    if not isinstance(family, Mapping | pd.Series):
        return [family] * labels.width
    given, names = dict(family.items()), labels.names or range(labels.width)
    known = set(names)
    if unknown := [name for name in given if name not in known]:
        hint = " Its columns have no names, so give their positions." * (
            not labels.names
        )
        raise ValueError(
            f"family names {shown(unknown)}, but X has no such column of numbers.{hint}"
        )
    return [given.get(name, AUTO) for name in names]
