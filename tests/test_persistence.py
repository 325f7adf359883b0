"""Stored objects: round trips, what a pickle holds, and older and newer formats."""

import copy
import json
import pickle
import pickletools
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from sklearn import config_context
from sklearn.base import clone
from sklearn.pipeline import make_pipeline

import skrobust
from skrobust import (
    Family,
    InfluenceCurve,
    OutlierClipper,
    OutlyingnessTransformer,
    Parameter,
    RMXEstimator,
    RMXOutlierDetector,
    RMXScaler,
    RMXWarning,
)
from tests.cases import ORDINARY
from tests.data.pickles.generate import NEW, answers, outputs

STORED = Path(__file__).parent / "data" / "pickles"
CLASSES = [
    RMXEstimator,
    OutlyingnessTransformer,
    RMXOutlierDetector,
    OutlierClipper,
    RMXScaler,
]
every_class = pytest.mark.parametrize("cls", CLASSES)


class Rayleigh(Family):
    parameters = (Parameter("scale", role="scale"),)

    def support(self, scale):
        return 0.0, np.inf

    def logpdf(self, x, scale):
        return np.log(x / scale**2) - (x / scale) ** 2 / 2

    def cdf(self, x, scale):
        return -np.expm1(-((x / scale) ** 2) / 2)


def table(rows=100):
    X = np.random.default_rng(0).gamma([2, 5], [3, 2], (rows, 2))
    return pd.DataFrame(X, columns=["a", "b"])


def reloaded(stored):
    return pickle.loads(pickle.dumps(stored))


def assert_same(first, second):
    assert type(first) is type(second)
    expected, actual = outputs(first), outputs(second)
    assert expected.keys() == actual.keys()
    for name in expected:
        assert_array_equal(actual[name], expected[name], err_msg=name)


def foreign_names(stored):
    """Return what a pickle imports, other than public classes and NumPy's arrays."""
    # Up to protocol 3, one opcode holds both the module and the name.
    opcodes = pickletools.genops(pickle.dumps(stored, protocol=3))
    names = {name for opcode, name, _ in opcodes if opcode.name == "GLOBAL"}
    public = {f"skrobust {name}" for name in [*skrobust.__all__, "_restore"]}
    assert names & public
    return {name for name in names - public if not name.startswith("numpy")}


@every_class
@pytest.mark.parametrize(
    "family", ["gamma", stats.fisk, Rayleigh()], ids=["name", "scipy", "own"]
)
def test_round_trips(cls, family, tmp_path):
    fitted = cls(family).fit(table())
    joblib.dump(fitted, tmp_path / "fit")
    for twin in (
        reloaded(fitted),
        copy.deepcopy(fitted),
        joblib.load(tmp_path / "fit"),
        joblib.load(tmp_path / "fit", mmap_mode="r"),
    ):
        assert_same(fitted, twin)
    assert_same(fitted, clone(twin).fit(table()))


@pytest.mark.parametrize("case", ORDINARY, ids=str)
def test_every_family_keeps_its_whole_fit(case):
    x = pd.Series(case.draw(500), name="x")
    fitted = RMXEstimator(case.family, fixed=case.fixed).fit(x)
    twin = reloaded(fitted)
    assert twin.get_params() == fitted.get_params()
    assert twin.summary() == fitted.summary()
    assert_array_equal(twin.influence_curve_(x), fitted.influence_curve_(x))
    assert_array_equal(twin.sample(5, random_state=0), fitted.sample(5, random_state=0))
    assert not foreign_names(fitted)


@every_class
def test_an_unfitted_estimator_keeps_its_arguments(cls):
    estimator = cls(stats.fisk, eps=(0.01, 0.1), fixed={"c": 3}, steps=2)
    assert reloaded(estimator).get_params() == estimator.get_params()


@every_class
def test_columns_without_an_ordinary_fit_load_silently(cls):
    with pytest.warns(RMXWarning):
        fitted = cls().fit(table().assign(b=7.0))
    assert_same(fitted, reloaded(fitted))


def test_a_curve_is_stored_on_its_own():
    curve = RMXEstimator(stats.fisk).fit(table()).influence_curve_
    for stored in curve, curve[1]:
        assert_same(stored, reloaded(stored))
        assert not foreign_names(stored)


@pytest.mark.parametrize("cls", [RMXEstimator, RMXScaler])
@pytest.mark.parametrize("columns", ["a", ["a", "b"]], ids=["Series", "DataFrame"])
def test_an_earlier_fit_as_the_start_is_stored_without_pandas(cls, columns):
    X = table().assign(b=lambda frame: 1.1 * frame.a)
    start = RMXEstimator("gamma").fit(X[columns]).params_
    fitted = cls("gamma", start=start).fit(X)
    assert not foreign_names(fitted)
    assert fitted.start is start
    assert_same(fitted, reloaded(fitted).fit(X))


@every_class
def test_a_start_that_holds_series_keeps_its_labels(cls):
    shapes = pd.Series({"b": 5.0, "a": 2.0})
    fitted = cls("gamma", start={"shape": shapes, "scale": [3, 2]}).fit(table())
    assert not foreign_names(fitted)
    twin = reloaded(fitted)
    pd.testing.assert_series_equal(twin.start["shape"], shapes)
    assert_same(fitted, twin.fit(table()))


@pytest.mark.parametrize(
    "names",
    [
        pd.to_datetime(["2024-01-31", "2024-02-29"]),
        pd.date_range("2024-10-27 02:30Z", periods=2).tz_convert("Europe/Berlin"),
        pd.period_range("2024-01", periods=2, freq="M"),
        pd.to_timedelta([1, 90], unit="min"),
        pd.interval_range(0, 2),
        pd.MultiIndex.from_product([["x"], pd.date_range("2024", periods=2)]),
    ],
    ids=lambda names: str(names.dtype),
)
def test_dates_as_column_names_are_stored_without_pandas(names):
    fitted = RMXEstimator("gamma").fit(table().set_axis(names, axis=1))
    assert not foreign_names(fitted)
    twin = reloaded(fitted)
    assert twin.params_.index.tolist() == names.tolist()
    assert twin.summary() == fitted.summary()


