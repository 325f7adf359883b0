"""Dirty columns, misread files, and tomorrow's batch."""

import io
import pickle
from decimal import Decimal

import dask.array as da
import dask.dataframe as dd
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from pandas.testing import assert_frame_equal
from scipy import stats
from sklearn.exceptions import NotFittedError

from skrobust import RMXEstimator, RMXOutlierDetector, RMXWarning, find_outliers
from skrobust.plotting import OutlyingnessDisplay
from tests.mixed import ideal
from tests.test_persistence import foreign_names

PRICE = ideal(stats.norm(1500, 300), 60).round(1)
PRICE[[5, 45]] = -9000.5, 99000.5
TABLE = pd.DataFrame(
    {
        "shop": list("abc") * 20,
        "price": PRICE,
        "day": pd.date_range("2020", periods=60),
        "mass": np.r_[ideal(stats.norm(70, 8), 59).round(1), 700.5],
        "open": np.arange(60) > 0,
    }
)
CELLS = {(5, "price", -9000.5), (45, "price", 99000.5), (59, "mass", 700.5)}
LIBRARIES = {
    "pandas": lambda table: table,
    "polars": pl.from_pandas,
    "dask": lambda table: dd.from_pandas(table, npartitions=2),
}


def cells(found):
    return set(zip(found["row"], found["column"], found["value"], strict=True))


def spelled(spell):
    return TABLE.assign(price=[spell(x) for x in PRICE])


def with_stray(text, rows=(7,)):
    table = spelled(str)
    table.loc[list(rows), "price"] = text
    return table


@pytest.fixture(scope="module")
def detector():
    return RMXOutlierDetector("auto", reject=True).fit(TABLE)


@pytest.mark.parametrize("text", ["-", "?", "n.a.", "#DIV/0!", "<0.5", " ", "5 kg"])
def test_a_stray_cell_is_named_and_the_rest_is_judged(text):
    with pytest.warns(RMXWarning) as caught:
        found = find_outliers(with_stray(text))
    assert len(caught) == 1
    assert str(caught[0].message).count(f"column 'price' ({text!r} in row 7)") == 1
    assert_frame_equal(
        found,
        find_outliers(TABLE.assign(price=with_stray(None)["price"].astype(float))),
    )


@pytest.mark.parametrize("library", LIBRARIES)
def test_strays_may_fill_most_of_a_column(library):
    table = with_stray("not measured", [*range(6, 45)])
    with pytest.warns(RMXWarning, match="'not measured' in row 6 and 38 more"):
        assert cells(find_outliers(LIBRARIES[library](table))) == CELLS


SPELLINGS = {
    "text": str,
    "decimal comma": lambda x: str(x).replace(".", ","),
    "thousands": "{:,}".format,
    "both": lambda x: f"{x:_}".replace(".", ",").replace("_", "."),
    "narrow spaces": lambda x: f"{x:_}".replace("_", "\u202f").replace("-", "\u2212"),
    "apostrophes": lambda x: f"{x:_}".replace("_", "'"),
    "unit": "{} kg/m²".format,
    "unseen characters": "\ufeff{}\r\n".format,
    "rupees": "Rs. {}".format,
    "percent": "{}%".format,
    "accounts": lambda x: f"${x:,.2f}" if x > 0 else f"(${-x:,.2f})",
    "objects": lambda x: int(x) if x % 1 == 0 else Decimal(str(x)),
}


@pytest.mark.parametrize("kind", SPELLINGS)
def test_other_spellings_give_the_same_lines(kind, detector):
    table = spelled(SPELLINGS[kind])
    assert_frame_equal(find_outliers(table), detector.find_outliers(TABLE))


@pytest.mark.parametrize(
    ("spell", "message", "count"),
    [
        (lambda x: f"{x:,.0f}", "comma of .* in column 'price' .*decimal=','", 3),
        (lambda x: f"{x} {'gmkt'[int(x) % 4]}", "'price' differ in their unit", 1),
        (
            lambda x: f"ask {x}" if x > 1400 else x,
            "3.% of the cells of column 'price'",
            1,
        ),
    ],
)
def test_an_ambiguous_column_is_named(spell, message, count):
    with pytest.warns(RMXWarning, match=message):
        assert len(find_outliers(spelled(spell))) == count


