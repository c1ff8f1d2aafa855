import shutil
import subprocess

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats

import skqsd
from skqsd import GARCH, INGARCH, QSDGARCH, BetaTGARCH, QSDLocation, datasets, inference
from skqsd.inference._residuals import bridge_tail

TRUTH = {"mu": 0, "omega": 0.05, "alpha": 0.1, "beta": 0.85}


def test_the_likelihood_drops_by_the_critical_value_at_each_end_of_a_profile(returns):
    model = QSDGARCH().fit(returns)
    table = inference.confidence_intervals(model, 0.9, method="profile")
    for name, end in ("zeta", "upper"), ("beta", "lower"), ("beta", "upper"):
        drop = model.loglik_ - QSDGARCH(fixed={name: table.at[name, end]}).fit(returns).loglik_
        assert 2 * drop == pytest.approx(stats.chi2.ppf(0.9, 1), abs=0.01)


def test_a_profile_stops_at_the_parameters_bound():
    model = GARCH(dist="t").fit(skqsd.simulate(GARCH(), TRUTH, 1000, random_state=0))
    assert inference.confidence_intervals(model, method="profile").loc["xi", "lower"] == 0


@pytest.mark.parametrize("method", ["mle", "qmle"])
def test_zetas_default_interval_holds_what_the_tests_accept(returns, method):
    model = QSDGARCH(method=method).fit(returns)
    row = model.summary().frame.loc["zeta"]
    assert row["upper"] == inference.confidence_intervals(model).at["zeta", "upper"]
    for value, pvalue in (row["upper"], 0.05), (0, row["pvalue"]):
        held = QSDGARCH(method=method, fixed={"zeta": value}).fit(returns)
        assert inference.lr_test(held, model, robust=True).pvalue == pytest.approx(pvalue, rel=0.01)


@pytest.mark.parametrize("method", ["auto", "formula", "profile", "bootstrap"])
@pytest.mark.parametrize(
    ("options", "name", "end", "limit"),
    [
        ({"leverage": True}, "alpha", "lower", 0),
        ({"bounds": {"beta": (0, 0.89)}}, "beta", "upper", 0.89),
        ({"bounds": {"alpha + beta": (0, 0.99)}, "fixed": {"alpha": 0.1}}, "beta", "upper", 0.89),
        ({"bounds": {"alpha": (0.1, 1)}, "fixed": {"beta": "0.99 - alpha"}}, "beta", "upper", 0.89),
    ],
)
def test_an_interval_stops_at_a_bound(returns, method, options, name, end, limit):
    model = GARCH(**options).fit(returns)
    table = inference.confidence_intervals(model, method=method, n_bootstrap=30)
    assert table.at[name, end] == pytest.approx(limit, abs=1e-9)
    assert model.summary().frame.at[name, end] == pytest.approx(limit, abs=1e-9)


def test_the_intervals_of_composites_stop_at_bounds():
    draws = {k: skqsd.simulate(GARCH(), TRUTH, 1000, random_state=k) for k in range(3)}
    frame = pd.DataFrame(draws).add_prefix("s")
    joint = skqsd.DCC(fixed={"beta": 0.9}).fit(frame).summary(level=0.9999).frame
    assert joint.at["alpha", "lower"] == 0
    panel = skqsd.Panel(GARCH(bounds={"beta": (0, 0.9)}), pooled=True).fit(frame)
    assert panel.summary(level=0.9999).frame.at["beta", "upper"] == 0.9


@pytest.mark.parametrize(("df", "critical"), [(1, 0.4614), (2, 0.7475), (3, 1.0002), (4, 1.2373)])
def test_nybloms_law_has_kiefers_critical_values(df, critical):
    assert bridge_tail(critical, df) == pytest.approx(0.05, abs=1e-4)


def test_nyblom_by_hand_for_a_constant_rate():
    y = np.random.default_rng(0).poisson(4, 500)
    scores = y[1:] - y[1:].mean()
    expected = (scores.cumsum() ** 2).mean() / (scores**2).sum()
    assert inference.nyblom_test(INGARCH(0, 0, burn=1).fit(y)).statistic == pytest.approx(expected)


def test_nyblom_finds_a_break():
    y = skqsd.simulate(GARCH(), TRUTH, 2000, random_state=0)
    assert inference.nyblom_test(GARCH().fit(y)).pvalue > 0.05
    broken = inference.nyblom_test(GARCH().fit(y + 0.4 * (np.arange(2000) > 1000)))
    assert broken.pvalue < 0.001 and broken.individual["pvalue"].idxmin() == "mu"


