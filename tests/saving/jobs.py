"""Jobs in awkward states, as released commits saved them, with the outputs that they then gave.

`PYTHONPATH=<a checkout> python tests/saving/jobs.py` adds the files that are lacking for the format
which that checkout writes. It never rewrites one. It imports no other test module, so that it runs
against any release. The rows below are part of the record, and must stay as they are.
"""

import json
import pickle
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from sklearn.compose import make_column_transformer
from sklearn.model_selection import GridSearchCV, TimeSeriesSplit
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import skqsd
from skqsd import GARCH, INGARCH, Panel, WalkForward, metrics

FOLDER = Path(__file__).parent / "golden"
STAGES = ["opened", "updated", "refitted"]
N, NEW = 120, 4  # rows that a job has seen, and rows that come after it is opened

# All rows derive from the bundled returns, and not from random numbers, which numpy may change.
_MARKET = skqsd.datasets.load_sp500()["ret"].round(2)


def _stretch(start):
    return _MARKET[start:].to_numpy()[: N + NEW]


A, _B, _C = _stretch("2008-06-02"), _stretch("2011-04-15"), _stretch("2015-05-15")
X = np.round(0.5 + np.abs(_stretch("2002-01-02")), 2)
WEEKDAYS = pd.bdate_range("2021-01-04", periods=N + NEW)
DAYS = pd.date_range("2021-01-04", periods=N + NEW)
RETURNS = pd.DataFrame({"a": A, "b": 0.3 * A + _B, "c": 0.2 * A + 2 * _C}, WEEKDAYS).round(2)
COUNTS = np.floor(1 + 2 * RETURNS.abs())
SALES = np.round(50 + 0.1 * np.arange(N + NEW) + np.resize([6, 1, -2, -5], N + NEW) + _B, 2)
WEIGHTS = {"a": 0.7, "b": 0.5, "c": -0.2}


class Job(NamedTuple):
    make: Callable[[], Any]  # returns the object in the state in which it is saved
    old: Any  # rows that it has seen
    new: Any
    future: Any = None  # covariates for `forecast`
    since: int = 2  # the first format that has it


def split(rows):
    return rows[:N], rows[N:]


def fitted(model, rows, future=None, since=2):
    """A job that fits `model()` on all its old rows but five, and takes those by `update`."""
    old, new = split(rows)
    return Job(lambda: model().fit(old[:-5]).update(old[-5:]), old, new, future, since)


def _long_panels():
    def product(name, y, first=0, stop=54):
        months = pd.date_range("2019-01-01", periods=54, freq="MS").strftime("%Y-%m-%d")
        return pd.DataFrame({"id": name, "ds": months, "y": np.asarray(y, float)[-54:]})[first:stop]

    counts = COUNTS.rolling(2).mean().round()
    rows = pd.concat(
        [
            product("plain", counts["a"]),
            product("stale", counts["b"], stop=44),
            product("failed", np.r_[-1, counts["c"][-53:]]),
            product("zeros", np.r_[np.zeros(46), 1, 0, 2, 4, 3, 5, 2, 3]),
            product("after", counts["a"][:-20], first=46),
        ]
    )
    rows = rows.sort_values("ds", kind="stable").reset_index(drop=True)
    first, old, new = (
        rows[rows["ds"] < "2022-11"],
        rows[rows["ds"] < "2023-03"],
        rows[rows["ds"] >= "2023-03"],
    )

    def job(**options):
        def make():
            model = INGARCH(series="y", time="ds", fixed={"beta": 0.3})  # few rows cannot tell it
            panel = Panel(model, by="id", **options)
            return panel.fit(first).update(old[len(first) :])

        return Job(make, old, new)

    yield "Panel-long", job()
    yield "Panel-long-pooled", job(pooled=True)


