"""A panel that is fitted in cohorts or on shared lanes, against each of its series alone."""

import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytest
from joblib import parallel_config
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from sklearn.base import clone

import skqsd
from skqsd import GARCH, INGARCH, QSDGARCH, AutoStructural, Ensemble, Panel, QSDStructural
from skqsd._checks.estimate import may_amplify
from skqsd._fitting import training
from skqsd._fitting.cohort import Member
from skqsd._laws import several

from ..helpers import recording
from ..registry import ALL, ENTRIES, over

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")  # `findings_` are compared

NAMED = {entry.name: entry for entry in ALL}
COHORTS = [e for e in ENTRIES if e.traced.recursion.takes_cohorts]
FEW = [NAMED[name] for name in ("GARCH()", "INGARCH()", "ACD()", "QSDStructural()")]
REQUESTS = [
    {"horizon": 1, "quantiles": [0.05, 0.9]},
    {"horizon": 4},
    {"horizon": 4, "cumulative": True},
    {"horizon": 3, "quantiles": [0.1]},
    {"horizon": 3, "quantiles": [0.1], "cumulative": True},
]


def framed(series, freq="B"):
    """A wide frame, whose names are not in alphabetical order."""
    X = pd.DataFrame({f"s{7 * k % 101}": y for k, y in enumerate(series, 13)})
    return X.set_axis(pd.date_range("2001-01-01", periods=len(X), freq=freq, name="ds"))


@cache
def _wide(entry, count, n):
    series = (entry.simulate(n, k) * (1 + k * entry.scalable) for k in range(count))
    return framed(series, "B" if entry.target.is_variance else "D")


def wide(entry, count=10, n=305):
    return _wide(entry, count, n).copy()


def long(X):
    return X.melt(var_name="id", value_name="y", ignore_index=False).sort_index(kind="stable")


def members(panel):
    """The names of the series whose fits, or some of whose parts, belong to a cohort."""

    def is_member(fitted):
        parts = getattr(fitted, "parts", None) or {}
        return isinstance(getattr(fitted, "fit", None), Member) or any(
            map(is_member, parts.values())
        )

    return {name for name, own in panel._fitted.timelines.items() if is_member(own.start)}


def each_alone(model, X):
    return {name: clone(model).fit(X[name]) for name in X}


def assert_same_fits(panel, alone):
    findings, fitted = panel.findings_, panel.estimators_
    assert list(fitted) == list(alone)
    for name, own in alone.items():
        assert fitted[name].loglik_ == pytest.approx(own.loglik_, abs=1e-5), name
        known = own.params_
        if known.get("alpha") == 0:  # the shock's shape then has no effect
            known = known.drop(["delta", "zeta"], errors="ignore")
        assert_allclose(
            panel.params_.loc[name, known.index], known, rtol=1e-3, atol=1e-4, err_msg=name
        )
        ours = findings.loc[findings["series"] == name, ["code", "time"]]
        assert ours.to_numpy().tolist() == own.findings_[["code", "time"]].to_numpy().tolist()
        assert panel.converged_[name] == own.converged_
    assert panel.loglik_ == pytest.approx(sum(own.loglik_ for own in alone.values()), abs=1e-4)


def assert_same_forecasts(panel, alone, requests=REQUESTS):
    for request in requests:
        options = request | {"n_paths": 512, "random_state": 1}
        expected = pd.concat({name: own.forecast(**options) for name, own in alone.items()})
        found = panel.forecast(**options)
        assert found.index.equals(expected.index) and found.columns.equals(expected.columns)
        assert found.index.names[0] == "series" and found.index.names[1] == expected.index.names[1]
        assert_allclose(found, expected, rtol=1e-3, atol=1e-4, err_msg=str(request))


def assert_as_alone(model, X, new=5, requests=REQUESTS):
    """Compare a panel with its series, before and after an update. Return the cohorts' members."""
    panel, alone = Panel(model).fit(X[:-new]), each_alone(model, X[:-new])
    names = members(panel)
    assert_same_forecasts(panel, alone, requests)  # first, while the members are not filled in
    assert_same_fits(panel, alone)
    updated = {name: own.update(X[name][-new:]) for name, own in alone.items()}
    assert_same_forecasts(panel.update(X[-new:]), updated, requests[:2])
    return names


@pytest.fixture
def batches(monkeypatch):
    """The sizes of the batches of separate tasks that have been searched on lanes."""
    sizes, search = [], training.search_all
    monkeypatch.setattr(training, "search_all", lambda b, *a: sizes.append(b.size) or search(b, *a))
    return sizes


