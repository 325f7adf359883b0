"""The examples in the manual and the docstrings run, and the manual is complete."""

import doctest
import inspect
import re
import typing
from pathlib import Path

import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pytest
import sklearn
from scipy import stats

import skrobust
import skrobust.plotting
from skrobust.families._registry import FAMILIES

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
PUBLIC = {
    name: value
    for module in (skrobust, skrobust.datasets, skrobust.plotting)
    for name in module.__all__
    if not inspect.ismodule(value := getattr(module, name))
}
FENCED = re.compile(r"^ *```.*?^ *```", flags=re.MULTILINE | re.DOTALL)

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
each_name = pytest.mark.parametrize("name", PUBLIC)


@pytest.fixture
def run_examples(tmp_path, monkeypatch):
    """Run the examples in a text, and undo whatever they write, draw or configure."""
    monkeypatch.chdir(tmp_path)
    matplotlib.use("Agg")

    def run(text, name):
        namespace = {"__name__": "__main__"}
        test = doctest.DocTestParser().get_doctest(text, namespace, name, name, 0)
        flags = doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS
        report = []
        runner = doctest.DocTestRunner(verbose=False, optionflags=flags)
        if runner.run(test, out=report.append).failed:
            pytest.fail("".join(report), pytrace=False)

    with sklearn.config_context(), np.printoptions(), matplotlib.rc_context():
        yield run
    plt.close("all")


def members(value):
    """Return the public methods and properties that this package defines on a class."""
    return {
        name: member
        for base in reversed(getattr(value, "__mro__", ()))
        if base.__module__.startswith("skrobust")
        for name, member in vars(base).items()
        if not name.startswith("_")
        and (inspect.isroutine(member) or isinstance(member, property))
        and not re.fullmatch(r"set_\w+_request", name)  # made by scikit-learn
    }


def arguments(value):
    if inspect.isclass(value) and not inspect.isfunction(value.__init__):
        return []
    return list(inspect.signature(value).parameters)


def read(page):
    return page.read_text(encoding="utf-8")


def anchors(page):
    """Return the anchors of the headings, as GitHub makes them."""
    headings = re.findall(r"^#+ (.*)", FENCED.sub("", read(page)), flags=re.MULTILINE)
    return {re.sub(r"[^\w\- ]", "", h.lower()).replace(" ", "-") for h in headings}


@each_page
def test_examples_in_page(page, run_examples):
    # A blank line ends the expected output, and keeps the line numbers in reports.
    run_examples(re.sub(r"(?m)^ *```.*$", "", read(page)), page.name)


@each_name
def test_examples_in_docstrings(name, run_examples):
    value = PUBLIC[name]
    assert ">>>" in (value.__doc__ or ""), f"{name} has no example"
    run_examples(value.__doc__, name)
    for member_name, member in members(value).items():
        run_examples(member.__doc__ or "", f"{name}.{member_name}")


@each_name
def test_docstrings_make_a_complete_reference(name):
    value = PUBLIC[name]
    # The site lists fitted attributes from the docstring of their class only.
    fitted = {key for key in members(value) if key.endswith("_")}
    words = set(re.findall(r"\w+", value.__doc__.partition("Examples")[0]))
    assert not {*arguments(value), *fitted} - words
    assert not [
        key
        for key in members(value).keys() - fitted
        if not inspect.getdoc(getattr(value, key))
    ]


@pytest.mark.parametrize("name", FAMILIES)
def test_table_of_families(name):
    family, page = FAMILIES[name], read(ROOT / "docs" / "families.md")
    row = re.search(rf"(?m)^\| `{name}` \|.*", page)[0]
    names, _, equivalent, limits = row.split("|")[2:-1]
    assert re.findall(r"\w+", names) == [p.name for p in family.parameters]
    assert {
        key: (float(low), float(high))
        for key, low, high in re.findall(r"`(\w+)` (\S+) to ([^\s,]+)", limits)
    } == {p.name: p.limits for p in family.parameters if p.limits}

    values = {
        p.name: 9 if p.integer else 0.3 + j / 5 for j, p in enumerate(family.parameters)
    }
    listed = eval(
        "stats." + equivalent.strip(" `"), {"stats": stats, "exp": np.exp}, values
    )
    x = listed.ppf([0.1, 0.5, 0.9])
    np.testing.assert_allclose(family.cdf(x, *values.values()), listed.cdf(x))


@each_page
def test_relative_links_resolve(page):
    broken = []
    for link in re.findall(r"\]\(([^)\s]+)\)", FENCED.sub("", read(page))):
        if re.match(r"[a-z]+:", link):
            continue
        path, _, anchor = link.partition("#")
        target = page.parent / path if path else page
        if not target.exists() or (anchor and anchor not in anchors(target)):
            broken.append(link)
    assert not broken


def test_readme_links_to_every_page():
    readme = read(ROOT / "README.md")
    assert not [page.name for page in PAGES[1:] if f"docs/{page.name}" not in readme]


@each_name
def test_tools_can_read_the_source_and_the_types(name):
    value = PUBLIC[name]
    assert re.search(rf"(class|def) {name}\b", inspect.getsource(value))
    for member in (value, *members(value).values()):
        getter = getattr(member, "fget", None) or getattr(member, "func", member)
        typing.get_type_hints(getter)
    if inspect.isclass(value):
        typing.get_type_hints(value.__init__)
