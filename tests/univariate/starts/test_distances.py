"""The short cut through the Q-Q line leads where the plain search does."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from skrobust.data._empirical import Empirical
from skrobust.families._registry import make_model
from skrobust.univariate.starts._comparison import AtValues
from skrobust.univariate.starts._distances import cramer_von_mises, minimize
from skrobust.univariate.starts._initial import initial_values


@pytest.mark.parametrize("family", ["normal", "gumbel", "lognormal"])
@pytest.mark.parametrize("size", [7, 20, 40])
@pytest.mark.parametrize("share", [0, 0.3])
def test_a_cluster_does_not_draw_the_search_to_another_minimum(family, size, share):
    rng = np.random.default_rng(0)
    x = rng.standard_t(5, (500, size))
    x[:, : int(share * size)] += rng.choice([2, 4, 8, 100], (500, 1))
    model = make_model(family)
    data = Empirical.of(np.exp(x) if family == "lognormal" else x)
    with np.errstate(all="ignore"):
        first = initial_values(model, data)[0]
        found = minimize(cramer_von_mises, model, data, first)[0]
        plain = cramer_von_mises(model, AtValues.create(data), first)[0]
    assert_allclose((found - plain) / plain[:, 1:], 0, atol=1e-4)
