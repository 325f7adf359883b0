"""The conventions of stored objects.

A pickle names only public classes, and holds plain values, arrays and a format
version, so that private modules are free to move. To change what is stored, raise
``FORMAT_VERSION`` and convert older states in :func:`open_state`.
"""

from collections.abc import Callable
from typing import Any, TypeVar

FORMAT_VERSION = 1

T = TypeVar("T", bound=type)


def public(module: str = "skrobust") -> Callable[[T], T]:
    """Make pickles name a class by its public module."""

    def decorate(cls: T) -> T:
        cls.__module__ = module
        return cls

    return decorate


def seal_state(state: dict[str, Any]) -> dict[str, Any]:
    """Add the format version to a state."""
    return {"format_version": FORMAT_VERSION, **state}


def open_state(state: dict[str, Any], owner: object) -> dict[str, Any]:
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
