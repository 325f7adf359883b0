"""Nodes and probability weights for expectations under a model.

For a continuous model, ``E g(X)`` is the integral of ``g(F^-1(Phi(t))) phi(t)`` over
the probit ``t``. For counts it is a sum. A clipped curve has a corner at each clipping
point, where ``|Y| = b``, and across a corner a fixed quadrature converges slowly. So:

1. Cover the probits with panels of Gauss-Legendre nodes, or take the counts.
2. Given curves at those nodes, locate their clipping points.
3. Estimate the error that each point and each panel adds to the side conditions. Cut a
   panel at the point, or into quarters, where that is too large. Among counts that were
   thinned out, put some back.

The caller alternates between solving and steps 2 and 3.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.polynomial import legendre
from scipy import special

from skrobust._batches import distinct_rows, similar_rows, slices
from skrobust._numerics import OUTWARDS, pack_rows, row_search
from skrobust._typing import Array
from skrobust.data._censoring import CensoringScheme
from skrobust.families._model import Model
from skrobust.influence._interval_quadrature import IntervalQuadrature

# The error allowed at each clipping point, in units of the information.
_CORNER_TOLERANCE = 8e-8
# The same in each panel. There are many, and in all they must stay below 1e-6.
_PANEL_TOLERANCE = 5e-9
# Between two nodes, a corner costs no more than at this many spacings from an edge.
_WORST_OFFSET = 0.4

# The number of nodes in a panel, and Gauss and Legendre's rule of that order.
_ORDER = 8
_NODES, _WEIGHTS = legendre.leggauss(_ORDER)
# From values at the nodes to the Legendre series, its last two terms, and its ends.
_TO_SERIES = np.linalg.inv(legendre.legvander(_NODES, _ORDER - 1)).T
_TO_LAST_TERMS = _TO_SERIES[:, -2:]
_TO_ENDS = _TO_SERIES @ legendre.legvander([-1, 1], _ORDER - 1).T
# The first panels on the right. They widen as the normal density falls.
_EDGES = np.array([0.45, 0.9, 1.4, 1.95, 2.6, 3.4, 4.4, 5.5, 6.7, 8.2, 11, 14, 17, 20])
_QUARTERS = np.array([0.25, 0.5, 0.75])
# Cuts about a clipping point, in widths of its panel. The point will move a little in
# the next solve, and narrow panels on both sides save another round.
_ABOUT_CORNER = np.array([-0.004, 0.0, 0.004])
# Between such narrow panels, a jump of the score does not pass for a clipping point.
_ABOUT_JUMP = np.array([-1e-6, 0.0, 1e-6])

# More counts than this are thinned out.
_LATTICE_NODES = 2**14
# So many counts are put back into a gap at a time.
_INSERTED_COUNTS = 64
# Continuous models are solved so many at a time, so that the arrays stay small.
_GROUP_ROWS = 48
# Lattices are grouped up to so many scores.
_GROUP_SCORES = 2**17
# Their spans are found for so many rows at a time, which bounds the memory.
_SPAN_ROWS = 2048


class CurveValues(NamedTuple):
    """``c`` curves at the ``m`` nodes of a quadrature."""

    psi: Array  # (p, c, k, m), whitened
    clip_ratio: Array  # (p, c, k, m): Y / b, which is longer than 1 where clipped
    score_size: Array  # (p, m): the length of (whitened score, 1)


class _Corners(NamedTuple):
    """The clipping points, each of which lies between a node and the next."""

    found: Array  # (p, c, m - 1, 2), a mask
    row: Array
    node: Array
    share: Array  # of the way to the next node
    slope_change: Array  # the change of slope, per node spacing
    error_weight: Array  # what a unit of `Y / b` weighs in the side conditions


def _find_corners(curves: CurveValues) -> _Corners:
    """Find where the polygon through ``Y / b`` meets the unit sphere.

    Unlike a test for changes of sign, this sees an unclipped stretch that is narrower
    than the node spacing, as it is at a large radius.
    """
    clip_ratio = curves.clip_ratio
    start, change = clip_ratio[..., :-1], clip_ratio[..., 1:] - clip_ratio[..., :-1]
    length = (change * change).sum(axis=-2)
    nearest = -(start * change).sum(axis=-2) / length
    foot = start + nearest[..., None, :] * change
    half = np.sqrt((1 - (foot * foot).sum(axis=-2)) / length)
    shares = nearest[..., None] + half[..., None] * OUTWARDS
    found = (shares >= 0) & (shares < 1)
    row, curve, node, _ = np.nonzero(found)
    # Under the Euclidean norm, the whitened curve can be far longer than its bound.
    size = np.maximum(*(abs(curves.psi[row, curve, :, node + i]) for i in (0, 1)))
    error_weight = np.maximum(size.max(axis=1), 1.0) * curves.score_size[row, node]
    slope_change = (length * half)[row, curve, node]
    return _Corners(found, row, node, shares[found], slope_change, error_weight)


class ProbitQuadrature:
    """Gauss-Legendre panels in the probit of the cdf, for continuous models.

    On that axis every model is standard normal, whatever its tails and poles.
    """

    def __init__(
        self,
        model: Model,
        params: Array,
        edges: Array | None = None,
        parent: ProbitQuadrature | None = None,
    ) -> None:
        if edges is None:
            right = _EDGES[special.ndtr(-_EDGES) > model.formulas.tail]
            edges = np.concatenate([-right[::-1], [0], right]) + np.zeros(
                (len(params), 1)
            )
            if (breaks := model.breaks(params)).size:
                cuts = (breaks[..., None] + _ABOUT_JUMP).reshape(len(params), -1)
                cuts = np.clip(np.nan_to_num(cuts), -right[-1], right[-1])
                edges = np.sort(np.hstack([edges, cuts]), axis=1)
        self.model, self.params, self.edges = model, params, edges
        half = (edges[:, 1:, None] - edges[:, :-1, None]) / 2
        t = edges[:, :-1, None] + half * (1 + _NODES)
        self.position = t.reshape(len(t), -1)
        self._density = np.exp(-(self.position**2) / 2) / np.sqrt(2 * np.pi)
        self.weights = (half * _WEIGHTS).reshape(len(t), -1) * self._density
        if parent is None:
            # Rows may differ in their radius alone.
            first, place = distinct_rows(params)
            scores = model.probit_score(self.position[first], params[first])
            self.scores = np.stack(scores, axis=1)[place]
            return
        # Quantiles are costly, so panels that were not cut keep their scores.
        row = np.arange(len(t))[:, None]
        old = row_search(parent.edges[:, 1:-1])(edges[:, :-1])
        same = parent.edges[row, old] == edges[:, :-1]
        same &= parent.edges[row, old + 1] == edges[:, 1:]
        fresh = ~same & (half[..., 0] > 0)
        k = len(model.free)
        panels = parent.scores.reshape(len(t), k, -1, _ORDER)[row, :, old]
        rows = params[np.nonzero(fresh)[0]]
        panels[fresh] = np.stack(model.probit_score(t[fresh], rows), axis=1)
        self.scores = panels.swapaxes(1, 2).reshape(len(t), k, -1)

    def points(self) -> Array:
        """Return the nodes as values of ``z``."""
        return self.model.probit_quantile(self.position, self.params)

    def resolve(
        self, scores: Array, score_size: Array
    ) -> tuple[ProbitQuadrature, Array]:
        """Like :meth:`refine`, for the whitened scores ``(p, k, m)`` themselves."""
        rough = self._rough(scores * score_size[:, None])
        biased = (
            abs(scores @ self.weights[..., None]).max(axis=(1, 2)) > _CORNER_TOLERANCE
        )
        if biased.any():
            # Their mean must be 0. If not, a jump may hide between two panels' nodes.
            values = (scores * self._density[:, None]).reshape(
                *scores.shape[:2], -1, _ORDER
            )
            left, right = np.moveaxis(values @ _TO_ENDS, -1, 0)
            jumps = abs(left[..., 1:] - right[..., :-1]).max(axis=1) * biased[:, None]
            gaps = np.diff(self.edges) * (1 + _NODES[0]) / 2
            rough[:, 1:] |= jumps * gaps[:, 1:] > _CORNER_TOLERANCE
            rough[:, :-1] |= jumps * gaps[:, :-1] > _CORNER_TOLERANCE
        return self._cut(rough, self.edges[:, :0]), ~rough.max(axis=1)

    def refine(self, curves: CurveValues) -> tuple[ProbitQuadrature, Array]:
        """Return a finer quadrature, and for each row whether this one was accurate."""
        edges, corners = self.edges, _find_corners(curves)
        row, node = corners.row, corners.node
        left, right = self.position[row, node], self.position[row, node + 1]
        t = left + corners.share * (right - left)
        panel = node // _ORDER
        first, last, spacing = edges[row, panel], edges[row, panel + 1], right - left
        offset = np.minimum(abs(t - first), abs(t - last))
        # The polygon misplaces a corner by about this, even if that puts it on an edge.
        uncertainty = spacing**2 / 8
        weight = self._density[row, node] * corners.error_weight
        slope_change = corners.slope_change / spacing
        distance_inside = np.minimum(offset, _WORST_OFFSET * spacing)
        # A corner at a distance d from its panel's edge adds an error of about
        # d**2 * slope_change. A curve that turns within d adds at most d.
        off_edge, unlocated = (
            weight * distance * np.minimum(distance * slope_change, 1.0)
            > _CORNER_TOLERANCE
            for distance in (distance_inside, uncertainty)
        )
        unlocated &= offset < uncertainty
        missed = off_edge | unlocated
        corners.found[corners.found] = missed

        rough = self._rough(curves.psi * curves.score_size[:, None, None])
        rough[row[missed], panel[missed]] = False
        accurate: Any = ~(rough.any(axis=1) | corners.found.any(axis=(1, 2, 3)))
        if accurate.all():
            return self, accurate
        cuts = t[:, None] + (last - first)[:, None] * _ABOUT_CORNER
        cuts[unlocated, 0], cuts[unlocated, -1] = left[unlocated], right[unlocated]
        found = corners.found.repeat(len(_ABOUT_CORNER), axis=-1)
        places = pack_rows(found, cuts[missed].ravel(), edges[:, -1:])
        return self._cut(rough, places), accurate

    def _rough(self, values: Array) -> Array:
        """Tell for each panel whether it fails to resolve any of the functions."""
        width = self.edges[:, None, 1:] - self.edges[:, None, :-1]
        values = (
            values.reshape(len(width), -1, values.shape[-1]) * self._density[:, None]
        )
        values = values.reshape(len(width), -1, width.shape[-1], _ORDER)
        # Gauss's rule is exact to twice the degree of the interpolant, so its relative
        # error is about the square of the last coefficients' relative size.
        last = np.square(values @ _TO_LAST_TERMS) @ np.ones(2)
        return (last * width > _PANEL_TOLERANCE * (abs(values) @ _WEIGHTS)).any(axis=1)

    def _cut(self, rough: Array, places: Array) -> ProbitQuadrature:
        """Quarter the rough panels, and cut at some more places."""
        edges, top = self.edges, self.edges[:, -1:]
        cuts = [edges, places]
        if rough.any():
            inner = edges[:, :-1, None] + np.diff(edges)[..., None] * _QUARTERS
            cuts.append(pack_rows(rough.repeat(3, axis=1), inner[rough].ravel(), top))
        elif not places.size:
            return self
        edges = np.sort(np.concatenate(cuts, axis=1), axis=1)
        edges = edges[:, : (edges < top).sum(axis=1).max() + 1]
        return ProbitQuadrature(self.model, self.params, edges, self)


def lattice_nodes(model: Model, params: Array, span: Array, most: int) -> Array:
    """Return all counts of the span, or ``most`` of them. Short rows repeat their end.

    The spacing grows with the distance from the end of the support, as the scale on
    which a pmf changes does.
    """
    low, high = span[:, :1], span[:, 1:]
    count = int(min((high - low).max() + 1, most))
    nodes = np.minimum(low + np.arange(count), high)
    if (wide := high - low >= count).any():
        origin = np.maximum(model.ends(params)[:, :1], 2 * low - high) - 1
        growth = np.log1p((high - low) / (low - origin)) * np.linspace(0, 1, count)
        nodes = np.where(wide, low + np.round((low - origin) * np.expm1(growth)), nodes)
    return nodes


def lattice_weights(nodes: Array) -> Array:
    """Return weights that sum a summand's linear interpolant over all the integers."""
    padded = np.concatenate([nodes[:, :1] - 1, nodes, nodes[:, -1:] + 1], axis=1)
    return (padded[:, 2:] - padded[:, :-2]) / 2


