"""From what was written down to the interval in which each response lies.

1. Undo the wrappers, from the outside in. Censoring and rounding widen a value to an
   interval, and truncation narrows the range in which it could be seen.
2. Open each end that lies past the support, since it tells nothing.
3. Choose a ``y`` within each interval, for the code that needs one value.
"""

import numpy as np

from skrobust._numerics import EVERYTHING, just_below
from skrobust._typing import Array
from skrobust.data._rows import Block
from skrobust.families._model import Model
from skrobust.families.wrappers._coarsened import Coarsened
from skrobust.families.wrappers._observation import ObservationModel
from skrobust.families.wrappers._truncated import TruncatedModel
from skrobust.families.wrappers._zero_inflated import ZeroInflatedModel
from skrobust.regression._link import Link
from skrobust.regression._response import support_ends


def with_limits(link: Link, block: Block, ends: Array, entry: Array | float) -> Block:
    """Return the rows with their ``limits``, and a ``y`` within those.

    ``ends`` are the recorded intervals ``(2, n)``, and equal for a plain value.
    """
    model, limits = link.model, _latent_limits(link.declared, ends, entry)
    low, high = limits[:2]
    exact = np.nextafter(low, np.inf) >= high
    value = high.copy()
    if link.inflated:  # A wrapper within does not touch the zeros.
        zero = (ends == 0).all(axis=0)
        exact, value = exact | zero, np.where(zero, 0.0, value)

    # An end past the support tells nothing. But a negative time is a mistake.
    bottom, top = support_ends(link, block)
    below_support = bottom - 1 if model.discrete else bottom
    mistaken = (
        (high == np.inf) & (-np.inf < low) & (low < just_below(below_support) - 1e-300)
    )
    value, exact = np.where(mistaken, low, value), exact | mistaken
    limits = np.floor(limits) if model.discrete else limits
    limits[::2] = np.where(limits[::2] <= below_support, -np.inf, limits[::2])
    limits[1::2] = np.where(limits[1::2] >= top, np.inf, limits[1::2])
    # Nor can a response lie where it would not have been seen.
    seen = (limits[0] < limits[3]) & (limits[1] > limits[2])
    low, high = np.where(seen, limits[:2].clip(*limits[2:]), limits[:2])

    # A censored row's y is a value within its interval, from which the start sets out.
    if model.discrete:
        first, last = np.maximum(low + 1, bottom), np.minimum(high, top)
        value = np.where(exact | (first > last), value, last)
        exact |= first >= last
        inner = np.where(last < np.inf, np.floor((first + last) / 2), first)
    else:
        inner = np.where(high < np.inf, np.where(low > -np.inf, low / 2, high / 2), 0)
        inner += np.where(high < np.inf, high / 2, low)
        inner = np.where(np.isfinite(inner), inner, np.clip(1.0, bottom, top))
    value = np.where(exact & ~np.isfinite(value), ends[0], value)
    limits[:2] = np.where(exact, value, [low, high])
    return block._replace(y=np.where(exact, value, inner), limits=limits.T)


def _latent_limits(model: Model, ends: Array, entry: Array | float) -> Array:
    """Undo the wrappers, from the outermost in.

    Return ``(4, n)``: the interval that holds each true value, and the one in which it
    could be seen. Both are open below, so an exact value's is one float wide.
    """
    low, high = ends
    high = np.where(low == high, model.record(high), np.fmax(high, model.record(low)))
    low = np.where(ends[0] == ends[1], np.inf, low)
    low = np.fmin(low, just_below(model.record(high)))
    limits = np.array(np.broadcast_arrays(low, high, entry, np.inf))
    while isinstance(model, ObservationModel):
        if isinstance(model, ZeroInflatedModel):
            _check_zeros(*limits[:2])
        if isinstance(model, Coarsened):
            limits = np.where(np.isinf(limits), limits, model.latent_bound(limits))
        if isinstance(model, TruncatedModel):
            limits[2:] = limits[2:].clip(just_below(model.limits[0]), model.limits[1])
        model = model.inner
    return limits


def _check_zeros(low: Array, high: Array) -> None:
    if (unclear := (low < 0) & (high >= 0) & (np.nextafter(low, np.inf) < high)).any():
        raise ValueError(
            f"{unclear.sum()} values of y stand for an interval that holds 0, but "
            "ZeroInflated must know of each row whether it is 0. Fit without it, or "
            "without that limit."
        )


def above_zero(block: Block) -> Block:
    """Return positive counts as the sample that they are: one without its zeros."""
    limits = np.c_[block.y, block.y, np.tile(EVERYTHING, (len(block.y), 1))]
    limits = block.limits.copy() if block.limits.shape[1] else limits
    limits[:, 2] = 0.0
    return block._replace(limits=limits)
