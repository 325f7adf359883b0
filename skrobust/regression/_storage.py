"""A fitted regression with its labels and findings, and its form in a pickle."""

from typing import Any, NamedTuple

from skrobust._persistence import State, from_plain, store
from skrobust._typing import Array
from skrobust.data._labels import Labels
from skrobust.families._candidates import TWO_LABELS
from skrobust.families._registry import as_argument, restore_family, store_family
from skrobust.regression._basis import Basis
from skrobust.regression._checks import Misfit
from skrobust.regression._curve import Clipping
from skrobust.regression._link import Link, make_link
from skrobust.regression._rejection import OutlierTest
from skrobust.regression._result import Estimate, Regression
from skrobust.regression._totals import Totals
from skrobust.regression._zeros import ZeroInflatedRegression


class Fitted(NamedTuple):
    """A regression, with its labels and what the checks found."""

    regression: Regression
    labels: Labels
    intercept: bool
    sizes: list[str]  # which of exposure, trials and sigma it was given
    influence: Array  # the bound of the influence curve, for each parameter
    misfit: Misfit
    notes: list[str]  # the paragraphs of the fit's warning
    totals: Totals | None  # None for labels, and in old pickles
    kinds: dict[str, float]  # counts of censored, truncated and zero rows, if any
    late: bool  # whether its rows had late entry


def store_fitted(fitted: Fitted) -> State:
    """Return the state of a fit."""
    regression, link, zeros = fitted.regression, fitted.regression.link, None
    if isinstance(regression, ZeroInflatedRegression):
        zeros = _store_part(regression.zeros) | {
            "carried": regression.carried,
            "with_zeros": regression.with_zeros,
        }
    return {
        "family": store_family(as_argument(link.declared.family)),
        "fixed": dict(link.model.fixed),
        **_store_part(regression),
        "zeros": zeros,
        "kinds": fitted.kinds,
        "late": fitted.late,
        **{name: store(name, getattr(fitted, name)) for name in ("labels", "misfit")},
        "intercept": fitted.intercept,
        "sizes": fitted.sizes,
        "influence": fitted.influence,
        "notes": fitted.notes,
        "totals": fitted.totals and store("totals", fitted.totals),
    }


def _store_part(regression: Regression) -> State:
    records = ("basis", "clipping", "estimate", "outlier_test")
    return {name: store(name, getattr(regression, name)) for name in records}


def _restore_part(link: Link, state: State) -> tuple[Any, ...]:
    return (
        link,
        Basis(**state["basis"]),
        Clipping(**state["clipping"]),
        Estimate(**state["estimate"]),
        OutlierTest(link, **state["outlier_test"]),
    )


def restore_fitted(state: State) -> Fitted:
    """Invert :func:`store_fitted`."""
    link = make_link(restore_family(state["family"]), state["fixed"])
    regression = Regression(*_restore_part(link, state))
    if zeros := state["zeros"]:
        of_zeros = Regression(*_restore_part(make_link(TWO_LABELS, None), zeros))
        regression = ZeroInflatedRegression.of(
            regression, of_zeros, zeros["carried"], zeros["with_zeros"]
        )
    labels, misfit = Labels(**from_plain(state["labels"])), Misfit(**state["misfit"])
    return Fitted(
        regression,
        labels,
        state["intercept"],
        state["sizes"],
        state["influence"],
        misfit,
        state["notes"],
        state["totals"] and Totals(**state["totals"]),
        state["kinds"],
        state["late"],
    )
