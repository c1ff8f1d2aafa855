"""Whole calls timed beside arch, scivol and a hand-tuned floor, on one core, in one run."""

import copy
import os
import subprocess
import sys
import tempfile
import time
import warnings
from functools import partial
from itertools import product

import numpy as np
import pandas as pd
import scivol
from arch import arch_model
from sklearn.base import clone
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit

import skqsd
from skqsd import GARCH, QSDGARCH, backtest
from tests.registry import FIRSTS

from . import floor
from .common import best_times, run_parts
from .inference import METHODS

RETURNS = skqsd.datasets.load_sp500()["ret"]
TRUTH = {"mu": 0.05, "omega": 0.02, "alpha": 0.09, "beta": 0.89, "zeta": 0.05, "xi": 0.15}
GRID = {"dist": ["normal", "t", "hansen"], "leverage": [False, True], "p": [1, 2]}

FITS = {  # ours; arch's arguments; scivol's model, which has no mean; the floor's name
    "GARCH-normal": (GARCH(), {}, lambda: scivol.GARCH(1, 1) + scivol.Normal(), "garch-normal"),
    "GARCH-t": (
        GARCH(dist="t"),
        {"dist": "t"},
        lambda: scivol.GARCH(1, 1) + scivol.StudentT(),
        "garch-t",
    ),
    "GJR-skewt": (
        GARCH(dist="hansen", leverage=True),
        {"o": 1, "dist": "skewt"},
        lambda: scivol.GJRGARCH(1, 1) + scivol.SkewT(),
        None,
    ),
    "QSD-t (arch: GARCH-t)": (QSDGARCH(), {"dist": "t"}, None, "qsd-t"),
    "EGARCH": (skqsd.EGARCH(), {"vol": "EGARCH", "o": 1}, None, None),
    "APARCH": (skqsd.APARCH(), {"vol": "APARCH", "o": 1}, None, None),
}


def show(title, rows):
    frame = pd.DataFrame(list(rows.values()), pd.Index(list(rows)))
    print(f"\n{title}\n{frame.to_string(na_rep='', float_format='{:.2f}'.format)}", flush=True)


def race(name, series, rounds):
    ours, theirs, make_scivol, floor_name = FITS[name]
    y = np.asarray(series)
    calls = {
        "skqsd": lambda: ours.fit(series).loglik_,
        "arch": lambda: arch_model(series, **theirs).fit(disp="off").loglikelihood,
    }
    if make_scivol:
        calls["scivol"] = lambda: make_scivol().fit(y - y.mean()).loglikelihood
    if floor_name:
        calls["floor"] = lambda: floor.fit(y, floor_name)["loglik"]
    logliks, times = best_times(calls, rounds)
    return {
        (name, tool): {
            "ms": 1e3 * seconds,
            "times ours": seconds / times["skqsd"],
            "loglik": logliks[tool],
        }
        for tool, seconds in times.items()
    }


def fits():
    show(
        "Fits on the 5,030 S&P 500 returns",
        {k: v for name in FITS for k, v in race(name, RETURNS, 15).items()},
    )


def long_fits():
    y = skqsd.simulate(QSDGARCH(), TRUTH, 100_000, random_state=0)
    show(
        "Fits on 100,000 simulated rows",
        {k: v for name in list(FITS)[:4] for k, v in race(name, y, 3).items()},
    )


def models():
    calls = {entry.name: partial(entry.model().fit, entry.simulate(5000)) for entry in FIRSTS}
    times = best_times(calls, 5)[1]
    unit = times["QSDGARCH()"]
    show(
        "Every model on 5,000 simulated rows",
        {name: {"ms": 1e3 * s, "times QSD-t": s / unit} for name, s in times.items()},
    )


def methods():
    rows = {}
    for name in ("GARCH-normal", "GARCH-t", "QSD-t (arch: GARCH-t)"):
        calls = {
            m: partial(clone(FITS[name][0]).set_params(method=m).fit, RETURNS) for m in METHODS
        }
        times = best_times(calls, 8)[1]
        rows[name.split()[0]] = {
            method: seconds / times["mle"] for method, seconds in times.items()
        }
    show("Each method's time over that of maximum likelihood, on the S&P 500", rows)


def arch_backtest(y, window, dist="t"):
    params, quantiles = None, []
    for t in range(window, len(y)):
        model = arch_model(y[t - window : t], dist=dist, rescale=False)
        with warnings.catch_warnings(record=True):  # arch turns its own warnings back on
            fit = model.fit(disp="off", starting_values=params, show_warning=False)
        params, ahead = fit.params.to_numpy(), fit.forecast(horizon=1, reindex=False)
        spread = np.sqrt(ahead.variance.to_numpy()[-1, 0])
        quantiles.append(params[0] + spread * model.distribution.ppf(0.01, params[4:]))
    return np.array(quantiles)


def daily_backtest():
    def ours():
        return (
            backtest(GARCH(dist="t"), RETURNS, window=1000, progress=False)
            .frame["q0.01"]
            .to_numpy()
        )

    (quantiles, times), began = best_times({"skqsd": ours}, 3), time.perf_counter()
    quantiles["arch"] = arch_backtest(RETURNS.to_numpy(), 1000)
    times["arch"] = time.perf_counter() - began
    observed = RETURNS.to_numpy()[1000:]
    hits = {tool: observed < var for tool, var in quantiles.items()}
    show(
        "GARCH-t refitted daily on 1,000 rows",
        {
            tool: {"s": s, "times ours": s / times["skqsd"], "1% hits": hits[tool].sum()}
            for tool, s in times.items()
        },
    )
    for t in np.flatnonzero(hits["skqsd"] != hits["arch"]):
        print(
            f"Differ on {RETURNS.index[1000 + t]:%Y-%m-%d}: return {observed[t]:.4f}, ours "
            f"{quantiles['skqsd'][t]:.4f}, arch {quantiles['arch'][t]:.4f}"
        )


