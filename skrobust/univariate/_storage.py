"""The result of a fit as plain values and arrays."""

from skrobust._persistence import State, from_plain, store
from skrobust.data._labels import Labels
from skrobust.diagnostics._own_tails import OwnTails
from skrobust.diagnostics._quantiles import nothing_remembered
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
        "code_limits": result.code_limits,
        "own_tails": result.tails and store("own_tails", result.tails),
        "predictive": result.predictive,
    }


def restore_result(state: State) -> Result:
    """Invert :func:`store_result`."""
    parts = [
        Part(part["columns"], _restore_fit(part["fit"]), restore_curves(part["curves"]))
        for part in state["parts"]
    ]
    return Result(
        parts,
        Labels(**from_plain(state["labels"])),
        state["code_limits"],
        state["own_tails"] and OwnTails(**state["own_tails"]),
        predictive=state["predictive"],
    )


def _restore_fit(state: State) -> Fit:
    fit = Fit(**state)
    if state["kept_frame"] is None:  # Before version 3, a fit remembered no values.
        frame, quantiles = nothing_remembered(len(fit.size))
        return fit._replace(kept_frame=frame, kept_quantiles=quantiles)
    return fit