class LatticeQuadrature:
    """The exact sum over a lattice, or a trapezoid sum over part of a huge one."""

    def __init__(self, model: Model, params: Array, nodes: Array | None = None) -> None:
        if nodes is None:
            span = model.span(params)
            nodes = lattice_nodes(model, params, span, _LATTICE_NODES)
        self.model, self.params, self.position = model, params, nodes
        self._mass = model.density(nodes, params)
        self.weights = self._mass * lattice_weights(nodes)
        self.weights /= self.weights.sum(axis=1, keepdims=True)
        self.scores = np.stack(model.score(nodes, params), axis=1)
        self.exact = nodes.shape[1] < _LATTICE_NODES

    def points(self) -> Array:
        """Return the nodes as values of ``z``."""
        return self.position

    def refine(self, curves: CurveValues) -> tuple[LatticeQuadrature, Array]:
        """Return a finer quadrature, and for each row whether this one was accurate."""
        nodes, corners = self.position, _find_corners(curves)
        row, node = corners.row, corners.node
        gaps = np.diff(nodes, axis=1)
        error = (gaps[row, node] - 1) * np.minimum(corners.slope_change, 1.0)
        missed = (
            error * self._mass[row, node] * corners.error_weight > _CORNER_TOLERANCE
        )
        # Under the Euclidean norm, a clipped curve can also swing between two nodes.
        turn = np.square(np.diff(curves.psi)).sum(axis=2).max(axis=1) * (gaps - 1)
        cut = turn * (self._mass * curves.score_size)[:, :-1] > _CORNER_TOLERANCE
        cut[row[missed], node[missed]] = True
        accurate = ~cut.any(axis=1)
        if accurate.all():
            return self, accurate
        left, gap = (
            pack_rows(cut, values[cut], 0.0) for values in (nodes[:, :-1], gaps)
        )
        inner = left[..., None] + np.round(
            gap[..., None] * np.linspace(0, 1, _INSERTED_COUNTS)
        )
        inner = np.where(gap[..., None] > 0, inner, nodes[:, -1:, None])
        nodes = np.concatenate([nodes, inner.reshape(len(nodes), -1)], axis=1)
        return LatticeQuadrature(
            self.model, self.params, np.sort(nodes, axis=1)
        ), accurate


Quadrature = ProbitQuadrature | LatticeQuadrature | IntervalQuadrature


def make_quadrature(
    model: Model, params: Array, scheme: CensoringScheme | None = None
) -> Quadrature:
    """Return the first quadrature for these parameters."""
    if scheme or (model.recorded and model.step):
        return IntervalQuadrature(model, params, scheme)
    return (LatticeQuadrature if model.discrete else ProbitQuadrature)(model, params)


def quadrature_groups(model: Model, params: Array) -> list[Array]:
    """Group rows so that the quadrature of each group stays small."""
    rows = np.arange(len(params))
    if len(rows) == 1 or not model.discrete or model.recorded:
        return [rows[part] for part in slices(len(rows), _GROUP_ROWS)]
    spans = [model.span(params[part]) for part in slices(len(rows), _SPAN_ROWS)]
    widths = np.diff(np.concatenate(spans), axis=1)[:, 0] + 1
    return similar_rows(
        np.minimum(widths, _LATTICE_NODES), _GROUP_SCORES // len(model.free)
    )
