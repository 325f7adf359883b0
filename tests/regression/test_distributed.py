"""Regressions on a cluster of worker processes agree with those in memory."""

import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skrobust import RMXClassifier, RMXRegressor, divergence_score
from tests.cluster import local_client
from tests.regression.support import CASES, gap

# More rows than are brought to one place for the start.
N = 40_000


@pytest.fixture(scope="module", autouse=True)
def client():
    with local_client(n_workers=2) as client:
        yield client


def assert_agrees(fit, expected):
    assert gap(fit, expected.params_) < 0.1
    # These also tell that every row was counted once.
    assert_allclose(fit.standard_errors_, expected.standard_errors_, rtol=5e-3)


@pytest.mark.parametrize(
    ("family", "by"), [("normal", "y"), ("gamma", "x"), ("poisson", "y")]
)
def test_sorted_partitions(family, by):
    X, y = CASES[family].draw(N)
    y[::25], X[1::25, 0] = 1000, X[1::25, 0] + 12
    order = np.argsort(y if by == "y" else X[:, 0])
    lazy = da.from_array(X[order], (N // 3, 1)), da.from_array(y[order], N // 2)
    fit, expected = RMXRegressor(family).fit(*lazy), RMXRegressor(family).fit(X, y)
    assert gap(fit, expected.params_) < 0.1
    assert_agrees(fit, in_order := RMXRegressor(family).fit(X[order], y[order]))
    assert_array_equal(fit.outliers_, in_order.outliers_)
    assert_allclose(fit.predict(lazy[0]).compute(), fit.predict(X[order]))


def test_a_frame_with_weights_exposure_and_an_empty_partition():
    rng, (X, _) = np.random.default_rng(0), CASES["poisson"].draw(900)
    frame = pd.DataFrame(X, columns=["a", "b"]).assign(
        time=rng.uniform(1, 5, 900), w=rng.integers(0, 3, 900), row=np.arange(900)
    )
    frame["y"] = rng.poisson(frame.time * np.exp(frame.a / 2))
    lazy = dd.from_pandas(frame, npartitions=3)
    frame, lazy = frame[frame.row >= 300], lazy[lazy.row >= 300]

    def given(table):
        return table[["a", "b"]], table.y, table.w

    fit, expected = (
        RMXRegressor("poisson").fit(*given(t), exposure=t.time) for t in (lazy, frame)
    )
    assert_agrees(fit, expected)
    assert fit.feature_names_in_.tolist() == ["a", "b"]
    for score in divergence_score, RMXRegressor.score:
        found, wanted = (score(fit, *given(t), exposure=t.time) for t in (lazy, frame))
        assert found == pytest.approx(wanted)
    found, wanted = (fit.predict(t[["a", "b"]], exposure=t.time) for t in (lazy, frame))
    assert_allclose(found.compute(), wanted)
    assert found.divisions == lazy.divisions


def test_labels_in_partitions_of_their_own():
    X, y = CASES["logistic"].draw(2000)
    X, y = X[np.argsort(y)], np.where(np.sort(y) > 1, "yes", "no")
    lazy = da.from_array(X, (500, 2))
    fit = RMXClassifier().fit(lazy, da.from_array(y, 500))
    assert_agrees(fit, RMXClassifier().fit(X, y))
    assert_array_equal(fit.predict(lazy).compute(), fit.predict(X))
    assert_allclose(fit.predict_proba(lazy).compute(), fit.predict_proba(X))
