"""Curves as plain values and arrays."""

from skrobust._persistence import State, store
from skrobust.data._censoring import CensoringScheme
from skrobust.families._registry import make_model, restore_family, store_family
from skrobust.influence._curves import Curves
from skrobust.influence._problem import Problem, Solution


def store_curves(curves: Curves) -> State:
    """Return the state of solved curves."""
    return {
        "family": store_family(curves.model.family),
        "fixed": curves.model.fixed,
        "neighborhood": curves.problem.neighborhood,
        "norm": curves.problem.norm,
        "scheme": curves.problem.scheme and store("scheme", curves.problem.scheme),
        "params": curves.params,
        "solution": store("solution", curves.solution),
    }


def restore_curves(state: State) -> Curves:
    """Invert :func:`store_curves`, without solving again."""
    model = make_model(restore_family(state["family"]), state["fixed"])
    scheme = CensoringScheme(**state["scheme"]) if state.get("scheme") else None
    problem = Problem(model, state["neighborhood"], state["norm"], scheme)
    return Curves(problem, state["params"], Solution(**state["solution"]))
