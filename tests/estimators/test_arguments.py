"""Invalid arguments get a ValueError that says what is valid."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from sklearn.exceptions import NotFittedError

from skrobust import RMXEstimator, rmx
from skrobust.datasets import load_copper

COPPER = load_copper()
EPS = "eps must be a number from 0 to 0.5, or a pair"
STEPS = "steps must be a whole number from 1 to 100"

INVALID = [
    *(({"eps": eps}, EPS) for eps in (5, -0.1, np.nan, "5%", None, True)),
    *(({"eps": eps}, EPS) for eps in ((0.2, 0.1), (0, 0.6), (0, 0.1, 0.2))),
    *(({"steps": steps}, STEPS) for steps in (0, 101, 1.5, True, None)),
    ({"family": "gama"}, "'normal', .*'negative_binomial'.* Did you mean 'gamma'"),
    ({"family": "Normal"}, "Did you mean 'normal'"),
    ({"family": None}, "family must be one of"),
    ({"family": stats.norm(0, 1)}, "without calling it"),
    ({"family": stats.multivariate_normal}, "family must be one of"),
    ({"family": "binomial"}, r"fixed=\{'trials'"),
    ({"family": "binomial", "fixed": {"trials": 2.5}}, "a whole number"),
    ({"family": "gamma", "fixed": {"shape": 1e7}}, r"limits, 0.02 to 1e\+06"),
    ({"family": "gev", "fixed": {"xi": -0.5}}, "limits, -0.45 to 5"),
    ({"family": "poisson", "start": {"mean": 1e16}}, r"limits, 1e-10 to 1e\+15"),
    ({"fixed": {"mu": 0}}, r"\['mu'\].* are \['loc', 'scale'\]"),
    ({"fixed": {"scale": 0}}, "'scale' in fixed must be a positive"),
    ({"fixed": {"loc": np.nan}}, "'loc' in fixed must be a finite"),
    ({"fixed": {"loc": "0"}}, "'loc' in fixed must be a number"),
    ({"fixed": {"loc": [0, 1]}}, "one number for all columns"),
    ({"fixed": ["loc"]}, "fixed must map parameter names to values"),
    ({"fixed": {"loc": 0, "scale": 1}}, "nothing left to estimate"),
    ({"neighborhood": "tv"}, r"\['contamination', 'total_variation'\]"),
    ({"norm": "l2"}, r"\['auto', 'euclidean', 'information', 'self'\]"),
    ({"start": "mle"}, r"\['cvm', 'kolmogorov', 'quantile'\]"),
    ({"start": (3, 1)}, r"a mapping of \['loc', 'scale'\]"),
    ({"start": {"loc": 3}}, r"start lacks \['scale'\]"),
    ({"start": {"loc": 3, "sd": 1}}, r"start names \['sd'\]"),
    ({"start": {"loc": 3, "scale": -1}}, "'scale' in start must be a positive"),
    ({"start": {"loc": [3, 4], "scale": 1}}, "for 2 columns, but X has 1"),
    ({"start": {"loc": 3, "scale": 1}, "fixed": {"loc": 0}}, "it is fixed at 0"),
    ({"start": np.median}, "the result of start must map"),
    ({"start": lambda x: {"loc": x, "scale": 1}}, "one number for each parameter"),
    ({"n_jobs": 0}, "n_jobs must be None or a whole number"),
    ({"verbose": "yes"}, "verbose must be True or False"),
]


@pytest.mark.parametrize(("options", "cause"), INVALID)
def test_invalid_argument(options, cause):
    est = RMXEstimator(**options)
    with pytest.raises(ValueError, match=cause):
        est.fit(COPPER)
    with pytest.raises(ValueError, match=cause):
        rmx(COPPER, **options)


@pytest.mark.parametrize(
    ("given", "same"),
    [
        ({"eps": [0.05, 0.2]}, {"eps": (0.05, 0.2)}),
        ({"eps": np.array([0.05, 0.2])}, {"eps": (0.05, 0.2)}),
        ({"eps": (0.1, 0.1)}, {"eps": 0.1}),
        ({"eps": np.float32(0.25)}, {"eps": 0.25}),
        ({"steps": np.int64(2)}, {"steps": 2}),
        ({"fixed": {}}, {}),
    ],
)
def test_other_spellings(given, same):
    assert_allclose(rmx(COPPER, **given), rmx(COPPER, **same))


@pytest.mark.parametrize(
    ("method", "options", "cause"),
    [
        ("conf_int", {"level": 95}, "such as 0.95"),
        ("conf_int", {"level": 1}, "level must be"),
        ("conf_int", {"eps": (0, 0.1)}, "one number from 0 to 0.5"),
        ("summary", {"eps": 5}, "one number from 0 to 0.5"),
        ("summary", {"level": np.nan}, "level must be"),
        *(("quantile", {"q": q}, "q must hold") for q in (95, 1.0, [], np.nan, "0.5")),
        *(("sample", {"n_samples": n}, "n_samples must") for n in (-1, 2.5, (2, 3))),
    ],
)
def test_invalid_argument_of_a_method(method, options, cause):
    with pytest.raises(ValueError, match=cause):
        getattr(RMXEstimator().fit(COPPER), method)(**options)


@pytest.mark.parametrize(
    "use",
    [
        lambda est: est.params_,
        lambda est: est.radius_,
        lambda est: est.distribution_,
        lambda est: est.conf_int(),
        lambda est: est.quantile(0.5),
        lambda est: est.summary(),
        lambda est: est.sample(),
        lambda est: est.score(COPPER),
        lambda est: est.score_samples(COPPER),
    ],
)
def test_use_before_fit(use):
    with pytest.raises(NotFittedError):
        use(RMXEstimator())
