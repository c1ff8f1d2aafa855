"""Many series or windows at once, beside arch and statsforecast, in one run on one core."""

from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from statsforecast import StatsForecast
from statsforecast.models import AutoETS

from skqsd import INGARCH, AutoStructural, Panel, backtest

from .common import best_times, read_panel, run_parts
from .speed import show
from .stocks import FITS, LENGTHS, by_arch

WHERE = {"series": "y", "time": "ds"}


def each_by_arch(frame, dist):
    return [by_arch(frame[name], dist) for name in frame]


def complete_stocks(folder):
    return read_panel(folder).iloc[-max(LENGTHS) :].dropna(axis=1)


def stocks(folder):
    """A panel of all stocks. arch's time is measured on every fourth, and multiplied up."""
    frame, rows = complete_stocks(folder), {}
    for name, (model, dist) in FITS.items():
        for n in LENGTHS:
            every, some = frame.iloc[-n:], frame.iloc[-n:, ::4]
            calls = {
                "skqsd": lambda X=every, model=model: Panel(model).fit(X).params_,
                "arch": partial(each_by_arch, some, dist),
            }
            times = best_times(calls, 3)[1]
            ours, theirs = times["skqsd"] / every.shape[1], times["arch"] / some.shape[1]
            rows[name, n] = {"microseconds a stock": 1e6 * ours, "times arch": theirs / ours}
    show(f"A panel of {frame.shape[1]} stocks", rows)


def monthly(kind, n_series, n_rows=72):
    """Small counts about a drifting level, or larger seasonal sales, as a long frame."""
    generator = np.random.default_rng(1)
    level = np.exp(0.05 * generator.standard_normal((n_series, n_rows)).cumsum(axis=1))
    season = 1 + 0.3 * np.sin(np.arange(n_rows) * np.pi / 6)
    y = generator.poisson(5 * level if kind == "counts" else 200 * level * season)
    months = pd.date_range("2018-01-01", periods=n_rows, freq="MS")
    columns = {"unique_id": np.arange(n_series).repeat(n_rows), "ds": np.tile(months, n_series)}
    return pd.DataFrame(columns | {"y": y.ravel().astype(float)})


def panels():
    """Our panel and statsforecast's, for each kind of series."""
    for kind, model, period in (
        ("counts", INGARCH(**WHERE), 1),
        ("sales", AutoStructural(12, **WHERE), 12),
    ):
        yield kind, Panel(model, by="unique_id"), StatsForecast([AutoETS(period)], "MS", n_jobs=1)


def short_series(folder):
    """Fit, and forecast four months."""
    rows, returns = {}, complete_stocks(folder).iloc[-250:, :50]
    for kind, ours, theirs in panels():
        X, few = monthly(kind, 1000), monthly(kind, 100)
        calls = {
            "skqsd": lambda X=X, ours=ours: ours.fit(X).forecast(4),
            "AutoETS": partial(theirs.forecast, df=few, h=4),
            "arch": partial(each_by_arch, returns, "normal"),
        }
        times = best_times(calls, 3)[1]
        each = times["skqsd"] / 1000
        rows[kind] = {
            "microseconds a series": 1e6 * each,
            "times AutoETS": times["AutoETS"] / 100 / each,
            "series per arch fit": times["arch"] / 50 / each,
        }
    show("1,000 series of 72 months", rows)


def short_backtests(folder):
    """Refit on each of the last twelve months, and forecast the next."""
    rows = {}
    for kind, ours, theirs in panels():
        X = monthly(kind, 100)
        calls = {
            "skqsd": partial(backtest, ours, X, window=60, progress=False),
            "AutoETS": partial(theirs.cross_validation, df=X, h=1, n_windows=12, input_size=60),
        }
        results, times = best_times(calls, 1)
        frame, peer = results["skqsd"].frame, results["AutoETS"]
        rows[kind] = {
            "s": times["skqsd"],
            "times AutoETS": times["AutoETS"] / times["skqsd"],
            "mean absolute error": (frame["mean"] - frame["observed"]).abs().mean(),
            "that of AutoETS": (peer["AutoETS"] - peer["y"]).abs().mean(),
        }
    show("A backtest of 100 series over 12 windows", rows)


if __name__ == "__main__":
    run_parts([stocks, short_series, short_backtests], __doc__, Path)
