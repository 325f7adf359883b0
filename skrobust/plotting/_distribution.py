"""One fitted distribution, on the axis of the data."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from skrobust._typing import Array
from skrobust.families._model import Model
from skrobust.families.wrappers._observation import ObservationModel

# The table that converts levels covers tail probabilities down to 3e-14.
_PROBITS = np.linspace(-7.5, 7.5, 1501)


@dataclass(frozen=True)
class FittedDistribution:
    """A model with one row of parameters. Data and results are 1-D."""

    model: Model
    params: Array

    @property
    def known(self) -> bool:
        """Whether the parameters were found."""
        return not np.isnan(self.params).any()

    @property
    def latent(self) -> "FittedDistribution":
        """The distribution of the quantity itself, before it was recorded."""
        return FittedDistribution(self.model.latent, self.params)

    @property
    def support(self) -> Array:
        """The lowest and the highest possible value."""
        return self.model.support(self.params)[0]

    @cached_property
    def atoms(self) -> Array:
        """The censoring limits and the inflated zero, where they can occur."""
        if not isinstance(self.model, ObservationModel):
            return np.empty(0)
        places = np.unique(self.model.record(np.array(self.model.atoms())))
        return places[self.mass(places) > 0]

    def censors(self, x: Array) -> Array:
        """Tell which recorded values mean "or less", and which "or more"."""
        return np.isinf(self.model.stands_for(x)) & np.isin(x, self.atoms)

    def quantiles(self, q: ArrayLike) -> Array:
        """Return the quantiles."""
        z = self.model.ppf(np.asarray(q, dtype=float), self.params)
        return self.model.restore(z, self.params)[0]

    def bulk(self, q: ArrayLike) -> Array:
        """Return the quantiles of the values other than :attr:`atoms`."""
        if not len(self.atoms):
            return self.quantiles(q)
        below, at = self.jumps(self.atoms)
        levels = np.asarray(q, dtype=float) * (1 - (at - below).sum())
        for start, mass in zip(below, at - below, strict=True):
            levels = levels + mass * (levels >= start)
        return self.quantiles(levels)

    def cdf(self, x: Array) -> Array:
        """Return the probability of a value up to ``x``."""
        return self.model.cdf(self._standard(x), self.params)[0]

    def sf(self, x: Array) -> Array:
        """Return the probability of a value above ``x``."""
        return self.model.sf(self._standard(x), self.params)[0]

    def jumps(self, x: Array) -> Array:
        """Return the cdf just before ``x``, and at it."""
        at = self.cdf(x)
        if not self.model.has_atoms:
            return np.array([at, at])
        return np.array([self.model.below(self._standard(x), self.params)[0], at])

    def mass(self, x: Array) -> Array:
        """Return the probability of exactly ``x``."""
        if not len(x):
            return x
        return np.diff(self.jumps(x), axis=0)[0]

    def density(self, x: Array) -> Array:
        """Return the density of a continuous model, with NaN at its atoms."""
        density = np.exp(self.model.logpdf(x[None], self.params)[0])
        return np.where(np.isin(x, self.atoms), np.nan, density)

    def true_levels(self, levels: Array) -> Array:
        """Convert levels among the recorded values to levels of :attr:`latent`.

        They differ where values were truncated.
        """
        if not self.model.recorded:
            return levels
        x = self.quantiles(levels)
        (below, at), (low, high) = self.jumps(x), self.model.stands_for(x)
        along = np.clip(np.nan_to_num((levels - below) / (at - below)), 0, 1)
        start, end = self.latent.jumps(low)[0], self.latent.cdf(high)
        return start + along * (end - start)

    def recorded_levels(self, levels: Array) -> Array:
        """Invert :meth:`true_levels`, with NaN for values that cannot be seen."""
        if not self.model.recorded:
            return levels
        true = special.ndtri(self.true_levels(special.ndtr(_PROBITS)))
        known = np.isfinite(true)
        probits = np.interp(
            special.ndtri(levels), true[known], _PROBITS[known], np.nan, np.nan
        )
        return special.ndtr(probits)

    def _standard(self, x: Array) -> Array:
        # A recorded model would move a place between its values onto one of them.
        if self.model.recorded:
            return x[None]
        return self.model.standardize(x[None], self.params)