@pytest.mark.parametrize(
    "form", ["~{}", "{}*", "{} ± 0.2", "{} mg/100ml", "{:.0f} sq ft"]
)
def test_numbers_within_other_text_are_named(form):
    with pytest.warns(RMXWarning, match="column 'price' hold numbers within text"):
        assert cells(find_outliers(spelled(form.format))) == {(59, "mass", 700.5)}


def test_an_integer_past_all_floats_is_listed():
    table = TABLE.astype({"price": object})
    table.loc[7, "price"] = 10**400
    assert cells(find_outliers(table)) == CELLS | {(7, "price", np.inf)}


@pytest.mark.parametrize("names", [[10, 20], [0, 1], [("a", 1), ("a", 2)]], ids=str)
def test_names_need_not_be_text_to_be_matched(names):
    table = TABLE[["price", "mass"]].set_axis(pd.Index(names), axis=1)
    fitted = RMXOutlierDetector("auto", reject=True).fit(table)
    swapped = fitted.find_outliers(table.iloc[:, ::-1])
    assert_frame_equal(swapped, fitted.find_outliers(table))


@pytest.mark.parametrize("library", LIBRARIES)
def test_numbers_in_a_column_that_was_empty_are_named(library):
    with pytest.warns(RMXWarning, match="Too few values in column 'tip'"):
        fitted = RMXOutlierDetector("auto", reject=True).fit(TABLE.assign(tip=np.nan))
    assert cells(fitted.find_outliers(TABLE.assign(tip=np.nan))) == CELLS
    with pytest.warns(RMXWarning, match="numbers in column 'tip' were passed over"):
        fitted.find_outliers(LIBRARIES[library](TABLE.assign(tip=1e9)))


@pytest.mark.parametrize(
    "form",
    [
        "A{}",
        "Week {}",
        "{:05}",
        "{}-01-02",
        "1.2.{}",
        "{}:30",
        "12:30:{}.5",
        "{} Jan 2024",
    ],
)
def test_labels_with_digits_are_not_numbers(form):
    table = TABLE.assign(label=[form.format(i) for i in [*range(59), 9999]])
    assert cells(find_outliers(table)) == CELLS


def test_numbered_answers_are_not_numbers():
    assert (
        cells(find_outliers(TABLE.assign(a=["1. Yes", "1. Yes", "2. No"] * 20)))
        == CELLS
    )


def read(text, **options):
    return pd.read_csv(io.StringIO(text), **options)


NUMBERS = TABLE[["shop", "mass", "price"]]
MISREAD = {
    "semicolons": (NUMBERS.to_csv(index=False, sep=";"), "sep", {"sep": ";"}),
    "spaces": (NUMBERS.to_csv(index=False, sep=" "), "sep", {"sep": " "}),
    "and commas": (
        NUMBERS.to_csv(index=False, sep=";", decimal=","),
        "sep and decimal",
        {"sep": ";"},
    ),
    "title": ("Sales\n" + NUMBERS.to_csv(index=False), "skiprows", {"skiprows": 1}),
    "sheet": (
        "Sales,,\n,,\n" + NUMBERS.to_csv(index=False),
        "skiprows",
        {"skiprows": 2},
    ),
}


@pytest.mark.parametrize("kind", MISREAD)
def test_a_misread_file_names_a_remedy_that_works(kind):
    text, cause, remedy = MISREAD[kind]
    with pytest.raises(ValueError, match=cause):
        find_outliers(read(text))
    assert cells(find_outliers(read(text, **remedy))) == CELLS


def test_a_separator_in_a_name_is_no_misreading():
    mass = TABLE["mass"].rename("mass; kg").sample(frac=1, random_state=0)
    assert cells(find_outliers(mass)) == {(59, "mass; kg", 700.5)}
    assert RMXEstimator(reject=True).fit(mass).n_rejected_ == 1


def test_dask_keeps_decimals_and_masks():
    decimals = pd.array(
        [Decimal(str(x)) for x in PRICE], pd.ArrowDtype(pa.decimal128(9, 1))
    )
    lazy = dd.from_pandas(TABLE.assign(price=decimals), npartitions=2)
    assert cells(find_outliers(lazy)) == CELLS
    masked = np.ma.masked_greater(np.c_[np.r_[PRICE[:40], [1e6] * 20]], 5e4)
    found = find_outliers(da.from_array(masked, 25))
    assert cells(found) == {(5, 0, -9000.5)}
    assert_frame_equal(found, find_outliers(masked))


