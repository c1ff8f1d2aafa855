"""A model validator's tools."""

from dataclasses import replace
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import optimize, stats

from skqsd import GARCH, INGARCH, BacktestResult, backtest, datasets, metrics

RETURNS = datasets.load_sp500()["ret"][-2000:]


@pytest.fixture(scope="module")
def result():
    return backtest(GARCH(dist="t"), RETURNS, window=1000, refit_every=100, quantiles=[0.025])


def tail_of(result):
    return [result.frame[name] for name in ("observed", "q0.025", "es0.025")]


def test_berkowitz_is_the_ratio_against_statsmodels_ar1(result):
    z = stats.norm.ppf(result.frame["pit"])
    ratio = 2 * (sm.tsa.ARIMA(z, order=(1, 0, 0)).fit().llf - stats.norm.logpdf(z).sum())
    assert metrics.berkowitz_test(result.frame["pit"]).statistic == pytest.approx(ratio, abs=1e-3)


def test_its_tail_form_is_the_ratio_of_scipys_censored_fit(result):
    z, edge = stats.norm.ppf(result.frame["pit"]), stats.norm.ppf(0.05)
    data = stats.CensoredData.right_censored(np.minimum(z, edge), z >= edge)
    test = metrics.berkowitz_test(result.frame["pit"], 0.05)
    assert_allclose([test.mean, test.std], stats.norm.fit(data), atol=1e-3)


def test_the_duration_statistic_is_a_weibull_likelihood_ratio(result):
    observed, var, _ = tail_of(result)
    at = np.flatnonzero(observed < var)
    whole, cut = np.diff(at), np.array([at[0] + 1, len(var) - 1 - at[-1]])

    def loss(shape, scale):
        law = stats.weibull_min(shape, scale=scale)
        return -law.logpdf(whole).sum() - law.logsf(cut).sum()

    free = optimize.minimize(lambda x: loss(*np.exp(x)), [0, 3]).fun
    ratio = 2 * (loss(1, (whole.sum() + cut.sum()) / len(whole)) - free)
    assert metrics.duration_test(observed, var, 0.025).statistic == pytest.approx(ratio, abs=1e-4)


def test_acerbi_szekely_holds_its_size_and_has_power():
    law, rng = stats.t(5), np.random.default_rng(0)
    var, es = law.ppf(0.025), law.expect(ub=law.ppf(0.025), conditional=True)
    samples = law.rvs((60, 500), random_state=rng)
    tests = [metrics.acerbi_szekely_test(y, var, es, 0.025) for y in samples]
    assert_allclose(
        [t.statistic for t in tests], 1 - (samples * (samples < var)).mean(1) / es / 0.025
    )
    assert stats.kstest([t.pvalue for t in tests], "uniform").pvalue > 0.01
    assert metrics.acerbi_szekely_test(1.6 * samples[0], var, es, 0.025).pvalue < 0.01


def test_the_rolling_traffic_light_is_the_plain_one_on_each_window(result):
    observed, var, _ = tail_of(result)
    table = metrics.rolling_traffic_light(observed, var, 0.01)
    assert table["zone"].nunique() > 1
    for day in table.index[::37]:
        plain = metrics.traffic_light(observed[:day][-250:], var[:day][-250:], 0.01)
        assert table.loc[day].tolist() == [plain.statistic, plain.zone]


def test_dq_takes_the_users_regressors(result):
    observed, var, _ = tail_of(result)
    vix = datasets.load_sp500(vix=True)["vix"].shift()[observed.index]
    excess = (observed < var) - 0.025
    fitted = sm.OLS(excess, np.column_stack([np.ones(len(var)), var, vix])).fit().fittedvalues
    test = metrics.dq_test(observed, var, 0.025, lags=0, regressors=vix)
    assert (test.statistic, test.df) == (pytest.approx(fitted @ fitted / (0.025 * 0.975)), 3)


def test_anyones_forecasts_stand_in_the_same_table(result):
    again = BacktestResult.from_predictions(result.frame)
    pd.testing.assert_frame_equal(again.summary(), result.summary())
    past = RETURNS.rolling(500).quantile(0.025).shift()
    frame = pd.DataFrame({"observed": RETURNS, "q0.025": past})[1000:]
    runs = {"ours": result, "history": BacktestResult.from_predictions(frame)}
    table = metrics.compare_backtests(runs, 0.025)
    assert table.loc["history", "hits"] == (frame["observed"] < frame["q0.025"]).sum()


def test_between_keeps_those_dates(result):
    part = result.between("2016", "2016-06")
    pd.testing.assert_frame_equal(part.frame, result.frame["2016":"2016-06"])
    pd.testing.assert_frame_equal(part.params, result.params["2016":"2016-06"])
    with pytest.raises(ValueError, match="No row"):
        result.between("1990", "1991")


def test_a_jump_is_the_new_fits_forecast_against_the_old_ones(result):
    old = GARCH(dist="t").fit(RETURNS[:1000]).update(RETURNS[1000:1100]).forecast(1).iloc[0]
    new = GARCH(dist="t").fit(RETURNS[100:1100]).forecast(1).iloc[0]
    spreads = old["variance"] ** 0.5, new["variance"] ** 0.5
    change = (abs(new["mean"] - old["mean"]) + np.ptp(spreads)) / spreads[0]
    assert result.jumps()["change"].iloc[1] == pytest.approx(change, rel=1e-3)
    assert result.jumps(0.9 * change)["flagged"].iloc[1]


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.sources, self.text = [], [], ""
        self.feed(path.read_text("utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.append(tag)
        self.sources += [value for name, value in attrs if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def test_the_report_is_one_page_where_users_text_stays_text(result, tmp_path):
    text = "<script>alert(1)</script> & $x_1_2$"
    page = Page(result.report(tmp_path / "report.html", title=text, notes=text))
    assert text in page.text and "script" not in page.tags and "Basel" not in page.text
    assert "GARCH(dist='t')" in page.text and "window of 1,000 rows" in page.text
    assert page.sources and all(source.startswith("data:") for source in page.sources)


def test_a_counts_report_has_no_basel_zones(tmp_path):
    y = np.random.default_rng(0).poisson(5, 300)
    result = backtest(INGARCH(1, 0), y, window=200, refit_every=50, quantiles=[0.05, 0.95])
    assert "Basel" not in Page(result.report(tmp_path / "report.html")).text


def test_between_reads_text_as_dates(result):
    frame = result.frame.set_axis(result.frame.index.strftime("%d/%m/%Y").rename("day"))
    expected = result.frame.loc["2016-01":"2016-03", "observed"].tolist()
    for own in BacktestResult.from_predictions(frame.reset_index()), replace(result, frame=frame):
        own = replace(own, params=own.params[:0], changes=None)
        assert own.between("2016-01", "2016-03").frame["observed"].tolist() == expected
    with pytest.raises(ValueError, match="No row"):
        BacktestResult.from_predictions(frame.reset_index(drop=True)).between("100", "200")
