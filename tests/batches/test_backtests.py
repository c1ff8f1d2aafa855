"""Windows in cohorts, the lattice and paths on lanes, against one at a time."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from skqsd import GARCH, QSDGARCH, BetaTGARCH, QSDStructural, backtest, datasets
from skqsd._engine import runs
from skqsd._engine.runs import Stepper
from skqsd._fitted import lattice
from skqsd._fitted.model import Together

from .. import shared
from ..helpers import recording
from ..registry import ALL, FIRSTS, over
from ..suite.shifted import Shift

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

NAMED = {entry.name: entry for entry in ALL}
COLUMNS = ["mean", "variance", "q0.05", "es0.05"]
WINDOW = 750


def calls_of(monkeypatch, owner, name):
    calls, function = [], getattr(owner, name)
    monkeypatch.setattr(owner, name, lambda *a: calls.append(a) or function(*a))
    return calls


def series_of(entry, n):
    return pd.Series(entry.simulate(n, 1), pd.bdate_range("2001-01-01", periods=n))


def by_a_loop(model, y, refit_every=1, step=1):
    """Return the forecasts, each refit's parameters, and its move of the mean and deviation."""
    rows, params, changes, last = {}, {}, {}, None
    for t in range(WINDOW, len(y), step):
        stop = t - (t - WINDOW) % refit_every
        old = None if last is None else model.update(y[last:t]).forecast(1).iloc[0]
        if is_new := y.index[stop] not in params:
            params[y.index[stop]] = model.fit(y[stop - WINDOW : stop]).params_
            model = model.update(y[stop:t]) if t > stop else model
        new, last = model.forecast(1, quantiles=0.05).iloc[0], t
        rows[y.index[t]] = [*new[COLUMNS], *model.score_samples(y[t : t + 1])]
        if is_new and old is not None:
            spreads = old["variance"] ** 0.5, new["variance"] ** 0.5
            moved = abs(new["mean"] - old["mean"]) + abs(spreads[1] - spreads[0])
            changes[y.index[stop]] = moved / spreads[0]
    return pd.DataFrame(rows).T, pd.DataFrame(params).T, pd.Series(changes)


def assert_as_a_loop(entry, y, monkeypatch, warm_start=True, **schedule):
    calls = calls_of(monkeypatch, Together, "following")
    options = {"window": WINDOW, "quantiles": 0.05, "warm_start": warm_start}
    result = backtest(entry.model(), y, **options, **schedule)
    rows, params, changes = by_a_loop(entry.model(), y, **schedule)
    assert calls and result.failures.empty
    assert result.frame.index.equals(rows.index) and result.params.index.equals(params.index)
    assert_allclose(result.params[params.columns], params, rtol=2e-3, atol=2e-4)
    assert_allclose(result.frame[[*COLUMNS, "logpdf"]], rows, rtol=5e-4, atol=5e-5)
    assert np.isnan(result.changes.iloc[0])
    if entry.target.is_variance:
        assert_allclose(result.changes[1:], changes, atol=2e-4)
    return result


@over(
    [
        NAMED[name]
        for name in (
            "GARCH()",
            "GARCH(ar=1,dist=t,ma=1)",
            "QSDGARCH()",
            "INGARCH()",
            "ACD()",
            "QSDStructural(dist=normal,seasons=4,trend=level)",
        )
    ]
)
def test_daily_refits(entry, monkeypatch):
    y = series_of(entry, WINDOW + 35)
    assert_as_a_loop(entry, y.reset_index(drop=True) if "seasons" in entry.name else y, monkeypatch)


@pytest.mark.parametrize(
    ("refit_every", "step", "warm"),
    [(1, 1, False), (3, 1, True), (1, 3, True), (5, 2, True), (2, 5, True), (12, 1, True)],
)
def test_schedules(refit_every, step, warm, monkeypatch):
    y = series_of(entry := NAMED["GARCH()"], WINDOW + 17 * max(refit_every, step) + 2)
    assert_as_a_loop(entry, y, monkeypatch, warm, refit_every=refit_every, step=step)


@pytest.mark.parametrize("refit_every", [1, 3])
@pytest.mark.parametrize("value", [np.nan, 0.0], ids=["gap", "halt"])
@pytest.mark.parametrize("first", [15, 200, WINDOW + 50])
def test_a_gap_or_a_halt_leaves_stays_or_arrives(first, value, refit_every, monkeypatch):
    y = series_of(entry := NAMED["GARCH()"], WINDOW + 75)
    y.iloc[first : first + 9] = value
    assert_as_a_loop(entry, y, monkeypatch, refit_every=refit_every)


def test_a_code_that_arrives_between_two_full_searches_is_found_in_every_window():
    y, said = series_of(NAMED["GARCH()"], 1100), {}
    y.iloc[1043] = -999
    for warm_start in True, False:
        with recording() as said[warm_start]:
            backtest(GARCH(), y, window=1000, warm_start=warm_start)
    assert any("In 56 of 100 windows: The value -999" in text for text in said[False])
    assert said[True] == said[False]


