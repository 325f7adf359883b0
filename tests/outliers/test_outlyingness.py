"""The four outputs of OutlyingnessTransformer."""

from functools import cache

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from skrobust import OutlyingnessTransformer, RMXWarning
from tests.cases import ORDINARY

RANKED = [case for case in ORDINARY if case.family != "cauchy"]
CASES = {case.family: case for case in ORDINARY}
OUTPUTS = ["outlyingness", "weight", "pvalue", "influence"]
# In so long a sample, p-values make no allowance for the error of the fit.
LONG = 2000
every_family = pytest.mark.parametrize("case", RANKED, ids=str)


@cache
def fitted(family, output="outlyingness", size=1000):
    case = CASES[family]
    step = OutlyingnessTransformer(family, output=output, fixed=case.fixed)
    return step.fit(np.resize(case.draw((1000, 1)), (size, 1)))


def apply(step, values):
    return step.transform(np.reshape(values, (-1, 1)))[:, 0]


def test_normal_outlyingness_is_the_unclipped_curve_over_its_bound():
    step, x = fitted("normal"), np.linspace(-20, 40, 31)
    curve = step.estimator_.influence_curve_[0]
    loc, scale = step.estimator_.params_.loc[0]
    z = (x - loc) / scale
    unclipped = np.c_[z, z**2 - 1] / scale @ curve.A.T - curve.a
    assert_allclose(apply(step, x), np.linalg.norm(unclipped, axis=1) / curve.b)


def test_poisson_influence_is_the_clipped_score():
    step, x = fitted("poisson", "influence"), np.arange(30)
    curve = step.estimator_.influence_curve_[0]
    unclipped = curve.A[0, 0] * (x / curve.params["mean"] - 1) - curve.a[0]
    assert_allclose(apply(step, x), np.clip(unclipped, -curve.b, curve.b))


@every_family
def test_weights_fall_where_outlyingness_passes_one(case):
    x = case.truth.ppf(np.linspace(0.001, 0.999, 50))
    outlyingness = apply(fitted(case.family), x)
    weights = apply(fitted(case.family, "weight"), x)
    assert outlyingness.max() > 1
    assert_allclose(weights, np.minimum(1, 1 / outlyingness))


@every_family
def test_pvalues_match_a_simulation_of_the_fitted_model(case):
    step, n = fitted(case.family, size=LONG), 50_000
    model = step.estimator_.distribution_
    simulated = apply(step, model.rvs((n, 1), random_state=np.random.default_rng(1)))
    x = case.truth.ppf([0.002, 0.02, 0.1, 0.3, 0.5, 0.7, 0.9, 0.98, 0.998])
    shares = (simulated[:, None] >= apply(step, x)).mean(axis=0)
    pvalues = apply(fitted(case.family, "pvalue", LONG), x)
    error = np.sqrt(pvalues * (1 - pvalues) / n)
    assert (abs(shares - pvalues) <= 4 * error + 1 / n).all()


