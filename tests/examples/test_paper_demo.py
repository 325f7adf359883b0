import re
import runpy
import sys
from pathlib import Path

import pytest
from matplotlib import image

ROOT = Path(__file__).parents[2]

# From an independent solution of the paper's equations on a dense grid.
EXACT = [
    ("CvM", [3.23178, 0.66017], "differs"),
    ("rmx (roptest)", [3.16327, 0.66140], "agrees"),
    ("rmx (roblox)", [3.23348, 0.63548], "agrees"),
    ("CvM", [5.64081, 1.74254], "differs"),
    ("rmx", [5.02792, 1.89658], "differs"),
    ("rmx from the printed CvM", [4.96455, 1.86072], "differs"),
    ("rmx, information norm", [5.31300, 1.80913], ""),
    ("CvM", [3.89527], "agrees"),
    ("rmx (contamination)", [3.91314], "agrees"),
    ("rmx (total variation)", [3.91328], "agrees"),
    ("N(3.2, 0.7^2), 10% of 24", [1.86735, 4.53265], "differs"),
    ("Gamma(5.0, 1.9), 2.5% of 201", [0.62807, 29.29983], "differs"),
    ("Poisson(3.9), 3% of 2608", [1.26083, 6.53917], "agrees"),
]


def run(script, directory, monkeypatch):
    monkeypatch.setattr(sys, "argv", [script, str(directory)])
    runpy.run_path(str(ROOT / "examples" / script), run_name="__main__")
    pictures = sorted(directory.iterdir())
    for path in pictures:
        assert image.imread(path)[..., :3].std() > 0.05, f"{path.name} is blank"
    return pictures


def test_the_demo_prints_the_tables_and_draws_the_figures(
    tmp_path, monkeypatch, capsys
):
    assert len(run("paper.py", tmp_path / "new", monkeypatch)) == 5
    text = capsys.readouterr().out
    rows = iter(line.split("|") for line in text.splitlines() if "|" in line)
    for label, exact, verdict in EXACT:
        ours = next(right for left, right in rows if left[:29].strip() == label)
        numbers = [float(word) for word in ours.split()[: len(exact)]]
        assert numbers == pytest.approx(exact, abs=1e-4)
        assert verdict in ours
    assert not re.search(r"differs$", text, re.MULTILINE), "a difference has no note"

    # The notes' own evidence bears them out.
    prose = " ".join(text.split())
    distances = re.findall(r"statistic is (\S+) there, and (\S+) at ours", prose)
    assert [float(ours) < float(theirs) for theirs, ours in distances] == [True, True]
    assert re.findall(r"we get (\S+)%", prose) == ["5.56", "2.63"]


def test_the_images_of_the_docs_can_be_drawn_again(tmp_path, monkeypatch):
    pictures = run("readme_picture.py", tmp_path, monkeypatch)
    pages = [page.read_text(encoding="utf-8") for page in ROOT.glob("docs/*.md")]
    shown = {"readme.png", *re.findall(r"\]\(images/(.+?)\)", " ".join(pages))}
    assert {path.name for path in pictures} == shown
    for name in shown:
        assert (ROOT / "docs" / "images" / name).stat().st_size < 80_000
