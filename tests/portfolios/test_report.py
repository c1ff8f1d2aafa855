"""What a validator reads in a backtest's report."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit

from skqsd import GARCH, BacktestResult, Ensemble, Portfolio, backtest, datasets
from skqsd._evaluation.page import rivals

pytest.importorskip("matplotlib")
X = datasets.make_returns(3, 900, random_state=0).rename(columns={"A": "<SECRET>"})
WEIGHTS = {"<SECRET>": 0.7317, "B": 0.6, "C": -0.3}


def page(result, folder, **options):
    return result.report(folder / "report.html", **options).read_text()


@pytest.mark.parametrize("nested", [False, True])
def test_positions_are_printed_only_if_asked(nested, tmp_path):
    book = Portfolio(weights=WEIGHTS)
    result = backtest(Ensemble([book]) if nested else book, X, window=800, refit_every=100)
    assert not any(word in page(result, tmp_path) for word in ("SECRET", "0.7317"))
    asked = page(result, tmp_path, positions=True)
    assert "&lt;SECRET&gt;" in asked and "0.7317" in asked and book.weights == WEIGHTS


@pytest.mark.parametrize(
    ("size", "n", "words"),
    [
        (1.0, 2000, "passes its backtest"),
        (0.7, 2000, "fails its backtest.*understated"),
        (1.5, 2000, "fails its backtest.*overstated"),
        (1.0, 60, "cannot be judged"),
    ],
)
def test_the_verdict_comes_first_and_every_exception_is_listed(size, n, words, tmp_path):
    y = pd.Series(np.random.default_rng(2).standard_normal(n), pd.bdate_range("2010", periods=n))
    frame = y.to_frame("observed").assign(**{"q0.01": -2.326 * size})
    text = page(BacktestResult.from_predictions(frame), tmp_path)
    assert pd.Series(text.split("<table>")[0]).str.contains(words).all()
    for date, value in y[y < -2.326 * size].items():
        assert f'<th>{date.date()}</th><td class="">{value:.4g}</td>' in text


@pytest.mark.parametrize(("horizon", "step"), [(1, 1), (1, 3), (10, 1)])
def test_the_rivals_are_those_of_a_plain_loop(horizon, step):
    y = X["B"].to_numpy()
    options = {"window": 500, "refit_every": 100, "horizon": horizon, "step": step}
    table = rivals(backtest(GARCH(), y, cumulative=True, **options), 0.05, horizon)
    losses = []
    for t in range(500, len(y) - horizon + 1, step):
        variance = np.average(y[:t] ** 2, weights=0.94 ** np.arange(t)[::-1])
        q = np.array([stats.norm.ppf(0.05) * variance**0.5, np.quantile(y[t - 250 : t], 0.05)])
        error = y[t : t + horizon].sum() - q * horizon**0.5
        losses.append((0.05 - (error < 0)) * error)
    assert table["pinball"][1:].tolist() == pytest.approx(np.mean(losses, axis=0))


def test_a_searchs_grid_of_weights_is_not_printed(tmp_path):
    search = GridSearchCV(
        Portfolio(weights=[1, 1, 1]), {"weights": [WEIGHTS]}, cv=TimeSeriesSplit(2)
    )
    assert "0.7317" not in page(backtest(search, X, window=800, refit_every=100), tmp_path)


def test_the_verdict_tells_of_outcomes_without_a_forecast(tmp_path):
    frame = X["B"].to_frame("observed").assign(**{"q0.01": -3.0})
    frame.iloc[-30:, 1] = np.nan
    assert "30 outcomes had no forecast" in page(BacktestResult.from_predictions(frame), tmp_path)
