"""Maximum likelihood for many samples at once, since a loop over SciPy's is too slow.

Each function takes samples in columns and a mask of the values to use, and returns
the parameters in rows, in the package's order.
"""

import numpy as np
from scipy import special, stats

# The package's own range. Without one, the likelihood has no maximum.
XI_LIMITS = (-0.45, 5.0)


def _normal(x, keep):
    return np.array([x.mean(0, where=keep), x.std(0, where=keep)])


def _poisson(x, keep):
    return x.mean(0, where=keep)[None]


def _gamma(x, keep):
    mean = x.mean(0, where=keep)
    gap = np.log(mean) - np.log(x).mean(0, where=keep)
    shape = 0.5 / gap  # Below the root, from where Newton's method rises to it.
    for _ in range(12):
        excess = np.log(shape) - special.digamma(shape) - gap
        shape -= excess / (1 / shape - special.polygamma(1, shape))
    return np.array([shape, mean / shape])


def _weibull(x, keep):
    center = np.log(x).mean(0, where=keep)
    logs = (np.log(x) - center) * keep
    shape = 1 / logs.std(0, where=keep)
    for _ in range(12):
        powers = np.exp(shape * logs) * keep
        total = powers.sum(0)
        first, second = ((powers * v).sum(0) / total for v in (logs, logs**2))
        step = (first - 1 / shape) / (second - first**2 + shape**-2)
        shape = np.maximum(shape - step, shape / 2)
    level = np.exp(shape * logs).mean(0, where=keep)
    return np.array([shape, np.exp(center) * level ** (1 / shape)])


def _gev_loss(theta, x, keep):
    """Return minus the mean log density and its gradient in (loc, log scale, xi)."""
    loc, log_scale, xi = theta
    z = (x - loc) * np.exp(-log_scale) * keep
    h = np.log1p(xi * z) / xi
    rate = np.exp(-h)
    slope, dh_dz = 1 + xi - rate, 1 / (1 + xi * z)
    terms = [
        log_scale + (1 + xi) * h + rate,
        -slope * dh_dz * np.exp(-log_scale),
        1 - slope * dh_dz * z,
        h + slope * (z * dh_dz - h) / xi,
    ]
    means = np.array([term.mean(0, where=keep) for term in terms])
    return means[0], means[1:]


def _gev_direction(theta, gradient, x, keep):
    """Return Newton's step, made to go downhill and to leave xi at a limit."""
    moved = [_gev_loss(theta + 1e-6 * e[:, None], x, keep)[1] for e in np.eye(3)]
    hessian = np.nan_to_num((np.array(moved) - gradient).T / 1e-6)
    held = theta[2] == np.where(gradient[2] > 0, *XI_LIMITS)
    hessian[held, 2] = hessian[held, :, 2] = [0, 0, 1]
    gradient = np.array([*gradient[:2], gradient[2] * ~held])
    values, axes = np.linalg.eigh(hessian)
    along = np.einsum("pij,ip->pj", axes, gradient) / (abs(values) + 1e-9)
    step = -np.einsum("pij,pj->ip", axes, along)
    step[2, held] = 0
    return step


@np.errstate(all="ignore")  # Trial steps may leave data off the support.
def _gev(x, keep):
    mean, deviation = _normal(x, keep)
    # Nearly the Gumbel with these moments, whose support holds any data.
    theta = np.array(
        [mean - 0.45 * deviation, np.log(0.78 * deviation), 1e-3 + 0 * mean]
    )
    loss, gradient = _gev_loss(theta, x, keep)
    active = np.arange(x.shape[1])
    for _ in range(100):
        before, left = loss[active], active
        step = _gev_direction(*(a[:, left] for a in (theta, gradient, x, keep)))
        for _ in range(25):
            trial = theta[:, left] + step
            trial[2] = trial[2].clip(*XI_LIMITS)
            value, slope = _gev_loss(trial, x[:, left], keep[:, left])
            better = value <= loss[left] + 1e-12
            done = left[better]
            loss[done] = value[better]
            theta[:, done], gradient[:, done] = trial[:, better], slope[:, better]
            left, step = left[~better], step[:, ~better] / 2
            if not len(left):
                break
        active = active[before - loss[active] > 1e-9]
        if not len(active):
            break
    return np.array([theta[0], np.exp(theta[1]), theta[2]])


FITS = {
    "normal": _normal,
    "gamma": _gamma,
    "weibull": _weibull,
    "poisson": _poisson,
    "gev": _gev,
}

_SCIPY_FITS = {
    "normal": stats.norm.fit,
    "gamma": lambda x: stats.gamma.fit(x, floc=0)[::2],
    "weibull": lambda x: stats.weibull_min.fit(x, floc=0)[::2],
    "poisson": lambda x: [np.mean(x)],
    "gev": lambda x: np.roll(stats.genextreme.fit(x), -1) * [1, 1, -1],
}


def check_against_scipy(family, x, keep):
    expected = [_SCIPY_FITS[family](a[b]) for a, b in zip(x.T, keep.T, strict=True)]
    np.testing.assert_allclose(FITS[family](x, keep).T, expected, atol=1e-3)