@every_class
def test_a_fit_keeps_what_it_rejected(cls):
    X = table()
    X.iloc[:7, 1] = 1e6
    fitted = cls("gamma", reject=0.01).fit(X)
    twin = reloaded(fitted)
    assert_same(fitted, twin)
    assert twin.reject == 0.01
    assert_array_equal(getattr(twin, "estimator_", twin).n_rejected_, [0, 7])


def test_a_fit_keeps_what_it_knows_of_a_misfit():
    with pytest.warns(RMXWarning, match="does not fit"):
        fitted = RMXEstimator().fit(stats.lognorm(2).rvs(1000, random_state=0))
    twin = reloaded(fitted)
    assert twin.summary() == fitted.summary()
    with pytest.warns(RMXWarning, match="the sample itself about 9"):
        twin.quantile(0.99)


def test_version_1_has_the_newer_members_and_can_be_stored_again():
    stored = pickle.loads((STORED / "v1" / "RMXEstimator.pkl").read_bytes())
    assert clone(stored).reject is False
    assert not np.any(stored.n_rejected_)
    assert_allclose(stored.estimate(lambda d: d.median()), stored.quantile(0.5), 1e-3)
    assert reloaded(stored).summary() == stored.summary()


def test_set_output_survives():
    scaler = RMXScaler().set_output(transform="pandas").fit(table())
    pd.testing.assert_frame_equal(
        reloaded(scaler).transform(NEW), scaler.transform(NEW)
    )
    assert not foreign_names(scaler)


def test_a_request_for_weights_survives():
    X, weights = table(), np.arange(100) % 3
    with config_context(enable_metadata_routing=True):
        scaler = RMXScaler().set_fit_request(sample_weight="seen")
        pipeline = make_pipeline(reloaded(scaler)).fit(X, seen=weights)
    assert_same(pipeline[0], RMXScaler().fit(X, sample_weight=weights))


@every_class
@pytest.mark.parametrize("family", ["gamma", stats.fisk], ids=["name", "scipy"])
def test_a_pickle_names_only_public_classes(cls, family):
    # Cloning copies a SciPy distribution.
    assert not foreign_names(clone(cls(family)).fit(table()))


def test_a_family_of_ones_own_is_the_only_other_name():
    fitted = OutlierClipper(Rayleigh()).fit(table())
    assert foreign_names(fitted) == {f"{__name__} Rayleigh"}


@every_class
def test_a_fit_keeps_no_training_data(cls):
    short, long = (
        pickle.dumps(cls().fit(table(n), sample_weight=np.ones(n))) for n in (20, 5000)
    )
    assert len(short) == len(long) < 5000
    assert not any(value.tobytes() in short for value in table(20).to_numpy().flat)


@pytest.mark.parametrize("cls", [*CLASSES, InfluenceCurve])
def test_version_1_still_loads_and_computes_the_same(cls):
    path = STORED / "v1" / cls.__name__
    stored = pickle.loads(path.with_suffix(".pkl").read_bytes())
    expected = json.loads(path.with_suffix(".json").read_text())
    assert type(stored) is cls
    actual = outputs(stored)
    assert expected
    for name, values in expected.items():
        assert_allclose(actual[name], values, rtol=1e-6, err_msg=name)


@pytest.mark.parametrize("path", sorted(STORED.glob("v2/*.pkl")), ids=lambda p: p.stem)
def test_version_2_still_loads_and_computes_the_same(path):
    stored = pickle.loads(path.read_bytes())
    expected = json.loads(path.with_suffix(".json").read_text())
    actual = outputs(stored)
    assert expected
    assert not foreign_names(stored)
    for name, values in expected.items():
        assert_allclose(1.0 * actual[name], 1.0 * np.array(values), 1e-6, err_msg=name)


# Some of these fits were made with sigma or by group, or have a refuted tail.
@pytest.mark.filterwarnings("ignore:X has feature names")
@pytest.mark.filterwarnings("ignore::skrobust.RMXWarning")
@pytest.mark.parametrize("path", sorted(STORED.glob("v3/*.pkl")), ids=lambda p: p.stem)
def test_version_3_still_loads_and_computes_the_same(path):
    stored = pickle.loads(path.read_bytes())
    expected = json.loads(path.with_suffix(".json").read_text())
    actual = outputs(stored) | answers(stored)
    assert expected
    assert not foreign_names(stored)
    for name, values in expected.items():
        assert_allclose(1.0 * actual[name], 1.0 * np.array(values), 1e-6, err_msg=name)


def test_every_estimator_class_has_a_stored_pickle():
    classes = {n for n in skrobust.__all__ if hasattr(getattr(skrobust, n), "fit")}
    assert classes <= {path.stem for path in STORED.glob("v2/*.pkl")}


@pytest.mark.parametrize("cls", [*CLASSES, InfluenceCurve])
def test_a_newer_format_is_refused(cls):
    data = (STORED / "v1" / f"{cls.__name__}.pkl").read_bytes()
    # The outermost object's version is the first small integer in its pickle.
    at = next(at for code, _, at in pickletools.genops(data) if code.name == "BININT1")
    assert data[at + 1] == 1
    newer = data[: at + 1] + bytes([99]) + data[at + 2 :]
    with pytest.raises(ValueError, match=r"format version 99.*Upgrade skrobust"):
        pickle.loads(newer)
