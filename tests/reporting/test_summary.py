"""The report on a fit."""

import pickle
import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from skrobust import RMXEstimator, RMXWarning
from skrobust.datasets import load_copper
from tests.cases import ORDINARY
from tests.univariate.support import cases, fit, one_warning


def row(summary, label):
    """Read the numbers after a label, with percentages as shares."""
    cells = re.search(rf"^ *{label}  +(.*)$", summary, re.MULTILINE)[1].split()
    return [float(cell.replace("%", "e-2")) for cell in cells]


@pytest.mark.parametrize("case", ORDINARY, ids=str)
def test_table_of_estimates(case):
    est = fit(case, case.draw(200))
    summary, intervals = est.summary(0.9, eps=0.02), est.conf_int(0.9, eps=0.02)
    assert f"the {case.family} family" in summary
    assert "90% lower" in summary
    assert "allow for 0.02 of the data being gross errors" in summary
    for name in case.params:
        estimate, error, lower, upper, start = row(summary, name)
        assert_allclose([estimate, lower, upper], intervals.loc[name], rtol=1e-4)
        assert error == pytest.approx(est.standard_errors_[name], rel=5e-3)
        assert start == pytest.approx(est.start_params_[name], rel=1e-4)


def test_diagnostics_of_the_copper_fit():
    x = load_copper()
    est = RMXEstimator(eps=(0.05, 0.2)).fit(np.r_[x, np.nan, np.nan])
    lower, upper = est.cniper_points_
    variance, model = np.trace(est.covariance_), est.distribution_
    # A far point has the largest influence.
    bias = 0.52643 / np.sqrt(24) * np.linalg.norm(est.influence_curve_([1e6]))
    expected = {
        "values used": 24,
        "missing": 2,
        "off the support": 0,
        "radius": 0.52643,
        "as a share of gross errors": 0.52643 / np.sqrt(24),
        "efficiency on clean data": 1.5 * model.var() / 24 / variance,
        "maximum bias": bias,
        "maximum MSE": variance + bias**2,
        "maximum inefficiency": est.max_inefficiency_,
        "lower cniper point": lower,
        "upper cniper point": upper,
        "share of the data beyond": np.mean((x < lower) | (x > upper)),
        "share of the model beyond": model.cdf(lower) + model.sf(upper),
    }
    summary = est.summary()
    assert "eps=(0.05, 0.2), cvm start, 1 step, contamination" in summary
    for label, value in expected.items():
        assert row(summary, label) == [pytest.approx(value, rel=5e-3, abs=5e-4)], label


def test_shares_beyond_the_cniper_points_of_counts():
    (case,) = cases("poisson")
    x = case.draw(500)
    est = fit(case, x)
    (lower, upper), model = est.cniper_points_, est.distribution_
    shares = [
        row(est.summary(), f"share of the {of} beyond") for of in ("data", "model")
    ]
    expected = np.mean((x < lower) | (x > upper)), model.cdf(lower) + model.sf(upper)
    assert_allclose(np.ravel(shares), expected, atol=5e-4)


def test_fixed_parameters_are_marked():
    summary = RMXEstimator(fixed={"scale": 0.7}).fit(load_copper()).summary()
    assert re.search(r"scale +0.7 +fixed *\n", summary)


def test_large_offset_keeps_the_bounds_apart():
    summary = RMXEstimator().fit(load_copper() + 1e9).summary()
    estimate, _, lower, upper, _ = row(summary, "loc")
    assert lower < estimate < upper
    assert row(summary, "lower cniper point") < row(summary, "upper cniper point")


def test_doubts_are_repeated_without_a_second_warning():
    with one_warning("off the support"):
        summary = RMXEstimator("gamma").fit(np.r_[load_copper(), -1]).summary()
    assert row(summary, "off the support") == [1]
    assert "(1 of 25) lie off the support" in summary


def test_describes_the_fit_and_not_later_arguments():
    est = RMXEstimator().fit(load_copper())
    before = est.summary()
    assert est.set_params(family="gamma", eps=0.1, steps=2).summary() == before


def test_column_names_stay_text_in_html():
    frame = pd.DataFrame({"<b>a&b</b>": load_copper(), "<script>": 1.0})
    with one_warning("constant"):
        summary = RMXEstimator().fit(frame).summary()
    page = summary._repr_html_()
    assert page.count("<table") == 3
    assert "&lt;b&gt;a&amp;b&lt;/b&gt;" in page
    assert "<b>" not in page
    assert "<script" not in page
    assert "<script>" in summary


def test_stays_short_for_a_thousand_columns():
    X = np.random.default_rng(0).normal(size=(20, 1000))
    X[:3, 500], X[:, 900:] = np.nan, 1.0
    frame = pd.DataFrame(X).add_prefix("a long name for a sensor, number ")
    with one_warning("100 columns"):
        summary = RMXEstimator().fit(frame).summary()
    assert len(summary.splitlines()) < 50
    assert len(summary._repr_html_()) < 10_000
    assert "996 more columns" in summary
    assert "3 values are missing" in summary


def test_long_names_that_differ_at_the_end_can_be_told_apart():
    frame = pd.DataFrame({"north": load_copper(), "south": load_copper() + 1})
    summary = (
        RMXEstimator().fit(frame.add_prefix("copper in wholemeal flour, ")).summary()
    )
    assert "north" in summary
    assert "south" in summary


def test_is_plain_text_in_a_terminal_and_in_a_pickle():
    summary = RMXEstimator().fit(load_copper()).summary()
    assert repr(summary) == str(summary) == pickle.loads(pickle.dumps(summary))
    assert max(map(len, summary.splitlines())) <= 88


def test_it_leads_with_the_estimates_the_verdict_and_the_errors():
    x = np.random.default_rng(0).gamma(2, 3, 200)
    x[:40] = 1e6
    plain, rejecting = (
        RMXEstimator("gamma", reject=reject).fit(x).summary()
        for reject in (False, True)
    )
    order = (
        "(?s)estimate.*fits +yes\nevident errors +40\n +set aside +{}\n.*radius.*cniper"
    )
    assert re.search(order.format(0), plain)
    assert re.search(order.format(40), rejecting)
    assert "reject=True" in plain
    assert "reject=True" not in rejecting


def test_the_theory_comes_last_under_its_own_heading():
    with one_warning("off the support"):
        summary = RMXEstimator("gamma").fit(np.r_[load_copper(), -1]).summary()
    for text in summary, summary._repr_html_():
        plain, theory = text.split("The radius and the cniper points")
        assert "lie off the support" in plain
        assert not re.search("cniper|radius|MSE|neighborhood", plain)
        assert "upper cniper point" in theory


def test_one_error_among_many_values_is_counted_but_does_not_matter():
    text = (
        RMXEstimator()
        .fit(np.r_[np.random.default_rng(0).normal(size=5000), 99])
        .summary()
    )
    assert re.search("evident errors +1\n", text)
    assert "reject=True" not in text


def test_a_misfit_is_shown_with_its_size_and_remedy():
    with pytest.warns(RMXWarning, match="distance 0.38"):
        est = RMXEstimator("poisson").fit(
            np.random.default_rng(0).negative_binomial(3, 0.03, 200)
        )
    assert re.search(r"(?s)fits +no, by 0\.38.*negative_binomial", est.summary())
