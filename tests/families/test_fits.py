"""Properties of the estimate that hold in every family."""

from itertools import combinations

import numpy as np
import pytest
from numpy.testing import assert_allclose

from skrobust import RMXEstimator, rmx
from tests.cases import ORDINARY
from tests.families.fits import errors, fit
from tests.families.members import (
    MEMBERS,
    curve_of,
    family_of,
    gev,
    gpd,
    negative_binomial,
    student_t,
)
from tests.influence.equations import assert_optimal
from tests.influence.expectations import quantiles

# These are too close to a limit of their family for a sample to tell them from it.
NEAR_A_LIMIT = [student_t(30), student_t(200), negative_binomial(40, 500)]
NEAR_A_LIMIT += [gev(-0.4), gpd(-0.4)]
DISTINCT = [c for c in MEMBERS if str(c) not in map(str, NEAR_A_LIMIT)]
SYMMETRIC = ("normal", "logistic", "laplace", "cauchy", "student_t", "beta")


def roles(case):
    return {p.role: p.name for p in family_of(case).parameters}


# A fitted end of the support can fall just short of the most extreme value.
@pytest.mark.filterwarnings("ignore:.*support:skrobust.RMXWarning")
@pytest.mark.parametrize("case", MEMBERS, ids=str)
def test_large_clean_sample_gives_the_true_parameters(case):
    if case in DISTINCT:
        assert errors(fit(case, case.draw(20_000)), case.params) < 4
    # Evenly spread quantiles take the luck out of a sample, and allow a tighter bound.
    x = quantiles(case, (np.arange(5000) + 0.5) / 5000)
    # It takes a million values to tell 200 degrees of freedom from the normal.
    weights = np.full(5000, 200) if case.family == "student_t" else None
    assert errors(fit(case, x, weights), case.params) < 0.1


@pytest.mark.parametrize("case", ORDINARY, ids=str)
def test_estimate_is_the_start_plus_the_mean_of_the_curve(case):
    x = case.draw(300)
    estimator = fit(case, x, start=case.params, eps=0.05)
    step = curve_of(case, 0.05 * 300**0.5)(x).mean(axis=0)
    expected = np.array(list(case.params.values())) + step
    assert_allclose(estimator.params_[list(case.params)], expected, rtol=1e-8)


@pytest.mark.parametrize("case", [c for c in DISTINCT if "scale" in roles(c)], ids=str)
@pytest.mark.parametrize("factor", [1e-12, 1e12])
def test_estimate_follows_the_unit_and_origin_of_the_data(case, factor):
    x, role = case.draw(400), roles(case)
    original = fit(case, x)
    expected = original.params_.copy()
    if case.family == "lognormal":
        x = factor * x**3
        expected *= 3
        expected["meanlog"] += np.log(factor)
    else:
        shift = 70 * factor * expected[role["scale"]] * ("location" in role)
        x = factor * x + shift
        expected[role["scale"]] *= factor
        if "location" in role:
            expected["loc"] = factor * expected["loc"] + shift
    fixed = {name: expected[name] for name in expected.index if name not in case.params}
    moved = fit(case._replace(fixed=fixed), x)
    assert errors(moved, expected) < 1e-4
    assert moved.radius_ == pytest.approx(original.radius_, rel=1e-5)


@pytest.mark.parametrize(
    "case", [c for c in ORDINARY if c.family in SYMMETRIC], ids=str
)
def test_mirrored_data_give_the_mirrored_fit(case):
    x = case.draw(301)
    first, *rest = fit(case, x).params_
    if case.family == "beta":
        assert_allclose(fit(case, 1 - x).params_, [*rest, first], rtol=1e-5)
    else:
        assert_allclose(fit(case, -x).params_, [-first, *rest], rtol=1e-5)


@pytest.mark.parametrize("case", DISTINCT, ids=str)
def test_weights_are_repeated_rows(case):
    x, counts = case.draw(400), np.random.default_rng(1).integers(0, 4, 400)
    weighted, repeated = fit(case, x, counts), fit(case, x.repeat(counts))
    assert errors(weighted, repeated.params_) < 1e-4
    assert_allclose(weighted.standard_errors_, repeated.standard_errors_, rtol=1e-5)


