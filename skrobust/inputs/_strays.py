"""The cells in a column of numbers that are no numbers, and what to say of them."""

from collections import defaultdict
from collections.abc import Hashable, Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from skrobust._typing import Array
from skrobust._warn import warn
from skrobust.data._labels import Labels, shown
from skrobust.inputs._notation import Cells, Notation

# A warning quotes so many kinds of stray cells in a column, and counts the rest.
_QUOTED_STRAYS = 3


class Strays(NamedTuple):
    """The stray cells of one column, in some of the rows."""

    column: int
    cells: int
    examples: dict[str, Hashable]  # some texts, each with the first row that has it
    has_words: bool  # as opposed to marks for missing values, and limits
    has_numbers: bool


def read_column(column: pd.Series, j: int, notation: Notation) -> tuple[Array, Strays]:
    """Return the numbers in column ``j``, with NaN for its strays."""
    cells = Cells.of(column)
    values = cells.read(notation)
    read = ~np.isnan(values)
    stray = column[cells.by_row(~read, False)]
    first = stray.astype(str).drop_duplicates().iloc[:_QUOTED_STRAYS]
    examples = dict(zip(first, first.index.tolist(), strict=True))
    found = Strays(
        j, len(stray), examples, bool(cells.words(read).any()), bool(read.any())
    )
    return cells.by_row(values, np.nan), found


def report_strays(labels: Labels, strays: Iterable[Strays]) -> None:
    """Warn of stray cells, and refuse a column that has words and no number."""
    counts = np.zeros(labels.width, dtype=int)
    words, numbers = np.zeros((2, labels.width), dtype=bool)
    examples: dict[int, dict[str, Hashable]] = defaultdict(dict)
    for found in strays:
        counts[found.column] += found.cells
        words[found.column] |= found.has_words
        numbers[found.column] |= found.has_numbers
        for text, row in found.examples.items():
            examples[found.column].setdefault(text, row)

    def details(j: int) -> str:
        quoted = list(examples[j].items())[:_QUOTED_STRAYS]
        rest = counts[j] - len(quoted)
        cells = ", ".join(f"{shown(text)} in row {shown(row)}" for text, row in quoted)
        return cells + f" and {rest} more" * bool(rest)

    if (retyped := words & ~numbers).any():
        where = labels.listing(retyped, details)
        raise ValueError(
            f"X has no numbers like those of the fit in {where}. Give it the dtype and "
            "the notation that it had then."
        )
    if counts.any():
        warn(
            f"Some cells of {labels.listing(counts > 0, details)} are not numbers like "
            "the rest. They were taken as missing, and the rest were judged. Mend "
            "them, or pass pandas.read_csv na_values for marks of missing values, and "
            "skiprows for a title or a row of units."
        )
