"""Estimate the 0.99 quantile of real columns from 500 of their values.

The truth is the whole column's quantile. An answer is far off if it misses by over a
quarter of the column's range from 0.01 to 0.99.
"""

import warnings

import numpy as np
import pandas as pd
from _simulation import print_table
from _trials import long_columns, read_arguments

from skrobust import RMXEstimator, RMXWarning

SIZE = 500
LEVEL = 0.99
ERRORS = 25


def ours(x):
    """Return the answer with its interval, whether it warned, and the family."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", RMXWarning)
        fit = RMXEstimator("auto", reject=True).fit(x)
        answer = fit.quantile(LEVEL).iloc[0]
    return *answer, bool(caught), repr(fit.family_)


def examine(name, column, rng):
    x = rng.choice(column, SIZE, replace=False)
    spoiled = x.copy()
    spoiled[:ERRORS] = abs(x).max() * rng.uniform(1e3, 1e4, ERRORS)
    low, truth = np.quantile(column, [1 - LEVEL, LEVEL])

    def is_far(answer):
        return not abs(answer - truth) <= (truth - low) / 4

    estimate, lower, upper, warned, family = ours(x)
    return {
        "name": name,
        "family": family,
        "values": (truth, estimate, lower, upper),
        "far": is_far(estimate),
        "covers": lower <= truth <= upper,
        "far with errors": is_far(ours(spoiled)[0]),
        "warned": warned,
        "sample far": is_far(np.quantile(x, LEVEL)),
        "sample far with errors": is_far(np.quantile(spoiled, LEVEL)),
    }


def main():
    seed, count = read_arguments(__doc__, 200, seed=4)
    found = pd.DataFrame([examine(*column) for column in long_columns(seed, count)])
    share = found.mean(numeric_only=True).map("{:.1%}".format)
    print_table(
        f"{len(found)} columns, seed {seed}",
        ["Method", "Far off", "The 95% interval covers", "Far off, with errors"],
        [
            ["sample", share["sample far"], "", share["sample far with errors"]],
            ["auto", *share[["far", "covers", "far with errors"]]],
        ],
    )
    spliced = found["family"].str.contains("Spliced").mean()
    silent = found.loc[~found["warned"], "far"].mean()
    print(f"Spliced: {spliced:.0%}. Warned: {share['warned']}.")
    print(f"Far off among those without a warning: {silent:.1%}.")
    return found


if __name__ == "__main__":
    main()
