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

State: TypeAlias = dict[str, Any]

FORMAT_VERSION = 1

# An estimator holds its arguments, its public attributes, and these records. Curves
# hold "family", "fixed", "neighborhood", "norm", "params" and a "solution".
ENTRIES = {
    "labels": "width single names levels",
    "fit": "params start constant doubts size missing outside fractional beyond",
    "solution": "coefficients basis upper lower classical covariance variance ideal "
    "radius inefficiency cniper converged regular",
}


def store(kind: str, record: object) -> State:
    """Return the stored entries of a working record."""
    values = {name: getattr(record, name) for name in ENTRIES[kind].split()}
    return {
        k: np.array(v) if isinstance(v, np.ndarray) else v for k, v in values.items()
    }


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
    return state
