"""Warnings that point at the user's own line."""

import inspect
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from types import FrameType

from skrobust.exceptions import RMXConvergenceWarning, RMXWarning

_PENDING: ContextVar[dict[str, type[RMXWarning]] | None] = ContextVar(
    "pending", default=None
)


def _is_inner(frame: FrameType) -> bool:
    package = frame.f_globals.get("__package__") or ""
    library = package.partition(".")[0] in ("skrobust", "sklearn")
    return library or frame.f_globals.get("__name__") == "contextlib"


def warn(message: str, category: type[RMXWarning] = RMXWarning) -> None:
    """Warn from the first frame outside this package and scikit-learn."""
    if (pending := _PENDING.get()) is not None:
        pending[message] = category
        return
    frame, level = inspect.currentframe(), 1
    while frame and _is_inner(frame):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)


@contextmanager
def held_warnings() -> Iterator[dict[str, type[RMXWarning]]]:
    """Collect the warnings of a block, and give none."""
    pending: dict[str, type[RMXWarning]] = {}
    token = _PENDING.set(pending)
    try:
        yield pending
    finally:
        _PENDING.reset(token)


@contextmanager
def one_warning() -> Iterator[None]:
    """Join the warnings of a block, and give them at its end."""
    with held_warnings() as pending:
        yield
    if pending:
        unconverged = RMXConvergenceWarning in pending.values()
        warn("\n".join(pending), RMXConvergenceWarning if unconverged else RMXWarning)
