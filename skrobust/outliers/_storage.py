"""What a screen adds to the fit of the whole table, as plain values and arrays.

The fields of the records below are part of the format of a pickle.
"""

from typing import Any

from skrobust._persistence import State, from_plain, store, to_plain
from skrobust.data._labels import Labels
from skrobust.inputs._notation import Notation
from skrobust.inputs._raw import Schema
from skrobust.outliers._groups import Groups
from skrobust.outliers._related import Relations, View
from skrobust.outliers._screen import ColumnFits, Screen
from skrobust.univariate._storage import restore_result, store_result

_VIEWS = ("raw", "logarithmic")


def store_screen(screen: Screen) -> State:
    """Return the state of a screen, without the fit of the whole table."""
    schema, by_group = screen.schema, screen.by_group
    return {
        "schema": _fields(schema, "labels", "notations"),
        "labels": store("labels", schema.labels),
        "notations": [one and _fields(one) for one in schema.notations],
        "rate": screen.rate,
        "groups": screen.groups and _fields(screen.groups),
        "by_group": by_group and (store_result(by_group.result), by_group.bounds),
        "relations": {
            group: _fields(one) | {name: _fields(getattr(one, name)) for name in _VIEWS}
            for group, one in screen.relations.items()
        },
    }


def _fields(record: Any, *nested: str) -> State:
    return to_plain({k: v for k, v in record._asdict().items() if k not in nested})


def restore_screen(state: State, whole: ColumnFits) -> Screen:
    """Invert :func:`store_screen`."""
    schema = Schema(
        labels=Labels(**from_plain(state["labels"])),
        notations=[one and Notation(**one) for one in state["notations"]],
        **state["schema"],
    )
    groups, by_group = state["groups"], state["by_group"]
    return Screen(
        schema,
        state["rate"],
        whole,
        groups and Groups(**from_plain(groups)),
        by_group and ColumnFits(restore_result(by_group[0]), by_group[1]),
        {
            group: Relations(**one | {name: View(**one[name]) for name in _VIEWS})
            for group, one in state["relations"].items()
        },
    )