def _wide_panels():
    late = RETURNS.assign(b=RETURNS["b"][30:], dead=0.0).drop(columns="c")
    late.iloc[[50, 51], 0] = np.nan
    two, shared = RETURNS[["a", "b"]], RETURNS[["a", "b"]].assign(x=X)
    future = pd.DataFrame({"x": [1.0, 2.0, 0.5]})

    def pipelines():
        scale = make_column_transformer(
            (StandardScaler(), ["x"]), remainder="passthrough", verbose_feature_names_out=False
        ).set_output(transform="pandas")
        return Panel(make_pipeline(scale, GARCH(mean_exog=["x"])), shared=["x"])

    def searches():
        folds = TimeSeriesSplit(2, test_size=20)
        return Panel(GridSearchCV(GARCH(), {"mean": ["zero", "constant"]}, cv=folds))

    def with_fallback():
        simple = GARCH(fixed={"alpha": 0.1, "beta": 0.8})
        return Panel({"a": GARCH(), "b": GARCH(max_iter=1)}, fallback=simple)

    def pooled():
        panel = Panel(INGARCH(), pooled=True).fit(COUNTS[: N - 20]).update(COUNTS[N - 20 : N - 5])
        return panel.refit(80).update(COUNTS[N - 5 : N])

    sales = pd.DataFrame({"a": SALES, "few": COUNTS["b"]})[-64:]
    sales.index = pd.date_range("2005-01-01", periods=64, freq="QS")
    yield "Panel-late-burn", fitted(lambda: Panel(GARCH(burn=10)), late, since=1)
    yield "Panel-undated", fitted(lambda: Panel(GARCH()), late.to_numpy()[:, :2], since=1)
    yield "Panel-shared", fitted(lambda: Panel(GARCH(exog=["x"], exog_lag=1)), shared, future, 1)
    yield "Panel-dict", fitted(lambda: Panel({"a": GARCH(dist="t"), "b": GARCH(ar=1)}), two)
    yield "Panel-fallback", fitted(with_fallback, two)
    yield "Panel-pipelines", fitted(pipelines, shared, future, 1)
    yield "Panel-searches", fitted(searches, two, since=1)
    yield "Panel-pooled-window", Job(pooled, *split(COUNTS))
    yield (
        "Panel-AutoStructural",
        Job(lambda: Panel(skqsd.AutoStructural(4)).fit(sales[:60]), sales[:60], sales[60:]),
    )


def _ensembles_and_books():
    def ensemble():
        members = [
            ("plain", GARCH(series="a")),
            ("with_x", GARCH(series="a", exog=["x"], exog_lag=1)),
            ("with_b", GARCH(series="a", mean_exog=["b"])),
            ("failed", GARCH(series="a", dist="t", max_iter=1)),
        ]
        return skqsd.Ensemble(members)

    def dcc(margins=None, **options):
        return skqsd.DCC(margins, fixed={"alpha": 0.04, "beta": 0.9}, **options)

    def book():
        weights = pd.DataFrame([[1.0, 0.0], [0.5, 0.5], [-0.2, 1.0]], columns=["a", "b"])
        return skqsd.Portfolio(dcc(dist="t"), weights.set_axis(WEEKDAYS[[0, 60, N + 2]]))

    def margins():
        return dcc({"a": GARCH(dist="t"), "b": GARCH(exog=["x"], exog_lag=1)}, time="day")

    two, future = RETURNS[["a", "b"]], pd.DataFrame({"b": [0.5, -1, 0], "x": [1.0, 2.0, 0.5]})
    late = two.assign(b=two["b"][30:], dead=0.0)
    stamped = two.assign(x=X).rename_axis("day").reset_index()
    yield "Ensemble-failed-member", fitted(ensemble, two.assign(x=X), future)
    yield "DCC-late-and-failed", fitted(lambda: dcc(dist="t"), late)
    yield "DCC-dict-time", fitted(margins, stamped, future[["x"]])
    yield "Portfolio-dated-weights", fitted(book, two)


