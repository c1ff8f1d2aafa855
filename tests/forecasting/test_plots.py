import io
import subprocess
import sys

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.backends.backend_agg import RendererAgg
from numpy.testing import assert_allclose

from skqsd import DCC, GARCH, BetaTGARCH, Portfolio, backtest, datasets, plot
from skqsd.plot._forecasts import draw_parameter

from ..helpers import recording
from ..registry import every_class


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


@every_class
def test_every_model_can_be_drawn(entry):
    model = entry.fitted
    with recording():
        path = plot.FilterDisplay.from_estimator(model, n_draws=20)
        fan = plot.ForecastDisplay.from_estimator(model, 5, n_paths=200)
        assert len(plot.NewsImpactDisplay.from_estimator(model).ax_.lines) == 1
        assert len(plot.ResidualDisplay.from_estimator(model).figure_.axes) == 3
    assert_allclose(path.line_.get_ydata(), model.transform(entry.y[:1200])[:, 0])
    assert_allclose(fan.line_.get_ydata(), model.forecast(5, n_paths=200)["mean"])


def test_exceptions_are_the_hits(returns):
    result, ax = backtest(GARCH(), returns, window=4000, refit_every=500), plt.subplots()[1]
    assert result.plot(0.05, ax=ax).ax_ is ax
    assert len(ax.lines[-1].get_xdata()) == result.summary().loc[0.05, "hits"]


def test_legends_fit_in_narrow_axes(returns):
    figure, axes = plt.subplots(1, 2, figsize=(11, 4), layout="constrained")
    plot.ForecastDisplay.from_estimator(GARCH().fit(returns), 5, n_paths=200, ax=axes[0])
    backtest(GARCH(), returns, window=4000, refit_every=500).plot(ax=axes[1])
    figure.canvas.draw()
    for ax in axes:
        assert ax.get_legend().get_window_extent().width < ax.get_window_extent().width


def test_the_invertibility_region_marks_the_estimate(returns):
    model = BetaTGARCH().fit(returns[:2000])
    display = plot.InvertibilityDisplay.from_estimator(model)
    assert_allclose(display.ax_.lines[0].get_xydata()[0], model.params_[["alpha", "beta"]])
    assert 0 < display.region["inner"].sum() < display.region["outer"].sum() < len(display.region)


def test_matplotlib_is_optional():
    code = "import sys, skqsd.plot; assert 'matplotlib' not in sys.modules"
    subprocess.run([sys.executable, "-c", code], check=True)


def test_exceptions_of_any_forecasts():
    display = plot.ExceptionsDisplay.from_predictions([0.0, 3.0, 1.0], 2.0, 0.95)
    assert display.ax_.lines[-1].get_xydata().tolist() == [[1, 3]]


def pictures_naming(name):
    """Yield a figure of each kind in which a name shows, and how many labels must hold it."""
    frame = datasets.make_returns(3, random_state=0)[:300].rename(columns={"A": name})
    series, book = frame[name].rename_axis(name), Portfolio(DCC(), [1, 1, 1]).fit(frame)
    model, undated = GARCH().fit(series), series.reset_index(drop=True).rename_axis(name)
    yield plot.RiskContributionDisplay.from_estimator(book, ax=plt.subplots()[1]).figure_, 1
    yield plot.CorrelationDisplay.from_estimator(book, pairs=[(name, "B")]).figure_, 1
    yield plot.ForecastDisplay.from_estimator(model, 2, n_paths=100).figure_, 2
    yield plot.FilterDisplay.from_estimator(model, n_draws=20).figure_, 1
    yield plot.ResidualDisplay.from_estimator(model).figure_, 1
    yield plot.NewsImpactDisplay({name: undated.to_frame()}).plot().figure_, 3
    yield plot.ExceptionsDisplay.from_predictions(undated, -2.0, 0.01).figure_, 1
    parts = pd.DataFrame({"observed": undated, name: undated})
    yield plot.ComponentsDisplay(parts).plot().figure_, 2
    grid = pd.MultiIndex.from_product([[0.0, 1.0]] * 2, names=[name, "beta"])
    region = pd.DataFrame(dict.fromkeys(["statistic", "exponent"], np.arange(4) - 1.5), grid)
    yield plot.InvertibilityDisplay(region).plot().figure_, 1
    figure, ax = plt.subplots()
    draw_parameter(ax, series, series > 2)
    yield figure, 1


@pytest.mark.parametrize(
    ("name", "parse_math"), [("_US$/HK$", True), (r"$\bad{ 5%$ \$", True), ("_US$/HK$", False)]
)
def test_names_reach_the_canvas_as_typed(name, parse_math, monkeypatch):
    drawn = []

    def record(self, gc, x, y, text, prop, angle, ismath=False, mtext=None):
        drawn.append(not ismath and name in text)

    monkeypatch.setattr(RendererAgg, "draw_text", record)
    with plt.rc_context({"text.parse_math": parse_math}), recording():
        for figure, count in pictures_naming(name):
            drawn.clear()
            figure.savefig(io.BytesIO(), format="raw", dpi=20)
            assert sum(drawn) == count


def test_names_are_escaped_for_latex():
    with plt.rc_context({"text.usetex": True}):
        display = plot.RiskContributionDisplay(pd.Series({"S&P_5%": -1.0})).plot()
    assert display.ax_.get_yticklabels()[0].get_text() == r"S\&P\_5\%"
