"""The whitened score ``W @ score``, where ``W`` is an inverse root of the information.

Its covariance is the identity, so one tolerance serves every family and every unit.

1. Integrate the Fisher information, and take ``W`` from it.
2. Refine the quadrature where it does not resolve the whitened score, and repeat.
3. Call the model regular if the information is finite and not singular, and the score
   has mean 0. Only then is there an influence curve.
"""

import numpy as np

from skrobust._typing import Array
from skrobust.families._base import LARGEST_COUNT, MOST_LOST_MASS
from skrobust.influence._quadrature import ProbitQuadrature, Quadrature

# Each refinement quarters a panel, so more of them would pass the precision of floats.
_MAX_REFINEMENTS = 40
# A quadrature that asks for more nodes is chasing noise in the scores.
_MAX_PROBIT_NODES = 20_000
# The scores' correlation matrix is singular if it has a smaller eigenvalue.
_LEAST_EIGENVALUE = 1e-11
# A larger mean of the whitened score is no error of the quadrature.
_LARGEST_MEAN = 1e-3
# A node is extreme if its whitened score has a larger square.
_EXTREME_SQUARE = 1e9
# The information is taken as infinite if extreme nodes give this much of it.
_MOST_FROM_EXTREMES = 0.4


def is_exhausted(quadrature: Quadrature) -> bool:
    """Tell whether noise in the scores is driving the refinement."""
    nodes = quadrature.weights.shape[1]
    return not quadrature.model.discrete and nodes > _MAX_PROBIT_NODES


def second_moments(values: Array, weights: Array) -> Array:
    """Return ``E v v'`` for a function ``(p, k, m)`` at the nodes."""
    return (values * weights[:, None]) @ values.swapaxes(-1, -2)


def score_size(scores: Array) -> Array:
    """Return the length of ``(score, 1)``, which weighs in the side conditions."""
    return np.sqrt(1 + (scores * scores).sum(axis=1))


def inverse_root(matrices: Array) -> tuple[Array, Array]:
    """Return the symmetric inverse square roots, and the least eigenvalues."""
    values, vectors = np.linalg.eigh(matrices)
    return (vectors / np.sqrt(values)[:, None]) @ vectors.swapaxes(-1, -2), values[:, 0]


def whiten(quadrature: Quadrature) -> tuple[Quadrature, Array, Array]:
    """Return a quadrature that resolves the score, ``W``, and which are regular."""
    whitener, regular = _whitener(quadrature)
    for _ in range(_MAX_REFINEMENTS):
        if not isinstance(quadrature, ProbitQuadrature):
            break
        scores = whitener @ quadrature.scores
        quadrature, accurate = quadrature.resolve(scores, score_size(scores))
        if accurate.all():
            break
        whitener, regular = _whitener(quadrature)
        if is_exhausted(quadrature):
            break
    # Where the support moves with a parameter, the score is not centered.
    mean = whitener @ (quadrature.scores @ quadrature.weights[..., None])
    allowed = _LARGEST_MEAN + _lost_mean(quadrature, whitener)
    regular &= (abs(mean) < allowed).all(axis=(1, 2))
    if not quadrature.model.discrete:
        squares = np.square(whitener @ quadrature.scores).sum(axis=1)
        extreme = squares > _EXTREME_SQUARE
        part = np.sum(quadrature.weights * squares, axis=1, where=extreme)
        regular &= part < _MOST_FROM_EXTREMES
    return quadrature, whitener, regular


def centered_scores(quadrature: Quadrature, whitener: Array) -> tuple[Array, Array]:
    """Return the whitened scores less their mean, which is the quadrature's error."""
    scores, weights = whitener @ quadrature.scores, quadrature.weights
    mean = scores @ weights[..., None] / weights.sum(axis=1)[:, None, None]
    return scores - mean, mean


def _whitener(quadrature: Quadrature) -> tuple[Array, Array]:
    """Return an inverse root of the Fisher information, and whether it has one."""
    information = second_moments(quadrature.scores, quadrature.weights)
    spread = np.sqrt(np.einsum("pjj->pj", information))
    correlation = information / (spread[:, :, None] * spread[:, None, :])
    # The comparison is false for NaN, which would stop the whole batch.
    root, least = inverse_root(np.where(abs(correlation) < 2, correlation, 0.0))
    return root / spread[:, None], least > _LEAST_EIGENVALUE


def _lost_mean(quadrature: Quadrature, whitener: Array) -> Array | float:
    """Bound what a tail beyond the largest count would add to the mean of the score."""
    if not quadrature.model.discrete:
        return 0.0
    cut = quadrature.position[:, -1:, None] >= LARGEST_COUNT
    return cut * 2 * MOST_LOST_MASS * abs(whitener @ quadrature.scores[..., -1:])
