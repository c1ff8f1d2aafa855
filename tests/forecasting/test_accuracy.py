"""Scores at a horizon, and alarms."""

import copy

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import skqsd
from skqsd import DCC, GARCH, INGARCH, Panel, Portfolio, QSDStructural, backtest, metrics
from tests import shared

TRUTH = {"omega": 4, "alpha": 0.3, "beta": 0.5}
COUNTS = pd.Series(skqsd.simulate(INGARCH(), TRUTH, 260, random_state=0))
LEVEL = 50 + np.cumsum(np.random.default_rng(0).normal(size=160))


def test_scores_by_their_definitions():
    model = QSDStructural(dist="normal", trend="level")
    levels = [0.1, 0.5, 0.9]
    result = backtest(model, LEVEL, window=120, refit_every=40, horizon=[1, 3], quantiles=levels)
    frame = result.frame.xs(1, level="horizon")
    y, error, sd = frame["observed"], frame["observed"] - frame["mean"], frame["variance"] ** 0.5
    z = error / sd
    crps = sd * (z * (2 * stats.norm.cdf(z) - 1) + 2 * stats.norm.pdf(z) - np.pi**-0.5)
    pinball = [metrics.pinball_loss(y, frame[f"q{q}"], q).mean() for q in levels]
    expected = {
        "rows": 40,
        "log_score": stats.norm.logpdf(error, scale=sd).mean(),
        "crps": crps.mean(),
        "mae": error.abs().mean(),
        "rmse": (error**2).mean() ** 0.5,
        "mase": error.abs().mean() / np.abs(np.diff(LEVEL[:120])).mean(),
        "wis": 2 * np.mean(pinball),
        "coverage0.8": y.between(frame["q0.1"], frame["q0.9"]).mean(),
    }
    assert result.scores().loc[1, list(expected)].to_dict() == pytest.approx(expected, rel=2e-3)
    assert result.scores().loc[3, "rmse"] > expected["rmse"]


@pytest.mark.parametrize("loss", ["crps", "mae", "wis"])
def test_backtests_are_compared_by_those_losses(loss):
    models = {"moving": INGARCH(), "still": INGARCH(0, 0)}
    options = {"window": 150, "refit_every": 110, "quantiles": [0.1, 0.9]}
    runs = {name: backtest(model, COUNTS, **options) for name, model in models.items()}
    table = metrics.compare_backtests(runs, loss=loss)
    assert table.loc["moving", loss] == pytest.approx(runs["moving"].scores().loc[1, loss])


def by_a_loop(model, rows, horizon, **options):
    """Return the forecasts of the rows from `horizon` on."""
    model, made = copy.deepcopy(model), []
    for t in range(len(rows) - horizon + 1):
        made.append(model.forecast(horizon, **options).iloc[-1])
        model.update(rows[t : t + 1])
    return pd.DataFrame(made).reset_index(drop=True)


def test_a_scorer_at_a_horizon_is_a_loop_of_forecasts():
    model, later = INGARCH().fit(COUNTS[:230].to_numpy()), COUNTS[230:].to_numpy()
    error = later[7:] - by_a_loop(model, later, 8)["mean"]
    assert metrics.get_scorer("mae", horizon=8)(model, later) == pytest.approx(-error.abs().mean())
    with pytest.raises(ValueError, match="test_size"):
        metrics.get_scorer("mae", horizon=40)(model, later)


def test_so_is_that_of_a_portfolio():
    X = shared.read("dow30_returns.csv").iloc[-620:, :3]
    book = Portfolio(DCC(GARCH()), [0.5, 0.3, 0.2]).fit(X[:600])
    made, observed = by_a_loop(book, X[600:], 3), X[602:].to_numpy() @ [0.5, 0.3, 0.2]
    loss = metrics.qlike_loss((observed - made["mean"]) ** 2, made["variance"]).mean()
    assert metrics.get_scorer("qlike", horizon=3)(book, X[600:]) == pytest.approx(-loss, rel=1e-3)


def test_an_alarm_row_is_filtered_as_missing():
    model, new = INGARCH().fit(COUNTS[:250].to_numpy()), np.array([18, 70, 65, 60, 21, 19.0])
    before, table = skqsd.to_json(model), skqsd.alarms(model, new)
    assert table["alarm"].tolist() == [False, True, True, True, False, False]
    masked = np.where(table["alarm"], np.nan, new)
    assert_allclose(table["threshold"], model.predict_dist(masked).ppf(0.99))
    assert skqsd.to_json(model) == before


def test_each_series_of_a_panel_gets_its_own_alarms():
    days = pd.date_range("2020-01-01", periods=260)
    X = pd.DataFrame({"a": COUNTS.to_numpy(), "b": COUNTS[::-1].to_numpy()}, days)
    X.iloc[-3, 1] = 90
    table = skqsd.alarms(Panel(INGARCH()).fit(X[:250]), X[250:], level=0.999)
    assert table.index[table["alarm"]].tolist() == [("b", days[-3])]


def test_the_outbreak_of_2011_does_not_raise_its_own_threshold():
    frame = shared.read("ecoli.csv")
    before, year = (frame["cases"][rows] for rows in (frame["year"] < 2011, frame["year"] == 2011))
    table = skqsd.alarms(INGARCH(dist="negbin").fit(before.to_numpy()), year.to_numpy())
    assert {54, 61, 46} <= {*table.loc[table["alarm"], "observed"]}
