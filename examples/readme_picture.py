"""Draw the picture in the README, and the images of the manual."""

import argparse
import io
from pathlib import Path

import numpy as np
from matplotlib import pyplot
from PIL import Image  # matplotlib depends on it
from scipy import stats

from skrobust import RMXEstimator, RMXRegressor, plotting
from skrobust.datasets import load_copper, load_hill_races, load_weather


def readme_picture():
    truth = stats.gamma(3, scale=2)
    x = truth.rvs(500, random_state=np.random.default_rng(0))
    x[:10] *= 60  # Minutes recorded as seconds.
    ours = RMXEstimator("gamma").fit(x).distribution_
    theirs = stats.gamma(*stats.gamma.fit(x, floc=0))

    figure, ax = pyplot.subplots(figsize=(7.2, 3.2), layout="constrained")
    edges, grid = np.arange(0, 25), np.linspace(0.02, 24, 400)
    ax.hist(x, edges, weights=np.full(len(x), 1 / len(x)), color="0.86", ec="white")
    for model, name, place, style in [
        (
            truth,
            "the truth",
            0.165,
            {"color": "0.25", "lw": 1.2, "ls": ":", "zorder": 3},
        ),
        (ours, "skrobust", 0.125, {"color": "C0", "lw": 2.5}),
        (theirs, "scipy.stats.gamma.fit", 0.085, {"color": "C1", "lw": 2.5}),
    ]:
        ax.plot(grid, model.pdf(grid), **style)
        ax.plot([11.2, 12.6], [place, place], **style)
        ax.text(13, place, name, color=style["color"], weight="bold", va="center")
        facts = f"mean {model.mean():.1f}, 99th percentile {model.ppf(0.99):.0f}"
        ax.text(13, place - 0.015, facts, color=style["color"], va="center")
    far = x[x > edges[-1]]
    ax.plot([24.6], [0.006], ">", color="C3", clip_on=False)
    note = f"{len(far)} values from {far.min():.0f} to {far.max():.0f}"
    ax.text(24.8, 0.023, note, color="C3", ha="right")
    ax.set(xlim=(0, 24.8), ylim=(0, 0.18), yticks=[], xlabel="waiting time (minutes)")
    ax.set_title(
        "500 simulated waiting times, 10 of them recorded in seconds", loc="left"
    )
    ax.spines[["left", "top", "right"]].set_visible(False)
    return figure


def page_images():
    """Yield what the code in docs/tutorial.md and docs/plots.md draws."""
    wind = load_weather()["wind"]
    est = RMXEstimator("auto", reject=True).fit(wind)
    display = plotting.FitDisplay.from_estimator(est, wind, kind=("density", "qq"))
    yield "wind", display.figure_

    x = load_copper()
    est = RMXEstimator(eps=(0.05, 0.2)).fit(x)
    for name, display in [
        ("fit", plotting.FitDisplay),
        ("influence_curve", plotting.InfluenceCurveDisplay),
        ("cniper", plotting.CniperDisplay),
        ("outlyingness", plotting.OutlyingnessDisplay),
        ("relative_mse", plotting.RelativeMSEDisplay),
    ]:
        yield name, display.from_estimator(est, x).figure_

    rng = np.random.default_rng(0)
    losses = rng.lognormal(0, 1.2, 2000)
    fits = [RMXEstimator(name).fit(losses) for name in ("lognormal", "weibull")]
    kind = ("survival", "qq", "return_level")
    display = plotting.FitDisplay.from_estimator(fits, losses, kind=kind, log=True)
    yield "tail", display.figure_

    life, end = 10 * rng.weibull(1.5, 150), rng.uniform(0, 25, 150)
    data = stats.CensoredData.right_censored(np.minimum(life, end), life > end)
    est = RMXEstimator("weibull").fit(data)
    kind = ("survival", "probability")
    yield "censored", plotting.FitDisplay.from_estimator(est, data, kind=kind).figure_

    races = load_hill_races()
    X, y = races[["miles", "climb"]], races["minutes"]
    display = plotting.ResidualDisplay.from_estimator(RMXRegressor().fit(X, y), X, y)
    yield "residuals", display.figure_


def save(figure, path, dpi):
    """Write a PNG with a palette, which takes a third of the space."""
    buffer = io.BytesIO()
    figure.savefig(buffer, dpi=dpi)
    pyplot.close(figure)
    image = Image.open(buffer).convert("RGB")
    image.quantize(256, Image.Quantize.MAXCOVERAGE).save(path, optimize=True)
    print(path)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "directory",
        nargs="?",
        type=Path,
        default=Path(__file__).parents[1] / "docs" / "images",
        help="where to write them (default: docs/images)",
    )
    directory = parser.parse_args().directory
    directory.mkdir(parents=True, exist_ok=True)
    pyplot.switch_backend("agg")
    save(readme_picture(), directory / "readme.png", dpi=130)
    for name, figure in page_images():
        save(figure, directory / f"{name}.png", dpi=85)


if __name__ == "__main__":
    main()
