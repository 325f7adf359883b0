"""What a pickle holds.

It names one function of this package, ``skrobust._restore``, and holds plain values,
arrays and a format version. So modules are free to move, and the working records to
change as long as they can be built from the entries below. To change those entries,
raise ``FORMAT_VERSION`` and convert older states in :func:`open_state`.
"""

import sys
from importlib import import_module
from typing import Any, SupportsIndex, TypeAlias

import numpy as np
import pandas as pd

State: TypeAlias = dict[str, Any]

FORMAT_VERSION = 3
_PANDAS = ("DataFrame", "Series", "Timestamp", "Timedelta", "Period", "Interval")

# The layout of a state. The names that are keys of ENTRIES hold the entries listed
# there.
#
#   estimator     its arguments, its public attributes, and "_result" or "_regression"
#   _result       labels, code_limits, own_tails, predictive, parts
#   each part     columns, fit, curves
#   curves        family, fixed, neighborhood, norm, params, solution, scheme (or None)
#   _regression   family, fixed, intercept, sizes, influence, notes, labels, kinds,
#                 late, misfit, totals, basis, clipping, estimate, outlier_test, zeros
#   zeros         None, or for the share of zeros: basis, clipping, estimate,
#                 outlier_test, carried, with_zeros
#
# A detector also holds a "_screen", which `outliers/_storage.py` lays out.
ENTRIES = {
    "labels": "width single names levels",
    "fit": "params start constant flags size missing outside fractional beyond "
    "incomplete rejected evident window distance kept_frame kept_quantiles",
    "own_tails": "median threshold share scale xi least",
    "scheme": "lows highs shares exact",
    "solution": "coefficients basis upper lower classical covariance variance ideal "
    "radius inefficiency cniper converged regular",
    "basis": "centre spread transform identified typical_sigma null",
    "clipping": "leverage_root rest radius",
    "estimate": "coefficients params inverse covariance outliers size rejected steps "
    "plane freedom sketch shift",
    "outlier_test": "coefficients params distances errors limit high_leverage gaps "
    "group_limits",
    "misfit": "distance outside evident misfit too_wide real_tail lost_end",
    "totals": "observed predicted set_aside missed extrapolated balanced",
}


def store(kind: str, record: object) -> State:
    """Return the stored entries of a working record."""
    values = {name: getattr(record, name) for name in ENTRIES[kind].split()}
    return {
        k: np.array(v) if isinstance(v, np.ndarray) else to_plain(v)
        for k, v in values.items()
    }


def to_plain(value: Any) -> Any:
    """Replace pandas objects, whose own pickles depend on the version of pandas."""
    if type(value) in (list, tuple):
        return type(value)(map(to_plain, value))
    if type(value) is dict:
        return {key: to_plain(item) for key, item in value.items()}
    if isinstance(value, pd.DataFrame | pd.Series):
        index = None if isinstance(value.index, pd.RangeIndex) else value.index.tolist()
        data = (
            value.to_dict("list") if isinstance(value, pd.DataFrame) else value.tolist()
        )
        arguments = {"data": data, "index": index}
    elif isinstance(value, pd.Timestamp):
        zone = getattr(value.tz, "key", None) or getattr(value.tz, "zone", None)
        arguments = {"ts_input": value.isoformat(), "tz": zone}
    elif isinstance(value, pd.Timedelta):
        arguments = {"value": value.to_timedelta64()}
    elif isinstance(value, pd.Period):
        arguments = {"value": str(value.start_time), "freq": value.freqstr}
    elif isinstance(value, pd.Interval):
        arguments = {"left": value.left, "right": value.right, "closed": value.closed}
    else:
        return value
    kind = next(kind for kind in _PANDAS if isinstance(value, getattr(pd, kind)))
    return {f"pandas.{kind}": to_plain(arguments)}


def from_plain(value: Any) -> Any:
    """Invert :func:`to_plain`."""
    if type(value) in (list, tuple):
        return type(value)(map(from_plain, value))
    if type(value) is not dict:
        return value
    value = {key: from_plain(item) for key, item in value.items()}
    kind = next((kind for kind in _PANDAS if f"pandas.{kind}" in value), None)
    return getattr(pd, kind)(**value[f"pandas.{kind}"]) if kind else value


