"""Fits on a cluster of worker processes agree with fits in memory."""

import os
import pickle
import tracemalloc

import dask
import dask.array as da
import numpy as np
import pytest
from distributed import get_task_stream
from numpy.testing import assert_allclose

from skrobust import RMXEstimator, RMXWarning
from tests.cases import ORDINARY
from tests.cluster import local_client

CASES = {case.family: case for case in ORDINARY}
# Long enough that the summaries of the partitions are thinned when they are merged.
N = 40_000


@pytest.fixture(scope="module", autouse=True)
def client():
    with local_client(n_workers=2) as client:
        yield client


def dirty(family, shape=N):
    x = CASES[family].draw(shape)
    x[::25] = 1000
    return x


def assert_agrees(lazy, x, weights=(None, None), **arguments):
    fit = RMXEstimator(**arguments).fit(lazy, sample_weight=weights[0])
    expected = RMXEstimator(**arguments).fit(x, sample_weight=weights[1])
    errors = expected.standard_errors_.to_numpy()
    assert fit.params_.shape == expected.params_.shape
    assert (abs(fit.params_ - expected.params_).to_numpy() <= 0.1 * errors).all()
    # These also tell that every row was counted once.
    assert_allclose(fit.standard_errors_, errors, rtol=2e-3)


@pytest.mark.parametrize("family", ["normal", "gamma", "gev", "poisson"])
@pytest.mark.parametrize("order", [np.asarray, np.sort])
def test_families_in_any_order(family, order):
    x = order(dirty(family))
    assert_agrees(da.from_array(x, N // 3), x, family=family)


@pytest.mark.parametrize(
    "chunks",
    [
        (N,),
        (1, 2, N - 103, 100),
        (0, 0, N // 4, 0, 3 * N // 4, 0),
        (N // 10,) * 10,
    ],
    ids=["one", "uneven", "empty", "merged twice"],
)
def test_any_partitions_of_sorted_data(chunks):
    x = np.sort(dirty("normal"))
    assert_agrees(da.from_array(x, (chunks,)), x)


def test_partitions_too_long_to_sort():
    x = dirty("lognormal", 200_000)
    assert_agrees(da.from_array(x, 100_000), x, family="lognormal")


@pytest.mark.parametrize(
    "arguments",
    [
        {"start": "quantile", "steps": 2},
        {"start": "kolmogorov"},
        {"start": {"loc": 10, "scale": 2}},
        {"start": lambda x: {"loc": np.median(x), "scale": 2}},
    ],
    ids=["quantile", "kolmogorov", "values", "function"],
)
def test_any_start(arguments):
    x = np.sort(dirty("normal"))
    assert_agrees(da.from_array(x, N // 2), x, **arguments)


@pytest.mark.parametrize("chunks", [None, 7000, ((0, N - 1, 0, 1),)], ids=str)
def test_weights_need_not_be_cut_like_the_data(chunks):
    x = np.sort(dirty("normal"))
    weights = np.arange(N) // 10_000
    lazy_weights = weights if chunks is None else da.from_array(weights, chunks)
    lazy = da.from_array(x, ((N // 4, 0, 3 * N // 4),))
    assert_agrees(lazy, x, (lazy_weights, weights))


def test_missing_values_may_fill_a_partition():
    X = dirty("normal", (N, 2))
    X[: N // 2, 0] = X[::3, 1] = np.nan
    assert_agrees(da.from_array(X, (N // 2, 2)), X)


@pytest.mark.parametrize("weighted", [False, True])
def test_unknown_chunk_sizes(weighted):
    x = np.sort(dirty("normal"))
    lazy = da.from_array(x, N // 3)
    lazy, x = lazy[lazy < 12], x[x < 12]
    assert_agrees(lazy, x, (lazy // 1, x // 1) if weighted else (None, None))
    assert np.isnan(lazy.shape[0])


@pytest.mark.parametrize("chunks", [(20, -1), (-1, (1, 0, 6999, 3000))], ids=str)
def test_wide_tables(chunks):
    X = dirty("normal", (40, 10_000)) + np.arange(10_000)
    assert_agrees(da.from_array(X, chunks), X, start="quantile")


def test_counts_in_warnings_cover_all_partitions():
    x = dirty("exponential", 1000)
    x[[1, 501, 999]] = -1
    with pytest.warns(RMXWarning, match="3 of 1000") as caught:
        RMXEstimator("exponential").fit(da.from_array(x, 400))
    assert len(caught) == 1


def test_a_worker_may_die_during_the_step(client, tmp_path):
    log = tmp_path / "readers"

    def fatal(block, block_id=None):
        if block_id == (2,):
            with log.open("a") as file:
                print(os.getpid(), file=file)
            # The first reading is for the start, and the second for the step.
            if len(log.read_text().split()) == 2:
                os._exit(1)
        return block

    x = dirty("normal")
    # The partitions that the worker holds go down with it.
    held = da.from_array(x, N // 4).map_blocks(np.copy).persist()
    assert_agrees(held.map_blocks(fatal, meta=x[:0]), x)
    _, killed, successor, *_ = log.read_text().split()
    assert successor != killed
    client.wait_for_workers(2)


def normal_rows(rows, partitions):
    return da.random.default_rng(0).normal(10, 2, rows * partitions, chunks=rows)


def test_only_summaries_reach_the_client(client):
    def traffic(lazy):
        received = []

        def get(*args, **kwargs):
            received.append(client.get(*args, **kwargs))
            return received[-1]

        with get_task_stream(client) as stream, dask.config.set(scheduler=get):
            RMXEstimator().fit(lazy)
        # One pass each for the start, the step and the counts beyond the cniper points.
        assert len(received) == 3
        assert max(task["nbytes"] for task in stream.data) < 1.1 * lazy.blocks[0].nbytes
        return len(pickle.dumps(received))

    # The misfit is judged on a sketch of 512 values and weights, whatever the length.
    short, long = traffic(normal_rows(100_000, 2)), traffic(normal_rows(100_000, 6))
    assert short == long < 10_000 + 512 * 2 * 8


@pytest.mark.parametrize("family", ["normal", "gamma", "poisson"])
@pytest.mark.parametrize("weighted", [False, True])
def test_evident_errors_are_rejected_in_any_partition(family, weighted):
    X = CASES[family].draw((N, 2))
    X[: N // 5, 0], X[-1, 1] = 1e6, 1e4
    weights = 1 + np.arange(N) % 2 if weighted else np.ones(N)
    lazy = da.from_array(X, (N // 4, 1))
    fit = RMXEstimator(family, reject=True)
    fit.fit(lazy, sample_weight=da.from_array(weights, N // 4) if weighted else None)
    assert_allclose(fit.n_rejected_, [weights[: N // 5].sum(), weights[-1]])
    good = RMXEstimator(family).fit(np.where(X < 1e4, X, np.nan), sample_weight=weights)
    assert (abs(fit.params_ - good.params_) < 0.1 * good.standard_errors_).all(
        axis=None
    )


def test_a_misfit_is_noticed_across_partitions():
    x = np.sort(CASES["negative_binomial"].draw(N))
    with pytest.warns(RMXWarning, match="does not fit.*negative_binomial"):
        RMXEstimator("poisson").fit(da.from_array(x, N // 3))


def test_memory_holds_a_few_partitions_at_a_time():
    lazy = normal_rows(200_000, 25)
    # In this process, so that its allocations can be traced.
    with dask.config.set(scheduler=dask.get):
        tracemalloc.start()
        try:
            fit = RMXEstimator().fit(lazy)
            peak = tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()
    assert peak < lazy.nbytes / 2
    expected = RMXEstimator().fit(lazy.compute(scheduler=dask.get))
    assert (abs(fit.params_ - expected.params_) < 0.1 * fit.standard_errors_).all()