def arch_search(y):
    scores = {}
    for dist, o, p in product(["normal", "t", "skewt"], [0, 1], [1, 2]):
        scores[dist, o, p] = 0.0
        for train, test in TimeSeriesSplit(5).split(y):
            model = arch_model(y[: test[-1] + 1], p=p, o=o * p, dist=dist)
            params = model.fit(disp="off", last_obs=len(train), show_warning=False).params
            fixed = model.fix(params)
            shape = params.to_numpy()[len(params) - model.distribution.num_params :]
            terms = model.distribution.loglikelihood(
                shape, fixed.resid, fixed.conditional_volatility**2, individual=True
            )
            scores[dist, o, p] += terms[test].mean() / 5
    dist, o, p = max(scores, key=scores.get)
    arch_model(y, p=p, o=o * p, dist=dist).fit(disp="off")
    return scores[dist, o, p]


def search():
    ours = GridSearchCV(GARCH(), GRID, cv=TimeSeriesSplit(5))
    calls = {
        "skqsd": lambda: ours.fit(RETURNS).best_score_,
        "arch": partial(arch_search, RETURNS.to_numpy()),
    }
    scores, times = best_times(calls, 3)
    show(
        "12 specifications, 5 folds",
        {
            tool: {"s": s, "times ours": s / times["skqsd"], "best score": f"{scores[tool]:.4f}"}
            for tool, s in times.items()
        },
    )


def forecasts():
    ours, theirs = GARCH(dist="t").fit(RETURNS), arch_model(RETURNS, dist="t").fit(disp="off")

    def by_arch():
        paths = theirs.forecast(horizon=10, method="simulation", simulations=10_000, reindex=False)
        return np.quantile(paths.simulations.values[-1], 0.01, axis=0)[-1]

    calls = {
        "skqsd": lambda: ours.forecast(10, quantiles=[0.01])["q0.01"].iloc[-1],
        "arch": by_arch,
    }
    quantiles, times = best_times(calls, 15)
    show(
        "1% quantiles 10 steps ahead, from 10,000 paths",
        {
            tool: {"ms": 1e3 * s, "times ours": s / times["skqsd"], "last": quantiles[tool]}
            for tool, s in times.items()
        },
    )


def updates():
    y, rows = skqsd.simulate(QSDGARCH(), TRUTH, 100_000, random_state=0), {}
    for name, model in {
        "QSDGARCH": QSDGARCH(),
        "AutoStructural": skqsd.AutoStructural(12),
        "WalkForward": skqsd.WalkForward(GARCH(), 500, expanding=False, refit_every=300),
    }.items():
        fitted = {f"{n:,} rows": clone(model).fit(y[:n]).update([0.1]) for n in (1000, len(y))}
        calls = {n: lambda m=m: copy.copy(m).update([0.2]) for n, m in fitted.items()}
        rows[name] = {n: 1e6 * s for n, s in best_times(calls, 10)[1].items()}
    show("update with one row, in microseconds", rows)


def in_new_process(code, **environment):
    head = "import time, numpy as np, skqsd\nfrom skqsd import *\n"
    done = subprocess.run(
        [sys.executable, "-c", head + code],
        env=os.environ | environment,
        capture_output=True,
        check=True,
    )
    return [float(word) for word in done.stdout.split()]


def first_calls():
    timed = "r = datasets.load_sp500()\nt = time.perf_counter()\n"
    timed += "{}.fit(r)\nprint(time.perf_counter() - t)"
    head = "from sklearn.model_selection import GridSearchCV, TimeSeriesSplit\n"
    rows = {}
    for name, model in (
        ("QSD-t fit", "QSDGARCH()"),
        ("12-specification search", f"GridSearchCV(GARCH(), {GRID}, cv=TimeSeriesSplit(5))"),
    ):
        with tempfile.TemporaryDirectory() as cache:
            empty, *filled = (
                in_new_process(head + timed.format(model), SKQSD_CACHE=cache)[0] for _ in range(4)
            )
        rows[name] = {"empty cache, s": empty, "filled cache, s": min(filled)}
    show("The first call in a new process, after the import", rows)


GROWTH = """
import tracemalloc
y = simulate(QSDGARCH(), {truth}, {n}, random_state=0)
{model}.fit(y[:30_000])
t = time.perf_counter()
{model}.fit(y)
print(1e9 * (time.perf_counter() - t) / len(y))
tracemalloc.start()
{model}.fit(y)
print(tracemalloc.get_traced_memory()[1] / y.nbytes)
"""


def growth():
    rows = {}
    for model, n in product(['GARCH(dist="t")', "QSDGARCH()"], [10**5, 10**6, 10**7]):
        measured = in_new_process(GROWTH.format(truth=TRUTH, n=n, model=model))
        rows[model, f"{n:,}"] = dict(
            zip(["ns a row", "peak memory / input"], measured, strict=True)
        )
    show("Long series", rows)


PARTS = [
    fits,
    long_fits,
    models,
    methods,
    daily_backtest,
    search,
    forecasts,
    updates,
    first_calls,
    growth,
]


if __name__ == "__main__":
    run_parts(PARTS, __doc__)
