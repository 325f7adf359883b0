"""The optimal influence curve of a regression, centered for each row.

Let ``u`` be a row's centered score, and let ``D`` multiply its first component, that of
the predictor, by the features. For the radius ``r``, the curve is

    psi = A D u w,    w = min(1, b / |A D u|).

These steps are repeated until the weights ``w`` stand still:

1. ``b`` solves ``r**2 b = E(|A D u| - b)+``.
2. Each row's centre moves until ``E(w u) = 0`` in that row.
3. ``A`` is the inverse of ``E(w D u u' D')``.

``A`` and ``b`` only set the norm in which ``u`` is clipped, and that norm is all that a
fit keeps. Any norm gives a consistent fit, so it may come from a thinned design without
its far rows.

Kohl (2005), Numerical contributions to the asymptotic theory of robustness, chapter 7.
"""

from typing import NamedTuple

import numpy as np

from skrobust._numerics import finite
from skrobust._typing import Array
from skrobust.regression._basis import squared_lengths
from skrobust.regression._centering import Nodes, norm

# The iteration converges linearly, and at the usual radii in far fewer steps.
_MAX_ITERATIONS = 500
# So much of its diagonal makes any matrix of second moments safe to invert.
JITTER = 1e-12
# The clipping heights among which the least favorable radius is sought, in typical
# sizes of the score.
_HEIGHTS = np.geomspace(1e-3, 1e2, 200)


class Clipping(NamedTuple):
    """The norm in which a row's score ``u`` is clipped at 1.

    It is ``|u|**2 = leverage * u[0]**2 + |rest @ u|**2``.
    """

    leverage_root: Array  # a row's leverage is ``|x @ leverage_root|**2``
    rest: Array  # (k - 1, k): the part of the norm that is the same in all rows
    radius: float


def assemble(x: Array, weights: Array, moments: Array) -> Array:
    """Return the weighted sum of ``D M D'`` over rows, for moments ``(n, k, k)``."""
    p, weighted = x.shape[1], moments * weights[:, None, None]
    total = np.empty((p + moments.shape[1] - 1,) * 2)
    total[:p, :p] = (x.T * weighted[:, 0, 0]) @ x
    total[:p, p:] = x.T @ weighted[:, 0, 1:]
    total[p:, :p], total[p:, p:] = total[:p, p:].T, weighted[:, 1:, 1:].sum(axis=0)
    return total


def optimal_clipping(
    x: Array,
    shares: Array,
    nodes: Nodes,
    radii: tuple[float, float],
    tolerance: float,
    metric: Array | None = None,
) -> tuple[Clipping, Array, float]:
    """Return the norm, and the multipliers ``A`` and ``b``, for a design of full rank.

    The MSE is in the norm of ``metric``, by default the Fisher information. Where the
    features would tilt the other parameters' part of the norm, their mean stands in.
    """
    p, mass = x.shape[1], nodes.mass * shares[:, None]
    u = nodes.scores + np.zeros((len(x), 1, 1))
    slope = assemble(x, shares, (u * nodes.mass[:, None]) @ u.swapaxes(1, 2))
    metric = slope if metric is None else metric
    radius, bound, previous = radii[1], 0.0, np.zeros(mass.shape)
    for number in range(_MAX_ITERATIONS):
        multipliers = invert(slope)
        leverage_root, rest = _split(multipliers @ metric @ multipliers, shares @ x, p)
        size = norm(u, squared_lengths(x, leverage_root)[:, None], rest)
        if not number and radii[0] < radii[1]:
            radius = _least_favorable(size.ravel(), mass.ravel(), *radii)
        # Each set of clipped nodes gives a lower bound on b, and the right set gives b.
        for _ in range(2 if number else 4):
            clipped = mass * (size > min(bound, size.max() / 2))
            bound = np.vdot(clipped, size) / (radius**2 + clipped.sum())
        kept = nodes.mass / np.maximum(size / bound, 1.0)
        weighted = u * kept[:, None]
        shift = weighted.sum(axis=2, keepdims=True) / kept.sum(axis=1)[:, None, None]
        u -= shift
        slope = assemble(x, shares, weighted @ u.swapaxes(1, 2))
        change, previous = (shares @ abs(kept - previous)).sum(), kept
        if change < tolerance * (shares @ kept).sum():
            break
    return Clipping(leverage_root / bound, rest / bound, radius), multipliers, bound


def invert(matrix: Array) -> Array:
    """Invert a symmetric matrix. A direction that it lacks gets a huge value."""
    root = np.sqrt(np.maximum(np.diag(matrix), 1e-100))
    scaled = finite(matrix / root / root[:, None])
    return np.linalg.inv(scaled + JITTER * np.eye(len(root))) / root / root[:, None]


def _split(form: Array, mean: Array, p: int) -> tuple[Array, Array]:
    """Complete the square in a norm: the coefficients' own part, and the rest."""
    root = _root(form[p:, p:])
    tilt = invert(form[p:, p:]) @ form[p:, :p]
    leverage_root = _root(form[:p, :p] - form[:p, p:] @ tilt)
    return leverage_root, root.T @ np.c_[tilt @ mean, np.eye(len(root))]


def _root(matrix: Array) -> Array:
    values, vectors = np.linalg.eigh(matrix)
    return vectors * np.sqrt(np.maximum(values, 0.0))


def _least_favorable(size: Array, mass: Array, low: float, high: float) -> float:
    """Return the radius that loses least over an interval.

    The risks are those of the classical curve, clipped at each height and rescaled.
    They are near enough to the optimal ones, and need no solve.
    """
    heights = _HEIGHTS * np.sqrt(mass @ size**2)
    bins = heights.searchsorted(size)
    sums = [
        np.bincount(bins, mass * size**i, len(heights) + 1).cumsum() for i in range(3)
    ]
    beyond, excess, inner = (
        sums[0][-1] - sums[0][:-1],
        sums[1][-1] - sums[1][:-1],
        sums[2][:-1],
    )
    slope = (inner + heights * excess) / sums[2][-1]
    variance, bias = (inner + heights**2 * beyond) / slope**2, (heights / slope) ** 2
    radii = np.sqrt(np.maximum(excess / heights - beyond, 0.0))
    risks = variance + np.square([[low], [high]]) * bias
    at_low, at_high = risks / risks.min(axis=1, keepdims=True)
    # As the height rises, the loss at the high end overtakes that at the low end.
    imbalance = np.maximum.accumulate(at_high - at_low)
    return float(np.clip(np.interp(0.0, imbalance, radii), low, high))
