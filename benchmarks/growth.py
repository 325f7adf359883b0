"""Measure extra memory, and how it and time grow with ten times the rows or columns.

Memory is the peak that tracemalloc sees during a fit, which includes NumPy's arrays.
"""

import tracemalloc
import warnings

import numpy as np
from regression_workloads import (
    LARGE_REGRESSIONS,
    NARROW_REGRESSIONS,
    SMALL_REGRESSIONS,
)
from speed import timed
from workloads import CENSORED, CHOICE, LARGE, heading, machine, row, size

from skrobust import RMXWarning

MEGABYTE = 1e6


def measure(work, shape, rng):
    """Return the time, and the sizes of the extra memory and of the input."""
    data = work.draw(rng, shape)
    seconds = timed(work.ours, data)
    tracemalloc.start()
    work.ours(data)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return seconds, peak / MEGABYTE, data.nbytes / MEGABYTE


def grow(work, rng):
    """Print a row for the work's own size, and for each of its lengths times ten."""
    work.ours(work.draw(rng, work.shape))
    factors = [1, *(1 + 9 * np.eye(len(work.shape), dtype=int))]
    shapes = [tuple(np.multiply(work.shape, factor)) for factor in factors]
    results = [measure(work, shape, rng) for shape in shapes]
    for shape, (seconds, peak, given) in zip(shapes, results, strict=True):
        row(
            work.name,
            size(shape),
            f"{seconds / results[0][0]:.1f}",
            f"{peak:.0f} MB",
            f"{given:.3g} MB",
        )


def linear(work, rng):
    """Print the growth of a fit that holds all of its rows at once."""
    heading("Work", "Size", "Time, relative", "Extra memory", "Bytes per row")
    sizes = [work.shape[0] // 10, work.shape[0], 10 * work.shape[0]]
    results = [measure(work, (rows,), rng) for rows in sizes]
    for rows, (seconds, peak, _) in zip(sizes, results, strict=True):
        relative = f"{seconds / results[0][0]:.1f}"
        each = f"{peak * MEGABYTE / rows:.0f}"
        row(work.name, size((rows,)), relative, f"{peak:.0f} MB", each)


def main():
    warnings.simplefilter("ignore", RMXWarning)
    print(machine())
    rng = np.random.default_rng(0)
    heading("Work", "Size", "Time, relative", "Extra memory", "Input")
    for work in [*LARGE, CHOICE[0], CHOICE[0]._replace(shape=(2000, 100))]:
        grow(work, rng)
    for work in LARGE_REGRESSIONS + NARROW_REGRESSIONS:
        grow(work, rng)
    grow(SMALL_REGRESSIONS[-1]._replace(shape=(30_000, 10)), rng)
    linear(CENSORED[-1], rng)


if __name__ == "__main__":
    main()
