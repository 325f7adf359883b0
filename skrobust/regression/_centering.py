"""The centering of the curve for each row, and the moments that follow from it.

A row's clipped score is ``u * min(1, 1 / |u|)`` for ``u = score - centre``, with the
centre that gives it mean 0 in that row. The norm is ``|u|**2 = leverage * u[0]**2 +
|rest @ u|**2``. So a row enters by its leverage alone, and for counts by its mean and
its trials too.

1. Lay a grid over those, and find the cell of each row.
2. At each corner that is new, replace the law of the score by quadrature nodes.
3. The centre there minimizes the mean of Huber's loss of ``|u|``. Find it by Newton's
   method, damped as by Levenberg and Marquardt.
4. Interpolate linearly between the corners.
"""

from typing import NamedTuple

import numpy as np

from skrobust._batches import similar_rows, take
from skrobust._numerics import solve_each
from skrobust._typing import Array
from skrobust.influence._quadrature import lattice_nodes, lattice_weights
from skrobust.regression._link import Link, RateLink

# The grid's spacing in the logarithm of the leverage. With the next two, it leaves
# errors of about 1e-4 in the side conditions.
_LEVERAGE_SPACING = 0.1
# That in the predictor of a count.
_PREDICTOR_SPACING = 0.05
# Its places for each doubling of the trials, along which the centre is nearly straight.
# More places move an estimate by under 0.01 standard errors, and take far longer.
_TRIAL_PLACES = 4
# Fewer trials than it takes for this spacing all have a place: few counts have kinks.
_LEAST_TRIAL_SPACING = 8
# The quadrature nodes at each corner.
_NODES = 200
# The grid's errors are a few hundredths of a standard error for so many rows.
_USUAL_ROWS = 1e5
# For fewer rows the grid is coarser, down to this fineness.
_LEAST_FINENESS = 1 / 3
# For more it is finer, up to this.
_MOST_FINENESS = 4.0
# Newton's steps are nearly undamped at first.
_DAMPING = 1e-3
# A step that gains divides the damping by this.
_DAMPING_DOWN = 10.0
# One that loses multiplies it by this, which is more, so that the two cannot cycle.
_DAMPING_UP = 20.0
# A smaller leverage clips nothing that has any mass.
LEAST_LEVERAGE = 1e-20
# The nodes of counts end at this tail probability, which no moment would notice.
_TAIL = 1e-10
# Those of a continuous family end at about its probit.
_DEEPEST = 6.5
# A support of fewer counts is taken whole.
_FEW_COUNTS = 32
# Newton's method needs about five steps, and more only where the loss has kinks.
_MAX_ITERATIONS = 60
# It ends within this share of the score's spread, far below the grid's own error.
_TOLERANCE = 1e-7
# So many nodes are held at a time, which fit in a processor's cache.
_CELLS = 2**17
# A table's key packs three integers. The first two have so many places each.
_PLACES = 2**20


class Nodes(NamedTuple):
    """The law of the score in some rows, or in all rows alike."""

    scores: Array  # (n or 1, k, m)
    mass: Array  # (n or 1, m)


def make_nodes(
    link: Link,
    params: Array,
    eta: Array,
    multiplier: Array,
    count: int,
    span: Array | None = None,
) -> Nodes:
    """Return at most ``count`` nodes for each row, over any known span of counts."""
    model = link.model
    if link.pivotal:
        # An even count leaves out the median, where a score may jump.
        probits = np.linspace(-_DEEPEST, _DEEPEST, count + count % 2)[None]
        scores, mass = model.probit_score(probits, params), np.exp(-(probits**2) / 2)
    else:
        params = link.params_at(eta, params, multiplier)
        span = count_span(link, params) if span is None else span
        counts = lattice_nodes(model, params, span, count)
        scores = model.score(counts, params)
        mass = model.density(counts, params) * lattice_weights(counts)
    mass = mass / mass.sum(axis=1, keepdims=True)
    stacked = np.stack(link.convert(scores, params), axis=1)
    # The true mean is 0. Making it so cancels most of the error of sparse nodes.
    return Nodes(stacked - stacked @ mass[..., None], mass)


def count_span(link: Link, params: Array) -> Array:
    """Return the first and the last count that has any mass, ``(n, 2)``."""
    ends = link.model.ends(params)
    if np.diff(ends).max() < _FEW_COUNTS:
        return ends
    # One more on each side: however rare, the second value holds all the information.
    span = link.model.span(params, _TAIL)
    return np.clip(span + np.array([-1.0, 1.0]), ends[:, :1], ends[:, 1:])


