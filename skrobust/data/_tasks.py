"""Dask's tasks. Dask is optional, so it is imported only once it is needed."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any, TypeAlias

from skrobust._numerics import quiet

# The result of a task that is yet to run.
Delayed: TypeAlias = Any


def task(function: Callable[..., Any]) -> Callable[..., Delayed]:
    """Return a function whose calls are delayed.

    It silences NumPy itself, since the caller's settings do not reach the workers.
    """
    import dask

    return dask.delayed(partial(_call_quietly, function))


@quiet
def _call_quietly(function: Callable[..., Any], *arguments: Any) -> Any:
    return function(*arguments)


def constant(value: object) -> Delayed:
    """Put a value into the graph once, so that many tasks can refer to it."""
    import dask

    return dask.delayed(value, traverse=False)


def compute(results: Iterable[Any]) -> list[Any]:
    """Compute delayed results in one graph, so that they share their work."""
    import dask

    return list(dask.compute(*results))
