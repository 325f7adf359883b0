"""Time skrobust and its peers in turn, on fresh data for each repeat.

Times are medians of the wall clock, and a ratio is the median of the repeats' ratios.
"""

import subprocess
import sys
import warnings
from time import perf_counter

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


def timed(function, data):
    began = perf_counter()
    function(data)
    return perf_counter() - began


def milliseconds(seconds):
    return f"{float(f'{1000 * seconds:.3g}'):,g} ms"


def compare(works, rng):
    heading("Work", "Size", "skrobust", "Peer", "Peer's time", "Ratio", "Target")
    for work in works:
        times = []
        for _ in range(work.repeats):
            data = work.draw(rng, work.shape)
            times.append([timed(work.ours, data), timed(work.peer, data)])
        ours, peer = map(milliseconds, np.median(times, axis=0))
        ratio = np.median(np.divide(*np.transpose(times)))
        target = (
            ""
            if work.target is None
            else f"{work.target:g}" + ", MISSED" * bool(ratio > work.target)
        )
        row(
            work.name,
            size(work.shape),
            ours,
            work.peer_name,
            peer,
            f"{ratio:.2g}" if ratio < 10 else f"{ratio:.0f}",
            target,
        )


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
    compare(SMALL + LARGE + CORNERS, rng)
    compare(REJECTION, rng)
    compare(CENSORED, rng)
    compare(CHOICE, rng)
    compare(SMALL_REGRESSIONS + LARGE_REGRESSIONS, rng)
    paper()
    compare(OTHERS, rng)
    first_call()


if __name__ == "__main__":
    main()
