"""The result of a fit as plain values and arrays."""

from skrobust._persistence import State, from_plain, store
from skrobust.data._labels import Labels
from skrobust.influence._storage import restore_curves, store_curves
from skrobust.univariate._fit import Fit
from skrobust.univariate._result import Part, Result


def store_result(result: Result) -> State:
    """Return the state of a result."""
    parts = [
        {"columns": columns, "fit": store("fit", fit), "curves": store_curves(curves)}
        for columns, fit, curves in result.parts
    ]
    return {
        "parts": parts,
        "labels": store("labels", result.labels),
        "gap_limits": result.gap_limits,
    }


def restore_result(state: State) -> Result:
    """Invert :func:`store_result`."""
    parts = [
        Part(part["columns"], Fit(**part["fit"]), restore_curves(part["curves"]))
        for part in state["parts"]
    ]
    return Result(parts, Labels(**from_plain(state["labels"])), state["gap_limits"])
