"""Numbers that were read as text: "1,234.5", "3,1 kg", or "2.5" beside a "?".

1. Each distinct cell is split into a sign, digits and a unit. The digits are read
   twice, with a decimal point and with a decimal comma.
2. A column holds numbers if most of its cells have a reading. Marks for missing values
   and limits such as "<0.5" have no vote.
3. Its notation is the unit and the decimal mark that read the most cells. A cell that
   this notation does not read is a stray.
"""

import re
import sys
import unicodedata
from decimal import Decimal
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from skrobust._typing import Array

# Dashes and apostrophes become plain ones, and characters of no width are dropped.
_TYPOGRAPHY = str.maketrans("\u2212\u2013\u2014\u2019", "---'", "\u200b\u200e\ufeff")
_SWAPPED_MARKS = str.maketrans(".,", ",.")
# Only a currency may come first, since "A12" and "Week 3" are labels.
_CURRENCY = r"[A-Z]{0,2}[$€£¥₹₩₽]|USD|EUR|GBP|CHF|JPY|CNY|INR|CAD|AUD|SEK|Rs\.?|kr\.?"
_QUANTITY = re.compile(
    rf"(?P<sign>[-+]?) ?(?P<currency>{_CURRENCY})? ?(?P<inner_sign>-?)"
    r"(?P<digits>[.,]?\d(?:[\d.,]|[ '](?=\d))*(?:[eE][-+]?\d+)?)(?P<last_sign>-?) ?"
    r"(?P<unit>(?:[^\W\d_]|[%‰°$€£¥₹₩₽])(?:[^\W\d_]|[%/.]){0,11}[23]?)?"
)
# Digits in groups of three, or of two and three as in India, with a decimal point.
_DIGITS = re.compile(
    r"(\d*|[1-9]\d{0,2}([, ']\d{2,3})*[, ']\d{3})(\.\d*)?([eE][-+]?\d+)?"
)
# A number in other text, with no word before it. More digits right after it would make
# it a date, a time or a version, as would a year at the end.
_IN_TEXT = re.compile(
    r"(?P<before>\W*)\d[\d,_]*[.,]\d+(?![.:/-]?\d).*"
    r"|-?\d[\d,]* (?P<after>[^\W\d].*)(?<!\d\d)"
)
_NO_VALUE = re.compile(
    r"[\W_]*|#.*|[<>≤≥]=? ?-?[\d.,]+.*|n[./]? ?[ad]\.?|nan|null|none|missing|unknown",
    re.IGNORECASE,
)
# Distinct numbers outvote distinct words if they are over so many times as many.
_DISTINCT_MAJORITY = 2


class Notation(NamedTuple):
    """How a column writes its numbers. A cell may leave out the unit."""

    decimal: str = "."
    unit: str = ""


