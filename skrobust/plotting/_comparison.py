"""The numbers of a :class:`FitDisplay`: one column of data beside each of its fits."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from skrobust._numerics import just_below
from skrobust._typing import Array
from skrobust.data._empirical import tally
from skrobust.data._grid import find_grid
from skrobust.data._intervals import IntervalSample
from skrobust.plotting import _ranges as ranges
from skrobust.plotting._bins import bin_edges
from skrobust.plotting._column import Column
from skrobust.plotting._distribution import FittedDistribution
from skrobust.plotting._drawing import Limits
from skrobust.plotting._likelihood import maximum_likelihood
from skrobust.plotting._observed import Observed, Positions
from skrobust.plotting._paper import PAPER_LEVELS, paper_origin
from skrobust.univariate._intervals import quantile_intervals

Fields = dict[str, Any]

# Return periods run to so many times the sample size.
_HORIZON_FACTOR = 10
# But at least to this period.
_LEAST_HORIZON = 100
# Past this one, 1 - 1 / T has too few digits.
_MOST_HORIZON = 1e12
# The periods at which return levels are computed.
_PERIODS = np.r_[1.1, 1.25, 1.5, np.outer(10.0 ** np.arange(12), [2, 3, 5, 10]).ravel()]
# A logarithmic axis may hide this share of a fit, besides its zeros.
_MOST_HIDDEN = 0.05


@dataclass(frozen=True)
class DataAndFits:
    """Data and their fits. The first fit sets the axes and the bands."""

    fits: list[Column]
    rows: IntervalSample
    level: float
    log: bool

    def fields(self) -> Fields:
        """Return the attributes of the display."""
        if self.log and self.first.bulk([_MOST_HIDDEN])[0] < 0:
            raise ValueError(
                f"log=True needs positive values, but the fit of {self.fits[0].name!r} "
                "gives weight to negative ones. Use log=False."
            )
        classical = self.distributions[1]
        names, (values, counts) = classical.model.names, _exact(self.rows)
        return {
            **self._density(),
            **self._survival(),
            **self._ranks(),
            **self._atoms(),
            **self._return_levels(),
            **self._paper(),
            "classical_params": dict(
                zip(names, classical.params[0].tolist(), strict=True)
            ),
            "families": [fit.family for fit in self.fits],
            "params": [fit.free_params for fit in self.fits],
            "values": values,
            "counts": counts,
            "rejected": self._rejected(),
            "name": self.fits[0].name,
            "discrete": self.first.model.discrete,
            "log": self.log,
            "given_above": self.fits[0].start,
        }

    @property
    def first(self) -> FittedDistribution:
        """The first fit."""
        return self.fits[0].distribution

    @cached_property
    def distributions(self) -> list[FittedDistribution]:
        """The first fit, maximum likelihood for its family, and the other fits."""
        params = maximum_likelihood(self.fits[0].model, self.first.params, self.rows)
        classical = FittedDistribution(self.first.model, params)
        return [self.first, classical, *(fit.distribution for fit in self.fits[1:])]

    @cached_property
    def accepted(self) -> Array:
        """The range of the values that some fit did not reject."""
        windows = np.array([fit.accepted for fit in self.fits])
        return np.array([[windows[:, 0].min(), windows[:, 1].max()]])

    @cached_property
    def kept(self) -> IntervalSample:
        """The rows within that range, which are those that the fits describe."""
        kept = self.rows.within(self.accepted)
        if kept.entry is not None:
            start = self.fits[0].start
            kept = kept.rows(
                np.where(kept.highs < np.inf, kept.highs, kept.lows) > start
            )
            later = kept.entries > start
            entry = np.maximum(kept.entries, start) if later.any() else None
            kept = replace(kept, lows=np.maximum(kept.lows, start), entry=entry)
        if not len(kept.weights):
            raise ValueError(
                f"The fit of {self.fits[0].name!r} rejects every value of X, so there "
                "is nothing to compare it with. Check the column and its unit."
            )
        return kept

    @cached_property
    def observed(self) -> Observed:
        """The distribution of the kept rows."""
        return Observed.of(self.kept)

    @cached_property
    def positions(self) -> Positions:
        """Its plotting positions."""
        return self.observed.positions()

    @cached_property
    def limits(self) -> Limits:
        """The range of the bulk, or on a logarithmic axis that of the tails too."""
        ends = np.r_[self.kept.lows, self.kept.highs]
        if self.log:
            return ranges.with_tails(self.first.bulk([0.01, 0.5, 0.99]), ends, log=True)
        return ranges.window(self.first, ends)

    @cached_property
    def atoms(self) -> Array:
        """The values that have a probability of their own under some fit."""
        return np.unique(np.concatenate([fit.distribution.atoms for fit in self.fits]))

    @cached_property
    def censored(self) -> bool:
        """Whether some rows only bound their value, so that no bin can hold them."""
        return self.observed.sizes is not None or any(
            fit.distribution.censors(self.observed.highs).any() for fit in self.fits
        )

    def _each(
        self, function: Callable[[FittedDistribution, Array], Array], x: Array
    ) -> Array:
        """Return a column of ``function(distribution, x)`` for each distribution."""
        unknown = np.full(len(x), np.nan)
        return np.transpose(
            [
                function(m, x) if m.known and len(x) else unknown
                for m in self.distributions
            ]
        )

    def _rejected(self) -> Array:
        """Return the distinct values, or nearest ends, with their weights."""
        low = self.accepted[0, 0]
        beyond = np.logical_or(*self.rows.beyond(self.accepted))
        nearest = np.where(self.rows.highs < low, self.rows.highs, self.rows.lows)
        return np.column_stack(tally(nearest[beyond], self.rows.weights[beyond]))

    def _density(self) -> Fields:
        if self.censored:
            none = np.empty(0)
            empty = {"bin_edges": none, "histogram": none, "grid": none}
            densities = np.empty((0, len(self.distributions)))
            return {**empty, "densities": densities, "limits": self.limits}
        values, counts = _exact(self.kept)
        apart, limits = np.isin(values, self.atoms), self.limits
        values, counts = values[~apart], counts[~apart]
        step = max(distribution.model.step for distribution in self.distributions)
        edges = self._edges(values, counts, step)
        bins = np.searchsorted(edges[1:-1], values, side="right")
        inside = (values >= edges[0]) & (values <= edges[-1])
        shares = np.bincount(bins, counts * inside, len(edges) - 1)

        def binned(distribution: FittedDistribution, centres: Array) -> Array:
            masses = distribution.mass(self.atoms)
            atoms = np.histogram(self.atoms, edges, weights=masses)[0]
            continuous = np.diff(distribution.cdf(edges)) - atoms
            return np.maximum(continuous, 0) / np.diff(edges)

        if step:
            grid, limits = edges[:-1] + np.diff(edges) / 2, (edges[0], edges[-1])
        else:
            grid = np.setdiff1d(
                ranges.grid(self.first, limits, log=self.log), self.atoms
            )
        return {
            "bin_edges": edges,
            "histogram": shares / self.observed.total / np.diff(edges),
            "grid": grid,
            "densities": self._each(
                binned if step else FittedDistribution.density, grid
            ),
            "limits": (float(limits[0]), float(limits[1])),
        }

    def _edges(self, values: Array, counts: Array, step: float) -> Array:
        low, high = self.limits
        near = (values >= low) & (values <= high)
        grid = (step, 0.0) if step else find_grid(values[near], counts[near])
        if grid[0] and not step:
            low, high = values[near][[0, -1]]
        elif step and low in self.atoms:
            low += step
        quartiles = self.first.bulk([0.25, 0.75])
        return bin_edges(
            (low, high),
            np.maximum(quartiles, low) if self.log else quartiles,
            max(counts.sum(), 1.0),
            grid,
            counts=step > 0,
            log=self.log,
        )

    def _survival(self) -> Fields:
        observed, rows = self.observed, self.kept
        cells = np.c_[observed.lows, observed.highs]
        for fit in self.fits:
            for side, end in ((0, -np.inf), (-1, np.inf)):
                if fit.distribution.censors(cells[side])[side, side]:
                    cells[side, side] = end
        ends = np.r_[rows.lows, rows.highs]
        expected = self.first.quantiles(
            self.positions.levels if len(self.positions.levels) else [0.5]
        )
        low, high = ranges.with_tails(expected, ends, log=self.log)
        if not self.log and self.limits[0] < high and low < self.limits[1]:
            low, high = max(low, self.limits[0]), min(high, self.limits[1])
        grid = np.r_[low, ranges.grid(self.first, (low, high), log=self.log), high]
        if self.first.model.has_atoms:
            grid = np.r_[grid, just_below(grid)]
        grid = np.unique(np.clip(grid, low, high))
        # The fall to 0 at a censoring limit is not that of the quantity.
        upper = self.first.censors(grid)[1]
        grid = grid[~upper]
        one_open = np.isinf(rows.lows) != np.isinf(rows.highs)
        times = np.where(np.isinf(rows.lows), rows.highs, rows.lows)[one_open]
        return {
            "estimate_name": observed.name
            if observed.sizes is not None or not self.censored
            else "Kaplan-Meier",
            "cells": cells,
            "survival": observed.survival,
            "censored_at": np.unique(times),
            "survival_grid": grid,
            "survival_curves": self._each(FittedDistribution.sf, grid),
        }

    def _ranks(self) -> Fields:
        values, levels, reached, _ = self.positions
        band = self.positions.band(self.level)
        tied = np.isin(values, self.first.atoms) | (self.first.model.step > 0)
        known, quantile_band = ~np.isnan(band), np.full(band.shape, np.nan)
        if known.any():
            quantile_band[known] = self.first.quantiles(band[known])
        shares = np.where(tied, reached, levels)
        return {
            "levels": levels,
            "quantiles": np.c_[
                values, self._each(FittedDistribution.quantiles, levels)
            ],
            "probabilities": np.c_[shares, self._each(FittedDistribution.cdf, values)],
            "quantile_band": quantile_band,
            "probability_band": band,
        }

    def _atoms(self) -> Fields:
        seen = [self.observed.share_at(atom) for atom in self.atoms]
        shares = np.c_[seen, self._each(FittedDistribution.mass, self.atoms)]
        return {"atoms": self.atoms, "atom_shares": shares}

    def _paper(self) -> Fields:
        values, levels, *_ = self.positions
        band = self.positions.band(self.level)
        exact = ~self.first.censors(values).any(axis=0)
        shares = np.c_[levels, band][exact]
        if (known := ~np.isnan(shares)).any():
            shares[known] = self.first.true_levels(shares[known])
        quantiles = self._each(
            lambda distribution, q: distribution.latent.quantiles(q), PAPER_LEVELS
        )
        return {
            "paper_origin": paper_origin(self.first, self.log),
            "paper_quantiles": quantiles,
            "paper_points": np.c_[values[exact], shares],
        }

    def _return_levels(self) -> Fields:
        first, (values, levels, *_) = self.fits[0], self.positions
        longest = np.clip(
            _HORIZON_FACTOR * self.observed.total, _LEAST_HORIZON, _MOST_HORIZON
        )
        periods = _PERIODS[: _PERIODS.searchsorted(longest) + 1]
        q = 1 - 1 / periods
        intervals = [
            quantile_intervals(first.fit, first.curves, one, self.level, 0.0)[1:, 0]
            for one in q
        ]
        exact = ~self.first.censors(values).any(axis=0)
        seen = self.first.true_levels(levels[exact]) if exact.any() else np.empty(0)
        curves = self._each(lambda distribution, q: distribution.latent.quantiles(q), q)
        if others := self.distributions[2:]:
            # Fits that differ in what was truncated must count the same observations.
            shared = self.first.recorded_levels(q)
            known, curves[:, 2:] = ~np.isnan(shared), np.nan
            for j, other in enumerate(others if known.any() else [], start=2):
                curves[known, j] = other.latent.quantiles(
                    other.true_levels(shared[known])
                )
        return {
            "periods": periods,
            "return_levels": curves,
            "return_band": np.array(intervals),
            "return_points": np.c_[1 / (1 - seen), values[exact]],
        }


def _exact(rows: IntervalSample) -> tuple[Array, Array]:
    exact = rows.lows == rows.highs
    return tally(rows.highs[exact], rows.weights[exact])
