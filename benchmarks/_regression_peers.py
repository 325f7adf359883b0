"""The linear fit beside MM, Huber's and least squares, with errors in one cluster.

The true coefficients are 0 and the features are standard normal, which is no loss since
the fits are equivariant. All fits and all places share their random numbers.
"""

from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np
from _mm import as_table, mm
from _simulation import mean_with_error, print_table, ratio_with_error
from sklearn.linear_model import HuberRegressor, LinearRegression
from tqdm import tqdm

from skrobust import RMXRegressor


class Setting(NamedTuple):
    n: int
    features: int
    share: float


USUAL = [Setting(200, 4, 0.05), Setting(500, 5, 0.05)]
HARDER = [
    Setting(200, 4, 0.1),
    Setting(200, 4, 0.2),
    Setting(200, 10, 0.05),
    Setting(200, 10, 0.1),
]

# A place is the first feature and the residual of the cluster. Far out in the feature,
# a large residual is only a small change of slope.
LEVERAGES, RESIDUALS = (0, 2, 3, 4, 6, 10, 20), (1, 1.5, 2, 3, 4, 5, 6.5, 9, 14, 25, 40)
PLACES = [(x, y) for x, y in product(LEVERAGES, RESIDUALS) if y <= 5 + 2 * x]
CLUSTER_SPREAD = 0.1
# The search for the worst place: so many samples, and then so many places stay in.
HEATS = ((3, 8), (12, 2))
# The places that are left get fresh samples, or the search would inflate their MSE.
FRESH = 1000
FINAL, CLEAN, MAPPED = 80, 240, 12


def _coefficients(model):
    return np.r_[model.intercept_, model.coef_]


FITS = {
    "skrobust": lambda X, y: _coefficients(RMXRegressor().fit(X, y)),
    "efficiency=0.95": lambda X, y: _coefficients(
        RMXRegressor(efficiency=0.95).fit(X, y)
    ),
    "MM": lambda X, y: mm(as_table(X, y)),
    "`HuberRegressor`": lambda X, y: _coefficients(HuberRegressor().fit(X, y)),
    "Least squares": lambda X, y: _coefficients(LinearRegression().fit(X, y)),
}


@cache
def loss(fit, setting, place, seed):
    """Return n times the squared error of the coefficients, on one sample."""
    n, features, share = setting
    rng = np.random.default_rng([n, features, seed])
    X, y, count = rng.normal(size=(n, features)), rng.normal(size=n), round(share * n)
    X[:count] *= CLUSTER_SPREAD
    X[:count, 0] += place[0]
    y[:count] = place[1] + CLUSTER_SPREAD * y[:count]
    return n * np.sum(FITS[fit](X, y) ** 2)


def losses(fit, setting, place, count, first=0):
    return np.array([loss(fit, setting, place, first + i) for i in range(count)])


def worst_place(badness, final):
    """Find where ``badness(place, count, first)`` is greatest."""
    places = PLACES
    for count, kept in HEATS:
        scores = [badness(place, min(count, final), 0) for place in places]
        places = [places[i] for i in np.argsort(scores)[-kept:]]
    return max(places, key=lambda place: badness(place, final, FRESH))


def worst_losses(fit, setting, final):
    place = worst_place(lambda *where: losses(fit, setting, *where).mean(), final)
    return place, losses(fit, setting, place, final, FRESH)


def greatest_defeat(setting, final):
    """Return the place with the greatest MSE over MM's, and both fits' losses there."""

    def pair(*where):
        return [losses(fit, setting, *where) for fit in ("skrobust", "MM")]

    place = worst_place(lambda *where: np.divide(*np.mean(pair(*where), axis=1)), final)
    return place, pair(place, final, FRESH)


def compare(settings, divisor):
    final, clean = max(FINAL // divisor, 2), max(CLEAN // divisor, 2)
    worst_rows, clean_rows = [], {}
    for setting in tqdm(settings, unit="setting"):
        places, found = zip(
            *(worst_losses(fit, setting, final) for fit in FITS), strict=True
        )
        place, pair = greatest_defeat(setting, final)
        worst_rows.append(
            [
                *setting[:2],
                f"{setting.share:.0%}",
                *map("{} at {}".format, map(mean_with_error, found), places),
                ratio_with_error(found[0], found[2]),
                f"{ratio_with_error(*pair)} at {place}",
            ]
        )
        if setting.share == USUAL[0].share:
            found = [losses(f, setting._replace(share=0), (0, 0), clean) for f in FITS]
            clean_rows[setting[:2]] = [
                *map(mean_with_error, found),
                ratio_with_error(found[0], found[2]),
            ]
    print_table(
        f"n x MSE at each fit's worst (leverage, residual), {final} samples",
        ["n", "Features", "Errors", *FITS, "Over MM", "Over MM, where we lose most"],
        worst_rows,
    )
    print_table(
        f"n x MSE on clean data, {clean} samples",
        ["n", "Features", *FITS, "Over MM"],
        [[*size, *cells] for size, cells in clean_rows.items()],
    )


def targeted(divisor):
    compare(USUAL, divisor)
    setting, count = USUAL[0], max(MAPPED // divisor, 2)

    def cell(place):
        if place not in PLACES:
            return ""
        pair = [losses(fit, setting, place, count) for fit in ("skrobust", "MM")]
        return " / ".join(map(mean_with_error, pair))

    print_table(
        f"n x MSE of skrobust / MM by place: n = {setting.n}, {setting.features} "
        f"features, {setting.share:.0%} errors, {count} samples",
        ["Residual", *(f"Leverage {x}" for x in LEVERAGES)],
        [[y, *(cell((x, y)) for x in LEVERAGES)] for y in RESIDUALS],
    )


def harder(divisor):
    compare(HARDER, divisor)
