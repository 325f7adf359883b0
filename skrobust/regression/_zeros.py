"""A regression with extra zeros, whose share ``p`` has a logit linear in the features.

It is fitted in two parts, each by the one algorithm:

1. The rows that are not 0 give the inner family. Counts are fitted as truncated at 0.
2. The labels ``y == 0`` give the share. They have the probability ``p + (1 - p) f``,
   where ``f`` is the inner family's own probability of 0, taken from step 1. The rows
   that step 1 has rejected are left out.
3. The second estimate inherits an error from the first, through ``f``. The two parts'
   own errors are uncorrelated, since the first has mean 0 given the labels (Murphy and
   Topel, 1985).

Positive counts alone may suggest a family with more zeros than there are. A share below
0 is not possible, so step 1 is then repeated on all rows, as if the share were 0.
"""

from dataclasses import dataclass, fields, replace
from functools import partial

import numpy as np
from scipy import special

from skrobust._batches import take
from skrobust._typing import Array, Frozen
from skrobust.data._rows import Block, Rows
from skrobust.regression._link import Link
from skrobust.regression._recording import above_zero
from skrobust.regression._response import zero_probabilities
from skrobust.regression._result import Regression

# The step of a difference quotient, on the unbounded axes.
_STEP = 1e-4


def is_inner(with_zeros: bool, block: Block) -> Array:
    """Tell which rows belong to step 1."""
    return (block.y != 0) | with_zeros


def inner_rows(link: Link, with_zeros: bool, block: Block) -> Block:
    """Return the rows of step 1."""
    block = take(block, is_inner(with_zeros, block))
    block = block._replace(atom=block.atom[:, :0])
    return above_zero(block) if link.model.discrete and not with_zeros else block


def lacks_zeros(inner: Regression, rows: Rows) -> bool:
    """Tell whether the inner family alone gives more zeros than raw rows have."""
    return inner.link.model.discrete and rows.sum(partial(_extra_zeros, inner))[0] < 0


def _extra_zeros(inner: Regression, block: Block) -> Array:
    labels = label_rows(inner, False, block)
    return np.array([block.weights @ (labels.y - labels.atom[:, 1])])


def label_rows(inner: Regression, with_zeros: bool, block: Block) -> Block:
    """Return the rows of step 2, from raw ones."""
    own, ones = Regression.prepare(inner, block), np.broadcast_to(1.0, len(block.y))
    rejected = inner.outlier_test.rejected(inner_rows(inner.link, with_zeros, own))
    weights = block.weights.copy()
    weights[is_inner(with_zeros, block)] *= ~rejected
    labels = block.plain(1.0 * (block.y == 0))._replace(
        offset=0 * ones, multiplier=ones, weights=weights
    )
    if not inner.link.model.discrete:
        return labels
    eta, params = inner.iterate.predictor(own), inner.estimate.params
    return labels._replace(
        atom=np.c_[ones, zero_probabilities(inner.link, own, eta, params)]
    )