def test_the_lm_test_of_normality_takes_the_expected_information():
    """With constant moments it is the kurtosis half of Jarque and Bera's test."""
    y = np.random.default_rng(0).standard_t(30, 3000)
    still = {"alpha": 0, "beta": 0}
    null = GARCH(p=1, q=1, dist="t", fixed=still | {"xi": 0}, initial_state=y.var()).fit(y)
    result = inference.lm_test(null, GARCH(dist="t", fixed=still, initial_state=y.var()))
    assert result.statistic == pytest.approx(len(y) * stats.kurtosis(y) ** 2 / 24, rel=0.005)


def test_allowing_for_estimation_gives_garch_the_error_of_log_beta(returns):
    model = GARCH().fit(returns)
    result = inference.invertibility_test(model, lags=0, n_bootstrap=0)
    beta, error = model.summary().frame.loc["beta", ["estimate", "std_error"]]
    assert_allclose([result.exponent, result.std_error], [np.log(beta), error / beta], rtol=1e-3)


def test_the_data_free_bounds_are_gorgis(returns):
    model = BetaTGARCH(leverage=True).fit(returns)
    p, nu = model.params_, 1 / model.params_["xi"]
    stretches = p["beta"] + (nu + 1) * (p["alpha"] + np.array([0, p["gamma"]]))
    assert inference.invertibility_bound(model) == pytest.approx(np.log(stretches).mean(), rel=1e-3)

    level = QSDLocation().fit(datasets.load_nile())
    grid = np.linspace(-3000, 3000, 3001)
    curve = inference.news_impact(level, grid)
    slopes = level.params_["beta"] - np.gradient(np.ravel(curve), grid)
    assert inference.invertibility_bound(level) == pytest.approx(
        np.log(abs(slopes).max()), abs=1e-3
    )


def test_a_summary_names_the_series_and_its_dates(returns):
    text = str(GARCH().fit(returns.rename("S&P 500")).summary())
    assert all(part in text for part in ("S&P 500", "1999-01-05", "2018-12-31"))


def test_a_summary_says_when_the_standard_errors_disagree(returns):
    spiked = returns.copy()
    spiked.iloc[[1500, 3500]] = -25
    assert "disagree" in str(GARCH().fit(spiked).summary())
    assert "disagree" not in str(GARCH(dist="t").fit(returns).summary())


@pytest.fixture
def models(returns):
    return {"50% & $_#{^~\\": GARCH().fit(returns / 100), "[t]": GARCH(dist="t").fit(returns / 100)}


def test_a_comparison_holds_each_models_numbers(models):
    table = inference.compare_models(models)
    t = models["[t]"]
    assert_allclose(table.frame["[t]"], [*t.params_, t.n_obs_, t.loglik_, t.aic_, t.bic_])
    assert_allclose(table.std_errors["[t]"], np.sqrt(np.diag(t.covariance())))
    assert np.isnan(table.frame.iloc[:, 0]["xi"])


NAMES = [
    *"Δ\u0391Aéeİ中文😀😁%_&$\\<>|\"'`",
    "e\u0301",
    "[a]",
    "*a",
    "a\nb",
    "a b",
    "a  b",
    " a b",
    "a\0",
    "a--b",
]


def test_names_stay_apart_in_ascii(models):
    body = inference.compare_models(dict.fromkeys(NAMES, models["[t]"])).to_latex()
    headings = body.splitlines()[2].removesuffix(r" \\").split(" & ")[1:]
    assert body.isascii() and len({" ".join(text.split()) for text in headings}) == len(NAMES)
    assert headings[0] == r"$\Delta$" and headings[3] == r"\'{e}" and "U+4E2D" in headings[6]


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="needs LaTeX")
def test_its_latex_compiles(models, returns, tmp_path):
    column = "".join(NAMES)
    frame = pd.DataFrame({"y": returns / 100, column: np.arange(len(returns)) % 2})
    models |= dict.fromkeys(NAMES, GARCH(series="y", mean_exog=[column]).fit(frame))
    body = inference.compare_models(models).to_latex()
    (tmp_path / "t.tex").write_text(
        rf"\documentclass{{article}}\begin{{document}}{body}\end{{document}}"
    )
    done = subprocess.run(["pdflatex", "-halt-on-error", "t.tex"], cwd=tmp_path, input=b"")
    assert done.returncode == 0


def test_criteria_of_different_rows_get_a_warning(returns):
    with pytest.warns(UserWarning, match="different rows"):
        inference.compare_models({"a": GARCH().fit(returns), "b": GARCH().fit(returns[1:])})
