"""Panels: `python -m benchmarks.panels [workers] [scale]`."""

import argparse
import resource
import subprocess
import sys
import time
import warnings

import joblib
import numpy as np
import pandas as pd

from benchmarks.common import add_data_argument, machine, read_panel
from skqsd import APARCH, GARCH, INGARCH, QSDGARCH, Panel, simulate


def workers(options):
    """Two workers against one, by the wall clock. The cluster is local, and already running."""
    from distributed import Client, LocalCluster

    stocks, counts = read_panel(options.data), long_frame(options.series)
    jobs = {
        "GARCH-t on the stocks": (Panel(GARCH(dist="t")), stocks),
        "APARCH on the stocks": (Panel(APARCH()), stocks),
        "QSD-t on 4,010 years": (Panel(QSDGARCH()), years_of(stocks)),
        f"{options.series:,} counts": (Panel(INGARCH(series="y", time="ds"), by="id"), counts),
    }

    def seconds(panel, X, backend, n_jobs):
        start = time.perf_counter()
        with joblib.parallel_config(backend=backend):
            panel.set_params(n_jobs=n_jobs).fit(X)
        return time.perf_counter() - start

    ways = {"one": ("loky", 1), "threads": ("threading", 2), "processes": ("loky", 2)}
    ways["Dask"], rows = ("dask", 2), {}
    sizes = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with LocalCluster(**sizes) as cluster, Client(cluster):
        for name, job in jobs.items():
            times = [{way: seconds(*job, *how) for way, how in ways.items()} for _ in range(4)]
            best = pd.DataFrame(times).min()
            rows[name] = {"one worker, s": best["one"], **(best["one"] / best.drop("one"))}
    print(pd.DataFrame(rows).T.round(2).to_string())


def years_of(stocks):
    """Each stock's last ten stretches of 250 days, side by side."""
    return pd.DataFrame(np.hstack(np.split(stocks.to_numpy()[-2500:], 10)))


def long_frame(n_series):
    params = {"omega": 1.0, "alpha": 0.35, "beta": 0.45}
    y = simulate(INGARCH(), params, 100, n_paths=n_series, random_state=0)
    dates = pd.date_range("2020-01-05", periods=100, freq="W")
    ids = np.tile(np.arange(n_series), 100)
    return pd.DataFrame({"id": ids, "ds": dates.repeat(n_series), "y": y.ravel()})


def fit_and_forecast(X, clock, **options):
    start = clock()
    panel = Panel(INGARCH(series="y", time="ds"), by="id", **options).fit(X)
    middle = clock()
    assert len(panel.forecast(4)) == 4 * len(panel.estimators_)
    n, end = len(panel.estimators_), clock()
    rate = f"{n / (end - start):,.0f} series/s"
    return f"fit {middle - start:.1f} s, forecast {end - middle:.1f} s, {rate}"


def scale(options):
    """Series of 100 rows, interleaved. Each size has a process of its own, for the peak memory."""
    if not options.child:
        for n in (options.series // 10, options.series):
            command = ["-m", __spec__.name, "scale", "--child", "--series", str(n)]
            subprocess.run([sys.executable, *command, *["--pooled"] * options.pooled], check=True)
        return
    fit_and_forecast(long_frame(20), time.process_time, pooled=options.pooled)
    before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    text = fit_and_forecast(long_frame(options.series), time.process_time, pooled=options.pooled)
    more = (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before) / 1e3
    print(f"{options.series:,} series{', pooled' * options.pooled}: {text}, {more:,.0f} MB more")


if __name__ == "__main__":
    jobs = {"workers": workers, "scale": scale}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("jobs", nargs="*", help=f"any of {list(jobs)}; by default all")
    parser.add_argument("--series", type=int, default=100_000)
    parser.add_argument("--pooled", action="store_true", help="pool alpha and beta in `scale`")
    parser.add_argument("--child", action="store_true", help=argparse.SUPPRESS)
    add_data_argument(parser)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    if not arguments.child:
        print(machine())
    for job in arguments.jobs or jobs:
        jobs[job](arguments)
