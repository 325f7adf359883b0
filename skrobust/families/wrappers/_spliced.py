"""The public family with tails of its own."""

from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from skrobust._typing import Frozen, ScipyDistribution, Value
from skrobust.families._frozen import freeze
from skrobust.families._model import Model
from skrobust.families._parameter import Parameter
from skrobust.families.wrappers._declarations import Truncated, _Limited
from skrobust.families.wrappers._observation import ObservationModel, Wrapper
from skrobust.families.wrappers._spliced_model import (
    SIDES,
    SplicedModel,
    tail_parameters,
)
from skrobust.families.wrappers._zero_inflated import ZERO_SHARE


class Spliced(_Limited):
    """A family for the bulk, with a generalized Pareto tail beyond each threshold.

    It suits far quantiles of real data, whose tails seldom follow the family that fits
    their bulk. An upper tail adds three parameters: ``upper_share`` is the probability
    of a value above the threshold, and ``upper_scale`` and ``upper_xi`` describe the
    excess. A lower tail adds the same with ``lower_``. A tail has no mean from
    ``xi = 1`` on.

    The tails are those of the true values, in whatever order wrappers are nested.

    Parameters
    ----------
    family : str, Family or scipy.stats distribution
        The model of the values between the thresholds.
    lower, upper : float, optional
        The thresholds. Each needs at least 10 values on both sides, and a tenth of the
        sample beyond it is a good choice. A tail does not know the family's support, so
        a lower one can reach below 0.

    Examples
    --------
    >>> import numpy as np
    >>> from scipy import stats
    >>> from skrobust import RMXEstimator, Spliced
    >>> x = stats.lomax(2).ppf((np.arange(2000) + 0.5) / 2000)
    >>> est = RMXEstimator(Spliced("gamma", upper=2)).fit(x)
    >>> est.params_[["upper_share", "upper_xi"]].round(2).tolist()
    [0.11, 0.5]
    """

    _adjective = "spliced"

    @property
    def parameters(self) -> Sequence[Parameter]:  # type: ignore[override]
        """Those of the inner family and of the tails. A share of zeros stays last."""
        sides = np.compress(np.isfinite(self._limits), SIDES)
        tails = [parameter for side in sides for parameter in tail_parameters(side)]
        return sorted([*self._inner.parameters, *tails], key=ZERO_SHARE.__eq__)

    def distribution(self, *params: Value, **_: Value) -> Frozen:
        """Return the distribution with its tails, frozen for SciPy."""
        if isinstance(self._model, SplicedModel):
            return self._as_scipy()(*params)
        return self._model.distribution(*params)

    def _as_scipy(self) -> ScipyDistribution:
        model = self._model
        assert isinstance(model, SplicedModel)
        methods = self.support, self.logpdf, self.cdf, self.ppf, self.isf
        return freeze(
            self.name,
            self.discrete,
            self.parameters,
            methods,
            self._as_scipy,
            _sf=lambda x, *params: self._apply(model.sf, x, params),
            _munp=np.vectorize(model.moment, otypes=[float]),
        )

    def _wrap(
        self, inner: Model, fixed: Mapping[str, float], *, prune: bool = True
    ) -> Model:
        if isinstance(inner, SplicedModel):
            raise ValueError(f"{self!r} is spliced twice. Give both thresholds to one.")
        if isinstance(inner, ObservationModel):
            assert isinstance(inner.family, Wrapper)
            spliced = self._wrap(inner.inner, fixed, prune=prune)
            return inner.family._wrap(spliced, fixed, prune=prune)
        thresholds = self._limits
        if prune:
            self._effective_limits(inner, prune)  # Refuse thresholds without a body.
        if np.isinf(thresholds).all():
            return inner
        if inner.discrete:
            thresholds = np.array([np.ceil(thresholds[0]), np.floor(thresholds[1])])
        body = Truncated(inner.family, *thresholds)._wrap(inner, fixed, prune=False)
        own = replace(self, family=inner.family)
        return SplicedModel(own, inner, body, fixed, thresholds)
