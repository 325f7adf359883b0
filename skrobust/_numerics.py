"""Searches that treat many independent problems in one array.

SciPy's elementwise root finder takes no warm start, and its fixed cost per call
exceeds that of a whole fit.
"""

from collections.abc import Callable
from functools import partial, wraps
from typing import NamedTuple, ParamSpec, TypeVar

import numpy as np

from skrobust._typing import Array

P = ParamSpec("P")
R = TypeVar("R")

# The smallest positive float.
TINIEST = 5e-324
# The signs that widen a pair (lower, upper), those that narrow it, and the whole line.
OUTWARDS = np.array([-1.0, 1.0])
INWARDS = -OUTWARDS
EVERYTHING = OUTWARDS * np.inf
# The golden ratio less 1. Its multiples, modulo 1, fill the unit interval evenly, and
# share no period with data.
GOLDEN = (np.sqrt(5) - 1) / 2
# A search that has to bisect at every third step still gains all digits in so many.
_MAX_ITERATIONS = 200


def quiet(function: Callable[P, R]) -> Callable[P, R]:
    """Silence NumPy in a function that checks its own results for NaN and overflow."""

    @wraps(function)
    def wrapper(*args: P.args, **kwargs: P.kwargs) -> R:
        with np.errstate(all="ignore"):
            return function(*args, **kwargs)

    return wrapper


class Root(NamedTuple):
    """The last point evaluated, and the slope there, which can warm the next search."""

    x: Array
    slope: Array
    converged: Array


def find_root(
    function: Callable[[Array], Array | tuple[Array, Array]],
    lower: Array | float,
    upper: Array | float,
    x: Array,
    *,
    tolerance: Array | float,
    slope: Array | float = 1.0,
    value: Array | None = None,
) -> Root:
    """Find where functions rise through zero between ``lower`` and ``upper``.

    1. Narrow the bracket by the sign of the last value.
    2. Take a Newton step if ``function`` returns its slope too, and else a secant step.
    3. Bisect instead if that step leaves the bracket, or is not under half the step
       before the last. This is the safeguard of Brent (1973), Algorithms for
       Minimization without Derivatives, chapter 4.

    ``value`` is ``function(x)``, if it is known.
    """
    result = function(x) if value is None else value
    value, rate = result if isinstance(result, tuple) else (result, slope + 0 * x)
    last = earlier = np.full(x.shape, np.inf)
    for _ in range(_MAX_ITERATIONS):
        lower = np.where(value < 0, x, lower)
        upper = np.where(value > 0, x, upper)
        step = -value / rate
        done = (abs(step) <= tolerance) | (upper - lower <= tolerance)
        done |= ~(abs(value) > 0)
        if done.all():
            break
        new = x + step
        trusted = (lower < new) & (new < upper) & (abs(step) < earlier / 2)
        new = np.where(done, x, np.where(trusted, new, (lower + upper) / 2))
        result = function(new)
        if isinstance(result, tuple):
            value, rate = result
        else:
            value, rate = result, np.where(done, rate, (result - value) / (new - x))
        x, last, earlier = new, abs(new - x), last
    return Root(x, rate, done & np.isfinite(value))


def last_float(holds: Callable[[Array], Array], inside: Array, outside: Array) -> Array:
    """Return the last float, from ``inside`` to ``outside``, at which a test holds.

    Bisecting the floats by rank takes 64 steps whatever their magnitude.
    """

    def flip(bits: Array) -> Array:
        return np.where(bits < 0, np.iinfo(np.int64).min - bits, bits)

    good, bad = (
        flip(np.array(end, dtype=float).view(np.int64))
        for end in np.broadcast_arrays(inside, outside)
    )
    for _ in range(64):
        middle = (good >> 1) + (bad >> 1) + (good & bad & 1)
        passed = holds(flip(middle).view(float))
        good, bad = np.where(passed, middle, good), np.where(passed, bad, middle)
    return flip(good).view(float)


def row_search(table: Array) -> Callable[[Array], Array]:
    """Return a function that counts, in each sorted row, the entries up to queries."""
    if len(table) == 1:
        return partial(table[0].searchsorted, side="right")
    flat, first = table.ravel(), table.shape[1] * np.arange(len(table))[:, None]

    def search(queries: Array) -> Array:
        """Bisect all rows at once."""
        queries = np.fmin(queries, np.inf)  # NaN comes last, as for searchsorted.
        place, width = first, table.shape[1]
        while half := width // 2:
            place = place + half * (flat[half:].take(place) <= queries)
            width -= half
        return place - first + (flat.take(place) <= queries)

    return search


def take_by_row(table: Array, places: Array) -> Array:
    """Return ``np.take_along_axis(table, places, 1)``, in a third of its time.

    The places must lie from 0 up to the width of the table.
    """
    if len(table) == 1:
        return table[0].take(places)
    return table.take(places + table.shape[1] * np.arange(len(table))[:, None])


def pack_rows(mask: Array, values: Array, fill: Array | float) -> Array:
    """Lay out a value for each true entry by row, and pad the rows with ``fill``."""
    counts = mask.reshape(len(mask), -1).sum(axis=1)
    slots = np.arange(counts.max(initial=0)) < counts[:, None]
    packed = np.empty(slots.shape)
    packed[:] = fill
    packed[slots] = values
    return packed


def solve_each(matrices: Array, vectors: Array) -> Array:
    """Solve a stack of linear systems. A singular one gives NaN and spoils no other."""
    try:
        return np.linalg.solve(matrices, vectors[..., None])[..., 0]
    except np.linalg.LinAlgError:
        singular = ~(abs(np.linalg.slogdet(matrices)[1]) < np.inf)[..., None]
        patched = np.where(singular[..., None], np.eye(vectors.shape[-1]), matrices)
        solved = np.linalg.solve(patched, vectors[..., None])[..., 0]
        return np.where(singular, np.nan, solved)


def finite(x: Array) -> Array:
    """Return ``np.nan_to_num(x)``, which is slow even if it has nothing to replace."""
    return x if np.isfinite(x).all() else np.nan_to_num(x)


def just_below(x: Array | float) -> Array:
    """Return the float before ``x``, which turns a closed end into an open one."""
    return np.nextafter(x, -np.inf)
