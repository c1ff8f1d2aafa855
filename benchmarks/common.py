"""What the benchmarks share: data, parallel loops and interleaved timing."""

import argparse
import platform
import time
import warnings
from pathlib import Path

import pandas as pd
from joblib import Parallel, delayed
from threadpoolctl import threadpool_limits
from tqdm import tqdm

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


def add_data_argument(parser):
    parser.add_argument("--data", type=Path, default=DATA, help="folder of sp500_panel_*.csv.gz")


def read_panel(folder):
    """Percent log returns of S&P 500 members, from Yahoo Finance's adjusted closes."""
    files = sorted(Path(folder).glob("sp500_panel_*.csv.gz"))
    if not files:
        raise SystemExit(f"No sp500_panel_*.csv.gz in {folder}. Pass their folder as --data.")
    return pd.concat([pd.read_csv(f, index_col="date", parse_dates=True) for f in files], axis=1)


def _quietly(function, job):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return function(*job)


def run_all(function, jobs, n_jobs, label):
    """Call `function(*job)` for each job, in parallel, with a progress bar on a terminal."""
    calls = (delayed(_quietly)(function, job) for job in jobs)
    results = Parallel(n_jobs, return_as="generator")(calls)
    return list(tqdm(results, label, len(jobs), leave=False, disable=None))


def best_times(calls, rounds):
    """Return each call's result and its shortest time. Turns alternate, so load hits all alike."""
    results = {name: call() for name, call in calls.items()}
    times = dict.fromkeys(calls, float("inf"))
    for _ in range(rounds):
        for name, call in calls.items():
            turn = time.perf_counter()
            while (start := time.perf_counter()) - turn < 0.02:
                call()
                times[name] = min(times[name], time.perf_counter() - start)
    return results, times


def machine():
    cpuinfo = Path("/proc/cpuinfo")
    lines = cpuinfo.read_text().splitlines() if cpuinfo.exists() else []
    names = [line.split(":")[1].strip() for line in lines if line.startswith("model name")]
    return f"{names[0] if names else platform.processor()}, Python {platform.python_version()}"


def run_parts(parts, description, read=None):
    """Run the parts that the command line names, on one core, each on `read(folder)` if given."""
    parts = {part.__name__: part for part in parts}
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(parts)}; by default, all")
    if read:
        add_data_argument(parser)
    options = parser.parse_args()
    if unknown := set(options.parts) - parts.keys():
        parser.error(f"unknown parts: {sorted(unknown)}")
    data = [read(options.data)] if read else []
    warnings.simplefilter("ignore")
    print(machine())
    with threadpool_limits(1):
        for name in options.parts or parts:
            parts[name](*data)
