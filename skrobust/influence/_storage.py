"""Curves as plain values and arrays."""

from typing import Any

import numpy as np

from skrobust.families._registry import make_model, restore_family, store_family
from skrobust.influence._curves import Curves
from skrobust.influence._problem import Problem, Solution


def store_curves(curves: Curves) -> dict[str, Any]:
    """Return the state of solved curves."""
    solution = curves.solution._asdict()
    return {
        "family": store_family(curves.model.family),
        "fixed": curves.model.fixed,
        "neighborhood": curves.problem.neighborhood,
        "norm": curves.problem.norm,
        "params": curves.params,
        "solution": {name: np.array(field) for name, field in solution.items()},
    }


def restore_curves(state: dict[str, Any]) -> Curves:
    """Invert :func:`store_curves`, without solving again."""
    model = make_model(restore_family(state["family"]), state["fixed"])
    problem = Problem(model, state["neighborhood"], state["norm"])
    return Curves(problem, state["params"], Solution(**state["solution"]))
