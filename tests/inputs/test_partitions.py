"""The rows of Dask collections stay together, however their graphs are optimized."""

import dask
import dask.array as da
import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skrobust import RMXEstimator, RMXWarning, rmx
from skrobust._batches import SERIAL
from skrobust.data._sample import weighted_sums
from skrobust.inputs._dask import aligned_partitions, open_dask
from tests.cluster import local_client

N = 600


@pytest.fixture(scope="module")
def frame():
    rng = np.random.default_rng(0)
    x = rng.normal(size=N)
    spare = {name: rng.normal(size=N) for name in "abcdef"} | {"row": range(N)}
    return pd.DataFrame({"x": x, "w": 1 + 9 * (x > 0), "k": np.arange(N) % 23, **spare})


@pytest.fixture(scope="module")
def parquet(frame, tmp_path_factory):
    folder = tmp_path_factory.mktemp("parquet")
    dd.from_pandas(frame, npartitions=6).to_parquet(folder)
    return dd.read_parquet(folder)


@pytest.fixture(scope="module")
def cluster():
    with local_client(n_workers=2) as client:
        yield client


@pytest.fixture(autouse=True)
def in_threads():
    with dask.config.set({"scheduler": "threads", "dataframe.shuffle.method": "disk"}):
        yield


@pytest.fixture(params=["disk", "p2p"])
def any_shuffle(request, in_threads):
    scheduler = "threads"
    if request.param == "p2p":
        scheduler = request.getfixturevalue("cluster")
    with dask.config.set(
        {"scheduler": scheduler, "dataframe.shuffle.method": request.param}
    ):
        yield


def merged(lazy):
    other = dd.from_pandas(pd.DataFrame({"k": range(23), "z": 1.0}), npartitions=3)
    return lazy.merge(other, on="k", broadcast=False)


def assert_fits_as_in_memory(X, weights, frame):
    fit = RMXEstimator().fit(X, sample_weight=weights)
    expected = RMXEstimator().fit(frame[["x"]], sample_weight=frame.w)
    assert_allclose(fit.params_, expected.params_, rtol=1e-6)
    assert fit.score(X, sample_weight=weights) == pytest.approx(
        expected.score(frame[["x"]], sample_weight=frame.w)
    )


@pytest.mark.parametrize(
    "shuffle",
    [merged, lambda d: d.set_index("k"), lambda d: d.sort_values("k")],
    ids=["merge", "set_index", "sort_values"],
)
def test_weights_follow_a_shuffle(shuffle, any_shuffle, frame):
    lazy = shuffle(dd.from_pandas(frame, npartitions=3))
    assert_fits_as_in_memory(lazy[["x"]], lazy.w, frame)


def test_weights_that_cannot_follow_a_shuffle_warn(any_shuffle, frame):
    lazy = dd.from_pandas(frame, npartitions=3)
    for shuffled in (merged(lazy), lazy.shuffle("k")):
        for weights in (np.ones(N), shuffled.w.to_dask_array()):
            with pytest.warns(RMXWarning, match="X and sample_weight .* same Dask"):
                open_dask(shuffled[["x"]], weights, False, SERIAL)


def test_one_weight_for_all_rows_needs_no_order(frame):
    lazy = merged(dd.from_pandas(frame, npartitions=3))
    assert_allclose(rmx(lazy.x, sample_weight=2), rmx(frame.x, sample_weight=2), 1e-6)


def test_weights_from_parquet_with_spare_columns(parquet, frame):
    for weights in (parquet.w, frame.w, parquet.w.to_dask_array()):
        assert_fits_as_in_memory(parquet[["x"]], weights, frame)


def test_spare_columns_of_parquet_are_not_read(parquet):
    # Only the optimizer fuses partitions, and it does so when it drops columns.
    parts = aligned_partitions(2 * parquet[["x"]], parquet.w)
    assert len(parts) < parquet.npartitions


@pytest.mark.parametrize(
    "derive",
    [merged, lambda d: d.sample(frac=0.5, random_state=0), lambda d: d[d.row > 250]],
    ids=["merge", "sample", "filter"],
)
def test_aligned_partitions_of_one_frame(derive, parquet):
    lazy = derive(parquet)
    others = (2 * lazy.x).repartition(npartitions=2), None, lazy.w
    parts = dask.compute(*aligned_partitions(lazy[["x", "a", "b"]], *others))
    assert sum(len(part[0]) for part in parts) in (N, N // 2, N - 251)
    for X, twice, nothing, w in parts:
        assert_array_equal(twice, 2 * X.x)
        assert_array_equal(w, 1 + 9 * (X.x > 0))
        assert nothing is None


def test_aligned_partitions_of_unrelated_collections():
    rows = np.arange(10)
    X = da.from_array(np.c_[rows, -rows], ((0, 3, 0, 7, 0), 1))
    text = dd.from_pandas(pd.Series(rows.astype(str)), npartitions=3)
    others = list(rows), da.from_array(rows, ((0, 1, 0, 8, 1),)), text
    parts = dask.compute(*aligned_partitions(X, *others))
    assert [part[0].shape for part in parts] == [(n, 2) for n in X.chunks[0]]
    for block, *pieces in parts:
        for piece in pieces:
            assert_array_equal(np.asarray(piece).astype(int), block[:, 0])
    with pytest.raises(ValueError, match="y must have one entry for each of the 10"):
        aligned_partitions(X, rows[1:], names=["y"])


@pytest.mark.parametrize("axis", [None, 1])
@pytest.mark.parametrize("as_array", [False, True])
def test_rmx_across_the_columns_of_parquet(axis, as_array, parquet, frame):
    lazy = parquet[parquet.row > 250][list("abcd")]
    estimates = rmx(lazy.to_dask_array() if as_array else lazy, axis=axis)
    assert_allclose(estimates, rmx(frame[list("abcd")][251:], axis=axis), atol=1e-5)


def test_a_selection_reads_only_its_strips():
    X = np.arange(28.0).reshape(4, 7)

    def guard(block, block_id=None):
        assert block_id[1] != 1
        return block

    lazy = da.from_array(X, (2, (3, 2, 2))).map_blocks(guard, meta=X[:0])
    sample, _ = open_dask(lazy, [1, 2, 3, 4], False, SERIAL)
    columns = np.array([0, 2, 5, 6])
    sums = weighted_sums(sample.select(columns), lambda _: lambda x: [x], "sums")
    assert_array_equal(sums[:, 0], [1, 2, 3, 4] @ X[:, columns])


def test_masks_of_blocks_count():
    X = np.random.default_rng(0).normal(size=(30, 4))
    lazy = da.ma.masked_array(da.from_array(X, (10, 2)), X > 0.5)
    assert_allclose(rmx(lazy, axis=None), rmx(X[X <= 0.5]), 1e-6)
