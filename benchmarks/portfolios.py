"""DCC and Portfolio: `python -m benchmarks.portfolios [parts]`.

Times are process CPU times, with the peers taking turns in the same run.
"""

import argparse
import resource
import subprocess
import sys
import time
import warnings
from functools import partial
from itertools import product

import numpy as np
import pandas as pd
from scipy import stats

from benchmarks.common import add_data_argument, machine, read_panel
from skqsd import (
    DCC,
    GARCH,
    AutoVolatility,
    Panel,
    Portfolio,
    backtest,
    metrics,
    returns_from_prices,
)

YEARLY = {"window": 1000, "refit_every": 250, "quantiles": 0.01}


def dow(folder):
    return pd.read_csv(folder / "dow30_returns.csv", index_col="date", parse_dates=True)


def timed(call):
    start = time.process_time()
    return call(), time.process_time() - start


def speed(options):
    """Gaussian DCC by the full likelihood, margins included, without standard errors."""
    import multiarch
    import scivol

    fits = {
        "skqsd": lambda X: DCC(method="full").fit(X),
        "multiarch": lambda X: multiarch.DCC(X).fit(se=None),
        "scivol": lambda X: scivol.DCC(1, 1).fit(
            X, univariate_spec=scivol.GARCH(1, 1) + scivol.Normal(), n_jobs=1, compute_se=False
        ),
    }
    for fit in fits.values():  # compile
        fit(dow(options.data).iloc[:500, :3])
    for n in (10, 30):
        X, times = dow(options.data).iloc[:, :n], dict.fromkeys(fits, np.inf)
        for _ in range(options.rounds):
            for name, fit in fits.items():
                times[name] = min(times[name], timed(lambda fit=fit, X=X: fit(X))[1])
        ours = times.pop("skqsd")
        peers = ", ".join(f"{name} {t:.2f} s ({t / ours:.1f} times)" for name, t in times.items())
        print(f"{n} stocks: skqsd {ours:.2f} s, {peers}")


def large(options):
    """A book of 500 stocks and 1,000 days, in a process of its own for the peak memory."""
    if not options.child:
        command = ["-m", __spec__.name, "large", "--child", "--data", str(options.data)]
        subprocess.run([sys.executable, *command], check=True)
        return
    stocks = read_panel(options.data)[-2000:].dropna(axis=1).to_numpy()
    X = pd.DataFrame(np.hstack([stocks[1000:], stocks[:1000]])[:, :500])  # some twice, years apart
    book = Portfolio(weights=np.full(500, 1 / 500))
    Portfolio(weights=[1] * 10).fit(X.iloc[:, :10]).forecast(10, quantiles=0.01)
    calls = {
        "margins": lambda: Panel(GARCH(mean="zero")).fit(X),
        "book, with them": lambda: book.fit(X),
        "first forecast": lambda: book.forecast(10, quantiles=0.01, cumulative=True),
        "what_if": lambda: book.what_if({0: 0.1}),
    }
    rounds = [{name: timed(call)[1] for name, call in calls.items()} for _ in range(options.rounds)]
    print(f"500 stocks, in seconds:\n{pd.DataFrame(rounds).min().round(2).to_string()}")
    print(f"peak memory {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6:.2f} GB")


def ten_days(options):
    """A backtest of the Dow's ten-day value at risk, against simulating the joint model."""
    X, times = dow(options.data)[-1250:], {}
    for tails in "fitted", "fitted", "model":  # the first compiles
        book = Portfolio(DCC(), [1 / 30] * 30, tails=tails)
        run = partial(backtest, book, X, window=1000, refit_every=250, horizon=10, cumulative=True)
        times[tails] = 4 * timed(run)[1]
    print("Milliseconds a day:", times, f"{times['model'] / times['fitted']:.0f} times")


