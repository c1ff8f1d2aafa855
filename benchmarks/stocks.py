"""Speed on ordinary stocks, as ratios to arch in one run on one core. It needs the Dow file."""

import time
import warnings
from functools import partial

import numpy as np
import pandas as pd
from arch import arch_model

import skqsd
from skqsd import GARCH, INAR, QSDGARCH, backtest

from .common import best_times, run_parts
from .speed import RETURNS, arch_backtest, show

LENGTHS = (250, 1000, 5000)
FITS = {"GARCH-normal": (GARCH(), "normal"), "GARCH-t": (GARCH(dist="t"), "t")}
FITS["QSD-t (arch: GARCH-t)"] = QSDGARCH(), "t"


def by_arch(y, dist):
    with warnings.catch_warnings(record=True):  # arch turns its own warnings back on
        return arch_model(y, dist=dist, rescale=False).fit(disp="off", show_warning=False)


def fits(dow):
    rows = {}
    for name, (model, dist) in FITS.items():
        for n in LENGTHS:
            times = []
            for stock in dow:
                y = dow[stock].iloc[-n:]
                calls = {"skqsd": partial(model.fit, y), "arch": partial(by_arch, y, dist)}
                times.append(list(best_times(calls, 2)[1].values()))
            ours, theirs = np.transpose(times)
            rows[name, n] = {
                "mean ms": 1e3 * ours.mean(),
                "times arch": theirs.sum() / ours.sum(),
                "lowest stock": (theirs / ours).min(),
                "highest stock": (theirs / ours).max(),
            }
    show("Fits on each stock's last rows, summed over the 30", rows)


def race(title, jobs):
    """Time our call and arch's for each stock."""
    rows = {}
    for stock, (ours, theirs) in jobs.items():
        seconds, began = best_times({"skqsd": ours}, 2)[1]["skqsd"], time.perf_counter()
        theirs()
        rows[stock] = {"s": seconds, "times arch": (time.perf_counter() - began) / seconds}
    show(title, rows)


def daily_backtest(dow):
    for name, (model, dist) in FITS.items():
        ours = partial(backtest, model, window=1000, progress=False)
        jobs = {
            stock: (partial(ours, y), partial(arch_backtest, y.to_numpy(), 1000, dist))
            for stock, y in dow.iloc[-1500:, ::6].items()
        }
        race(f"{name} refitted on each of 500 days", jobs)


def arch_ten_days(y, window, every):
    quantiles = []
    for first in range(window, len(y), every):
        model = arch_model(y[first - window : first + every - 1], dist="t", rescale=False)
        fit = model.fit(disp="off", last_obs=window, show_warning=False)
        ahead = fit.forecast(
            horizon=10, start=window - 1, method="simulation", simulations=10_000, reindex=False
        )
        quantiles.append(np.quantile(ahead.simulations.values.sum(axis=2), 0.01, axis=1))
    return np.concatenate(quantiles)


def ten_day_backtest(dow):
    y, options = dow["IBM"].iloc[-1500:], {"horizon": 10, "cumulative": True, "quantiles": [0.01]}
    ours = partial(backtest, GARCH(dist="t"), y, window=1000, refit_every=20, **options)
    theirs = partial(arch_ten_days, y.to_numpy(), 1000, 20)
    race("The ten-day 1% value at risk on 500 days, refitted every 20", {"IBM": (ours, theirs)})


def covariates(dow):
    """Other stocks' absolute returns of the day before explain one stock's variance."""
    X, rows = dow.abs().shift().iloc[-5000:], {}
    for stock, y in dow.iloc[-5000:, ::6].items():
        calls = {k: partial(GARCH().fit, X.iloc[:, :k], y) for k in (3, 24, 30)}
        rows[stock] = {k: 1e3 * s for k, s in best_times(calls, 1)[1].items()}
    total = pd.DataFrame(rows).sum(axis=1)
    show(
        "Milliseconds by the number of covariates",
        rows | {"sum over that of 3": dict(total / total[3])},
    )


def counts(dow):
    truth = {"mean_logit": 0.0, "alpha": 0.1, "beta": 0.9, "mu": 5.0}
    y = skqsd.simulate(INAR(), truth, 5000, random_state=0)
    calls = {"INAR": partial(INAR().fit, y), "arch": partial(by_arch, RETURNS[-5000:], "t")}
    times = best_times(calls, 3)[1]
    show(
        "5,000 rows", {k: {"ms": 1e3 * s, "over arch": s / times["arch"]} for k, s in times.items()}
    )


def precision(dow):
    errors = {}
    for stock in dow:
        model = GARCH(dist="t", leverage=True).fit(dow[stock].iloc[-1000:])
        last = model.forecast(10, quantiles=[0.01], cumulative=True, mc_error=True).iloc[-1]
        errors[stock] = -100 * last["q0.01_se"] / last["q0.01"]
    spread = pd.Series(errors).agg(["median", "max"]).to_dict()
    show("Simulation error of the ten-day 1% value at risk of GJR-t, in percent", {"all": spread})


def read_dow(folder):
    return pd.read_csv(folder / "dow30_returns.csv", index_col="date", parse_dates=True)


if __name__ == "__main__":
    parts = fits, daily_backtest, ten_day_backtest, covariates, counts, precision
    run_parts(parts, __doc__, read_dow)