class Cells(NamedTuple):
    """The distinct cells of a column, and their readings, which are NaN if invalid."""

    places: Array  # of each row's cell among them, or -1 for a missing one
    texts: Array
    counts: Array
    with_point: Array
    with_comma: Array
    units: Array

    @classmethod
    def of(cls, column: pd.Series) -> "Cells":
        """Read a column of text or objects."""
        try:
            places, distinct = pd.factorize(column.to_numpy(object))
        except TypeError:  # Lists and the like have no hash.
            places, distinct = pd.factorize(column.map(str, na_action="ignore"))
        readings = np.array(list(map(_read_cell, distinct)), object).reshape(-1, 3).T
        counts = np.bincount(places[places >= 0], minlength=len(distinct))
        point, comma = readings[:2].astype(float)
        return cls(places, np.asarray(distinct), counts, point, comma, readings[2])

    @property
    def readable(self) -> Array:
        """Which are numbers in some notation."""
        return ~(np.isnan(self.with_point) & np.isnan(self.with_comma))

    def by_row(self, values: Array, missing: float) -> Array:
        """Spread a value for each distinct cell over the rows."""
        return np.append(values, missing)[self.places]

    def read(self, notation: Notation) -> Array:
        """Return the value of each in a notation, or NaN."""
        values = self.with_point if notation.decimal == "." else self.with_comma
        return np.where(
            (self.units == "") | (self.units == notation.unit), values, np.nan
        )

    def words(self, numbers: Array) -> Array:
        """Tell which of those that are no ``numbers`` count against the column."""
        words = ~numbers
        words[words] = [not _marks_no_value(text) for text in self.texts[words]]
        return words

    def are_mostly(self, numbers: Array) -> bool:
        """Tell whether the ``numbers`` outvote the words, by row or as distinct cells.

        The second vote is for a column in which most rows say "not measured".
        """
        words = self.words(numbers)
        by_row = self.counts[numbers].sum() > self.counts[words].sum()
        return bool(by_row or numbers.sum() > _DISTINCT_MAJORITY * words.sum())

    def likeliest_notation(self) -> Notation:
        """Return the notation that reads most cells. In a tie, the mark is a point."""
        rows = pd.Series(self.counts * self.readable).groupby(self.units).sum()
        unit = str(rows.idxmax())
        return max(
            (Notation(".", unit), Notation(",", unit)),
            key=lambda notation: self.counts[~np.isnan(self.read(notation))].sum(),
        )

    def ambiguous(self) -> Any:
        """Return a cell such as "1,234", if no other one tells what its comma means."""
        if (np.isnan(self.with_point) != np.isnan(self.with_comma)).any():
            return None
        return next(iter(self.texts[abs(self.with_point) > abs(self.with_comma)]), None)

    def in_same_text(self) -> Array:
        """Tell which hold a number in the commonest text, as "2.5 ± 0.1" may."""
        matches = [_IN_TEXT.fullmatch(str(text)) for text in self.texts]
        texts = pd.Series(
            [m and (m["before"], m["after"]) for m in matches], dtype=object
        )
        kinds, _ = pd.factorize(texts)
        rows = np.bincount(kinds[kinds >= 0], self.counts[kinds >= 0], minlength=1)
        return kinds == rows.argmax()

    def are_padded_codes(self) -> bool:
        """Tell whether all are digits of one length, some with a leading 0."""
        texts = [str(text) for text in self.texts[self.readable]]
        return all(
            text.isdigit() and len(text) == len(texts[0]) > 1 for text in texts
        ) and any(text.startswith("0") for text in texts)


def _marks_no_value(cell: object) -> bool:
    """Tell whether a cell is a usual mark for a missing value, or a limit."""
    return isinstance(cell, str) and bool(_NO_VALUE.fullmatch(cell.strip()))


def _read_cell(cell: object) -> tuple[float, float, str]:
    """Return the value with a decimal point, that with a comma, and the unit."""
    if isinstance(cell, Real | Decimal) and not isinstance(cell, bool | np.timedelta64):
        if isinstance(cell, int) and abs(cell) > sys.float_info.max:
            cell = np.inf if cell > 0 else -np.inf
        return float(cell), float(cell), ""
    if not isinstance(cell, str):
        return np.nan, np.nan, ""
    # Spreadsheets keep a number as text by writing '12 or ="12".
    text = unicodedata.normalize("NFKC", cell).translate(_TYPOGRAPHY)
    text = text.strip(" \t\r\n'\"=")
    if text.startswith("(") and text.endswith(")"):  # An accountant's minus.
        text = "-" + text[1:-1]
    if text.lower().lstrip("+-") in ("inf", "infinity"):
        return (infinity := -np.inf if "-" in text else np.inf), infinity, ""
    if not (parts := _QUANTITY.fullmatch(text)):
        return np.nan, np.nan, ""
    negative = "-" in parts["sign"] + parts["inner_sign"] + parts["last_sign"]
    digits, sign = parts["digits"], -1.0 if negative else 1.0
    return (
        sign * _with_point(digits),
        sign * _with_point(digits.translate(_SWAPPED_MARKS)),
        (parts["currency"] or "") + (parts["unit"] or ""),
    )


def _with_point(digits: str) -> float:
    if not _DIGITS.fullmatch(digits):
        return np.nan
    return float(digits.replace(",", "").replace(" ", "").replace("'", ""))