@over(COHORTS)
def test_every_model_that_takes_cohorts(entry):
    problem = entry.model().fit(entry.y[:300])._fit.problem
    n = 1020 if may_amplify(problem) else 305  # if shorter, each such estimate is judged alone
    names = assert_as_alone(entry.model(), wide(entry, n=n))
    if problem.own_task().layout.fused(True) and not problem.spec.reads_heaping:
        assert len(names) >= 7


def test_estimates_that_a_cohort_hands_back_to_be_judged(monkeypatch):
    searched, fit = [], training.fit_cohort
    monkeypatch.setattr(training, "fit_cohort", lambda *a: searched.append(len(a[0])) or fit(*a))
    assert not assert_as_alone(INGARCH(dist="negbin", link="log"), wide(NAMED["INGARCH()"]))
    assert searched == [10]


@pytest.mark.parametrize(
    ("name", "model"),
    [
        ("GARCH()", GARCH(dist="t", fixed={"mu": 0.0, "beta": "0.98 - alpha"})),
        ("GARCH()", GARCH(fixed={"mu": 0.1, "omega": 0.3})),
        ("GARCH()", GARCH(bounds={"beta": (None, 0.8)})),
        ("GARCH()", GARCH(burn=10, initial_state=4.0)),
        ("GARCH()", GARCH(innovations="empirical")),
        ("INGARCH()", QSDStructural(dist="negbin", trend="level", link="log")),
        ("ACD()", QSDStructural(trend="level", link="log", seasons=5)),
    ],
    ids=str,
)
def test_options(name, model):
    assert assert_as_alone(model, wide(NAMED[name]))


@pytest.mark.parametrize(
    "model",
    [GARCH(bounds={"omega": (0.3, 2.0)}), QSDStructural(bounds={"sigma": (2.0, None)})],
    ids=str,
)
def test_bounds_on_a_parameter_with_units(model):
    assert_as_alone(model, wide(NAMED["GARCH()"]), requests=REQUESTS[:2])