def books(stocks, seed):
    """Long, 130/30 and neutral books of 8, 16 and 24 random stocks."""
    rng = np.random.default_rng(seed)
    for n, short in product((8, 16, 24), (0.0, 0.3, 1.0)):
        sold = np.arange(n) < n * short / (1 + short)
        sizes = rng.uniform(0.5, 1.5, n)
        sizes[sold] *= -short / max(sizes[sold].sum(), 1e-9)
        sizes[~sold] *= (1 + short % 1) / sizes[~sold].sum()
        yield stocks[rng.choice(stocks.columns, n, replace=False)], sizes


def judged(result, y, horizon=1):
    """The share of 1% hits, and the pinball loss over that of EWMA on the series y."""
    observed, q = result.frame["observed"], result.frame["q0.01"]
    variance = (y**2).ewm(alpha=0.06).mean().shift(horizon)[q.index]
    ewma = stats.norm.ppf(0.01) * np.sqrt(horizon * variance)
    ours, theirs = (metrics.pinball_loss(observed, own, 0.01).mean() for own in (q, ewma))
    return {"hits, %": 100 * (observed < q).mean(), "loss over EWMA's": ours / theirs}


def backtests(options):
    """36 books' 1% value at risk."""
    cases = {"default": ({}, 1), "DCC()": ({"model": DCC()}, 1), "ten days": ({}, 10)}
    cases["DCC(), tails='model'"], rows = ({"model": DCC(), "tails": "model"}, 1), {}
    stocks = read_panel(options.data)["1999":].dropna(axis=1)
    for k, (X, weights) in enumerate(b for seed in range(101, 105) for b in books(stocks, seed)):
        for name, (settings, horizon) in cases.items():
            book = Portfolio(weights=weights, **settings)
            result = backtest(book, X, horizon=horizon, cumulative=True, **YEARLY)
            rows[name, k] = judged(result, X @ weights, horizon)
    print(pd.DataFrame(rows).T.groupby(level=0).agg(["mean", "max"]).round(3))


def funds(options):
    """Eight funds' 1% value at risk."""
    models, rows = (
        {
            "GARCH()": GARCH(series="ret"),
            "GJR-Hansen": GARCH(leverage=True, dist="hansen", series="ret"),
            "AutoVolatility": AutoVolatility(series="ret"),
            "with the range": AutoVolatility(series="ret", measure="range"),
        },
        {},
    )
    for ticker, prices in pd.read_csv(options.data / "etf_prices.csv.gz").groupby("ticker"):
        X = returns_from_prices(prices)
        for name, model in models.items():
            rows[name, ticker] = judged(backtest(model, X, **YEARLY), X["ret"])
    print(pd.DataFrame(rows).T.groupby(level=0).mean().round(3))


def errors(options):
    """The spread of the estimates over simulated samples, beside their standard errors."""
    truth = {"alpha": 0.03, "beta": 0.94, "xi": 0.1}
    margin = GARCH(bounds={"alpha + beta": (0, 0.98)})
    source = DCC(margin, dist="t", fixed=truth).fit(dow(options.data).iloc[1000:3000, :4])
    samples = source.simulate(3000, n_paths=300, random_state=0).transpose(2, 0, 1)
    tables = [DCC(dist="t").fit(sample).summary().frame for sample in samples]
    estimate, error = (
        pd.DataFrame([t[name] for t in tables], range(len(tables)))
        for name in ("estimate", "std_error")
    )
    columns = {"truth": pd.Series(truth), "mean": estimate.mean(), "spread": estimate.std()}
    covered = (estimate - pd.Series(truth)).abs() < 1.96 * error
    print(pd.DataFrame(columns | {"error": error.median(), "coverage": covered.mean()}).round(4))


if __name__ == "__main__":
    parts = {"speed": speed, "large": large, "ten_days": ten_days, "backtest": backtests}
    parts |= {"funds": funds, "errors": errors}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"any of {list(parts)}; by default all")
    parser.add_argument("--rounds", type=int, default=2)
    parser.add_argument("--child", action="store_true", help=argparse.SUPPRESS)
    add_data_argument(parser)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    if not arguments.child:
        print(machine())
    for part in arguments.parts or parts:
        parts[part](arguments)
