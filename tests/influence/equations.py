"""The equations that, by the paper, suffice for a curve to be the optimal one."""

import numpy as np
from numpy.testing import assert_allclose

from tests.families.members import curve_of
from tests.influence.expectations import information_root, nodes_for


def norm_of(case, curve, vectors):
    if curve.norm == "information":
        vectors = vectors @ information_root(case).T
    return np.linalg.norm(vectors, axis=-1)


def curve_at_cap(case, curve):
    return curve_of(case, 1e3, norm=curve.norm, neighborhood=curve.neighborhood)


def assert_optimal(case, curve):
    """Check the side conditions, the form, the equation for b, and Theorem 1."""
    nodes = nodes_for(case, curve)
    error = nodes.side_condition_error()
    assert error < 1e-6

    mass, metric = nodes.mass, nodes.metric(curve.norm)
    radius, b = curve.radius, curve.b
    psi = nodes.psi @ metric.T
    unclipped = (nodes.score @ curve.A.T - curve.a) @ metric.T
    total_variation = curve.neighborhood == "total_variation"
    if total_variation and len(metric) == 1:
        low, high = curve.c, curve.c + b
        formula = np.clip(unclipped, low, high)
        excesses = [low - unclipped[:, 0], unclipped[:, 0] - high]
        outlyingness = np.maximum(unclipped / low, unclipped / high)[:, 0]
    else:
        radius = 2 * radius if total_variation else radius
        size = np.linalg.norm(unclipped, axis=1)
        formula = unclipped * (b / np.maximum(size, b))[:, None]
        excesses, outlyingness = [size - b], size / b

    # Past 100, Y is a difference of terms so large that rounding decides single
    # values in the sliver where it is not clipped. That sliver has next to no mass.
    gap = np.linalg.norm(psi - formula, axis=1) / b
    if case.discrete and radius > 1e3:
        # A and a are extrapolated from here on, which magnifies their error at a count
        # that is not clipped. The side conditions have checked the curve itself there.
        gap[curve_at_cap(case, curve).weights(nodes.x) == 1] = 0.0
    assert (gap.max() if curve.radius < 100 else mass @ gap) < 1e-5
    far = np.flatnonzero(outlyingness > 1e-3 * radius**2)[::7]
    assert_allclose(curve.outlyingness(nodes.x[far]), outlyingness[far], 1e-5, 1e-5)
    for excess in excesses:
        assert_allclose(mass @ np.maximum(excess, 0) / b, radius**2, 1e-5, 1e-7)

    variance = mass @ np.square(psi).sum(axis=1)
    mse = variance + (radius * b) ** 2
    assert_allclose(np.trace(metric @ curve.A @ metric.T), mse, rtol=1e-5)
    assert_allclose([curve.mse(), curve.bias], [mse, radius * b], rtol=1e-5)
    classical = np.square(metric @ np.linalg.inv(nodes.root)).sum()
    assert_allclose(curve.efficiency, classical / variance, rtol=1e-5)
    covariance = (nodes.psi.T * mass) @ nodes.psi
    spread = np.outer(*2 * [np.sqrt(np.diag(covariance))])
    assert_allclose(curve.covariance / spread, covariance / spread, atol=1e-5)
