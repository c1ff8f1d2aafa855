import math
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from .._laws.tables import tail_columns
from .._rows.dates import find_time, in_order
from .._rows.table import Table, as_sliceable
from .._utils.checks import flag, real, whole
from .._utils.notices import Code, finding, report
from .._utils.saved import Saved
from .._utils.several import Announced, OnDemand, keyed, stack
from ..metrics._inputs import check_transforms
from ..metrics._tables import has_forecast, mean_scores, tail_report
from ..plot._forecasts import ExceptionsDisplay
from .page import write_page

_TAIL = re.compile(r"(q|es)(\d*\.\d+|\d+(?:\.\d*)?(?:e-\d+)?)")
_OPTIONAL = ("mean", "variance", "logpdf", "pit", "crps")


@dataclass(frozen=True, eq=False, repr=False)
class BacktestResult(Saved):
    """A backtest's forecasts and outcomes, with their scores, tests and plots.

    Attributes
    ----------
    frame : DataFrame
        Indexed by the row forecast, and by `horizon` too if that was a list. Its columns are
        `observed`, `mean`, `variance`, `logpdf`, then `q0.01` and `es0.01` for each level, then
        `pit`, the probability integral transform (randomised for a discrete series), and `crps`.
    params : DataFrame
        The parameters in force after each refit, indexed by the first row after its window.
    failures : Series
        Why each failed window failed, indexed like `params`.
    quantiles, horizons : tuple
    cumulative : bool
    """

    frame: pd.DataFrame
    params: pd.DataFrame
    failures: pd.Series
    quantiles: tuple[float, ...]
    horizons: tuple[int, ...]
    cumulative: bool
    discrete: bool
    empirical: bool = False  # whether resampled residuals stood in for the density
    changes: pd.Series | None = None  # what `jumps` shows, indexed like `params`
    past: pd.Series | None = None  # the series in the first window
    about: str = ""  # what was tested, and how
    step: int = 1  # the rows between origins
    series: pd.Series | None = None  # on every row
    keys: tuple[Any, ...] = ()  # the index levels that name a series, unless that is `series`
    positions: tuple[pd.DataFrame, ...] = ()  # the holdings of each portfolio, which `about` omits
    splits: tuple[Any, ...] = ()  # the rows on which the jump of a price was taken as a split

    @classmethod
    def from_predictions(
        cls, frame: Any, *, horizon: int = 1, cumulative: bool = False, discrete: bool = False
    ) -> "BacktestResult":
        """Wrap forecasts made elsewhere, such as by historical simulation, to test them too.

        Parameters
        ----------
        frame : DataFrame
            `observed`, and any of a backtest's other columns. Each row holds the
            forecasts of its own `observed`, with the series' sign. Other columns are ignored.
        horizon : int, default=1
            How far ahead they were made, unless the index has a level `horizon`.
        cumulative : bool, default=False
            Whether they are of the sum over the horizon.
        discrete : bool, default=False
            Whether the series is of counts. Its tests then need a randomised `pit`.

        Examples
        --------
        >>> from skqsd import BacktestResult, datasets
        >>> returns = datasets.load_sp500()["ret"]
        >>> var = returns.rolling(250).quantile(0.01).shift()
        >>> frame = returns.to_frame("observed").assign(**{"q0.01": var})
        >>> int(BacktestResult.from_predictions(frame).summary().loc[0.01, "hits"])
        81
        """
        table, levels = _as_backtest_frame(frame)
        steps, none = [horizon], table.index[:0]
        if table.index.names[-1] == "horizon":
            steps = table.index.get_level_values(-1).unique().sort_values().tolist()
            none = none.droplevel(-1)
        if flag("discrete", discrete) and levels and table["pit"].isna().all():
            raise ValueError("discrete=True needs the column `pit`. Add it, or leave that out.")
        fits = pd.DataFrame(index=none), pd.Series([], none, object, "failure")
        horizons = tuple(whole("horizon", h, 1) for h in steps)
        return cls(table, *fits, levels, horizons, flag("cumulative", cumulative), discrete)

    def _parts(self) -> dict[str, Any]:
        names = "frame", "params", "failures", "changes", "past", "series"
        return {name: part for name in names if (part := getattr(self, name)) is not None}

    def __repr__(self) -> str:
        return (
            f"<BacktestResult: {len(self.frame):,} forecasts from {len(self.params):,} fits, of "
            f"which {len(self.failures):,} failed>"
        )

    @property
    def series_levels(self) -> list[Any]:
        """The first levels of the index, if they name the series of a panel."""
        index = self.frame.index
        return list(self.keys) or ["series"] * (index.nlevels > 1 and index.names[0] == "series")

    @property
    def has_series(self) -> bool:
        """Whether the backtest is of several series."""
        return bool(self.series_levels)

    def _by_series(self) -> "Mapping[Any, BacktestResult]":
        levels = self.series_levels
        level = levels if len(levels) > 1 else levels[0]
        rows = {
            k: (p, p.groupby(level=level, sort=False).indices) for k, p in self._parts().items()
        }

        def one(name: Any) -> BacktestResult:
            parts = {k: p.iloc[at.get(name, [])].droplevel(levels) for k, (p, at) in rows.items()}
            return replace(self, keys=(), **parts)

        places = rows["frame"][1]
        return OnDemand(dict.fromkeys(sorted(places, key=lambda name: places[name][0])), one)

    def __getitem__(self, series: Any) -> "BacktestResult":
        """Return one series' part of a panel's backtest."""
        if not self.has_series:
            raise TypeError("Only a panel's backtest has series to choose from. See `frame`.")
        if series not in (each := self._by_series()):
            raise KeyError(f"The backtest has no series {series!r}.")
        return each[series]

    def between(self, start: Any = None, end: Any = None) -> "BacktestResult":
        """Return the result on the rows from `start` to `end`, both included.

        They are labels of `frame`, or text such as "2008" or "2008-09". `params` keeps the refits
        that were made on those rows.
        """
        level = len(self.series_levels)
        labels = self.frame.index.get_level_values(level).unique()
        if not len(kept := _between(labels, start, end)):
            raise ValueError(
                f"No row lies from {start!r} to {end!r}. The rows run from {labels[0]} to "
                f"{labels[-1]}; pass labels of that kind."
            )
        parts = {k: part for k, part in self._parts().items() if k not in ("past", "series")}
        return replace(
            self, **{k: p[p.index.get_level_values(level).isin(kept)] for k, p in parts.items()}
        )

    def jumps(self, threshold: float = 0.2) -> pd.DataFrame:
        """Return by how much each refit moved the forecast, apart from any news.

        The first row after a refit is forecast one step ahead, by the old fit and by the new.

        Returns
        -------
        DataFrame
            Indexed like `params`. `change` is how far the mean and the standard deviation moved
            together, in old standard deviations; or without a density, the quantile's relative
            change. `flagged` says whether that is above `threshold`.
        """
        change = pd.Series(np.nan, self.params.index) if self.changes is None else self.changes
        return change.to_frame("change").assign(flagged=change > real("threshold", threshold, 0))

    def one_horizon(self, horizon: int | None) -> int:
        """Return `horizon` if the backtest has it. None stands for its only horizon."""
        if horizon not in self.horizons and (horizon is not None or len(self.horizons) > 1):
            raise ValueError(f"Pass horizon= as one of the backtest's, {list(self.horizons)}.")
        return horizon or self.horizons[0]

    def overlap(self, horizon: int) -> int:
        """Return how many consecutive forecasts at a horizon share a row."""
        return math.ceil(horizon / self.step)

    def at_horizon(self, horizon: int) -> pd.DataFrame:
        """Return the rows of `frame` at one horizon."""
        listed = self.frame.index.names[-1] == "horizon"
        return self.frame.xs(horizon, level="horizon") if listed else self.frame

    def naive_error(self, season: int, horizon: int) -> float:
        """Return the mean absolute change over a season, in the first window if that is known."""
        if self.cumulative and horizon > 1:
            return math.nan
        past = self.at_horizon(horizon)["observed"] if self.past is None else self.past
        return float(past.diff(season).abs().mean())

    def _each_series(self, call: "Callable[[BacktestResult], pd.DataFrame]") -> pd.DataFrame:
        each = self._by_series().items()
        with Announced():
            tables = {name: call(own) for name, own in each if has_forecast(own.frame).any()}
        return keyed(stack(tables), self.series_levels)

    def _beside_naive(self, season: int) -> pd.DataFrame:
        """Return `frame` by horizon, with the naive forecast and the divisors of the errors."""
        frames = {}
        for h in self.horizons:
            frame = self.at_horizon(h)
            series = frame["observed"] if self.series is None else self.series
            steps = range(1 if self.cumulative else h, h + 1)
            naive: Any = sum(series.shift(h - k + season * math.ceil(k / season)) for k in steps)
            is_known = series.index.is_unique and (self.series is not None or h == 1)
            changes = (frame["observed"] if self.past is None else self.past).diff(season)
            frames[h] = frame.reset_index(drop=True).assign(
                naive=naive[frame.index].to_numpy() if is_known else np.nan,
                mase=self.naive_error(season, h),
                rmsse=np.nan if len(steps) > 1 else (changes**2).mean() ** 0.5,
            )
        return pd.concat(frames, names=["horizon"])

    def scores(self, *, season: int = 1, overall: bool = False) -> pd.DataFrame:
        """Return the forecasts' accuracy, a row for each horizon and each series of a panel.

        Parameters
        ----------
        season : int, default=1
            The period of the naive forecast. `mase` and `rmsse` divide `mae` and `rmse` by that
            forecast's, one step ahead in the first window.
        overall : bool, default=False
            Whether to give one row a horizon for a whole panel. `mase` and `rmsse` are then means
            over the series, and the others are of all the rows together.

        Returns
        -------
        DataFrame
            `rows`; `log_score`, for which higher is better; `crps`; the mean's `mae`, `rmse` and
            `mase`; and `wis` and `coverage0.9`, of the central intervals among `quantiles`.
            Ask `backtest` for such pairs, as in ``quantiles=[0.05, 0.5, 0.95]``. `bias` and `wape`
            are the sums of the mean's errors and of their sizes, over that of the series' sizes.
            `skill` is the share of the naive forecast's absolute error that is avoided.
        """
        season = whole("season", season, 1)
        if self.has_series and not flag("overall", overall):
            return self._each_series(lambda own: own.scores(season=season))
        beside = partial(BacktestResult._beside_naive, season=season)
        frames = self._each_series(beside) if self.has_series else beside(self)
        each = frames.groupby(level="horizon")
        rows = {h: mean_scores(frame, self.quantiles, self.series_levels) for h, frame in each}
        return pd.DataFrame.from_dict(rows, "index").rename_axis("horizon")

    def summary(self, *, thin: bool = False) -> pd.DataFrame:
        """Return the coverage tests and mean losses, a row for each level and horizon.

        Parameters
        ----------
        thin : bool, default=False
            At horizon h the tests take only forecasts that are at least h rows apart, as others
            overlap. This says whether the counts and the means do so too.

        Returns
        -------
        DataFrame
            `rows`, `hits` and `expected` hits; the p-values `kupiec_p`, `christoffersen_p`, `dq_p`
            and `es_p`; the Basel `zone` of the last 250 rows, for one day at 1%; and the means
            `pinball`, `fz` and `log_score`. For a discrete series the hits are those of `pit`.
        """
        if self.has_series:  # the tests are of one series' hits, in time
            return self._each_series(lambda own: own.summary(thin=thin))
        strides = {h: self.overlap(h) if flag("thin", thin) else 1 for h in self.horizons}
        frames = {h: self.at_horizon(h).iloc[::stride] for h, stride in strides.items()}
        if not self.quantiles:
            scores = {h: (f["logpdf"].count(), f["logpdf"].mean()) for h, f in frames.items()}
            return pd.DataFrame(
                scores.values(), pd.Index(scores, name="horizon"), ["rows", "log_score"]
            )
        index = pd.MultiIndex.from_product(
            [self.horizons, self.quantiles], names=["horizon", "level"]
        )
        overlaps = {h: self.overlap(h) // stride for h, stride in strides.items()}
        reports = [tail_report(frames[h], q, self.discrete, h, overlaps[h]) for h, q in index]
        table = pd.DataFrame(reports, index)
        return table if self.frame.index.names[-1] == "horizon" else table.droplevel("horizon")

    def plot(
        self, level: float | None = None, *, horizon: int | None = None, ax: Any = None
    ) -> ExceptionsDisplay:
        """Plot the series with one level's value at risk and its hits; by default the first."""
        return ExceptionsDisplay.from_backtest(self, level, horizon=horizon, ax=ax)

    def report(
        self,
        path: str | Path,
        *,
        title: str = "Backtest",
        notes: str = "",
        season: int = 1,
        positions: bool = False,
    ) -> Path:
        """Write one self-contained HTML page, with a verdict, tests, scores, plots and refits.

        For returns it lists the exceptions, and compares with EWMA and historical simulation. A
        portfolio's holdings are shown only with ``positions=True``.

        `title` and `notes` are shown as text, never as markup. `season` is that of `scores`. It
        needs the `plot` extra, and returns the path.
        """
        return write_page(self, path, str(title), str(notes), season, flag("positions", positions))


def _between(labels: pd.Index, start: Any, end: Any) -> pd.Index:
    """Return the labels from one to another. Text is compared as dates, never by the alphabet."""
    if labels.dtype.kind in "iuf" and any(isinstance(bound, str) for bound in (start, end)):
        return labels[:0]
    keys = labels
    if labels.dtype.kind not in "iufM" and not isinstance(labels, pd.PeriodIndex):
        times, calendar, _ = find_time(Table(pd.DataFrame({"rows": 0.0}, labels)))
        if times is None or calendar is None or calendar.kind != "dates":
            known = all(bound is None or bound in labels for bound in (start, end))
            return labels[labels.slice_indexer(start, end)] if known else labels[:0]
        keys = calendar.as_index(times)
        start, end = (keys[labels.get_loc(b)] if b in labels else b for b in (start, end))
    try:
        return labels[pd.Series(range(len(keys)), keys).sort_index().loc[start:end].to_numpy()]
    except (KeyError, TypeError, ValueError):
        return labels[:0]


def _as_backtest_frame(given: Any) -> tuple[pd.DataFrame, tuple[float, ...]]:
    """Return the forecasts with a backtest's columns, NaN if absent, and the quantile levels."""
    frame = as_sliceable(given)
    if not isinstance(frame, pd.DataFrame) or "observed" not in frame:
        raise ValueError(
            'Pass a frame with the column "observed", and forecasts such as "q0.01" and "es0.01".'
        )
    if frame.index.nlevels == 1:
        times, calendar, _ = in_order(find_time(Table(frame)))  # this refuses disorder and repeats
        if times is not None and calendar and calendar.kind == "dates" and not calendar.declared:
            frame = frame.set_axis(calendar.as_index(times).rename(calendar.column))
    names, levels = {}, []
    for name in frame.columns:
        if found := _TAIL.fullmatch(str(name)):
            level = real(f"The level in the column {name!r}", float(found[2]), 0, 1)
            names[name] = f"{found[1]}{level:.12g}"
            levels += [level] * (found[1] == "q")
    frame = frame.rename(columns=names)
    columns = ["observed", *_OPTIONAL[:3], *tail_columns(levels), *_OPTIONAL[3:]]
    if frame.columns.has_duplicates or set(names.values()) - set(columns):
        raise ValueError("Each column must occur once, and each shortfall with its quantile.")
    if not frame.columns.isin(columns[1:]).any():
        raise ValueError(
            f'None of the columns {list(frame.columns)} is a forecast. Name them as "mean", '
            '"q0.01" or "es0.01".'
        )
    table = Table(frame.reindex(columns=columns).reset_index(drop=True), "frame")
    frame = pd.DataFrame({name: table.numbers(j) for j, name in enumerate(columns)}, frame.index)
    check_transforms(frame["pit"].to_numpy())
    for level in levels:
        _check_signs(frame, level)
    return frame, tuple(levels)


def _check_signs(frame: pd.DataFrame, level: float) -> None:
    """Warn if a value at risk looks like a positive loss. Raise if its shortfall is milder."""
    (quantile, shortfall), sign = tail_columns([level]), 1 if level <= 0.5 else -1
    rows = frame.dropna(subset=["observed", quantile])
    hits = np.mean(sign * rows["observed"] < sign * rows[quantile]) if len(rows) else 0.0
    if hits > max(0.5, 2 * min(level, 1 - level)):
        report(finding(Code.LOSSES_AS_POSITIVE, share=hits, column=quantile))
    elif (sign * rows[shortfall] > sign * rows[quantile]).any():
        raise ValueError(
            f"{shortfall} must lie further into the tail than {quantile}, with its sign."
        )
