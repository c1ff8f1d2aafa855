import subprocess
import sys

import matplotlib.pyplot as plt
import pytest
from numpy.testing import assert_allclose

from skqsd import GARCH, BetaTGARCH, backtest, plot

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