def norm(u: Array, leverage: Array, rest: Array) -> Array:
    """Return the size of ``u``, whose last axes are the components and the nodes."""
    squares = leverage * u[..., 0, :] ** 2
    if len(rest):
        others = rest @ u
        squares += np.einsum("...km,...km->...m", others, others)
    return np.sqrt(squares)


def find_centres(nodes: Nodes, leverage: Array, rest: Array) -> Array:
    """Return the centres ``(n, k)``.

    Each minimizes the mean of Huber's loss of the norm. This is Newton's method, damped
    towards reweighted means, which always descend.
    """
    count, k = len(leverage), nodes.scores.shape[1]
    centres, steps = np.zeros((2, count, k))
    damping, least = np.full(count, _DAMPING), np.full(count, np.inf)
    totals, gradients = np.ones(count), np.zeros((count, k))
    newton = np.zeros((count, k, k))
    spread = np.sqrt((nodes.scores**2) @ nodes.mass[..., None])[..., 0]
    metric = rest.T @ rest + leverage[:, None, None] * (np.eye(k) * np.eye(k)[0])
    rows = np.arange(count)
    for _ in range(_MAX_ITERATIONS):
        scores, mass = (a if len(a) == 1 else a[rows] for a in nodes)
        trial = centres[rows] + steps[rows]
        u = scores - trial[..., None]
        size = norm(u, leverage[rows, None], rest)
        over = np.maximum(size, 1.0)
        kept = mass / over
        loss = (kept * size * size + mass * (over - 1)).sum(axis=1)
        better = loss <= least[rows] * (1 + 1e-14)
        damping[rows] = np.where(
            better,
            damping[rows] / _DAMPING_DOWN,
            np.maximum(damping[rows], _DAMPING) * _DAMPING_UP,
        )
        own, u, kept, over = rows[better], u[better], kept[better], over[better]
        centres[own], least[own] = trial[better], loss[better]
        totals[own], gradients[own] = kept.sum(axis=1), (u @ kept[..., None])[..., 0]
        # A clipped node does not respond along its own direction.
        stiff = np.where(over > 1, kept / (over * over), 0.0)
        newton[own] = (u * stiff[:, None]) @ u.swapaxes(1, 2) @ metric[own]
        far = abs(gradients) > _TOLERANCE * spread * totals[:, None]
        if not len(rows := rows[far[rows].any(axis=1)]):
            break
        slope = totals[rows, None, None] * np.eye(k)
        slope -= newton[rows] / (1 + damping[rows, None, None])
        steps[rows] = np.nan_to_num(solve_each(slope, gradients[rows]))
    return centres


def distinct_keys(keys: Array) -> tuple[Array, Array]:
    """Return the distinct keys and the place of each. Counting beats sorting."""
    if len(keys) and (span := keys.max() - (least := keys.min())) < len(keys):
        seen = np.bincount(keys - least, minlength=span) > 0
        return least + np.flatnonzero(seen), (seen.cumsum() - 1)[keys - least]
    return np.unique(keys, return_inverse=True)


def fineness_for(size: float) -> float:
    """Return the fineness of the grid for so many rows. Errors fall as its square."""
    return float(np.clip((size / _USUAL_ROWS) ** 0.25, _LEAST_FINENESS, _MOST_FINENESS))


