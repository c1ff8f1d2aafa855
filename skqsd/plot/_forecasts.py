"""Pictures of forecasts: a fan ahead, and a backtest's exceptions, zones and parameters."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from .._estimators.wrappers import one_series, through, unwrap
from .._laws.tables import tail_columns
from .._utils.checks import one_of, real, whole
from ..metrics._coverage import BASEL_ROWS, has_zones, rolling_traffic_light, zones_of
from ..metrics._inputs import aligned, tail
from ._axes import Display, as_text, drawable, label_time, name_of, title_of, volatility_name

_COLOURS = {"green": "#cde8cd", "yellow": "#fbeea6", "red": "#f4bcbc"}


@dataclass(eq=False, repr=False)
class ForecastDisplay(Display):
    """A forecast's mean and central intervals, after the last rows seen.

    Parameters
    ----------
    forecast : DataFrame
        As a model's `forecast` returns it, with the quantiles at both ends of each interval.
    intervals : sequence of float
        The intervals' coverages.
    history : Series, optional
    name, title : str, optional
        For the y axis and the top.
    annualise : float, optional
        If given, the volatility's term structure is drawn in place of the fan, for a year of so
        many rows. `history` then holds variances.

    Examples
    --------
    >>> from skqsd import GARCH, datasets, plot
    >>> model = GARCH().fit(datasets.load_sp500())
    >>> display = plot.ForecastDisplay.from_estimator(model, 10)
    """

    forecast: pd.DataFrame
    intervals: Sequence[float]
    history: pd.Series | None = None
    _: KW_ONLY
    name: str | None = None
    title: str | None = None
    annualise: float | None = None

    @classmethod
    def from_estimator(
        cls,
        estimator: Any,
        horizon: int = 20,
        X: Any = None,
        *,
        intervals: Sequence[float] = (0.5, 0.8, 0.95),
        history: int = 100,
        annualise: float | None = None,
        ax: Any = None,
        **options: Any,
    ) -> Self:
        """Draw a fitted model's fan after `history` rows. The options are those of `forecast`.

        With `annualise`, such as 252 rows a year, it draws the volatility's term structure: that of
        each row ahead, and its average up to that row. With 1 they are standard deviations.
        """
        steps, model = unwrap(estimator)
        timeline = one_series(model)
        if annualise is not None:
            annualise, intervals = real("annualise", annualise, 0), ()
            if options.get("cumulative"):
                raise ValueError("The term structure is of single rows. Leave out cumulative=True.")
        levels = [q for share in intervals for q in _ends(real("intervals", share, 0, 1))]
        X = None if X is None else through(steps, X)
        table = model.forecast(horizon, X, quantiles=levels, **options)
        if "mean" not in table:
            raise ValueError("This model has no density, so no fan. Draw it with FilterDisplay.")
        past = _past(timeline, variances=annualise is not None)
        past = past.iloc[max(len(past) - whole("history", history, 0), 0) :]
        what = "volatility forecast" if annualise else "forecast"
        if options.get("cumulative"):
            past, what = None, "forecast of the sum"
        name = volatility_name(annualise) if annualise else name_of(model)
        title = title_of(model, what)
        return cls(table, intervals, past, name=name, title=title, annualise=annualise).plot(ax)

    def plot(self, ax: Any = None, **line: Any) -> Self:
        """Draw; further arguments style the mean, or the volatility."""
        ax, x, past = self._open(ax), drawable(self.forecast.index), self.history
        by_steps = self.forecast.index.name == "step"
        if past is not None:
            before = np.arange(1 - len(past), 1) if by_steps else drawable(past.index)
            values = np.sqrt(self.annualise * past) if self.annualise else past
            label = "filtered" if self.annualise else "observed"
            ax.plot(before, values, "0.3", linewidth=0.9, label=label)
        style = {"marker": "o" if len(x) == 1 else ""} | line
        (self._term_structure if self.annualise else self._fan)(ax, x, style)
        ax.set(title=as_text(self.title), ylabel=as_text(self.name))
        if by_steps:
            _label_steps(ax, None if past is None else past.index)
        else:
            label_time(ax, self.forecast.index)
        self._legend_on_top()
        return self

    def _term_structure(self, ax: Any, x: Any, style: dict[str, Any]) -> None:
        variances = self.annualise * self.forecast["variance"]
        (self.line_,) = ax.plot(x, np.sqrt(variances), **{"label": "forecast"} | style)
        average = np.sqrt(variances.expanding().mean())
        ax.plot(x, average, "--", color=self.line_.get_color(), label="average up to the row")

    def _fan(self, ax: Any, x: Any, style: dict[str, Any]) -> None:
        (self.line_,) = ax.plot(x, self.forecast["mean"], **{"label": "mean"} | style)
        shares = sorted(self.intervals, reverse=True)
        draw = ax.fill_between if len(x) > 1 else ax.vlines
        shade = {"color": self.line_.get_color(), "linewidth": 8 * (len(x) == 1)}
        for share, depth in zip(shares, np.linspace(0.15, 0.4, len(shares)), strict=True):
            lower, upper = (self.forecast[name] for name in tail_columns(_ends(share))[::2])
            draw(x, lower, upper, label=as_text(f"{100 * share:g}%"), alpha=depth, **shade)


def _past(timeline: Any, variances: bool) -> pd.Series:
    rows = timeline.start.filter(seen := timeline.history.seen)
    index = seen.index if seen.clock else pd.RangeIndex(1 - seen.n, 1)
    return pd.Series(rows.law.var() if variances else rows.observed, index)


def _label_steps(ax: Any, past: pd.Index | None) -> None:
    """Label the rows ahead by their step, as their dates are unknown, and past ones by date."""
    ax.set_xlabel("step")
    ax.xaxis.get_major_locator().set_params(integer=True)
    if past is None or not len(past) or isinstance(past, pd.RangeIndex):
        return
    labels = past.astype(str)

    def label(step: float, _: Any) -> str:
        at = len(labels) - 1 + round(step)
        return f"+{step:g}" if step > 0 else as_text(labels[at][:16]) if at >= 0 else ""

    ax.xaxis.get_major_locator().set_params(nbins=7)
    ax.xaxis.set_major_formatter(label)
    ax.set_xlabel("date, then steps ahead")


def _ends(share: float) -> list[float]:
    return [0.5 - 0.5 * share, 0.5 + 0.5 * share]


class ExceptionsDisplay(Display):
    """A series with its value at risk, and the rows that went beyond it.

    Parameters
    ----------
    observed, var : array-like of shape (n,)
    level : float
    discrete : bool, default=False
        Whether the series is of counts, which pass a quantile less often than its level says.
    """

    def __init__(self, observed: Any, var: Any, level: float, *, discrete: bool = False) -> None:
        self.observed, self.var, self.level, self.discrete = observed, var, level, discrete

    @classmethod
    def from_predictions(cls, observed: Any, var: Any, level: float, *, ax: Any = None) -> Self:
        """Draw any forecasts of the quantile at `level`."""
        return cls(observed, var, level).plot(ax)

    @classmethod
    def from_backtest(
        cls, result: Any, level: float | None = None, *, horizon: int | None = None, ax: Any = None
    ) -> Self:
        """Draw one level and horizon of a backtest; by default the first."""
        if result.has_series:
            raise ValueError("This is a panel's backtest. Draw one series, as result[name].plot().")
        if not result.quantiles:
            raise ValueError("This backtest has no quantile to draw. Run it with quantiles=[0.01].")
        level = one_of("level", result.quantiles[0] if level is None else level, result.quantiles)
        frame = result.at_horizon(result.one_horizon(horizon or result.horizons[0]))
        return cls(
            frame["observed"], frame[tail_columns([level])[0]], level, discrete=result.discrete
        ).plot(ax)

    def plot(self, ax: Any = None, **line: Any) -> Self:
        """Draw; further arguments style the value at risk."""
        observed, var = aligned(observed=self.observed, var=self.var)
        (probability, sign), index = tail(self.level), pd.DataFrame(self.observed).index
        ax, x, hits = self._open(ax), drawable(index), sign * observed < sign * var
        expected = probability * np.isfinite(observed + var).sum()
        ax.plot(x, observed, color="0.7", linewidth=0.5, label="observed")
        style = {"linewidth": 0.9, "label": as_text(f"{100 * self.level:g}% quantile")} | line
        (self.line_,) = ax.plot(x, var, **style)
        label = f"{hits.sum()} " + (
            "beyond it" if self.discrete else f"hits ({expected:.1f} expected)"
        )
        ax.plot(x[hits], observed[hits], ".", color="C3", markersize=5, label=label)
        kind = "value at risk" if (observed < 0).any() and not self.discrete else "quantile"
        ax.set_ylabel(ax.get_ylabel() or "observed value")
        ax.set_title(as_text(self.title or f"Rows beyond the {100 * self.level:g}% {kind}"))
        label_time(ax, index)
        self._legend_on_top()
        return self


def has_a_year(frame: pd.DataFrame, level: float) -> bool:
    """Whether a backtest's frame has the level, and enough rows, for a rolling Basel zone."""
    judged = frame.dropna(subset=["observed", tail_columns([level])[0]])
    return has_zones(level, len(judged) - 1, frame)


