"""The curves of R's ROptEst and RobExtremes; see tests/data/README.md."""

import json
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

from skrobust import optimal_influence_curve

RECORDS = json.loads(
    (Path(__file__).parents[1] / "data" / "roptest_curves.json").read_text()
)
R_ACCURACY = 3e-4


def label(record):
    keys = ("family", "neighborhood", "norm", "radius")
    values = (f"{name}={value}" for name, value in record["params"].items())
    return "-".join([*(str(record[key]) for key in keys), *values])


@pytest.mark.parametrize("record", RECORDS, ids=label)
def test_curve_agrees_with_r(record):
    options = {key: record[key] for key in ("neighborhood", "norm", "fixed")}
    curve = optimal_influence_curve(
        record["family"], record["params"], record["radius"], **options
    )
    if record["radius"] == [0, None] and list(record["params"]) == ["scale"]:
        # Here R's search for the radius is less accurate than its curve. Ours is held
        # to the closed form in test_closed_forms.py.
        assert curve.radius == pytest.approx(record["solved_radius"], abs=1e-3)
        curve = optimal_influence_curve(
            record["family"], record["params"], record["solved_radius"], **options
        )
    expected = np.array(record["psi"])
    largest = abs(expected).max(axis=0)
    assert curve.param_names == list(record["params"])
    assert_allclose(curve(record["x"]) / largest, expected / largest, 0, R_ACCURACY)
    assert curve.b == pytest.approx(record["b"], rel=R_ACCURACY)
    assert curve.radius == pytest.approx(record["solved_radius"], abs=R_ACCURACY)
