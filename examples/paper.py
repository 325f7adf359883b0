"""Reproduce the applications in Kohl, Ruckdeschel and Rieder (2010).

"Infinitesimally robust estimation in general smoothly parametrized models",
Statistical Methods & Applications 19, doi:10.1007/s10260-010-0133-0.

It prints the paper's three tables and its cniper points beside our values, and draws
its five figures.
"""

import argparse
import textwrap
from pathlib import Path
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure
from scipy import stats

from skrobust import RMXEstimator, optimal_influence_curve
from skrobust.datasets import load_copper, load_length_of_stay, load_polonium
from skrobust.plotting import FitDisplay, InfluenceCurveDisplay

COPPER, STAYS, POLONIUM = load_copper(), load_length_of_stay(), load_polonium()


class Row(NamedTuple):
    label: str
    printed: str  # as in the paper, with spaces between the numbers
    ours: object = ()
    note: str = ""


def fit_all():
    """Return the paper's fits. It adds up errors in the Euclidean norm."""
    copper = {"family": "normal", "eps": (0.05, 0.2)}
    stays = {"family": "gamma", "eps": (0.005, 0.05), "norm": "euclidean"}
    polonium = {"family": "poisson", "eps": (0.01, 0.05)}
    printed_start = {"scale": 6.53, "shape": 1.54}
    return {
        "roptest": RMXEstimator(**copper).fit(COPPER),
        "roblox": RMXEstimator(**copper, start="quantile").fit(COPPER),
        "stays": RMXEstimator(**stays).fit(STAYS),
        "printed start": RMXEstimator(**stays, start=printed_start).fit(STAYS),
        "default norm": RMXEstimator(**stays | {"norm": "auto"}).fit(STAYS),
        "contamination": RMXEstimator(**polonium).fit(POLONIUM),
        "total variation": RMXEstimator(**polonium, neighborhood="total_variation").fit(
            POLONIUM
        ),
    }


def copper_rows(fits):
    other = "Another method, which this package does not provide."
    cvm = fits["roptest"].start_params_
    return [
        Row("mean & sd", "4.28 5.30", [COPPER.mean(), COPPER.std(ddof=1)]),
        Row("median & MAD", "3.39 0.53", fits["roblox"].start_params_),
        Row("Huber M (Proposal 2)", "3.21 0.67", note=other),
        Row("Yohai MM", "3.16 0.66", note=other),
        Row(
            "CvM",
            "3.23 0.67",
            cvm,
            compare_distances(COPPER, stats.norm(3.23, 0.67), stats.norm(*cvm)),
        ),
        Row("rmx (roptest)", "3.16 0.66", fits["roptest"].params_),
        Row("rmx (roblox)", "3.23 0.64", fits["roblox"].params_),
    ]


def stays_rows(fits):
    order = ["scale", "shape"]
    shape, _, scale = stats.gamma.fit(STAYS, floc=0)
    cvm = fits["stays"].start_params_
    at_cvm = stats.gamma(cvm["shape"], scale=cvm["scale"])
    return [
        Row("MLE", "7.00 1.61", [scale, shape]),
        Row(
            "CvM",
            "6.53 1.54",
            cvm[order],
            compare_distances(STAYS, stats.gamma(1.54, scale=6.53), at_cvm),
        ),
        Row(
            "rmx",
            "4.97 1.86",
            fits["stays"].params_[order],
            "One step from a different start: see the row above and the one below.",
        ),
        Row(
            "rmx from the printed CvM",
            "4.97 1.86",
            fits["printed start"].params_[order],
            "The scale misses the rounding boundary by under 0.001, and the start is "
            "only known to two decimals.",
        ),
        Row(
            "rmx, information norm",
            "",
            fits["default norm"].params_[order],
            "Our default for this family. Unlike the paper's Euclidean norm, it gives "
            "the same fit whether the stays are in days or in hours.",
        ),
    ]


def polonium_rows(fits):
    return [
        Row("MLE", "3.8715", [POLONIUM.mean()]),
        Row("CvM", "3.8953", fits["contamination"].start_params_),
        Row("rmx (contamination)", "3.9131", fits["contamination"].params_),
        Row("rmx (total variation)", "3.9133", fits["total variation"].params_),
    ]


def cniper_rows():
    normal = optimal_influence_curve(
        "normal", {"loc": 3.2, "scale": 0.7}, 0.1 * np.sqrt(24)
    )
    gamma = optimal_influence_curve(
        "gamma", {"shape": 1.9, "scale": 5.0}, 0.025 * np.sqrt(201), norm="euclidean"
    )
    poisson = optimal_influence_curve("poisson", {"mean": 3.9}, 0.03 * np.sqrt(2608))

    def row(label, printed, curve, truth=None):
        note = ""
        if truth is not None:
            low, high = map(float, printed.split()[:2])
            note = (
                "The printed points lie about 0.01 outside the exact ones. "
                "The printed probability is that of the rounded points, for which we "
                f"get {100 * (truth.cdf(low) + truth.sf(high)):.2f}%."
            )
        ours = [*curve.cniper_points, 100 * curve.cniper_probability]
        return Row(label, printed, ours, note)

    return [
        row("N(3.2, 0.7^2), 10% of 24", "1.86 4.54 5.56", normal, stats.norm(3.2, 0.7)),
        row(
            "Gamma(5.0, 1.9), 2.5% of 201",
            "0.62 29.31 2.63",
            gamma,
            stats.gamma(1.9, scale=5),
        ),
        row("Poisson(3.9), 3% of 2608", "1.26 6.54 20.0", poisson),
    ]