def draw_zones(ax: Any, frame: pd.DataFrame, level: float) -> None:
    """Draw the number of hits in the last 250 rows, over the Basel zones."""
    hits = rolling_traffic_light(frame["observed"], frame[tail_columns([level])[0]], level)["hits"]
    counts = np.arange(BASEL_ROWS + 1)
    zones = zones_of(counts, BASEL_ROWS)
    for zone in dict.fromkeys(zones):
        own = counts[zones == zone]
        ax.axhspan(own[0] - 0.5, own[-1] + 0.5, color=_COLOURS[zone], linewidth=0)
    ax.step(drawable(hits.index), hits, "k", where="post", linewidth=0.9)
    top = max(hits.max(), np.argmax(zones == "red")) + 1.5
    ax.set(title=f"Basel zone: hits in the last {BASEL_ROWS} rows", ylabel="hits", ylim=(-0.5, top))
    ax.yaxis.get_major_locator().set_params(integer=True)
    label_time(ax, hits.index)


def draw_parameter(ax: Any, values: pd.Series, flagged: pd.Series) -> None:
    """Draw a parameter after each refit, and mark the refits that made the forecast jump."""
    x, marked = drawable(values.index), flagged.to_numpy()
    ax.step(x, values, where="post", linewidth=0.9)
    ax.plot(x[marked], values[marked], ".", color="C3")
    ax.set_ylabel(as_text(values.name))
    label_time(ax, values.index)