@pytest.mark.parametrize("family", [case.family for case in ORDINARY])
def test_table_of_unlike_columns_equals_its_single_fits(family):
    first, *others = (case for case in DISTINCT if case.family == family)
    cases = [first, first, *(case for case in others if case.fixed == first.fixed)]
    table = np.transpose([case.draw(400, seed) for seed, case in enumerate(cases)])
    table[:150, 1] = np.nan
    together = fit(first, table)
    for j, column in enumerate(table.T):
        single = fit(first, column[~np.isnan(column)])
        assert errors(single, together.params_.iloc[j]) < 1e-4
        assert_allclose(together.cniper_points_[j], single.cniper_points_, rtol=1e-4)
        assert together.radius_[j] == pytest.approx(single.radius_, rel=1e-4)


@pytest.mark.parametrize(
    ("family", "draw"),
    [
        ("normal", lambda rng, size: rng.normal(5, rng.uniform(0.1, 2, 640), size)),
        ("gamma", lambda rng, size: rng.gamma(np.geomspace(0.5, 20, 640), 3, size)),
        ("weibull", lambda rng, size: rng.weibull(np.geomspace(0.5, 8, 640), size)),
        ("poisson", lambda rng, size: rng.poisson(np.geomspace(0.4, 50, 640), size)),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
@pytest.mark.parametrize("missing", [0, 0.1])
def test_wide_table_equals_its_single_fits(family, draw, missing):
    rng = np.random.default_rng(0)
    table = draw(rng, (100, 640)).astype(float)
    table[rng.random(table.shape) < missing] = np.nan  # Then the radii differ too.
    together = rmx(table, family)
    for j in [*range(0, 640, 71), *together[0].argsort()[[0, -1]]]:
        assert_allclose(together[:, j], rmx(table[:, j], family), rtol=1e-4)


def with_fixed_subsets(case):
    for count in range(1, len(case.params)):
        for names in combinations(case.params, count):
            fixed = {name: case.params[name] for name in names}
            free = {n: v for n, v in case.params.items() if n not in fixed}
            yield pytest.param(
                case._replace(params=free, fixed=fixed),
                id="-".join([case.family, *names]),
            )


SUBSETS = [subset for case in ORDINARY for subset in with_fixed_subsets(case)]


@pytest.mark.parametrize("case", SUBSETS)
def test_any_subset_can_be_fixed(case):
    x = case.draw(3000)
    for start in ("cvm", "quantile"):
        estimator = fit(case, x, start=start)
        assert errors(estimator, case.params) < 4
    assert estimator.influence_curve_.param_names == list(case.params)
    assert estimator.covariance_.shape == (len(case.params),) * 2
    for name, value in case.fixed.items():
        assert estimator.params_[name] == estimator.start_params_[name] == value
        assert estimator.standard_errors_[name] == 0


@pytest.mark.parametrize("case", SUBSETS)
@pytest.mark.parametrize("neighborhood", ["contamination", "total_variation"])
def test_curve_of_any_subset_is_optimal(case, neighborhood):
    for radius in (0.01, 0.5, 1e5):
        assert_optimal(case, curve_of(case, radius, neighborhood=neighborhood))


@pytest.mark.parametrize(
    ("family", "fixed", "message"),
    [
        ("normal", {"mu": 0}, r"\['mu'\].*\['loc', 'scale'\]"),
        ("normal", {"loc": 0, "scale": 1}, "nothing left to estimate"),
        ("pareto", {"shape": 2}, "nothing left to estimate"),
        ("normal", {"scale": 0}, "'scale' in fixed must be a positive"),
        ("normal", {"loc": np.nan}, "'loc' in fixed must be a finite"),
        ("normal", {"loc": "0"}, "'loc' in fixed must be a number"),
        ("normal", {"loc": [0, 1]}, "one number for all columns"),
        ("normal", ["loc"], "fixed must map parameter names"),
        ("gev", {"xi": -0.6}, "'xi' in fixed.*limits"),
        ("binomial", None, "cannot estimate 'trials'"),
        ("binomial", {"trials": 2.5}, "'trials' in fixed must be a whole number"),
        ("binomial", {"trials": 0}, "'trials' in fixed must be a whole number"),
    ],
)
def test_invalid_fixed_values_are_refused(family, fixed, message):
    with pytest.raises(ValueError, match=message):
        RMXEstimator(family, fixed=fixed).fit([1.0, 2.0, 2.0, 3.0, 5.0])
