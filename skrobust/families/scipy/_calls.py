"""Call SciPy's distributions at extreme values, without warnings or exceptions."""

import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np

from skrobust._typing import Array

Method = Callable[..., Array]

# Some special functions of older SciPy keep state between calls.
_ONE_AT_A_TIME = threading.RLock()


class _OwnThread(threading.local):
    """Stands for the pattern of a warnings filter, and matches in one thread only."""

    # Built-in functions, so that no thread is suspended half way through the filters.
    match: Callable[[str], object] = ().__contains__


@contextmanager
def silence() -> Iterator[None]:
    """Hide this thread's warnings: searches try extreme values, and check the result.

    ``catch_warnings`` would hide those of all threads, and undo their new filters.
    """
    pattern = _OwnThread()
    pattern.match = id
    entry = ("ignore", pattern, Warning, None, 0)
    with _ONE_AT_A_TIME, np.errstate(all="ignore"):
        filters: Any = warnings.filters
        filters.insert(0, entry)
        try:
            yield
        finally:
            # Another thread may have copied the list, or emptied it.
            current: Any = warnings.filters
            for holder in (filters, current):
                with suppress(ValueError):
                    holder.remove(entry)


def call(method: Method, *args: Any) -> Array:
    """Call a SciPy method, with NaN for the rows at which its numerics give up."""
    try:
        # A warning is raised if another thread has just turned them into errors.
        with suppress(Warning), silence():
            return method(*args)
        with silence():
            return method(*args)
    except (ArithmeticError, RuntimeError, ValueError):
        arrays = np.broadcast_arrays(*args)
    if arrays[0].ndim == 0 or len(arrays[0]) == 1:
        return np.full(arrays[0].shape, np.nan)
    halves = zip(*(np.array_split(array, 2) for array in arrays), strict=True)
    return np.concatenate([call(method, *half) for half in halves])
