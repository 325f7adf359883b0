"""OutlierClipper pulls cells in, or blanks them."""

from contextlib import nullcontext

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn.impute import SimpleImputer
from sklearn.pipeline import make_pipeline

from skrobust import OutlierClipper, RMXOutlierDetector, RMXWarning
from tests.cases import ORDINARY
from tests.univariate.support import cases


@pytest.mark.parametrize("case", ORDINARY, ids=str)
def test_about_alpha_of_each_clean_column_is_pulled_in(case):
    X = case.draw((10_000, 2))
    blind = case.family == "cauchy"
    with pytest.warns(RMXWarning, match="cannot rank") if blind else nullcontext():
        clipper = OutlierClipper(case.family, alpha=0.02, fixed=case.fixed).fit(X)
    result = clipper.transform(X)
    assert_array_equal(result, np.clip(X, *clipper.bounds_.T))
    shares = (result != X).mean(axis=0)
    if case.discrete:
        assert ((shares > 0) & (shares <= 0.02)).all()
    else:
        assert_allclose(shares, 0.02, rtol=0.3)
    # What comes out is possible under the family, so a later step can fit it.
    far = clipper.transform([[1e300, -1e300]])
    density = case.truth.pmf if case.discrete else case.truth.pdf
    assert (density(far) > 0).all()


def test_normal_bounds_are_the_fitted_quantiles_for_any_number_of_columns():
    X = np.random.default_rng(0).normal(10, [1, 2, 30], (2000, 3))
    clipper = OutlierClipper(alpha=0.05).fit(X)
    loc, scale = clipper.estimator_.params_.to_numpy().T
    z = (clipper.bounds_.T - loc) / scale
    assert_allclose(stats.norm.cdf(z), [[0.025] * 3, [0.975] * 3], rtol=1e-4)


@pytest.mark.parametrize("n", [10, 30, 300])
def test_a_known_scale_gives_the_textbook_prediction_limits(n):
    X = np.random.default_rng(0).normal(10, 2, (n, 1))
    bounds = OutlierClipper(eps=0, fixed={"scale": 2}).fit(X).bounds_[0]
    exact = stats.norm(X.mean(), 2 * np.sqrt(1 + 1 / n))
    # The limit is sought on a grid, and the allowance for a skewed error comes on top.
    assert 0.005 < 2 * exact.sf(bounds[1]) < 0.0101
    assert bounds.mean() == pytest.approx(X.mean())


@pytest.mark.parametrize(
    ("case", "n", "alpha"),
    [(*cases("normal"), n, 0.001) for n in (10, 20, 30)]
    + [(*cases("gamma"), 10, 0.01)],
    ids=str,
)
@pytest.mark.filterwarnings("ignore::skrobust.RMXWarning")
def test_new_values_are_clipped_at_about_alpha_after_a_small_sample(case, n, alpha):
    low, high = (
        OutlierClipper(case.family, alpha=alpha).fit(case.draw((n, 600))).bounds_.T
    )
    assert 0.5 < np.mean(case.truth.cdf(low) + case.truth.sf(high)) / alpha < 2


def test_the_bounds_do_not_follow_the_size_of_gross_errors():
    X = np.random.default_rng(0).gamma(2, 3, (1000, 1)).repeat(2, axis=1)
    X[:50] = [1e6, 1e300]
    near, far = OutlierClipper("gamma").fit(X).bounds_
    assert_allclose(near, far, rtol=0.01)
    assert far[1] < stats.gamma(2, scale=3).isf(0.001)


def test_the_detector_passes_what_was_clipped_at_its_alpha():
    X = np.random.default_rng(0).normal(10, 2, (1000, 1))
    clipped = OutlierClipper().fit_transform(X)
    assert (clipped != X).any()
    assert (RMXOutlierDetector().fit(X).predict(clipped) == 1).all()


def test_blanked_cells_are_those_that_would_be_clipped():
    X = np.random.default_rng(0).poisson(4, (300, 2)).astype(float)
    X[0, 0], X[1, 1] = 999, np.nan
    kept = OutlierClipper("poisson").fit_transform(X) == X
    blanked = OutlierClipper("poisson", strategy="nan").fit_transform(X)
    assert_array_equal(blanked, np.where(kept, X, np.nan))


def test_an_imputer_fills_the_blanks():
    X = np.c_[[9.8, 9.9, 10.0, 10.1, 10.2, 9999.0]]
    pipeline = make_pipeline(OutlierClipper(strategy="nan"), SimpleImputer())
    assert_allclose(pipeline.fit_transform(X)[:, 0], [9.8, 9.9, 10, 10.1, 10.2, 10])


@pytest.mark.parametrize(("strategy", "other"), [("clip", 3), ("nan", np.nan)])
def test_a_constant_column_keeps_its_value_and_an_empty_one_all(strategy, other):
    with pytest.warns(RMXWarning, match="constant"):
        clipper = OutlierClipper(strategy=strategy).fit(np.tile([3, np.nan], (20, 1)))
    assert_array_equal(clipper.transform([[3, 1e9], [4, -1]]), [[3, 1e9], [other, -1]])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [({"strategy": "drop"}, "'clip', 'nan'"), ({"alpha": 5}, "alpha must be a rate")],
)
def test_bad_arguments_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        OutlierClipper(**arguments).fit([[1], [2], [4]])