def _revised_models():
    y = RETURNS["a"]
    old, new = split(y)

    def walk():
        return WalkForward(GARCH(), 80, expanding=False, refit_every=15)

    def replaced():
        draft = old[:-2].drop(old.index[-4])
        draft.iloc[-8] += 1.0
        return GARCH().fit(draft[:-5]).update(draft[-5:]).update(old[-12:], overlap="replace")

    def windowed():
        return GARCH().fit(old[:90]).update(old[90:-5]).refit(80).update(old[-5:])

    def weighted():
        return GARCH().fit(old[:-5], sample_weight=np.linspace(0.5, 2, N - 5)).update(old[-5:])

    yield "WalkForward", Job(lambda: walk().fit(old), old, new, since=1)
    yield "WalkForward-updated", fitted(walk, y)
    yield (
        "WalkForward-refitted",
        Job(lambda: walk().fit(old[:-10]).update(old[-10:]).refit(), old, new),
    )
    yield "GARCH-replaced", Job(replaced, old, new)
    yield "GARCH-window", Job(windowed, old, new)
    yield "GARCH-weighted", Job(weighted, old, new)


def _clocks():
    y, n = COUNTS["a"].to_numpy(), N + NEW
    holidays = ["2021-04-02", "2021-06-24", "2021-07-01"]
    indexes = {  # the clocks go back among the new rows, and a holiday falls in the forecast
        "zoned": pd.date_range(end="2021-10-31 04:00", periods=n, freq="h", tz="Europe/Berlin"),
        "periods": pd.period_range("2010-01", periods=n, freq="M"),
        "holidays": pd.bdate_range("2021-01-04", periods=n, freq="C", holidays=holidays),
        "trading-days": _MARKET.index[-n:],
    }
    for name, index in indexes.items():
        yield f"time-{name}", fitted(INGARCH, pd.Series(y, index, name="y"), since=1)
    weeks = pd.date_range("2019-01-07", periods=n, freq="7D").isocalendar()
    columns = {
        "text": {"stamp": DAYS.strftime("%Y-%m-%d")},
        "yyyymmdd": {"date": DAYS.strftime("%Y%m%d").astype(int)},
        "year-week": {name: weeks[name].to_numpy(int) for name in ("year", "week")},
    }
    for name, time in columns.items():
        rows = pd.DataFrame(time | {"y": y})
        yield f"time-undeclared-{name}", fitted(lambda: INGARCH(series="y"), rows, since=1)
    rows = pd.DataFrame({"day": DAYS.strftime("%d/%m/%Y"), "y": y})  # the new rows are 4 to 7 May
    yield "time-day-first", fitted(lambda: INGARCH(series="y", time="day"), rows)


def _other_models():
    moods = pd.Series(np.where(COUNTS["a"] > 3, "tense", "calm"), WEEKDAYS, name="mood")
    period = np.arange(N + NEW) // 7
    midas = pd.DataFrame({"y": A, "x": X[period], "period": [f"p{k:02}" for k in period]})
    ahead = pd.DataFrame({"x": X[17], "period": ["p17"] * 3})
    days = pd.date_range("2021-01-04", periods=N + NEW + 3).delete([20, 61, 62])
    weekly = 50 + np.array([6, 1, -2, -5, 0, 3, -3])[days.day_of_week] + _B

    def long_run():
        fixed = {"w2": 2.0, "alpha": 0.1, "beta": 0.8}
        return skqsd.GARCHMIDAS("x", "period", lags=3, leverage=False, series="y", fixed=fixed)

    def seasonal():
        return skqsd.QSDStructural("level", 7, dist="normal")

    yield "BinaryAR-labels", fitted(skqsd.BinaryAR, moods, since=1)
    yield "GARCHMIDAS-labels", fitted(long_run, midas, ahead)
    yield "seasons-absent-days", fitted(seasonal, pd.Series(weekly, days, name="y"))


JOBS = {
    name: job
    for group in (_long_panels, _wide_panels, _ensembles_and_books, _revised_models, _clocks)
    for name, job in group()
} | dict(_other_models())


def _status(model):
    """`status_`, with whether there is a message in place of its words, which may change."""
    status = model.status_
    flags = {name: status[name].fillna("").map(bool) for name in ("error", "warnings")}
    return status.assign(**flags)


def _ends(model):
    history = model.history_
    return history.iloc[[0, 1, *range(-12, 0)]]


