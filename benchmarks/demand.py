"""AutoStructural on a planner's data: `python -m benchmarks.demand [sets] [parts] [juice] [many]`.

The folder `demand` holds a long table for each set, and the peers' scores in peers.json.
"""

import argparse
import json
import resource
import time

import numpy as np
import pandas as pd

from benchmarks.common import add_data_argument, machine, run_all
from skqsd import AutoStructural, Panel

KEYS, WHERE = ["store", "brand"], {"series": "y", "time": "ds"}


def scores(rows, seasons, lag):
    """One series' scaled error and 90% interval score. A gap takes the value a season before."""
    y, test = rows["y"].to_numpy(float), rows["test"].to_numpy(bool)
    past, seen = y[~test], ~np.isnan(y[test])
    for t in np.flatnonzero(np.isnan(past)):  # as it did for the peers
        past[t] = past[t - lag] if t >= lag else np.nanmean(past[: 4 * lag])
    if not (changes := past[lag:] - past[:-lag]).any():
        return {}
    frame = AutoStructural(seasons).fit(past).forecast(test.sum(), quantiles=[0.05, 0.95])
    y, (mean, low, high) = y[test][seen], frame[["mean", "q0.05", "q0.95"]].to_numpy()[seen].T
    misses = np.maximum(low - y, 0) + np.maximum(y - high, 0)
    return {
        "RMSSE": np.sqrt(np.mean((y - mean) ** 2) / np.mean(changes**2)),
        "interval_score": np.mean(high - low + 20 * misses) / np.abs(changes).mean(),
        "coverage": np.mean(misses == 0),
    }


def sets(options):
    """Each set's scores over those of the best of statsforecast's models, and of Chronos-2."""
    folder, table, names = options.data / "demand", {}, ["RMSSE", "interval_score"]
    for name, peers in json.loads((folder / "peers.json").read_text()).items():
        groups = list(pd.read_csv(folder / f"{name}.csv.gz").groupby("unique_id", sort=False))
        jobs = [(rows, peers["seasons"], peers["lag"]) for _, rows in groups[:: peers["step"]]]
        ours = pd.DataFrame(run_all(scores, jobs, -1, name)).mean()
        best, chronos = pd.DataFrame(peers["statsforecast"]).min(axis=1), peers["Chronos-2"]
        ratios = [ours[key] / theirs[key] for theirs in (best, chronos) for key in names]
        table[name] = [*ratios, ours["coverage"]]
    columns = [f"{key} / {peer}" for peer in ("best", "Chronos-2") for key in names]
    frame = pd.DataFrame(table, [*columns, "coverage"]).T
    frame.loc["geometric mean"] = np.exp(np.log(frame).mean())
    print(frame.round(3).to_string())


def parts(options):
    """The last 12 months of the car parts, and the sum of the forecasts of the spare parts."""
    X = pd.read_csv(options.data / "carparts.csv.gz", index_col="date", parse_dates=True)
    X = X.dropna(axis=1)
    panel = Panel(AutoStructural(12)).fit(X[:39])
    errors = panel.forecast(12)["mean"].unstack(0)[X.columns].to_numpy() - X[39:].to_numpy()
    print(f"Car parts: RMSE {np.mean(errors**2) ** 0.5:.3f}, log score {panel.score(X[39:]):.3f}")
    rows = pd.read_csv(options.data / "demand" / "raf_monthly.csv.gz")
    panel = Panel(AutoStructural(12, **WHERE), by="unique_id").fit(rows[rows["test"] == 0])
    ratio = panel.forecast(12)["mean"].sum() / rows["y"][rows["test"] == 1].sum()
    print(f"Spare parts: the forecasts total {ratio:.2f} times the demand")


def juice(options):
    """Eight weeks of promoted orange juice from three origins, with its prices and promotions."""
    rows = pd.read_csv(options.data / "demand" / "orange_juice_weekly.csv.gz", parse_dates=["ds"])
    rows, drivers = rows.assign(log_price=np.log(rows["price"])), ["log_price", "deal", "feat"]
    weeks = pd.date_range(rows["ds"].min(), rows["ds"].max(), freq="7D", name="ds")
    grid = pd.MultiIndex.from_product([*(rows[k].unique() for k in KEYS), weeks])
    rows = rows.set_index([*KEYS, "ds"]).reindex(grid.set_names([*KEYS, "ds"]))
    rows[drivers] = rows[drivers].groupby(KEYS).ffill().groupby(KEYS).bfill()
    sold, rows, ahead, served = rows["y"], rows[["y", *drivers]].reset_index(), [], []
    for origin in 97, 105, 113:
        plan = rows[rows["ds"].isin(weeks[origin:][:8])]
        four = plan.groupby(KEYS).head(4).groupby(KEYS)["y"].sum(min_count=4).dropna()
        panel = Panel(AutoStructural(mean_exog=drivers, **WHERE), by=KEYS)
        panel, plan = panel.fit(rows[rows["ds"] < weeks[origin]]), plan.drop(columns="y")
        ahead.append(panel.forecast(8, plan).join(sold).dropna(subset="y"))
        served += list(four <= panel.lead_time_demand(4, plan, quantiles=0.95)["q0.95"][four.index])
    y, mean = (pd.concat(ahead)[key] for key in ("y", "mean"))
    bias, wape = mean.sum() / y.sum() - 1, (y - mean).abs().sum() / y.sum()
    print(f"Juice: bias {bias:.3f}, WAPE {wape:.3f}, lead times served {np.mean(served):.3f}")


def many(options):
    """30,000 made-up monthly series in 100 stores, with totals by store and of everything."""
    rng, months = np.random.default_rng(0), pd.date_range("2020-01-01", periods=60, freq="MS")
    index = pd.MultiIndex.from_product([range(100), range(300), months], names=[*KEYS, "ds"])
    means = rng.uniform(50, 300, (30_000, 1)) * rng.lognormal(0, 0.05, 60)
    sales = pd.DataFrame({"y": rng.poisson(means).ravel()}, index).reset_index()
    panel = Panel(AutoStructural(**WHERE), by=KEYS, totals=[[], ["store"]])
    for name, call in {
        "fit": lambda: panel.fit(sales),
        "forecast": lambda: panel.forecast(4),
    }.items():
        start = time.process_time()
        call()
        print(f"{name}: {time.process_time() - start:.0f} s")
    print(f"peak memory {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6:.1f} GB")


if __name__ == "__main__":
    jobs = {"sets": sets, "parts": parts, "juice": juice, "many": many}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("jobs", nargs="*", help=f"any of {list(jobs)}; by default all")
    add_data_argument(parser)
    arguments = parser.parse_args()
    print(machine())
    for job in arguments.jobs or jobs:
        jobs[job](arguments)
