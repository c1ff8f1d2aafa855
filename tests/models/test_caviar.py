import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import optimize, signal, stats
from sklearn.base import clone
from statsmodels.api import QuantReg

import skqsd
from skqsd import GARCH, CAViaR, backtest, inference, metrics

from .. import shared
from ..cases.tails import CASES
from ..helpers import recording

FORMS = {"sav": "symmetric", "as": "asymmetric", "igarch": "garch", "adaptive": "adaptive"}
ANY_SIGN = {"alpha": (-1, None)}  # as in the paper
TABLE_1 = [
    f"published_em_{form}{level}_{stock}"
    for form in ("as", "igarch", "adaptive")
    for level in ("01", "05")
    for stock in ("GM", "SP500")
]


def in_our_names(form, p):
    if form == "adaptive":
        return {"alpha": p["beta1"]}
    gamma = {"gamma": p["beta4"] - p["beta3"]} if "beta4" in p else {}
    return {"omega": p["beta1"], "beta": p["beta2"], "alpha": p["beta3"], **gamma}


@pytest.mark.parametrize("name", [*TABLE_1, "quantilemodels_sav05_GM", "quantilemodels_as01_SP500"])
def test_the_references(name):
    entry, tag = shared.reference(name), name.split("_")[-2]
    y, form = shared.read("caviar.csv")[entry["column"]][:2892], FORMS[tag[:-2]]
    model = CAViaR(
        int(tag[-2:]) / 100, form, sharpness=10, bounds=ANY_SIGN if form == "asymmetric" else None
    )
    printed = 0.005 if name in TABLE_1 else 1e-4  # the table has two decimals
    if name not in TABLE_1:  # the paper's first state is our own
        model.set_params(initial_state=-entry["first_states"][0])
    assert model.fit(y).converged_
    assert model.loss_ <= entry.get("loss_polished", entry["loss"]) + printed + 1e-4
    path = -model.set_params(fixed=in_our_names(form, entry["params"])).fit(y).predict(y)
    assert_allclose(np.r_[path[:3], path[-3:]], entry["first_states"] + entry["last_states"], 1e-8)
    assert model.loss_ == pytest.approx(entry["loss"], abs=2 * printed)


@pytest.mark.parametrize("name", ["published_em_sav01_SP500", "published_em_sav05_GM"])
def test_the_papers_symmetric_rows_need_truncated_returns(name):
    entry = shared.reference(name)
    y, level = (
        shared.read("caviar.csv")[entry["column"]][:2892],
        int(name.split("_")[-2][-2:]) / 100,
    )
    held = in_our_names("symmetric", entry["params"])
    model = CAViaR(level, "symmetric", fixed=held, initial_state=-entry["first_states"][0])
    path = model.fit(np.trunc(y)).predict(np.trunc(y))
    assert metrics.pinball_loss(y, path, level).sum() == pytest.approx(entry["loss"], abs=0.01)


def test_without_memory_it_is_a_quantile_regression():
    y = np.random.default_rng(0).standard_normal(5000)  # statsmodels takes one density for all rows
    model = CAViaR(0.05, "symmetric", fixed={"beta": 0}, bounds=ANY_SIGN, burn=1).fit(y)
    theirs = QuantReg(y[1:], -np.c_[np.ones(len(y) - 1), np.abs(y[:-1])]).fit(0.05)
    assert_allclose(model.params_[:2], theirs.params, atol=2e-3)
    assert_allclose(np.sqrt(np.diag(model.covariance())), theirs.bse, rtol=0.25)  # another kernel


def test_standard_errors_match_the_spread_of_the_estimates():
    case = next(case for case in CASES if case.model.form == "symmetric")
    fits = [CAViaR(0.95, "symmetric").fit(case.source(4000, seed)["y"]) for seed in range(40)]
    gaps = np.array([abs(m.params_["alpha"] - case.params["alpha"]) for m in fits])
    errors = np.array([m.covariance().loc["alpha", "alpha"] ** 0.5 for m in fits])
    assert 0.45 < np.mean(gaps < errors) < 0.9  # 0.68, give or take three simulation errors


@pytest.mark.parametrize("form", FORMS.values())
def test_units_and_the_tails_side_do_not_matter(returns, form):
    y = returns[:1500]
    lower, upper = CAViaR(0.05, form).fit(y), CAViaR(0.95, form).fit(-y / 100)
    assert upper.loss_ == pytest.approx(lower.loss_ / 100, rel=1e-6)
    assert_allclose(-100 * upper.predict(-y / 100), lower.predict(y), rtol=1e-3)
    assert lower.score(y) == pytest.approx(-metrics.pinball_loss(y, lower.predict(y), 0.05).mean())


