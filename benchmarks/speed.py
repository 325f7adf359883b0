"""Time skrobust and its peers in turn, on fresh data for each repeat.

Times are medians of the processor's time, and a ratio is the median of the repeats'
ratios. With the argument `threads`, it measures the gain from `n_jobs=2` instead. That
goes by the wall clock, and needs two idle cores.
"""

import subprocess
import sys
import warnings
from functools import partial
from time import perf_counter, process_time

import numpy as np
from regression_workloads import LARGE_REGRESSIONS, SMALL_REGRESSIONS
from workloads import (
    CENSORED,
    CHOICE,
    CORNERS,
    LARGE,
    OTHERS,
    REJECTION,
    SMALL,
    WIDE_TABLES,
    heading,
    machine,
    row,
    size,
)

from skrobust import RMXEstimator, RMXWarning, datasets

PAPER = {
    "copper": (datasets.load_copper(), "normal", (0.05, 0.2), {}),
    "hospital stays": (
        datasets.load_length_of_stay(),
        "gamma",
        (0.005, 0.05),
        {"norm": "euclidean"},
    ),
    "polonium": (datasets.load_polonium(), "poisson", (0.01, 0.05), {}),
    "polonium, total variation": (
        datasets.load_polonium(),
        "poisson",
        (0.01, 0.05),
        {"neighborhood": "total_variation"},
    ),
}

FIRST_CALL = """
from time import perf_counter
times = [perf_counter()]
import numpy, pandas, scipy.stats, sklearn.base
times.append(perf_counter())
import skrobust
times.append(perf_counter())
skrobust.RMXEstimator().fit(numpy.arange(24.0)).params_
times.append(perf_counter())
print(*numpy.diff(times))
"""


def timed(function, data, clock=process_time):
    began = clock()
    function(data)
    return clock() - began


def milliseconds(seconds):
    return f"{float(f'{1000 * seconds:.3g}'):,g} ms"


def compare(works, rng):
    heading("Work", "Size", "skrobust", "Peer", "Peer's time", "Ratio")
    for work in works:
        times = []
        for _ in range(work.repeats):
            data = work.draw(rng, work.shape)
            times.append([timed(work.ours, data), timed(work.peer, data)])
        ours, peer = map(milliseconds, np.median(times, axis=0))
        ratio = np.median(np.divide(*np.transpose(times)))
        row(
            work.name,
            size(work.shape),
            ours,
            work.peer_name,
            peer,
            f"{ratio:.2g}" if ratio < 10 else f"{ratio:.0f}",
        )


def threads(rng):
    heading("Work", "Size", "One thread", "`n_jobs=2`", "Gain")
    for work in WIDE_TABLES:
        fits, times = [partial(work.ours, n_jobs=count) for count in (1, 2)], []
        for _ in range(work.repeats):
            data = work.draw(rng, work.shape)
            times.append([timed(fit, data, perf_counter) for fit in fits])
        gain = np.median(np.divide(*np.transpose(times)))
        medians = map(milliseconds, np.median(times, axis=0))
        row(work.name, size(work.shape), *medians, f"{gain:.1f}")


def paper():
    heading("The paper's fit, uncached", "Time")
    for name, (x, family, (low, high), options) in PAPER.items():
        # A change in the last digits of eps defeats every cache of curves.
        nudges = 1 + 1e-9 * np.arange(31)
        times = [
            timed(RMXEstimator(family, eps=(low, high * nudge), **options).fit, x)
            for nudge in nudges
        ]
        row(name, milliseconds(np.median(times)))


def first_call():
    runs = [
        subprocess.check_output([sys.executable, "-c", FIRST_CALL]) for _ in range(5)
    ]
    times = np.median([list(map(float, run.split())) for run in runs], axis=0)
    heading("In a new process", "Time")
    names = [
        "import of the dependencies",
        "import of skrobust",
        "first fit, normal, n = 24",
    ]
    for name, seconds in zip(names, times, strict=True):
        row(name, milliseconds(seconds))


def main():
    warnings.simplefilter("ignore", RMXWarning)
    warnings.simplefilter("ignore", RuntimeWarning)  # From the peers.
    print(machine())
    rng = np.random.default_rng(0)
    if sys.argv[1:] == ["threads"]:
        threads(rng)
        return
    compare(SMALL + LARGE + CORNERS + WIDE_TABLES, rng)
    compare(REJECTION, rng)
    compare(CENSORED, rng)
    compare(CHOICE, rng)
    compare(SMALL_REGRESSIONS + LARGE_REGRESSIONS, rng)
    paper()
    compare(OTHERS, rng)
    first_call()


if __name__ == "__main__":
    main()