def seasonal(counts, n):
    rng, season = np.random.default_rng(0), np.tile([1.2, 0.9, 0.8, 1.1], n // 4)
    means = season * np.exp(rng.normal(0, 0.02, (12, n)).cumsum(axis=1))
    return framed(rng.poisson(8 * means) if counts else rng.normal(100 * means, 2), "QS")


@pytest.mark.parametrize(("counts", "n"), [(False, 80), (False, 40), (True, 80)])
def test_auto_structural(counts, n):
    assert len(assert_as_alone(AutoStructural(4), seasonal(counts, n), 4, REQUESTS[1:])) >= 8


@pytest.mark.parametrize("case", ["levels", "counts", "ensemble"])
def test_one_steps_quantiles_of_a_mixture(case):
    model, X = AutoStructural(4), seasonal(case == "counts", 80)
    if case == "ensemble":
        model, X = Ensemble([GARCH(), GARCH(dist="t")]), wide(NAMED["GARCH()"])
    panel = Panel(model).fit(X)
    assert members(panel)
    assert_same_forecasts(panel, each_alone(model, X), REQUESTS[:1])


@over(FEW)
def test_a_long_frame(entry):
    X, model = wide(entry, 18), entry.model(series="y")
    old, new = (long(own) for own in (X[:-5], X[-5:]))
    later = old["id"].isin(X.columns[::2])  # half of the series start later, so two cohorts
    old = old[~later | (old.index >= X.index[20])]
    panel = Panel(model, by="id").fit(old)
    alone = {
        name: clone(model).fit(old.loc[old["id"] == name, ["y"]]) for name in old["id"].unique()
    }
    alone = {name: alone[name] for name in panel.params_.index}
    assert len(alone) == 18 and len(members(panel)) >= 16
    assert_same_forecasts(panel, alone, REQUESTS[:3])
    assert_same_fits(panel, alone)
    updated = {name: own.update(new.loc[new["id"] == name, ["y"]]) for name, own in alone.items()}
    assert_same_forecasts(panel.update(new), updated, REQUESTS[:2])


def test_series_of_one_length_keep_their_own_dates():
    X = long(
        wide(NAMED["INGARCH()"], 10, 72).set_axis(pd.date_range("2001", periods=72, freq="MS"))
    )
    is_later = (X["id"] == X["id"].iloc[3]).to_numpy()
    X.index = X.index.where(~is_later, X.index + pd.DateOffset(months=1))
    panel, name = Panel(INGARCH(series="y"), by="id").fit(X), X["id"].iloc[3]
    assert len(members(panel)) == 10
    assert_frame_equal(
        panel.forecast(2).loc[name],
        INGARCH().fit(X["y"][is_later]).forecast(2),
        check_freq=False,
        check_names=False,
        rtol=1e-4,
    )


@over(FEW)
@pytest.mark.parametrize("places", ["the same", "others"])
def test_as_many_gaps_in_each_series(entry, places):
    X = wide(entry)
    for k in range(10):
        X.iloc[np.array([3, 40, 41, 280]) + k * (places == "others"), k] = np.nan
    names = assert_as_alone(entry.model(), X, requests=REQUESTS[:3])
    assert len(names) >= 8 or entry.traced.hints.mean_effect


@pytest.mark.parametrize("name", ["GARCH()", "INGARCH()", "EGARCH()", "GAS()", "QSDLocation()"])
def test_ragged_series_with_gaps_share_lanes(name, batches):
    X = wide(NAMED[name])
    for k in range(10):
        X.iloc[: 9 * k, k] = X.iloc[100 : 101 + k, k] = np.nan
    assert not assert_as_alone(NAMED[name].model(), X, requests=REQUESTS[:2])
    assert batches == [10]


@pytest.mark.parametrize("name", ["GARCH()", "INGARCH()"])
def test_series_with_covariates_share_lanes(name, batches):
    X, model = long(wide(NAMED[name])), NAMED[name].model(series="y", exog=["x"], exog_lag=1)
    X["x"] = np.random.default_rng(0).gamma(2.0, size=len(X))
    panel = Panel(model, by="id").fit(X)
    alone = {name: clone(model).fit(own[["y", "x"]]) for name, own in X.groupby("id", sort=False)}
    assert batches == [10]
    assert_same_fits(panel, alone)
    assert_same_forecasts(panel, alone, REQUESTS[:1])


@pytest.mark.parametrize("model", [GARCH(), QSDGARCH()], ids=str)
def test_halts_are_left_out_and_reported(model):
    X = wide(NAMED["GARCH()"])
    for k in range(10):
        X.iloc[50 + 11 * k : 62 + 11 * k, k] = 0.0
    assert len(assert_as_alone(model, X, requests=REQUESTS[:2])) >= 8
    assert (Panel(model).fit(X).findings_["code"] == "halt").sum() == 10


def test_zeros_that_an_update_makes_a_halt():
    X = wide(NAMED["GARCH()"])
    X.iloc[-8:, 2] = 0.0
    assert X.columns[2] in assert_as_alone(GARCH(), X, requests=REQUESTS[:2])


def test_odd_series_among_ordinary_ones():
    X = wide(NAMED["GARCH()"])
    ordinary, y = set(X), X.iloc[:, 0]
    odd = {"flat": 1.5, "text": "x", "prices": 100 + y.cumsum(), "stale": y[:-30], "none": np.nan}
    odd |= {"coded": y.mask(y.index == y.index[70], -999), "huge": y.mask(y > 2, np.inf)}
    for k, (name, values) in enumerate(odd.items()):
        X.insert(2 * k, name, values)
    with recording():
        panel = Panel(GARCH()).fit(X)
    assert members(panel) == ordinary
    assert set(panel.errors_) == {"flat", "text", "none", "huge"}
    for name in panel.errors_:
        with pytest.raises((ValueError, TypeError)):
            GARCH().fit(X[name])
    alone = each_alone(GARCH(), X.drop(columns=list(panel.errors_)))
    assert_same_fits(panel, alone)
    assert {"looks_like_prices", "missing_value_code"} <= {*panel.findings_["code"]}
    with recording() as said:
        ahead = panel.forecast(2)
    assert any("'stale'" in text for text in said)
    assert list(ahead.index.unique(0)) == [name for name in X if name in ahead.index]
    for name in (*ordinary, "prices", "coded"):
        assert_allclose(ahead.loc[name], alone[name].forecast(2), rtol=1e-3)


@pytest.mark.parametrize("name", ["INGARCH()", "ACD()"])
def test_a_series_outside_the_support_fails_alone(name):
    X = wide(NAMED[name], 12)
    X.iloc[9, 0], X[X.columns[5]] = -1.0, X.iloc[:, 5].cumsum()
    panel = Panel(NAMED[name].model()).fit(X)
    assert list(panel.errors_) == [X.columns[0]] and X.columns[5] not in members(panel)
    assert_same_fits(panel, each_alone(NAMED[name].model(), X.iloc[:, 1:]))


def test_a_cohort_is_forecast_as_one_array(monkeypatch):
    sizes, make = [], several.cohort_frame
    monkeypatch.setattr(several, "cohort_frame", lambda *a: sizes.append(len(a[2])) or make(*a))
    panel = Panel(GARCH()).fit(wide(NAMED["GARCH()"], 40))
    panel.forecast(5)
    panel.forecast(1, quantiles=0.05)
    assert sum(sizes) == 80


def saved_cases():
    return [(e.model(), wide(e)) for e in FEW] + [(AutoStructural(4), seasonal(False, 80))]


@pytest.mark.parametrize("case", range(5))
def test_round_trips(case):
    model, X = saved_cases()[case]
    panel = Panel(model).fit(X[:-4])
    name, loaded = min(members(panel)), pickle.loads(pickle.dumps(panel))
    one, options = panel.estimators_[name], {"n_paths": 512, "quantiles": 0.1}
    assert_frame_equal(loaded.params_, panel.params_, check_exact=True)
    assert_frame_equal(loaded.forecast(3), panel.forecast(3), rtol=1e-9)
    assert_frame_equal(loaded.update(X[-4:]).forecast(2), panel.update(X[-4:]).forecast(2))
    copies = [pickle.loads(pickle.dumps(one))]
    copies += [] if isinstance(model, AutoStructural) else [skqsd.from_json(skqsd.to_json(one))]
    for copy in copies:
        assert copy.loglik_ == one.loglik_ and copy.params_.equals(one.params_)
        assert_frame_equal(copy.forecast(3, **options), one.forecast(3, **options), rtol=1e-9)


def test_a_saved_member_holds_no_other_series():
    X = wide(NAMED["GARCH()"], 40)
    one = Panel(GARCH()).fit(X).estimators_[X.columns[0]]
    assert len(pickle.dumps(one)) < 3 * len(pickle.dumps(GARCH().fit(X.iloc[:, 0])))


@pytest.mark.parametrize("form", ["frame", "rows first", "columns first", "long"])
def test_later_edits_to_the_data_change_nothing(form):
    X = wide(NAMED["GARCH()"])
    expected = Panel(GARCH()).fit(X.copy())
    values = np.array(X, order="F" if form == "columns first" else "C")
    if form == "long":
        values = (data := long(X))["y"].to_numpy(copy=True)
        data = pd.DataFrame({"id": data["id"].to_numpy(), "y": values}, data.index, copy=False)
    else:
        data = pd.DataFrame(values, X.index, X.columns, copy=False) if form == "frame" else values
    panel = Panel(GARCH(), by="id" if form == "long" else None).fit(data)
    assert len(members(panel)) == 10
    values[:] = 7.0
    assert_allclose(panel.forecast(3), expected.forecast(3), rtol=1e-9)
    ours, theirs = (next(iter(own.estimators_.values())) for own in (panel, expected))
    assert_allclose(ours.covariance(), theirs.covariance(), rtol=1e-6)
    assert_allclose(panel.refit().params_, expected.refit().params_, rtol=1e-6)


@over([*FEW, NAMED["QSDGARCH()"], NAMED["EGARCH()"]])
def test_neighbours_change_nothing(entry):
    X = wide(entry, 40, 150)
    whole = Panel(entry.model()).fit(X)
    some = X.columns[np.random.default_rng(0).permutation(40)[:19]]
    part = Panel(entry.model()).fit(X[some])
    assert_allclose(part.params_, whole.params_.loc[some], rtol=1e-5, atol=1e-7)
    assert_allclose(part.forecast(2), whole.forecast(2).loc[some], rtol=1e-5)


@pytest.mark.parametrize("backend", ["threading", "loky"])
def test_workers_change_nothing(backend):
    returns, counts = wide(NAMED["GARCH()"], 40), long(wide(NAMED["INGARCH()"], 40, 150))
    returns.insert(3, "flat", 0.0)
    for panel, X in (Panel(GARCH()), returns), (Panel(INGARCH(series="y"), by="id"), counts):
        with parallel_config(backend):
            shared = clone(panel).set_params(n_jobs=2).fit(X)
        assert len(members(shared)) >= 38 and len(members(panel.fit(X))) >= 38
        assert_frame_equal(shared.params_, panel.params_, rtol=1e-6)
        assert_frame_equal(shared.findings_, panel.findings_)
        assert_frame_equal(shared.forecast(3), panel.forecast(3), rtol=1e-6)
        assert_frame_equal(shared.history_, panel.history_)