@dataclass(frozen=True)
class ZeroInflatedRegression(Regression):
    """The regression of the inner family, with that of the zeros.

    A step has the inner family's coordinates first. Prepared rows have their share of
    extra zeros as an atom.
    """

    zeros: Regression
    carried: Array  # the derivative of the zeros' estimate in the inner family's
    with_zeros: bool  # whether step 1 took all rows

    @classmethod
    def join(
        cls, inner: Regression, zeros: Regression, with_zeros: bool, rows: Rows
    ) -> "ZeroInflatedRegression":
        """Put together the two parts, which were fitted to these raw rows."""
        own, other = inner.estimate, zeros.estimate
        carried = np.zeros((len(other.covariance), len(own.covariance)))
        if inner.link.model.discrete:
            slope = rows.sum(partial(_cross_slope, inner, zeros, with_zeros))
            carried = other.inverse @ slope / other.size
        covariance = other.covariance + carried @ own.covariance @ carried.T
        zeros = replace(zeros, estimate=other._replace(covariance=covariance))

        taken = np.concatenate(rows.collect(partial(is_inner, with_zeros)))
        outliers = other.outliers.copy()
        outliers[taken] |= own.outliers
        inner = replace(inner, estimate=own._replace(outliers=outliers))
        return cls.of(inner, zeros, carried, with_zeros)

    @classmethod
    def of(
        cls, inner: Regression, zeros: Regression, carried: Array, with_zeros: bool
    ) -> "ZeroInflatedRegression":
        """Return the inner family's regression with the further fields."""
        own = {field.name: getattr(inner, field.name) for field in fields(inner)}
        return cls(**own, zeros=zeros, carried=carried, with_zeros=with_zeros)

    @property
    def parts(self) -> list[Regression]:
        return [self, self.zeros]

    @property
    def step_covariance(self) -> Array:
        own = self.estimate.covariance
        cross = self.carried @ own
        return np.block([[own, cross.T], [cross, self.zeros.estimate.covariance]])

    def prepare(self, block: Block) -> Block:
        block = super().prepare(block)
        return block._replace(atom=np.c_[np.zeros(len(block.y)), self._shares(block)])

    def distribution(self, block: Block, step: Array | None = None) -> Frozen:
        own = other = None
        if step is not None:
            own, other = np.split(step, [len(self.estimate.covariance)], axis=-1)
        params = *self.row_params(block, own).T, self._shares(block, other)
        return self.link.declared.distribution(*params)

    def rejected(self, block: Block) -> Array:
        rejected = self.zeros.rejected(self._labels(block))
        taken, own = self._inner(block)
        rejected[taken] |= super().rejected(own)
        return rejected

    def outlyingness(self, block: Block) -> Array:
        sizes = self.zeros.outlyingness(self._labels(block))
        taken, own = self._inner(block)
        sizes[taken] = np.maximum(sizes[taken], super().outlyingness(own))
        return sizes

    def pulls(self, block: Block) -> Array:
        own = np.zeros((len(block.y), len(self.estimate.covariance)))
        taken, rows = self._inner(block)
        own[taken] = super().pulls(rows)
        own *= self.zeros.estimate.size / self.estimate.size
        return np.c_[own, self.zeros.pulls(self._labels(block)) + own @ self.carried.T]

    def _inner(self, block: Block) -> tuple[Array, Block]:
        """Return the mask of the rows of step 1, and those."""
        taken = is_inner(self.with_zeros, block)
        return taken, inner_rows(self.link, self.with_zeros, block)

    def _labels(self, block: Block) -> Block:
        """Return the prepared rows of the zeros' regression, from this one's."""
        return self.zeros.prepare(
            label_rows(self, self.with_zeros, self.basis.restore(block))
        )

    def _shares(self, block: Block, step: Array | None = None) -> Array:
        zeros, ones = self.zeros, np.ones(len(block.y))
        raw = self.basis.restore(block)._replace(offset=0 * ones, multiplier=ones)
        own = zeros.basis.standardize(zeros.link, raw)
        return special.expit(zeros.predictor(own, step))


def _cross_slope(
    inner: Regression, zeros: Regression, with_zeros: bool, block: Block
) -> Array:
    """Return the derivative of the equations of step 2 in the estimate of step 1."""
    link, params, own = inner.link, inner.estimate.params, inner.prepare(block)
    labels = zeros.prepare(label_rows(inner, with_zeros, block))
    eta = inner.iterate.predictor(own)
    weights = labels.weights * ~zeros.rejected(labels)
    coarse = zeros.coarse  # Each access makes a new table, which would be filled again.

    def psi(step: Array) -> Array:
        moved = eta + step[0], link.move(params, step[1:])
        atom = np.c_[labels.atom[:, 0], zero_probabilities(link, own, *moved)]
        return coarse.clipped(labels._replace(atom=atom))[0]

    steps = _STEP * np.eye(len(link.order))
    first, *rest = (weights * (psi(step) - psi(-step)) / (2 * _STEP) for step in steps)
    terms = np.column_stack([own.x @ inner.basis.transform * first[:, None], *rest])
    return (labels.x @ zeros.basis.transform).T @ terms
