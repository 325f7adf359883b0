"""Expectations under SciPy's distributions, by a rule that the solver does not use.

The solver puts Gauss panels on the probit of the cdf, and thins out large lattices.
Here a density is integrated in x by adaptive Clenshaw-Curtis panels, whose closed ends
cannot miss a jump. A lattice is summed count by count, and other atoms are added.
"""

from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev
from scipy import special

from tests.families.members import score
from tests.families.recorded import Law

_TOLERANCE = 2e-10
_NODES = chebyshev.chebpts2(13)


def _weights(nodes):
    degrees = np.arange(0, len(nodes), 2)
    integrals = np.zeros(len(nodes))
    integrals[::2] = 2 / (1 - degrees**2)
    return np.linalg.solve(chebyshev.chebvander(nodes, len(nodes) - 1).T, integrals)


_FINE = _weights(_NODES)
_ERROR = _FINE.copy()
_ERROR[::2] -= _weights(_NODES[::2])

_CACHE = {}


def _once(function):
    def cached(case):
        key = function.__name__, id(case.truth), tuple(case.params)
        if key not in _CACHE:
            _CACHE[key] = case, function(case)  # Holding the case keeps its id unique.
        return _CACHE[key][1]

    return cached


@_once
def _lattice(case):
    truth = case.truth
    if isinstance(truth, Law):
        return truth.atoms
    low, high = truth.support()
    centre, reach = truth.mean(), 8 * truth.std() + 10
    while centre + reach < high and truth.sf(centre + reach) > 1e-14:
        reach *= 1.5
    x = np.arange(max(low, np.floor(centre - reach)), min(high, centre + reach) + 1.0)
    if truth.dist.name != "poisson":
        return x, truth.pmf(x)
    # SciPy's pmf has five digits left at a mean of 1e9, and the recurrence all.
    logs = np.append(0.0, np.cumsum(np.log(truth.mean() / x[1:])))
    return x, special.softmax(logs)


def quantiles(case, levels):
    """Return SciPy's quantiles, without its slow search on a lattice."""
    if not case.discrete:
        return case.truth.ppf(levels)
    x, mass = _lattice(case)
    return x[np.searchsorted(np.cumsum(mass), levels)]


@_once
def _grid(case):
    """Return a grid over the support, as far out as the score and floats allow."""
    tails = special.expit(-np.r_[np.arange(0, 8, 0.125), np.arange(8, 84, 1.0)])
    with np.errstate(all="ignore"):
        x = np.unique([case.truth.ppf(tails), case.truth.isf(tails)])
        low, high = case.truth.support()
        x = x[(x > low) & (x < high) & ((abs(x) > 1e-300) | (x == 0))]
        return x[np.isfinite(score(case, x)).all(axis=1)]


def _adapt(case, integrand, edges):
    """Halve panels until two rules agree on each. Return nodes and probabilities."""
    left, right, nodes, masses = edges[:-1], edges[1:], [], []
    for _ in range(60):
        half = (right - left)[:, None] / 2
        x = np.minimum(left[:, None] + half * (1 + _NODES), right[:, None])
        with np.errstate(all="ignore"):
            mass = case.truth.pdf(x) * half
        values = integrand(x.ravel()).reshape(*x.shape, -1)
        error = abs(((mass * _ERROR)[:, None] @ values)[:, 0]).max(axis=1)
        done = (error < _TOLERANCE) | (half[:, 0] < 4 * np.spacing(abs(left)))
        nodes.append(x[done].ravel())
        masses.append((mass * _FINE)[done].ravel())
        if done.all():
            x, mass = getattr(case.truth, "atoms", ([], []))
            return np.concatenate([*nodes, x]), np.concatenate([*masses, mass])
        left, middle, right = left[~done], (left + half[:, 0])[~done], right[~done]
        left, right = np.r_[left, middle], np.r_[middle, right]
        assert len(left) < 100_000, "The integrand is noisy."
    raise AssertionError("The reference rule did not converge.")


def _around_spikes(curve, grid):
    """Return edges that close in on each local minimum of the unclipped curve's size.

    At a large radius the curve swings round there, within far less than a panel.
    """
    fine = np.unique(np.linspace(grid[:-1], grid[1:], 9))
    size = curve.outlyingness(fine)
    inner = size[1:-1] * (1 + 1e-9)
    dips = np.flatnonzero((inner < size[:-2]) & (size[1:-1] <= size[2:]))
    left, right, row = fine[dips], fine[dips + 2], np.arange(len(dips))
    if not len(dips):
        return left
    offsets = np.outer(4 * (right - left), 3.0 ** -np.arange(30))
    for _ in range(9):
        x = np.linspace(left, right, 65, axis=1)
        best = np.clip(curve.outlyingness(x).argmin(axis=1), 1, 63)
        left, right = x[row, best - 1], x[row, best + 1]
    edges = np.r_[left[:, None] - offsets, left[:, None] + offsets].ravel()
    return edges[(edges > grid[0]) & (edges < grid[-1])]


def _products(psi, scores):
    design = np.c_[scores, np.ones(len(scores))]
    return (psi[:, :, None] * design[:, None]).reshape(len(psi), -1)


@_once
def information_root(case):
    """Return the upper triangular R for which R'R is the Fisher information."""
    if case.discrete:
        x, mass = _lattice(case)
    else:
        grid = _grid(case)
        bulk = score(case, case.truth.ppf(np.linspace(0.01, 0.99, 50)))
        spread = np.sqrt(np.square(bulk).mean(axis=0))
        x, mass = _adapt(case, lambda x: (score(case, x) / spread) ** 2, grid)
    root = np.linalg.qr(np.sqrt(mass)[:, None] * score(case, x), mode="r")
    return root * np.sign(np.diag(root))[:, None]


class Nodes(NamedTuple):
    """A rule that is fit for one curve, with the curve and the score at its nodes."""

    x: np.ndarray
    mass: np.ndarray
    psi: np.ndarray
    score: np.ndarray
    root: np.ndarray

    def side_condition_error(self):
        """Return the worst error of E psi (score, 1)', in units of the information."""
        weighted = (self.psi @ self.root.T).T * self.mass
        consistency = weighted @ (self.score @ np.linalg.inv(self.root))
        errors = np.c_[consistency - np.eye(len(self.root)), weighted.sum(axis=1)]
        return abs(errors).max()

    def metric(self, norm):
        """Return M, for which the norm of v is the length of M v."""
        return self.root if norm == "information" else np.eye(len(self.root))


def nodes_for(case, curve):
    root = information_root(case)
    if case.discrete:
        x, mass = _lattice(case)
    else:
        inverse, grid = np.linalg.inv(root), _grid(case)
        x, mass = _adapt(
            case,
            lambda x: _products(curve(x) @ root.T, score(case, x) @ inverse),
            np.union1d(grid, _around_spikes(curve, grid)),
        )
    assert abs(mass.sum() - 1) < 2e-8, "The reference rule lost mass."
    return Nodes(x, mass, curve(x), score(case, x), root)
