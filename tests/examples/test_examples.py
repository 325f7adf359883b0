"""The examples on pipelines and Dask run, and show what the manual says they do."""

import pytest
from numpy.testing import assert_allclose

from examples import compare_scorers, corrupted_features, monitoring, parquet_cluster


def test_compare_scorers(capsys):
    wins = compare_scorers.main(samples=1)
    assert wins.loc["far", "score"].tolist() == [1, 1, 1, 1]
    assert wins.loc["far", "log likelihood"].sum() <= 1
    assert wins.loc["near", "score"].sum() < 4
    assert "weibull" in capsys.readouterr().out


def test_monitoring(capsys):
    percent = monitoring.main()
    ours = percent.loc["RMX, right families"]
    assert 0.5 < ours["false alarms"] <= 1
    assert percent.loc[["RMX, all normal", "3.5 MAD"], "false alarms"].min() > 3
    assert ours["latency / 10"] < 10
    assert percent["latency / 10"].drop(ours.name).min() > 50
    assert ours["all at 98%"] > percent.loc["IsolationForest, told 3%", "all at 98%"]
    assert "IsolationForest" in capsys.readouterr().out


def test_corrupted_features(capsys):
    ridge = corrupted_features.main(repeats=1).xs("ridge", axis=1, level="model")
    plain, clipped = ridge.loc["StandardScaler"], ridge.loc["clip, RMXScaler"]
    assert_allclose(ridge.loc["RMXScaler"], plain, rtol=0.02)
    assert clipped["corrupted"] < 0.7 * plain["corrupted"]
    assert clipped["clean"] < 1.05 * plain["clean"]
    assert clipped["heavy tails"] > 1.3 * plain["heavy tails"]
    assert "RobustScaler" in capsys.readouterr().out


def test_parquet_cluster(capsys):
    report, flagged = parquet_cluster.main(rows=20_001, workers=1)
    assert_allclose(report[["shape", "scale"]], parquet_cluster.TRUTH, rtol=0.08)
    assert flagged == pytest.approx(0.011, abs=0.003)
    assert "20,001 rows" in capsys.readouterr().out