@pytest.mark.parametrize("library", LIBRARIES)
def test_the_function_is_the_detector_s_short_form(library):
    table = LIBRARIES[library](spelled(SPELLINGS["decimal comma"]))
    fitted = RMXOutlierDetector("auto", reject=True).fit(table)
    assert not foreign_names(fitted)
    stored = pickle.loads(pickle.dumps(fitted))
    assert_frame_equal(stored.find_outliers(table), find_outliers(table))
    assert cells(stored.find_outliers(table)) == CELLS
    assert np.flatnonzero(np.asarray(stored.predict(table)) < 0).tolist() == [5, 45, 59]
    assert stored.family_.index.tolist() == ["price", "mass"]
    assert np.isfinite(stored.bounds_).all(axis=1).tolist() == [0, 1, 0, 1, 0]


def test_a_batch_is_held_against_the_fit_and_not_itself(detector):
    batch = TABLE.assign(mass=TABLE["mass"] * 1000).set_axis(TABLE["day"])[10:20]
    found = detector.find_outliers(batch[batch.columns[::-1]])
    assert set(found["row"]) == set(batch.index)
    assert_allclose(found[["lower", "upper"]], [detector.bounds_[3]] * 10)
    assert detector.find_outliers(batch[:0]).columns.equals(found.columns)


def test_a_batch_may_bring_its_own_strays_and_infinities(detector):
    with pytest.warns(RMXWarning, match=r"'price' \('\?' in row 7\)"):
        assert detector.find_outliers(with_stray("?")[7:8]).empty
    batch = TABLE[:2].assign(mass=[np.inf, np.nan])
    assert_array_equal(detector.predict(batch), [-1, 1])
    assert detector.find_outliers(batch)["pvalue"].tolist() == [0.0]


def test_a_batch_is_read_in_the_notation_of_the_fit():
    fitted = RMXOutlierDetector("auto", reject=True)
    fitted.fit(spelled(SPELLINGS["decimal comma"]))
    found = fitted.find_outliers(TABLE[:1].assign(price="1,500"))
    assert found["value"].tolist() == [1.5]


CHANGES = {
    "missing": (lambda t: t.drop(columns="mass"), "lacks column 'mass'"),
    "renamed": (lambda t: t.rename(columns={"mass": "kg"}), "lacks column 'mass'"),
    "words": (lambda t: t.assign(mass="heavy"), "column 'mass' .*'heavy'"),
    "dates": (lambda t: t.assign(mass=t["day"]), "column 'mass'"),
    "booleans": (lambda t: t.assign(mass=t["open"]), "column 'mass'"),
    "a unit": (lambda t: t.assign(mass="154 lb"), "column 'mass' .*'154 lb'"),
    "numbers": (lambda t: t.assign(shop=3), "numbers in column 'shop'"),
}


@pytest.mark.parametrize("library", LIBRARIES)
@pytest.mark.parametrize("kind", CHANGES)
def test_a_missing_or_retyped_column_is_named(detector, kind, library):
    change, message = CHANGES[kind]
    with pytest.raises(ValueError, match=message):
        detector.find_outliers(LIBRARIES[library](change(TABLE)))


def test_new_numbers_are_not_passed_over_in_silence(detector):
    with pytest.warns(RMXWarning, match="did not have column 'age'"):
        assert cells(detector.find_outliers(TABLE.assign(age=3, note="a"))) == CELLS


def test_a_named_family_lists_its_cells_too():
    numbers = TABLE[["price", "mass"]]
    fitted = RMXOutlierDetector("normal", reject=True)
    with pytest.raises(NotFittedError):
        fitted.find_outliers(numbers)
    expected = find_outliers(TABLE, family="normal")
    assert_frame_equal(fitted.fit(numbers).find_outliers(numbers), expected)


def test_categories_count_once_a_family_is_named_for_them():
    table = TABLE.astype({"mass": "category"})
    assert len(find_outliers(table)) == 2
    assert cells(find_outliers(table, family={"mass": "normal"})) == CELLS


def test_a_display_takes_the_detector_s_raw_table(detector):
    display = OutlyingnessDisplay.from_estimator(detector, TABLE, column="mass")
    plt.close(display.figure_)
    assert np.flatnonzero(display.flagged).tolist() == [59]
    assert_array_equal(display.bounds, detector.bounds_[3])
