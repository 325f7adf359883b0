"""Any finite sample gives valid parameters, a documented warning or a clear error."""

import warnings

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from skrobust import RMXEstimator, RMXRegressor, RMXWarning
from tests.cases import ORDINARY

REFUSALS = ("needs at least", "Half or more", "beyond 2**53")
WITHOUT_ESTIMATE = ("constant", "are NaN")
POSITIVE = {"scale", "sdlog", "shape", "a", "b", "df", "mean", "size", "p"}

FINITE = st.floats(allow_nan=False, allow_infinity=False)
VALUES = [
    FINITE,
    st.floats(0, allow_infinity=False),
    st.floats(0, 1),
    st.floats(-10, 100),
    st.integers(0, 3).map(float),
    st.integers(-1, 30).map(float),
    st.integers(0, 2**53).map(float),
]
OPTIONS = st.fixed_dictionaries(
    {},
    optional={
        "eps": st.sampled_from([0.0, 0.05, 0.5, (0.01, 0.1)]),
        "start": st.sampled_from(["quantile", "kolmogorov"]),
        "steps": st.just(3),
        "reject": st.sampled_from([True, 0.05]),
        "neighborhood": st.just("total_variation"),
    },
)


@st.composite
def samples(draw, case):
    """Arbitrary values, or the family's own in any unit with arbitrary errors."""
    if draw(st.booleans()):
        return np.array(draw(st.lists(draw(st.sampled_from(VALUES)), min_size=2)))
    x = case.draw(draw(st.integers(3, 60)), seed=draw(st.integers(0, 999)))
    unit = draw(st.sampled_from([1.0, 1.0, 1e-290, 1e-5, 1e5, 1e290]))
    return np.r_[x * unit, draw(st.lists(FINITE, max_size=8))]


def check_parameters(est, message):
    params = est.params_
    if params.isna().any() or "constant" in message:
        assert any(reason in message for reason in WITHOUT_ESTIMATE)
        return False
    assert np.isfinite(params).all()
    assert (params[params.index.isin(POSITIVE)] > 0).all()
    assert params.get("p", 0) < 1
    return True


def check_methods(est, x, ordinary):
    with warnings.catch_warnings():
        # Arbitrary values need not have the family's tails.
        warnings.filterwarnings("ignore", ".*the sample itself", RMXWarning)
        tables = [est.conf_int(), est.quantile([0.01, 0.5])]
    if est.eps != 0:
        tables.append(est.conf_int(eps=0.05))
    log_density, draws = est.score_samples(x), est.sample(3, random_state=0)
    assert est.summary().startswith("Radius-minimax fit")
    if not ordinary:
        return
    for table in tables:
        assert (table["lower"] <= table["estimate"]).all(), table
        assert (table["estimate"] <= table["upper"]).all(), table
    assert (est.standard_errors_ >= 0).all()
    assert (log_density < np.inf).all()
    assert not np.isnan(draws).any()
    assert est.score(x) < np.inf
    assert not np.isnan(est.influence_curve_(x)).any()


def fit_or_refuse(est, *data, refusals=REFUSALS):
    """Return the text of the fit's only warning, or None after a documented error."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            est.fit(*data)
        except ValueError as error:
            assert any(reason in str(error) for reason in refusals), error
            return None
    assert [w.message for w in caught if not issubclass(w.category, RMXWarning)] == []
    assert len(caught) <= 1
    return str(caught[0].message) if caught else ""


def seeded(examples):
    return settings(
        max_examples=examples,
        derandomize=True,
        database=None,
        deadline=None,
        suppress_health_check=list(HealthCheck),
    )


@pytest.mark.parametrize("case", ORDINARY, ids=str)
@seeded(10)
@given(data=st.data(), options=OPTIONS)
def test_any_finite_sample(case, data, options):
    x = data.draw(samples(case))
    est = RMXEstimator(case.family, fixed=case.fixed, **options)
    if (message := fit_or_refuse(est, x)) is not None:
        check_methods(est, x, check_parameters(est, message))
        assert 0 <= est.n_rejected_ <= bool(est.reject) * len(x) / 2


@seeded(25)
@given(x=st.sampled_from(ORDINARY).flatmap(samples), reject=st.booleans())
def test_any_finite_sample_under_auto(x, reject):
    est = RMXEstimator("auto", reject=reject)
    if (message := fit_or_refuse(est, x)) is None:
        return
    if est.family_ == "codes":
        assert "codes" in message
    else:
        check_methods(est, x, check_parameters(est, message))


@st.composite
def regressions(draw, family):
    """Draw a clean regression in any unit, with arbitrary values in some cells."""
    rng, rows = (
        np.random.default_rng(draw(st.integers(0, 999))),
        draw(st.integers(2, 50)),
    )
    X = rng.normal(size=(rows, 2))
    mean = np.exp(1 + X[:, 0] / 2)
    responses = {
        "normal": rng.normal(mean),
        "gamma": rng.gamma(3, mean / 3),
        "poisson": rng.poisson(mean),
    }
    table = np.c_[X * draw(st.sampled_from([1.0, 1e-8, 1e8])), responses[family]]
    values = st.one_of(st.floats(-1e12, 1e12), st.integers(-1, 3))
    for value in draw(st.lists(values, max_size=6)):
        table[rng.integers(rows), rng.integers(3)] = value
    return table[:, :2], table[:, 2]


@pytest.mark.parametrize("family", ["normal", "gamma", "poisson"])
@seeded(10)
@given(data=st.data(), reject=st.booleans())
def test_any_finite_regression(family, data, reject):
    X, y = data.draw(regressions(family))
    est = RMXRegressor(family, reject=reject)
    if fit_or_refuse(est, X, y, refusals=(*REFUSALS, "n_samples=")) is None:
        return
    table = est.conf_int().dropna()
    assert np.isfinite(est.coef_).all() and np.isfinite(est.intercept_)
    assert (table["lower"] <= table["estimate"]).all(), table
    assert (table["estimate"] <= table["upper"]).all(), table
    assert not np.isnan(est.predict(X)).any()
    assert est.outliers_.shape == y.shape
    assert "Radius-minimax" in est.summary()
