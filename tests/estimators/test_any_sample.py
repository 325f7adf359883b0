"""Any finite sample gives valid parameters, a documented warning or a clear error."""

import warnings

import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from skrobust import RMXEstimator, RMXWarning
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
        warnings.filterwarnings("ignore", "The fitted tail does not fit", RMXWarning)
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


def check_any_fit(case, x, options):
    est = RMXEstimator(case.family, fixed=case.fixed, **options)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            est.fit(x)
        except ValueError as error:
            assert any(reason in str(error) for reason in REFUSALS), error
            return
    assert [w.message for w in caught if not issubclass(w.category, RMXWarning)] == []
    assert len(caught) <= 1
    message = str(caught[0].message) if caught else ""
    check_methods(est, x, check_parameters(est, message))


@pytest.mark.parametrize("case", ORDINARY, ids=str)
@settings(
    max_examples=10,
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
@given(data=st.data(), options=OPTIONS)
def test_any_finite_sample(case, data, options):
    check_any_fit(case, data.draw(samples(case)), options)