class CenteringTable:
    """Centres and moments on a grid of rows, which is filled in on demand."""

    def __init__(self, link: Link, params: Array, rest: Array, fineness: float) -> None:
        self.link, self.params, self.rest, self.fineness = link, params, rest, fineness
        self.spacings = np.array([_LEVERAGE_SPACING, _PREDICTOR_SPACING]) / fineness
        self.trial_bits = round(np.log2(_TRIAL_PLACES * max(fineness, 1)))
        self.count = round(_NODES * fineness)
        self.k = k = len(link.order)
        # One attribute, so that threads never see half of an update.
        self._known = np.array([np.iinfo(np.int64).max]), np.zeros((1, k + 2 * k * k))

    def centres(self, leverage: Array, eta: Array, multiplier: Array) -> Array:
        """Return the centres, ``(k, n)``."""
        return self._interpolate(leverage, eta, multiplier, slice(self.k))

    def moments(self, leverage: Array, eta: Array, multiplier: Array) -> Array:
        """Return the clipped score's slope and its covariance, ``(2, n, k, k)``."""
        values = self._interpolate(leverage, eta, multiplier, slice(self.k, None)).T
        return values.reshape(len(values), 2, self.k, self.k).swapaxes(0, 1)

    def _interpolate(
        self, leverage: Array, eta: Array, multiplier: Array, wanted: slice
    ) -> Array:
        axes = [np.log(np.maximum(leverage, LEAST_LEVERAGE))]
        keys = np.zeros(len(leverage), dtype=np.int64)
        if isinstance(self.link, RateLink):
            axes.append(np.clip(eta, *self.link.range))
        corners = np.zeros((1, 1), dtype=np.int64)
        shares: list[Array] = []
        for values, spacing, stride in zip(
            axes, self.spacings, (1, _PLACES), strict=False
        ):
            below = np.floor(place := values / spacing + _PLACES // 2)
            keys += below.astype(np.int64) * stride
            corners, shares = np.r_[corners, corners + stride], [place - below, *shares]
        if self.link.trials is None:
            cells, places = distinct_keys(keys)
            corners = corners + cells
        else:
            steps = self._trial_steps(multiplier)
            below, above = np.divmod(multiplier, steps)
            cells, places = distinct_keys(
                keys + (below * steps).astype(np.int64) * _PLACES**2
            )
            corners = corners + cells
            if above.any():
                strides = self._trial_steps(cells // _PLACES**2).astype(np.int64)
                corners = np.r_[corners, corners + strides * _PLACES**2]
                shares = [above / steps, *shares]
        # Each cell's polynomial has the differences of its corners as coefficients.
        table = self._look_up(corners)[..., wanted].transpose(0, 2, 1)
        table = table.reshape(*[2] * len(shares), *table.shape[1:]).copy()
        for axis in range(len(shares)):
            low, high = table.swapaxes(0, axis)
            high -= low
        return _multilinear(table, places, shares)

    def _trial_steps(self, trials: Array) -> Array:
        """Return the grid's spacing at so many trials: a power of 2, from 1 up."""
        steps = 2.0 ** (np.floor(np.log2(trials)) - self.trial_bits)
        return np.where(steps < _LEAST_TRIAL_SPACING, 1.0, steps)

    def _look_up(self, keys: Array) -> Array:
        known, values = self._known
        if (missing := known[known.searchsorted(keys)] != keys).any():
            new = np.unique(keys[missing])
            order = np.argsort(known := np.r_[known, new])
            values = np.vstack([values, self._solve(new)])
            self._known = known, values = known[order], values[order]
        return values[known.searchsorted(keys)]

    def _solve(self, keys: Array) -> Array:
        """Return the centre and the two moments at corners, as rows."""
        laws, first = np.divmod(keys, _PLACES)
        # Corners that differ in leverage alone have one law, and share its nodes.
        laws, law = np.unique(laws, return_inverse=True)
        trials, second = np.divmod(laws, _PLACES)
        leverage = np.exp((first - _PLACES // 2) * self.spacings[0])
        eta = (second - _PLACES // 2) * self.spacings[1]
        widths, spans = np.full(len(keys), self.count), None
        if not self.link.pivotal:
            spans = count_span(self.link, self.link.params_at(eta, self.params, trials))
            widths = np.minimum(np.diff(spans)[law, 0] + 1, widths)
        values = np.empty((len(keys), self.k + 2 * self.k**2))
        for rows in similar_rows(widths, _CELLS):
            own, place = np.unique(law[rows], return_inverse=True)
            span = None if spans is None else spans[own]
            nodes = make_nodes(
                self.link, self.params, eta[own], trials[own], self.count, span
            )
            nodes = nodes if len(own) == 1 else take(nodes, place)
            values[rows] = _centres_and_moments(nodes, leverage[rows], self.rest)
        return values


def _multilinear(table: Array, places: Array, shares: list[Array]) -> Array:
    """Evaluate each row's polynomial by Horner's rule, one axis after another."""
    if not shares:
        return table.take(places, axis=-1)
    values = _multilinear(table[1], places, shares[1:])
    values *= shares[0]
    values += _multilinear(table[0], places, shares[1:])
    return values


def _centres_and_moments(nodes: Nodes, leverage: Array, rest: Array) -> Array:
    centres = find_centres(nodes, leverage, rest)
    u = nodes.scores - centres[..., None]
    clipped = u / np.maximum(norm(u, leverage[:, None], rest), 1.0)[:, None]
    weighted = clipped * nodes.mass[:, None]
    moments = [(weighted @ v.swapaxes(1, 2)).reshape(len(u), -1) for v in (u, clipped)]
    return np.hstack([centres, *moments])