@pytest.mark.parametrize(("stock", "cut"), [("PCAR", 773), ("NSC", 777)])
def test_later_rows_do_not_decide_which_optimum_a_window_finds(stock, cut, monkeypatch):
    monkeypatch.setattr("skqsd._fitting.training._WORTH_FOLLOWING", 2)
    y = shared.panel()[stock].iloc[2600:3500]  # a new optimum takes over just before the cut
    other = y.copy()
    other.iloc[cut:] = y.to_numpy()[: len(y) - cut]
    ours, theirs = (backtest(GARCH(), own, window=750).frame["variance"] for own in (y, other))
    assert_allclose(ours[: cut - 749], theirs[: cut - 749], rtol=1e-10)


def test_a_mean_that_moves_with_the_variance_is_exact_among_several_horizons():
    model, y = GARCH(dist="skewt"), datasets.load_sp500()["ret"][-1040:]
    options = {"window": 1000, "refit_every": 40, "n_paths": 200}
    several = backtest(model, y, horizon=[1, 5], **options).at_horizon(1)
    assert_allclose(several["mean"], backtest(model, y, **options).frame["mean"], rtol=1e-10)


def test_parameters_can_be_drawn_around_an_estimate_on_a_users_bound():
    for y in np.random.default_rng(0).normal(10, 1, (8, 64)):
        model = QSDStructural("level", bounds={"xi": (0.02, None)}).fit(y)
        ahead = model.forecast(2, parameter_uncertainty=True, random_state=0)
        assert_allclose(ahead["mean"], model.forecast(2)["mean"], atol=0.5)


def test_bounds_on_a_parameter_with_units():
    model, y = GARCH(bounds={"omega": (0.1, None)}), series_of(NAMED["GARCH()"], WINDOW + 20)
    result, (_, params, _) = backtest(model, y, window=WINDOW), by_a_loop(model, y)
    assert_allclose(result.params[params.columns], params, rtol=2e-3, atol=2e-4)


@pytest.mark.parametrize("cumulative", [False, True])
@pytest.mark.parametrize(
    "model",
    [
        GARCH(),
        GARCH(innovations="empirical"),
        GARCH(dist="t", leverage=True),
        BetaTGARCH(),
        QSDGARCH(),
    ],
    ids=str,
)
def test_the_lattice_against_paths_from_each_origin(model, cumulative, monkeypatch):
    calls = calls_of(monkeypatch, lattice, "forecasts")
    y = datasets.load_sp500()["ret"][:"2008-12"][-1150:].copy()
    y.iloc[1050], y.iloc[1022:1034] = np.nan, 0.0
    options = {"window": 1000, "refit_every": 75, "step": 5, "horizon": [1, 2, 10]}
    options |= {"cumulative": cumulative, "quantiles": [0.01, 0.05]}
    expected = backtest(Shift(model), y, **options).frame
    assert not calls
    found = backtest(model, y, **options).frame
    assert calls and found.index.equals(expected.index)
    exact, close = ["observed", "mean", "variance"], ["q0.01", "es0.01", "q0.05", "es0.05", "crps"]
    assert_allclose(found[exact], expected[exact], rtol=1e-9)
    found, expected = (own[: y.index[-6]] for own in (found, expected))  # later, the shocks differ
    assert_allclose(found[close], expected[close], rtol=3e-3)
    assert_allclose(found["pit"], expected["pit"], atol=3e-3)
    assert_allclose(found["logpdf"], expected["logpdf"], rtol=3e-3, atol=0.01)


@over(FIRSTS)
@pytest.mark.parametrize("bootstrap", [False, True])
def test_paths_on_lanes_equal_paths_one_by_one(entry, bootstrap, monkeypatch):
    if bootstrap and (entry.support.discrete or np.isfinite(entry.support.high)):
        pytest.skip("It has no residuals to resample.")
    law = entry.fitted.forecast_dist(7, bootstrap=bootstrap)
    calls = calls_of(monkeypatch, Stepper, "__call__")
    found = law.paths(1237, random_state=0)  # more than a block, and no whole number of vectors
    if not calls:
        assert entry.name not in ("QSDGARCH()", "QSDStructural()", *["GARCH()"] * bootstrap)
        pytest.skip("Its draws or its window keep it off the lanes.")
    monkeypatch.setattr(runs, "_MOST_STEPS", 0)
    calls.clear()
    assert_allclose(found, law.paths(1237, random_state=0), rtol=1e-9, atol=1e-11)
    assert not calls


def test_paths_on_lanes_follow_the_recursion():
    model = GARCH().fit(NAMED["GARCH()"].y)
    mu, omega, alpha, beta = model.params_[["mu", "omega", "alpha", "beta"]]
    shocks = np.random.default_rng(0).normal(size=(100, 6))
    variance, expected = model.forecast(1)["variance"].iloc[0], []
    for z in shocks.T:
        expected.append(mu + np.sqrt(variance) * z)
        variance = omega + (alpha * z**2 + beta) * variance
    found = model.forecast_dist(6).driven(shocks, np.random.default_rng(0))
    assert_allclose(found, np.transpose(expected), rtol=1e-10)