def test_what_needs_a_density_is_refused(returns):
    model = CAViaR().fit(returns)
    calls = [
        lambda: model.predict_dist(returns),
        lambda: model.residuals(returns),
        lambda: model.simulate(5),
        lambda: model.forecast(2),
        lambda: model.forecast(1, quantiles=[0.05]),
        lambda: model.aic_,
        lambda: skqsd.simulate(model, model.params_, 5),
        lambda: inference.stationarity(model),
        lambda: inference.bootstrap_params(model, 2),
        lambda: metrics.get_scorer("log_score")(model, returns),
        lambda: backtest(model, returns, window=1000, horizon=2),
        lambda: backtest(model, returns, window=1000, quantiles=[0.1]),
    ]
    for call in calls:
        with pytest.raises(ValueError, match="has no density"):
            call()
    assert not hasattr(model, "loglik_")
    assert metrics.get_scorer("pinball")(model, returns) == pytest.approx(model.score(returns))


def test_it_is_compared_with_garch_by_the_pinball_loss(returns):
    options = {"window": 4000, "refit_every": 500}
    runs = {
        "caviar": backtest(CAViaR(), returns, **options),
        "garch": backtest(GARCH(), returns, **options),
    }
    assert runs["caviar"].quantiles == (0.01,)
    table = metrics.compare_backtests(runs)
    assert (
        table.equals(metrics.compare_backtests(runs, loss="pinball"))
        and table["rows"].min() == 1030
    )
    with pytest.raises(ValueError, match="no density"):
        metrics.compare_backtests(runs, loss="log_score")


@pytest.mark.parametrize("level", [0.01, 0.2, 0.95])
@pytest.mark.parametrize("form", FORMS.values())
def test_a_loss_stays_a_loss_on_any_new_rows(form, level):
    generator, side = np.random.default_rng(3), np.sign(level - 0.5)
    y, x = generator.standard_t(5, (2, 500))
    model = CAViaR(level, form).fit(x[:, None], y)
    for new in 50 * y, y / 1000, -side * np.abs(y), 0 * y:
        with recording():
            assert (side * model.predict(np.r_[x, 100 * x][:, None], np.r_[y, new]) > 0).all()


def test_the_estimate_is_the_best_one_without_a_negative_term():
    y = np.random.default_rng(0).standard_normal(400)
    model = CAViaR(0.05, fixed={"beta": 0}, burn=1)
    assert clone(model).set_params(bounds=ANY_SIGN).fit(y).params_["alpha"] < -0.01
    X = -np.c_[np.ones(399), y[:-1].clip(0), (-y[:-1]).clip(0)]
    costs = np.r_[0, 0, 0, np.full(399, 0.05), np.full(399, 0.95)]
    best = optimize.linprog(costs, A_eq=np.c_[X, np.eye(399), -np.eye(399)], b_eq=y[1:])
    assert model.fit(y).loss_ == pytest.approx(best.fun, abs=1e-3)


@pytest.mark.parametrize(
    ("level", "mean", "slope"), [(0.5, 0, 0.3), (0.1, 0, 0.75), (0.9, 50, -0.4)]
)
def test_a_quantile_that_is_no_loss_takes_any_sign(level, mean, slope):
    y = mean + signal.lfilter([1], [1, -slope], np.random.default_rng(0).standard_normal(4000))
    true = mean + slope * (y[:-1] - mean) + stats.norm.ppf(level)
    assert np.abs(CAViaR(level).fit(y).predict(y)[1:] - true).mean() < 0.1


def test_a_warm_start_leaves_negative_slopes():
    y = np.random.default_rng(0).standard_normal(400)
    held = {"omega": 1.0, "alpha": -0.2, "gamma": 0.1, "beta": 0.5}
    model = CAViaR(0.05, fixed=held, warm_start=True).fit(y)
    p = model.set_params(fixed=None).fit(y).params_
    assert min(p["omega"], p["alpha"], p["alpha"] + p["gamma"]) >= -1e-12


@pytest.mark.parametrize("form", FORMS.values())
def test_the_lower_tail_of_a_series_far_above_zero(form):
    y = np.random.default_rng(0).normal(50, 1, 2000)
    assert CAViaR(0.05, form).fit(y).predict(y).mean() == pytest.approx(50 - 1.645, abs=0.15)
