"""Errors for censored values and late entries that allow no estimate."""

import numpy as np

from skrobust.data._intervals import IntervalSample
from skrobust.data._labels import Labels
from skrobust.data._sample import Sample
from skrobust.diagnostics._flags import FitFlag
from skrobust.families._model import Model
from skrobust.univariate._one_sided import one_sided_bound
from skrobust.univariate.starts._start import FirstPass

# The confidence of the bound that is given in place of an estimate.
_LEVEL = 0.95


def refuse_entry(model: Model, labels: Labels, sample: IntervalSample) -> None:
    """Raise if a model cannot be fitted to rows with these entries."""
    if model.base.free_shift and sample.entry is not None:
        raise ValueError(
            "A shift is placed by the lowest values, which late entry hides. Give it "
            "as fixed={'shift': ...}, or fit without Shifted."
        )
    if model.step and (equal := sample.highs == sample.entries).any():
        raise ValueError(
            f"{equal.sum()} values of {labels.name(0)} equal their entry, but a row is "
            "seen only if its value exceeds its entry. If the entry itself can be "
            f"seen, pass entry - {model.step:g}."
        )


def refuse_one_sided(
    model: Model, labels: Labels, sample: Sample, first_pass: FirstPass
) -> None:
    """Raise if a lone column is all censored on one side, and say what is known."""
    if labels.width > 1 or not first_pass.start.flags[0] & FitFlag.NO_MAXIMUM:
        return
    size, (left, right, *_) = first_pass.tallies.size, first_pass.tallies.incomplete[0]
    if not np.isclose(max(left, right), size[0]):
        return
    base = model.base
    if not isinstance(sample, IntervalSample):
        lows, highs = model.stands_for(first_pass.sketches[0].extremes[0, :1])
        sample = IntervalSample.of(lows, highs, size)
    what = (
        "are censored on the right: there is no failure"
        if right > left
        else "are censored on the left: none is above its limit"
    )
    advice = "Collect some exact values."
    if len(base.free) > 1:
        advice = (
            f"If all but one of {base.free_names} are known, pass them as fixed=, and "
            "this message will give a confidence bound for the other."
        )
    elif found := one_sided_bound(base, sample, _LEVEL):
        bound, side = found[0], "least" if found[1] else "most"
        number = f"{bound:.0f}" if 100 <= abs(bound) < 1e6 else f"{bound:.3g}"
        name = base.free_names[0]
        advice = f"With {_LEVEL:.0%} confidence, {name} is at {side} {number}."
    raise ValueError(
        f"All {size[0]:.12g} values of {labels.name(0)} {what}. So the likelihood "
        f"has no maximum, and there is no estimate. {advice}"
    )