def test_pvalues_keep_their_digits_far_out():
    X = np.random.default_rng(0).normal(size=(200, 1))
    step = OutlyingnessTransformer(output="pvalue", fixed={"scale": 1}).fit(X)
    z = np.array([-7, -5, -3, -0.5, 0.1, 2, 4, 6, 7])
    x = z + step.estimator_.params_.loc[0, "loc"]
    # A new value's distance from the estimate has this standard deviation.
    spread = np.hypot(1, step.estimator_.standard_errors_.loc[0, "loc"])
    assert_allclose(apply(step, x), 2 * stats.norm.sf(abs(z) / spread), rtol=0.01)
    step.fit(np.tile(X, (LONG // 200, 1)))
    x = z + step.estimator_.params_.loc[0, "loc"]
    assert_allclose(apply(step, x), 2 * stats.norm.sf(abs(z)), rtol=1e-4)


@every_family
@pytest.mark.parametrize("side", [-1, 1])
def test_outlyingness_is_finite_and_never_falls_with_distance(case, side):
    x = side * np.array([1e3, 1e6, 1e30, 1e300, np.finfo(float).max])
    outlyingness = apply(fitted(case.family), x)
    assert np.isfinite(outlyingness).all()
    assert (np.diff(outlyingness) >= 0).all()
    pvalues = apply(fitted(case.family, "pvalue"), x)
    assert (np.diff(pvalues) <= 0).all()
    assert ((pvalues >= 0) & (pvalues < 1e-5)).all()
    assert np.isfinite(fitted(case.family, "influence").transform(x[:, None])).all()


@pytest.mark.parametrize("output", OUTPUTS[:3])
def test_cauchy_says_that_it_cannot_rank(output):
    X = pd.DataFrame({"shift": CASES["cauchy"].draw(200)})
    with pytest.warns(RMXWarning, match="cannot rank the values of column 'shift'"):
        OutlyingnessTransformer("cauchy", output=output).fit(X)


def test_cauchy_pvalues_are_two_sided_tail_probabilities():
    with pytest.warns(RMXWarning, match="two-sided"):
        step = OutlyingnessTransformer("cauchy", output="pvalue")
        step.fit(CASES["cauchy"].draw((LONG, 1)))
    loc, scale = step.estimator_.params_.loc[0]
    z = np.array([-1e4, -3, 0, 0.5, 1e4])
    assert_allclose(apply(step, loc + scale * z), 2 * stats.cauchy.sf(abs(z)))


def test_influence_has_a_named_column_for_each_free_parameter():
    case = CASES["student_t"]
    X = pd.DataFrame(case.draw((200, 2)) * [1, 10], columns=["a", "b"])
    step = OutlyingnessTransformer("student_t", output="influence", fixed={"df": 3})
    result = step.set_output(transform="pandas").fit_transform(X)
    assert list(result) == ["a_loc", "a_scale", "b_loc", "b_scale"]
    for j, name in enumerate(X):
        curve = step.estimator_.influence_curve_[j]
        assert_allclose(result[[f"{name}_loc", f"{name}_scale"]], curve(X[name]))


@pytest.mark.parametrize("output", OUTPUTS[:3])
@pytest.mark.parametrize("family", ["normal", "gamma", "gev"])
@pytest.mark.parametrize("unit", [1e-12, 1e12])
def test_the_unit_does_not_matter(family, output, unit):
    X = CASES[family].draw((1000, 1))
    result = OutlyingnessTransformer(family, output=output).fit_transform(X * unit)
    assert_allclose(result, fitted(family, output).transform(X), rtol=1e-4)


def test_each_column_has_its_own_pvalues():
    X = np.random.default_rng(0).gamma([20, 0.7, 3], size=(300, 3))
    X = X[:, [0, 1, 2, 0]]
    step = OutlyingnessTransformer("gamma", output="pvalue")
    alone = [step.fit_transform(X[:, [j]]) for j in range(4)]
    assert_allclose(step.fit_transform(X), np.hstack(alone), rtol=1e-3)


@pytest.mark.parametrize(
    ("output", "usual", "other"),
    [("outlyingness", 0, 1e15), ("weight", 1, 0), ("pvalue", 1, 0)],
)
@pytest.mark.parametrize("family", ["normal", "gamma", "poisson"])
def test_columns_without_an_ordinary_fit(family, output, usual, other):
    X = np.tile([3.0, np.nan], (20, 1))
    with pytest.warns(RMXWarning, match="constant"):
        step = OutlyingnessTransformer(family, output=output).fit(X)
    result = step.transform([[3, 1], [4, 2], [np.nan, 3]])
    assert_array_equal(result, [[usual, np.nan], [other, np.nan], [np.nan, np.nan]])


@pytest.mark.parametrize("output", ["outlyingness", "weight"])
def test_the_classical_curve_has_no_outlyingness(output):
    with pytest.raises(ValueError, match="eps above 0"):
        OutlyingnessTransformer(output=output, eps=0).fit(CASES["normal"].draw((50, 1)))


def test_an_unknown_output_is_refused():
    with pytest.raises(ValueError, match=r"'pvalue'.*'p-value'"):
        OutlyingnessTransformer(output="p-value").fit([[1], [2], [4]])
