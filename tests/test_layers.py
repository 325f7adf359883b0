"""The architecture: who may import what, and who may know a family by name."""

import ast
import os
import subprocess
import sys
from pathlib import Path

import pytest

import skrobust
from skrobust.families._registry import FAMILIES

ROOT = Path(skrobust.__file__).parent
# From the bottom up. The modules at the top of the package lie below all of these.
LAYERS = [
    *("datasets", "families", "data", "influence", "diagnostics", "univariate"),
    *(
        "regression",
        "selection",
        "inputs",
        "reporting",
        "estimators",
        "outliers",
        "plotting",
    ),
]
TREES = {
    path.relative_to(ROOT).as_posix(): ast.parse(path.read_text(encoding="utf-8"))
    for path in sorted(ROOT.rglob("*.py"))
}
LIBRARIES = ("numpy", "scipy", "pandas", "sklearn")


def height(name):
    return LAYERS.index(name) if name in LAYERS else -1


def imports():
    """Yield each file, its layer, and the parts of each dotted name that it imports."""
    for file, tree in TREES.items():
        layer = file.split("/")[0]
        for node in ast.walk(tree):
            if isinstance(node, ast.Import | ast.ImportFrom):
                assert not getattr(node, "level", 0), f"Relative import in {file}"
                prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                for alias in node.names:
                    yield file, layer, (prefix + alias.name).split(".")


def is_private(name):
    return name.startswith("_") and not name.startswith("__")


def test_every_subpackage_is_a_layer():
    assert {file.split("/")[0] for file in TREES if "/" in file} == set(LAYERS)


def test_imports_point_down():
    def points_up(layer, parts):
        # The package's own namespace holds every layer.
        through_top = len(parts) == 1 or parts[1] in set(skrobust.__all__) - set(LAYERS)
        return through_top or height(parts[1]) > height(layer)

    assert not [
        (file, ".".join(parts))
        for file, layer, parts in imports()
        if parts[0] == "skrobust" and file != "__init__.py" and points_up(layer, parts)
    ]


@pytest.mark.parametrize(
    ("library", "allowed"),
    [
        ("matplotlib", {"plotting"}),
        ("dask", {"inputs", "data"}),
        # Pickles hold the labels and starts of pandas as plain values.
        (
            "pandas",
            {*LAYERS[LAYERS.index("inputs") :], "data", "datasets", "_persistence.py"},
        ),
        ("sklearn", {"estimators", "outliers", "plotting", "exceptions.py"}),
    ],
)
def test_library_stays_in_its_layer(library, allowed):
    assert {layer for _, layer, parts in imports() if parts[0] == library} <= allowed


def test_solvers_know_nothing_of_families():
    assert not [
        file
        for file, _, parts in imports()
        if file.startswith("influence/")
        and file.endswith("_solver.py")
        and parts[:2] == ["skrobust", "families"]
    ]


def test_importing_and_fitting_load_no_optional_library():
    code = (
        "import sys, skrobust; skrobust.RMXEstimator().fit([1, 2, 4, 8]).summary(); "
        "print(sorted({'matplotlib', 'dask', 'distributed'} & set(sys.modules)))"
    )
    result = subprocess.run(
        [sys.executable, "-c", code],
        env=os.environ | {"PYTHONPATH": str(ROOT.parent)},
        capture_output=True,
        text=True,
        check=True,
    )
    assert result.stdout.strip() == "[]"


def family_names_in_logic(tree):
    """Return the lines that name a family, other than as the default of an argument."""
    defaults = {
        default
        for node in ast.walk(tree)
        if isinstance(node, ast.arguments)
        for default in (*node.defaults, *node.kw_defaults)
    }
    return [
        node.lineno
        for node in ast.walk(tree)
        if isinstance(node, ast.Constant)
        and node.value in FAMILIES
        and node not in defaults
    ]


def test_the_search_for_family_names_finds_them():
    code = "def f(family='normal'):\n    return family == 'gamma'"
    assert family_names_in_logic(ast.parse(code)) == [2]


def test_no_family_is_known_by_name_outside_its_layer():
    found = {
        file: lines
        for file, tree in TREES.items()
        if not file.startswith("families/") and (lines := family_names_in_logic(tree))
    }
    assert not found
    modules = {type(family).__module__ for family in FAMILIES.values()}
    assert not [
        (file, ".".join(parts))
        for file, layer, parts in imports()
        if layer != "families" and ".".join(parts[:4]) in modules
    ]


def test_nothing_private_is_taken_from_a_library():
    assert not [
        (file, ".".join(parts))
        for file, _, parts in imports()
        if parts[0] in LIBRARIES and any(map(is_private, parts))
    ]
    modules = {*LIBRARIES, "np", "pd", "stats", "special", "optimize", "sparse"}
    assert not [
        (file, ast.unparse(node))
        for file, tree in TREES.items()
        for node in ast.walk(tree)
        if isinstance(node, ast.Attribute)
        and is_private(node.attr)
        and ast.unparse(node).split(".")[0] in modules
    ]
