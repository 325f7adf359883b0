"""Warnings that point at the user's own line."""

import inspect
import warnings

from skrobust.exceptions import RMXWarning


def warn(message: str, category: type[RMXWarning] = RMXWarning) -> None:
    """Warn from the first frame outside this package and scikit-learn."""
    frame, level = inspect.currentframe(), 1
    while (
        frame
        and frame.f_globals.get("__package__", "")
        and (
            frame.f_globals["__package__"].partition(".")[0] in ("skrobust", "sklearn")
        )
    ):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, category, stacklevel=level)