def compare_distances(x, printed, ours):
    """Let SciPy judge which of two models is nearer to the data."""
    theirs, mine = (stats.cramervonmises(x, d.cdf).statistic for d in (printed, ours))
    return (
        "The printed values do not minimize the distance: SciPy's Cramer-von Mises "
        f"statistic is {theirs:.5f} there, and {mine:.5f} at ours."
    )


def agrees(row):
    """Tell whether our values round to the printed ones."""
    return all(
        abs(ours - float(text)) <= 0.5001 * 10.0 ** -len(text.partition(".")[2])
        for text, ours in zip(row.printed.split(), row.ours, strict=True)
    )


def print_table(title, names, rows):
    print(f"\n{title}\n")
    width = 9 * len(names)
    print(f"{'':29}{'paper':>{width}} |{'skrobust':>{width}}")
    heading = "".join(f"{name:>9}" for name in names)
    print(f"{'':29}{heading} |{heading}")
    notes = []
    for row in rows:
        printed = "".join(f"{text:>9}" for text in row.printed.split())
        ours = "".join(f"{value:9.4f}" for value in row.ours)
        verdict = ""
        if printed and ours:
            verdict = "agrees" if agrees(row) else "differs"
        if row.note and verdict != "agrees":
            notes += [row.note] * (row.note not in notes)
            verdict += f" [{notes.index(row.note) + 1}]"
        print(f"{row.label:29}{printed:{width}} |{ours:{width}}  {verdict.strip()}")
    for number, note in enumerate(notes, start=1):
        print(textwrap.fill(f"[{number}] {note}", 88, subsequent_indent="    "))


def draw_figures(fits):
    """Yield the paper's figures, each with a file name."""

    def panels(title, count):
        figure = Figure(figsize=(max(4.4 * count, 6.5), 4), layout="constrained")
        figure.suptitle(title)
        return figure, figure.subplots(1, count)

    def label(figure, text):
        for ax in figure.axes:
            ax.set_xlabel(text)
        return figure

    figure, axes = panels("Copper: the rmx influence curve, from median and MAD", 2)
    InfluenceCurveDisplay.from_estimator(fits["roblox"], COPPER, ax=axes)
    yield "1_copper_influence", label(figure, "copper (parts per million)")

    figure, ax = panels("Hospital stays: frequencies and fitted gamma densities", 1)
    FitDisplay.from_estimator(fits["stays"], STAYS, kind="density", ax=ax)
    yield "2_stays_fit", label(figure, "length of stay (days)")

    figure, axes = panels("Hospital stays: the rmx influence curve", 2)
    # The paper puts the scale first.
    InfluenceCurveDisplay.from_estimator(fits["stays"], STAYS, ax=axes[::-1])
    yield "3_stays_influence", label(figure, "length of stay (days)")

    figure, ax = panels("Polonium: observed and fitted frequencies", 1)
    FitDisplay.from_estimator(fits["contamination"], POLONIUM, kind="density", ax=ax)
    yield "4_polonium_fit", label(figure, "decays in an interval")

    figure, axes = panels("Polonium: the rmx influence curves", 2)
    for ax, neighborhood in zip(
        axes, ["contamination", "total variation"], strict=True
    ):
        InfluenceCurveDisplay.from_estimator(fits[neighborhood], POLONIUM, ax=ax)
        ax.set_title(neighborhood, fontsize="medium")
    axes[1].sharey(axes[0])
    yield "5_polonium_influence", label(figure, "decays in an interval")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument(
        "directory",
        nargs="?",
        type=Path,
        default=Path("figures"),
        help="where to write the figures (default: figures)",
    )
    directory, fits = parser.parse_args().directory, fit_all()
    print("Kohl, Ruckdeschel and Rieder (2010), doi:10.1007/s10260-010-0133-0")
    print_table("Table 1. Copper in flour, normal", ["mean", "sd"], copper_rows(fits))
    print_table("Table 2. Hospital stays, gamma", ["scale", "shape"], stays_rows(fits))
    print_table("Table 3. Polonium decays, Poisson", ["mean"], polonium_rows(fits))
    print_table(
        "Cniper points, and the model's probability of lying beyond them",
        ["lower", "upper", "%"],
        cniper_rows(),
    )
    print("\nFigures\n")
    directory.mkdir(parents=True, exist_ok=True)
    for name, figure in draw_figures(fits):
        figure.savefig(path := directory / f"figure_{name}.png", dpi=110)
        print(path)


if __name__ == "__main__":
    main()
