"""The searches and the bookkeeping of batches that all layers share."""

from typing import NamedTuple

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skrobust import _batches
from skrobust._numerics import (
    find_root,
    last_float,
    pack_rows,
    quiet,
    row_search,
    solve_each,
)

TARGETS = np.array([-7.5, -1e-3, 0.0, 2.0, 9.9])


@pytest.mark.parametrize(
    "function",
    [
        lambda u: u,
        np.sinh,
        lambda u: (np.sinh(u), np.cosh(u)),
        lambda u: (np.arctan(50 * u), 50 / (1 + 2500 * u**2)),  # Newton overshoots.
        lambda u: np.clip(u, -0.1, 0.1),  # A secant is flat.
        np.cbrt,
        np.sign,
    ],
    ids=["line", "secant", "newton", "steep", "flat", "cusp", "jump"],
)
def test_find_root(function):
    root = quiet(find_root)(
        lambda x: function(x - TARGETS), -10.0, 10.0, np.full(5, 2.0), tolerance=1e-12
    )
    assert root.converged.all()
    assert_allclose(root.x, TARGETS, rtol=0, atol=1e-10)


def test_find_root_reports_nan_and_solves_the_rest():
    targets = np.array([1.0, np.nan])
    root = quiet(find_root)(lambda x: x - targets, -9, 9, np.zeros(2), tolerance=1e-9)
    assert root.converged.tolist() == [True, False]
    assert root.x[0] == pytest.approx(1)


def test_find_root_stops_at_the_end_of_a_bracket_without_a_root():
    root = quiet(find_root)(lambda x: x - 5, 0.0, 1.0, np.zeros(1), tolerance=1e-9)
    assert root.x[0] == pytest.approx(1, abs=1e-8)


def test_find_root_gives_a_problem_the_same_answer_in_any_batch():
    def solve(targets):
        start = np.zeros(len(targets))
        return quiet(find_root)(
            lambda x: np.sinh(x - targets), -10.0, 10.0, start, tolerance=1e-4
        ).x

    assert_array_equal(solve(TARGETS), [solve(np.array([t]))[0] for t in TARGETS])


def test_last_float_is_exact_at_any_magnitude_and_in_both_directions():
    limits = np.array([-1e308, -1.0, -5e-324, 0.0, 1e-310, 0.1, np.finfo(float).max])
    ends = np.full(len(limits), np.inf)
    assert_array_equal(last_float(lambda x: x <= limits, -ends, ends), limits)
    assert_array_equal(last_float(lambda x: x >= limits, ends, -ends), limits)


@pytest.mark.parametrize("rows", [1, 6])
def test_row_search_is_searchsorted_by_row(rows):
    rng = np.random.default_rng(0)
    table = np.sort(rng.integers(-3, 4, (rows, 9)).astype(float), axis=1)
    table[0, -2:] = np.nan
    queries = np.tile([-np.inf, -3, -0.0, 0.5, 3, 1e308], (rows, 1))
    expected = (table[:, None] <= queries[..., None]).sum(axis=-1)
    assert_array_equal(row_search(table)(queries), expected)


def test_pack_rows():
    mask = np.array([[0, 1, 1], [0, 0, 0], [1, 0, 0]], dtype=bool)
    packed = pack_rows(mask, np.array([1.0, 2, 3]), np.array([[7], [8], [9]]))
    assert packed.tolist() == [[1, 2], [8, 8], [3, 9]]
    assert pack_rows(mask & False, np.empty(0), 0.0).shape == (3, 0)


def test_a_singular_system_spoils_no_other():
    matrices = np.array([[[2.0, 0], [1, 4]], [[1, 2], [2, 4]], [[np.nan, 0], [0, 1]]])
    solved = quiet(solve_each)(matrices, np.full((3, 2), 2.0))
    assert_allclose(solved[0], [1, 0.25])
    assert np.isnan(solved[1:, 0]).all()


def test_quiet_leaves_the_callers_settings_alone():
    with np.errstate(all="raise"):
        assert quiet(np.log)(0.0) == -np.inf
        assert set(np.geterr().values()) == {"raise"}


class Record(NamedTuple):
    values: np.ndarray
    flags: np.ndarray


RECORD = Record(np.arange(8.0).reshape(4, 2), np.array([True, False, True, True]))


def test_gather_undoes_take():
    rows = [np.array([3, 0]), np.array([2]), np.array([1])]
    joined = _batches.gather([_batches.take(RECORD, part) for part in rows], rows)
    for actual, expected in zip(joined, RECORD, strict=True):
        assert_array_equal(actual, expected)


def test_scatter_leaves_blanks():
    present = np.array([True, False, True, True, True])
    values, flags = _batches.scatter(RECORD, present)
    assert_array_equal(values[present], RECORD.values)
    assert np.isnan(values[1]).all()
    assert flags.tolist() == [True, False, False, True, True]


@pytest.mark.parametrize(("length", "size"), [(0, 3), (6, 3), (7, 3), (2, 9), (3, 0)])
def test_slices_cover_a_range_once(length, size):
    parts = [list(range(length))[part] for part in _batches.slices(length, size)]
    assert [i for part in parts for i in part] == list(range(length))
    assert max(map(len, parts)) <= max(size, 1)


@pytest.mark.parametrize(("rows", "kinds"), [(0, 1), (1, 1), (9, 1), (60, 3)])
def test_distinct_rows(rows, kinds):
    table = np.random.default_rng(0).integers(0, kinds, (rows, 3)).astype(float)
    first, inverse = _batches.distinct_rows(table)
    assert_array_equal(table[first][inverse], table)
    assert len(first) == len(set(map(tuple, table)))


def test_similar_rows_keep_padded_groups_small():
    widths = np.random.default_rng(0).geometric(0.02, 200)
    groups = _batches.similar_rows(widths, 150)
    assert sorted(np.concatenate(groups)) == list(range(200))
    assert all(len(g) == 1 or len(g) * widths[g].max() <= 150 for g in groups)


@pytest.mark.parametrize("n_jobs", [None, 2])
def test_runner_keeps_the_order_and_silences_numpy(n_jobs, capsys):
    runner = _batches.Runner(n_jobs, verbose=True)
    assert runner.map(np.log2, [4.0, 0.0, 2.0], "logs") == [2, -np.inf, 1]
    assert "logs: 3/3" in capsys.readouterr().err
