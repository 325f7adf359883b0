"""The arguments `efficiency` and `finite_sample` of fits of samples."""

import numpy as np
import pytest
from scipy import stats

from skrobust import (
    OutlierClipper,
    OutlyingnessTransformer,
    RMXEstimator,
    RMXOutlierDetector,
    RMXScaler,
    rmx,
)

X = stats.norm.ppf((np.arange(60) + 0.5) / 60)[:, None]
STEPS = [RMXScaler, OutlierClipper, OutlyingnessTransformer, RMXOutlierDetector]


@pytest.mark.parametrize("kind", [RMXEstimator, *STEPS])
def test_95_percent_for_a_normal_location_is_hubers_curve(kind):
    fitted = kind(eps=0.3, efficiency=0.95, fixed={"scale": 1}).fit(X)
    curve = getattr(fitted, "estimator_", fitted).influence_curve_[0]
    assert curve.b / curve.A.item() == pytest.approx(1.345, abs=5e-4)


def test_the_efficiency_holds_in_a_simulation():
    x = np.random.default_rng(0).poisson(6.0, (400, 4000))
    ours = RMXEstimator("poisson", efficiency=0.8).fit(x).params_["mean"]
    assert x.mean(axis=0).var() / ours.var() == pytest.approx(0.8, abs=0.03)


def test_the_summary_names_what_tuned_the_fit():
    assert "efficiency=0.9," in RMXEstimator(efficiency=0.9).fit(X).summary()
    assert "finite sample" in RMXEstimator(finite_sample=True).fit(X).summary()


def test_an_efficiency_out_of_reach_is_refused_with_the_range():
    # The median has the least bias, and the efficiency 2 / pi.
    with pytest.raises(ValueError, match=r"0\.63\d.* to 1"):
        RMXEstimator(efficiency=0.5, fixed={"scale": 1}).fit(X)


def test_the_cauchy_has_no_efficiency_to_trade():
    x = np.random.default_rng(0).standard_cauchy(50)
    with pytest.raises(ValueError, match="reachable range holds only 1"):
        RMXEstimator("cauchy", efficiency=0.95).fit(x)


def test_outlyingness_needs_a_bound_whichever_argument_gives_it():
    with pytest.raises(ValueError, match="no bound"):
        OutlyingnessTransformer(efficiency=1).fit(X)
    assert OutlyingnessTransformer(eps=0, efficiency=0.9).fit_transform(X).max() > 1


@pytest.mark.filterwarnings("ignore::skrobust.RMXWarning")
def test_the_small_sample_correction_lowers_the_worst_error():
    rng = np.random.default_rng(0)
    x = np.where(rng.random((24, 20_000)) < 0.1, 1e3, rng.normal(size=(24, 20_000)))
    options = {"eps": 0.1, "start": "quantile"}
    plain, corrected = (
        24 * ((rmx(x, finite_sample=flag, **options).T - [0, 1]) ** 2).sum(1).mean()
        for flag in (False, True)
    )
    # RobLox's roblox reaches 4.73.
    assert corrected == pytest.approx(4.73, rel=0.05)
    assert plain > 1.05 * corrected
    est = RMXEstimator(finite_sample=True, **options).fit(x[:, 0])
    assert est.radius_ == pytest.approx(0.1 * (np.sqrt(24) + 5))


@pytest.mark.filterwarnings("ignore::skrobust.RMXWarning")
def test_a_start_with_a_short_tail_does_not_refuse_the_efficiency():
    for seed in range(25):  # Three of these starts cannot reach 0.95.
        peaks = stats.genpareto(0).rvs(35, random_state=seed)
        fit = RMXEstimator("gpd", efficiency=0.95).fit(peaks)
        assert 0.94 < fit.influence_curve_.efficiency < 0.951
