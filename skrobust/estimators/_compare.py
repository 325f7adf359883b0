"""Several families on one sample, side by side."""

from collections.abc import Sequence
from numbers import Real

import numpy as np
import pandas as pd

from skrobust._numerics import quiet
from skrobust._typing import Fixed
from skrobust._warn import warn
from skrobust.data._intervals import IntervalSample
from skrobust.data._sample import Sample
from skrobust.data._thinning import distributions
from skrobust.estimators._arguments import read_settings
from skrobust.estimators._estimator import RMXEstimator
from skrobust.estimators._families import check_fixed, read_candidates
from skrobust.estimators._part import LabelledSample, fit_part
from skrobust.estimators._path import open_sample
from skrobust.families._candidates import AUTO
from skrobust.families._registry import (
    FamilyLike,
    as_argument,
    layers_of,
    make_model_with,
    spell,
)
from skrobust.inputs._tables import TableLike, Weights, infinity_error
from skrobust.reporting._misfit_messages import NOTHING_FITS
from skrobust.selection._choose import Candidates, choose, is_unsuited
from skrobust.selection._tails import Held, first_usable, spliced_families
from skrobust.univariate._checks import pit_of_values
from skrobust.univariate._rejection import Outcome

_COLUMNS = ["distance", "error_share", "quantile", "sample_quantile"]


@quiet
def compare_families(
    x: TableLike,
    families: Sequence[FamilyLike] | None = None,
    *,
    q: float = 0.99,
    fixed: Fixed = None,
    sample_weight: Weights = None,
) -> pd.DataFrame:
    """Fit several families to one sample, and rank them as ``family="auto"`` does.

    Parameters
    ----------
    x : array-like, Dask collection, CensoredData or pandas intervals of shape (n,)
        The sample.
    families : list, optional
        The families, each exactly as given. The default is those of ``"auto"`` that can
        hold the data, with zeros and rounding where the values call for them.
    q : float, default=0.99
        The level of the quantile that is shown.
    fixed : mapping of str to float, optional
        Known parameters, for each family that has them.
    sample_weight : array-like of shape (n,), optional
        How often each value was seen.

    Returns
    -------
    DataFrame
        Indexed by family, the best first. ``criterion`` is BIC less the best one's,
        from a likelihood that allows for errors: under 2 is a tie, and over 10 decides.
        The rest is from the fit with ``reject=True``: ``distance``, the largest gap
        between the cdfs; ``error_share``, what it set aside; its ``quantile``; the
        ``sample_quantile`` of the values that the best fit keeps; and the parameters. A
        family that cannot hold the data has NaN. So has ``sample_quantile`` where
        censoring hides it, and ``quantile`` is then that of the true quantity.

        If ``"auto"`` would splice a tail on the best family, that fit is the first
        line. It has no ``criterion``, since a test of the tail puts it there.

    Warns
    -----
    RMXWarning
        If even the best family does not fit.

    Examples
    --------
    >>> import numpy as np
    >>> from skrobust import compare_families
    >>> x = np.r_[np.random.default_rng(0).gamma(2.0, 3.0, 1500), [-999.0] * 50]
    >>> compare_families(x, ["lognormal", "weibull", "gamma"]).index.tolist()
    ['gamma', 'weibull', 'lognormal']
    """
    if not (isinstance(q, Real) and 0 < float(q) < 1):
        raise ValueError(f"q must be one probability between 0 and 1; got {q!r}.")
    asked = read_candidates(AUTO if families is None else families, fixed)
    check_fixed([asked], fixed)
    given = vars(RMXEstimator(reject=True))
    sample, labels = open_sample(x, sample_weight, False)
    if labels.width > 1:
        raise ValueError(
            f"compare_families takes one sample, but x has {labels.width} columns. For "
            "a table, see family_ of RMXEstimator(family='auto')."
        )
    columns = np.zeros(1, dtype=np.intp)
    sample = sample.select(columns)
    candidates = Candidates(
        asked.families, fixed, codes=False, wrap=asked.codes, rank_all=True
    )
    (choice,) = choose(sample, candidates)
    if choice.infinite:
        raise infinity_error(labels, np.ones(1, dtype=bool))
    if not choice.families:
        raise ValueError(
            f"None of the families can be fitted to {labels.name(0)}: it has too few "
            "distinct values, or many lie off their supports."
        )

    def fit(family: FamilyLike, held: Held | None = None, *, needed: bool) -> Outcome:
        model = make_model_with(family, fixed, held)
        settings = read_settings(model, given, cniper=False)
        table = LabelledSample(sample, labels, weighted=False)
        return fit_part(table, columns, settings, needed=needed)

    fits: dict[FamilyLike, tuple[float, Outcome]] = {}
    for family, criterion in zip(choice.families, choice.criteria, strict=True):
        # Of a family with and without zeros, the better one is enough.
        if not asked.codes or layers_of(family)[0] not in (
            layers_of(f)[0] for f in fits
        ):
            fits[family] = criterion - choice.criteria[0], fit(family, needed=not fits)
    first = fits[choice.families[0]][1]
    exact = not isinstance(sample, IntervalSample)
    if asked.codes and exact:
        options = spliced_families(first, 0, choice.families, reject=True)
        if spliced := first_usable(fit(*option, needed=False) for option in options):
            family = as_argument(spliced.curves.model.family)
            fits, first = {family: (np.nan, spliced)} | fits, spliced
    if is_unsuited(first.fit)[0]:
        warn(
            f"None of the families fits {labels.name(0)}, so even the line of "
            f"{spell(next(iter(fits)))} is doubtful. {NOTHING_FITS}"
        )
    kept = sample.within(first.fit.window)
    lines = {
        family: {"criterion": criterion} | _describe(outcome, kept, float(q))
        for family, (criterion, outcome) in fits.items()
    }
    if not asked.codes and (left := [f for f in asked.families if f not in lines]):
        warn(
            f"The lines of {', '.join(map(spell, left))} are NaN, since many values of "
            f"{labels.name(0)} lie off their supports, or there are too few."
        )
        lines |= {family: {} for family in left}
    index = pd.Index(list(lines), dtype=object, name="family")
    return pd.DataFrame(list(lines.values()), index=index)


def _describe(outcome: Outcome, kept: Sample, q: float) -> dict[str, float]:
    fit, model, params = outcome.fit, outcome.curves.model, outcome.fit.params
    distance = fitted = np.nan
    if isinstance(kept, IntervalSample):
        table, distance = kept.turnbull, fit.distance[0]
        # Inside an interval, or past the last value seen, the quantile is not known.
        place = table.cdf.searchsorted(q)
        observed = np.r_[table.knots, np.nan][place] if table.exact[place] else np.nan
    else:
        ((_, data),) = distributions(kept)
        observed = data.quantile(np.array([q]))[0, 0]
    if outcome.curves.solution.regular[0]:
        fitted = model.restore(model.ppf(q, params), params)[0, 0]
        if model.recorded and fitted >= model.outer_support[1]:
            latent = model.latent
            fitted = latent.restore(latent.ppf(q, params), params)[0, 0]
            observed = np.nan
        if not isinstance(kept, IntervalSample):
            distance = pit_of_values(model, data.map(model.record), params).distance[0]
    share = fit.rejected[0] / (fit.size[0] + fit.rejected[0])
    values = distance, share, fitted, observed, *params[0]
    return dict(zip([*_COLUMNS, *model.names], values, strict=True))