def _forecast(model, job, horizon, **options):
    future = None if job.future is None else job.future[:horizon]
    return model.forecast(horizon, future, **options)


def _moments(model, job):
    """The labels of three steps ahead, and their moments where those need no simulation."""
    one, other = (_forecast(model, job, 3, random_state=k, n_paths=64 * k) for k in (1, 2))
    return one.where(one == other)


def _law(law):
    return {"mean": law.mean(), "var": law.var(), "ppf": law.ppf(0.1), "logpdf": law.logpdf(2.0)}


def _attribute(name):
    return lambda model, job: getattr(model, name)


def _keys(name):
    return lambda model, job: sorted(map(str, getattr(model, name)))


ATTRIBUTES = ["params_", "pooled_params_", "converged_", "loglik_", "n_obs_", "last_time_"]
ATTRIBUTES += ["weights_", "correlation_", "series_", "classes_"]

# What is read at every stage.
STATE = {
    **{name: _attribute(name) for name in ATTRIBUTES},
    **{name: _keys(name) for name in ("errors_", "fallbacks_", "failures_", "named_estimators_")},
    "status_": lambda model, job: _status(model),
    "margins_.params_": lambda model, job: model.margins_.params_,
    "margins_.errors_": lambda model, job: sorted(model.margins_.errors_),
    "model_.params_": lambda model, job: model.model_.params_,
    "estimator_.params_": lambda model, job: model.estimator_.params_,
    "estimator_.forecast": lambda model, job: model.estimator_.forecast(1),
    "features_": lambda model, job: model.features_[75::4],
    "history_ ends": lambda model, job: _ends(model),
    "history_ length": lambda model, job: len(model.history_),
    "history_ sums": lambda model, job: model.history_.sum(numeric_only=True),
    "returns": lambda model, job: model.returns()[::10],
    "forecast": lambda model, job: _forecast(model, job, 1, quantiles=[0.05, 0.9]),
    "forecast moments": _moments,
    "forecast_covariance": lambda model, job: model.forecast_covariance(3, job.future),
    "risk_contributions": lambda model, job: model.risk_contributions(),
}
# What is read only before the new rows are taken in.
ROWS = {
    "predict": lambda model, job: model.predict(job.new),
    "predict_proba": lambda model, job: model.predict_proba(job.new),
    "transform": lambda model, job: model.transform(job.new),
    "score_samples": lambda model, job: model.score_samples(job.new),
    "predict_dist": lambda model, job: _law(model.predict_dist(job.new)),
    "transform of old rows": lambda model, job: model.transform(job.old)[::13],
}
READERS = STATE | ROWS


def stages(model, job):
    """Yield each stage's name once the model has reached it."""
    yield "opened"
    if hasattr(model, "update"):
        model.update(job.new)
        yield "updated"
    if hasattr(model, "refit"):
        model.refit()
        yield "refitted"


class Result(NamedTuple):
    """Something other than an estimator, which a program may keep in a pickle."""

    make: Callable[[], Any]
    readers: dict[str, Callable[[Any], Any]]
    since: int = 2


