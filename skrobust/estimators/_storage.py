"""The result of a fit as plain values and arrays."""

from skrobust._persistence import State, from_plain, store
from skrobust.fitting._fit import Fit
from skrobust.influence._storage import restore_curves, store_curves
from skrobust.inputs._labels import Labels
from skrobust.reporting._result import Part, Result


def store_result(result: Result) -> State:
    """Return the state of a result."""
    parts = [
        {"columns": columns, "fit": store("fit", fit), "curves": store_curves(curves)}
        for columns, fit, curves in result.parts
    ]
    return {
        "parts": parts,
        "labels": store("labels", result.labels),
        "fences": result.fences,
    }


def restore_result(state: State) -> Result:
    """Invert :func:`store_result`."""
    parts = [
        Part(part["columns"], Fit(**part["fit"]), restore_curves(part["curves"]))
        for part in state["parts"]
    ]
    return Result(parts, Labels(**from_plain(state["labels"])), state["fences"])