def _restore(path: str) -> object:
    """Return a blank instance of the class with this public name."""
    module, _, name = path.rpartition(".")
    return object.__new__(getattr(import_module(module), name))


_restore.__module__ = "skrobust"


class Stored:
    """A public class, which pickles by its public name."""

    def __reduce_ex__(self, protocol: SupportsIndex) -> str | tuple[Any, ...]:
        name = type(self).__name__
        for module in ("skrobust", "skrobust.plotting"):
            if getattr(sys.modules.get(module), name, None) is type(self):
                return _restore, (f"{module}.{name}",), self.__getstate__()
        return super().__reduce_ex__(protocol)  # A user's subclass.


def seal_state(state: State) -> State:
    """Add the format version to a state."""
    return {"format_version": FORMAT_VERSION, **state}


def open_state(state: State, owner: object) -> State:
    """Return a stored state in the current format, without its version."""
    state = dict(state)
    version = state.pop("format_version", None)
    if not isinstance(version, int) or version > FORMAT_VERSION:
        raise ValueError(
            f"This {type(owner).__name__} was stored in format version {version}, but "
            f"this release of skrobust reads versions up to {FORMAT_VERSION}. Upgrade "
            "skrobust, or fit again."
        )
    for convert in (_from_version_1, _from_version_2)[version - 1 :]:
        state = convert(state)
    return state


def _from_version_1(state: State) -> State:
    """Version 1 had one family for all columns, and neither rejection nor checks."""
    if "family" in state:
        state["reject"] = False
    if "_fit" in state:
        fit = state.pop("_fit")
        count = len(fit["size"])
        fit |= {
            "rejected": np.zeros(count),
            "evident": np.full((count, 2), np.nan),
            "distance": np.full(count, np.nan),
        }
        curves = state.pop("influence_curve_").__getstate__()["curves"]
        part = {"columns": np.arange(count), "fit": fit, "curves": curves}
        state["_result"] = {
            "parts": [part],
            "labels": state.pop("_labels"),
            "fences": None,
        }
    return state


def _from_version_2(state: State) -> State:
    """Version 2 had other names for some entries."""
    if result := state.get("_result"):
        result |= {
            "code_limits": result.pop("fences"),
            "own_tails": None,
            "predictive": False,
        }
        for part in result["parts"]:
            part["fit"].pop("tails", None)
            part["fit"] |= {"kept_frame": None, "kept_quantiles": None}
            part["fit"]["window"] = np.full((len(part["columns"]), 2), np.nan)
            part["fit"]["flags"] = part["fit"].pop("doubts")
            part["fit"]["incomplete"] = np.full((len(part["columns"]), 4), np.nan)
    if regression := state.get("_regression"):
        test = regression["outlier_test"] = regression.pop("judge")
        test["high_leverage"] = test.pop("remote")
        test |= {
            "gaps": np.array([-np.inf, np.inf]),
            "group_limits": np.full(2, np.inf),
        }
        del regression["misfit"]["adjoining"]
        regression["misfit"]["real_tail"] = False
        regression["clipping"]["leverage_root"] = regression["clipping"].pop("reach")
        basis = regression["basis"]
        basis |= {"typical_sigma": 1.0, "null": basis["transform"][:, :0]}
        regression |= {"totals": None, "kinds": {}, "late": False, "zeros": None}
        regression["estimate"] |= _estimate_from_version_2(regression["estimate"])
    if "fit_intercept" in state and "family" in state:  # A regressor, fitted or not.
        state["balance"] = False
    return state


def _estimate_from_version_2(estimate: State) -> State:
    """Return what a regression lacked, with the degrees of freedom that it used."""
    rank = len(estimate["coefficients"])
    count = len(estimate["covariance"]) - rank + 1
    size = max(estimate["size"] - rank + 1, 2)
    freedom = max(size - count * (count - 1), size / 2) * (0.5 if count > 1 else 2.0)
    return {"freedom": freedom, "sketch": None, "shift": np.zeros(rank)}
