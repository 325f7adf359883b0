"""Tables as pandas reads them from saved files: the same fit, or the cause."""

import io

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from skrobust import RMXEstimator
from tests.univariate.support import one_warning

RNG = np.random.default_rng(0)
TABLE = pd.DataFrame(
    {
        "mass": RNG.normal(70, 8, 30).round(1),
        "price": RNG.normal(1500, 200, 30).round(2),
    }
)


def saved(table=TABLE, **options):
    return table.to_csv(index=False, lineterminator="\n", **options)


def read(text, **options):
    return pd.read_csv(io.BytesIO(text.encode()), **options)


def fitted(table):
    return RMXEstimator().fit(table).params_


SAME = {
    "byte-order mark": ("\ufeff" + saved(), {}),
    "windows line ends": (saved().replace("\n", "\r\n"), {}),
    "blank rows": (saved().replace("\n", "\n\n"), {}),
    "rows of separators": (saved() + ",\n,\n", {}),
    "marked gaps": (saved() + "NA,n/a\n#N/A,null\n", {}),
    "quotes": (saved(quoting=1), {}),
    "exponents": (saved(float_format="%.6E"), {}),
    "read as text": (saved(), {"dtype": str}),
    "nullable dtypes": (saved() + ",\n", {"dtype_backend": "numpy_nullable"}),
}

# The text, what the message must say, and the remedy that it names.
MISREAD = {
    "semicolons": (saved(sep=";"), "column 'mass;price'.* sep", {"sep": ";"}),
    "tabs": (saved(sep="\t"), r"column 'mass\\tprice'.* sep", {"sep": "\t"}),
    "semicolons and decimal commas": (
        saved(sep=";", decimal=","),
        "'mass;price'.* sep and decimal",
        {"sep": ";", "decimal": ","},
    ),
    "quoted decimal commas": (
        saved(decimal=","),
        "'71,0' in column 'mass'.* decimal=','",
        {"decimal": ","},
    ),
    "thousands": (
        saved(TABLE.map("{:,}".format)),
        "'1,.* in column 'price'.* thousands=','",
        {"thousands": ","},
    ),
    "title": ("Report\n" + saved(), "column 'Report'.*skiprows", {"skiprows": 1}),
    "title from a spreadsheet": (
        "Report,\n,\n" + saved(),
        "'mass' in column 'Report'.*skiprows",
        {"skiprows": 2},
    ),
    "row of units": (
        saved().replace("\n", "\nkg,EUR\n", 1),
        "'kg' in column 'mass'.*skiprows",
        {"skiprows": [1]},
    ),
    "spreadsheet errors": (
        saved() + "#DIV/0!,-\n",
        "'#DIV/0!' in column 'mass'.*na_values",
        {"na_values": ["#DIV/0!", "-"]},
    ),
}


@pytest.mark.parametrize("kind", SAME)
def test_same_fit(kind):
    text, options = SAME[kind]
    assert_frame_equal(fitted(read(text, **options)), fitted(TABLE))


@pytest.mark.parametrize("kind", MISREAD)
def test_the_message_names_a_remedy_that_works(kind):
    text, cause, remedy = MISREAD[kind]
    with pytest.raises(ValueError, match=cause):
        fitted(read(text))
    assert_frame_equal(fitted(read(text, **remedy)), fitted(TABLE))


def test_trailing_separator_adds_an_empty_column():
    with one_warning(r"column 'Unnamed: 2' \(0 values, 30 missing\)"):
        params = fitted(read(saved().replace("\n", ",\n")))
    assert_frame_equal(params.iloc[:2], fitted(TABLE))


def test_trailing_separator_below_the_header_is_named():
    text = saved().replace("\n", ",\n").replace(",\n", "\n", 1)
    with one_warning("index_col=False"):
        fitted(read(text))
    assert_frame_equal(fitted(read(text, index_col=False)), fitted(TABLE))


ONE_COLUMN = {
    "ordinary": TABLE["mass"],
    "sorted": TABLE["mass"].sort_values(),
    "below one": TABLE["mass"] / 100,
    "around zero": (TABLE["mass"] - 70) / 10,
}


@pytest.mark.parametrize("kind", ONE_COLUMN)
@pytest.mark.parametrize("selection", [["mass"], "mass"], ids=["frame", "series"])
def test_one_column_with_decimal_commas_warns(kind, selection):
    # pandas takes the digits before the comma for the index.
    text = saved(ONE_COLUMN[kind], sep=";", decimal=",", float_format="%.2f")
    with one_warning("'mass' may hold only the digits after a decimal comma"):
        fitted(read(text)[selection])


REARRANGED = {
    "shuffled": lambda t: t.sample(frac=1, random_state=0),
    "resampled": lambda t: t.sample(frac=3, replace=True, random_state=0),
    "stacked": lambda t: pd.concat([t, t + 1, t + 2]),
    "filtered": lambda t: t[t["price"] > 1400],
    "named index": lambda t: t.set_index(pd.Index(t["price"] % 3, name="group")),
}


@pytest.mark.parametrize("kind", REARRANGED)
def test_an_honest_index_is_not_suspected(kind):
    table = REARRANGED[kind](TABLE[["price"]].astype(int))
    assert_frame_equal(fitted(table), fitted(table.reset_index(drop=True)))
    fitted(table["price"])