def _results():
    def test(model, rows, **options):
        return skqsd.backtest(model, rows, window=N - 12, refit_every=8, quantiles=[0.1], **options)

    old, new = split(RETURNS)
    columns = ["observed", "mean", "variance", "logpdf", "q0.1", "es0.1", "pit"]
    of_backtest = {
        "frame": lambda result: result.frame[columns],
        "params": lambda result: result.params,
        "failures": lambda result: len(result.failures),
        "settings": lambda result: [result.quantiles, result.horizons, result.cumulative],
        "summary": lambda result: result.summary(thin=True),
        "scores": lambda result: result.scores(),
        "jumps": lambda result: result.jumps(),
        "between": lambda result: result.between(WEEKDAYS[N - 4]).scores(),
    }
    of_summary = {"frame": lambda summary: getattr(summary, "frame", summary)}
    horizons = {"horizon": [1, 3], "n_paths": 200}
    yield "backtest-horizons", Result(lambda: test(GARCH(), old["a"], **horizons), of_backtest, 1)
    yield "backtest-Panel", Result(lambda: test(Panel(GARCH()), old[["a", "b"]]), of_backtest)
    models = {
        "Panel": lambda: Panel(GARCH()),
        "Panel-pooled": lambda: Panel(GARCH(), pooled=True),
        "Ensemble": lambda: skqsd.Ensemble([GARCH(series="a"), GARCH(series="a", dist="t")]),
        "Portfolio": lambda: skqsd.Portfolio(skqsd.DCC(dist="t"), WEIGHTS),
    }
    for name, model in models.items():
        yield f"summary-{name}", Result(lambda m=model: m().fit(old).summary(), of_summary)
        if name != "Panel-pooled":
            of_law = {"law": _law}
            if name == "Panel":
                of_law["of one series"] = lambda law: _law(law["b"])
            yield f"law-{name}", Result(lambda m=model: m().fit(old).predict_dist(new), of_law)
    long = JOBS["Panel-long"]
    yield "law-Panel-long", Result(lambda: long.make().predict_dist(long.new), {"law": _law})

    def score(scorer):  # this loss reads the variance, which needs no simulation
        held = {"mu": 0.1, "omega": 0.1, "alpha": 0.1, "beta": 0.85}
        return scorer(GARCH(fixed=held).fit(old["a"][:-20]), old["a"][-20:])

    yield "scorer-horizon", Result(lambda: metrics.get_scorer("qlike", horizon=3), {"score": score})


RESULTS = dict(_results())


def plain(value):
    """Return a value as JSON holds it: frames with their labels, times as text, NaN as None."""
    if isinstance(value, pd.DataFrame):
        columns = [plain(value.iloc[:, j].tolist()) for j in range(value.shape[1])]
        return _labels(value.index) | {"columns": plain(value.columns), "values": columns}
    if isinstance(value, pd.Series):
        return _labels(value.index) | {"values": plain(value.tolist())}
    if isinstance(value, dict):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic | pd.Index):
        return plain(value.tolist())
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if pd.isna(value):
        return None
    if isinstance(value, float):
        return float(f"{value:.11g}")
    return value if isinstance(value, int | str) else str(value).removesuffix(" 00:00:00")


def _labels(index):
    return {"names": plain(list(index.names)), "index": plain(index)}


def _record(name, readers, *arguments):
    """Return what this release can give. It says what it cannot, unless it has no such name."""
    found = {}
    for key, read in readers.items():
        try:
            found[key] = plain(read(*arguments))
        except AttributeError:
            continue
        except (ValueError, TypeError, IndexError, KeyError) as error:
            print(f"{name}: no {key}: {type(error).__name__}: {error}")
    return found


def _write(path, thing, expected):
    path.write_bytes(thing)
    path.with_suffix(".expected").write_text(json.dumps(expected, separators=(",", ":")))


def main():
    version = json.loads(skqsd.to_json(GARCH()))["format"]
    folder = FOLDER / f"format{version}" / "jobs"
    folder.mkdir(parents=True, exist_ok=True)
    for name, job in JOBS.items():
        if job.since <= version and not (path := folder / f"{name}.pkl").exists():
            model = job.make()
            saved = pickle.dumps(model, protocol=4)
            try:
                path.with_suffix(".json").write_text(skqsd.to_json(model), "utf-8")
            except TypeError:
                print(f"{name}: only as a pickle")
            expected = {
                stage: _record(name, READERS if stage == "opened" else STATE, model, job)
                for stage in stages(model, job)
            }
            # Format 2 forgot a failed member at `refit`. That is no output to keep.
            expected.get("refitted", {}).pop("failures_", None)
            _write(path, saved, expected)
    for name, result in RESULTS.items():
        if result.since <= version and not (path := folder / f"{name}.pkl").exists():
            thing = result.make()
            _write(path, pickle.dumps(thing, protocol=4), _record(name, result.readers, thing))


if __name__ == "__main__":
    warnings.simplefilter("ignore", UserWarning)
    main()
