"""What a portfolio reads: prices, which become returns, and weights by series and by date."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._utils.checks import among
from .._utils.notices import Code, Finding, finding, report
from .calendar import Calendar
from .dates import Timing, date_columns, of_a_frame
from .reading import Reader, refuse_long
from .spacing import spacing_of
from .store import Rows
from .table import Table, as_sliceable, as_text

_BARS = ("close", "open", "high", "low")
_SPLITS = np.array([1.5, *range(2, 11), 12, 15, 20, 25, 30, 40, 50, 100])
_ORDINARY = 0.04  # the largest log return that may come on top of a split
_SUSPECT = np.log(1.75)  # any larger jump may be a split

_UNKNOWN = (
    "The portfolio holds {}, whose margin could not be fitted, so its risk is not known. Mend that "
    "column, or give it the weight 0."
)
_UNDATED = (
    "The weights are dated, but these rows are not. Give X a time index, or name its column of "
    "dates with DCC(time=)."
)


class Moves(NamedTuple):
    """How some prices moved. Each array is (series, rows), and NaN where it is not known."""

    columns: Sequence[int]
    prices: np.ndarray
    before: np.ndarray  # the last price before each row, and in one more column after the last
    splits: np.ndarray  # the product of the splits before each row, and after the last
    findings: list[Finding]

    @classmethod
    def of(
        cls, rows: Rows, columns: Sequence[int], last: Any = (np.nan, 1.0), mend: bool = True
    ) -> "Moves":
        """Read some columns of prices, after the `last` prices and splits. Text is no price."""
        prices = _prices_in(rows.table, columns)
        known = np.column_stack([np.broadcast_to(last[0], len(prices)), prices])
        before = pd.DataFrame(known.T).ffill().to_numpy().T
        falls, splits, found = np.log(before[:, :-1] / prices), np.ones(prices.shape), []
        for i, t in np.argwhere(mend & (np.abs(falls) > np.log(_SPLITS[0]) - _ORDINARY)).tolist():
            ratio = _SPLITS[np.abs(np.log(_SPLITS) - abs(falls[i, t])).argmin()]
            beside = abs(np.log(ratio) - abs(falls[i, t]))
            if abs(falls[i, t]) < _SUSPECT and beside > _ORDINARY / 2:
                continue
            is_split = ratio >= 2 and beside <= _ORDINARY  # real crashes of a third are common
            splits[i, t] = ratio ** np.sign(falls[i, t]) if is_split else 1.0
            about = {"before": before[i, t], "after": prices[i, t], "ratio": ratio}
            time = rows.index[t]
            own = finding(
                Code.SPLIT if is_split else Code.POSSIBLE_SPLIT, when=as_text(time), **about
            )
            found.append(own._replace(series=rows.name_of(columns[i]), time=time))
        splits = np.column_stack([np.broadcast_to(last[1], len(prices)), splits]).cumprod(axis=1)
        return cls(columns, prices, before, splits, found)

    @property
    def adjusted(self) -> tuple[np.ndarray, np.ndarray]:
        """`prices` and `before`, for what one share of the first row has become."""
        return self.prices * self.splits[:, 1:], self.before * self.splits

    @property
    def growth(self) -> np.ndarray:
        """Each price over the one before it, apart from any split."""
        prices, before = self.adjusted
        return prices / before[:, :-1]

    def as_returns(self, rows: Rows) -> Rows:
        """Return the rows with simple returns, in percent, in place of the prices."""
        each = zip(self.columns, 100 * (self.growth - 1), self.prices, strict=True)
        return rows.overwritten({j: (True, own) for j, own, y in each if not np.isnan(y).all()})


def numbers_in(table: Table, columns: Sequence[int]) -> np.ndarray:
    """Return some columns as rows. One that is absent, or holds text, is NaN."""
    each = (table.numbers_if_any(j) if table.has(j) else None for j in columns)
    return np.array([np.full(table.shape[0], np.nan) if own is None else own for own in each])


def _prices_in(table: Table, columns: Sequence[int]) -> np.ndarray:
    prices = numbers_in(table, columns)
    for k, i in np.argwhere(prices <= 0)[:1].tolist():
        raise ValueError(
            f"The price in {table.describe(columns[k], i)} is {prices[k, i]:g}, but must be above "
            "0. Pass prices, not returns, and NaN where there is none."
        )
    return prices


def _name(label: Any) -> str:
    return str(label[0] if isinstance(label, tuple) else label).strip().lower()


def returns_from_prices(prices: Any) -> pd.Series | pd.DataFrame:
    """Return percent log returns, without the first row.

    A row without a price has no return, and the next return spans the gap. A price that jumps by
    the ratio of a split, such as 2 or 1/10, is taken as one, with a warning that names it.

    Parameters
    ----------
    prices : Series, DataFrame or array-like
        Oldest first. A column of dates becomes the index, and one named volume is left out.

    Returns
    -------
    Series or DataFrame
        A column for each column of prices. Given columns open, high, low and close, in any letter
        case, there are two: `ret`, and `range`, which is Garman and Klass's (1980) variance of the
        day plus the squared overnight return. It is NaN where nothing moved.

    Examples
    --------
    >>> from skqsd import returns_from_prices
    >>> returns_from_prices([100, 101, 99]).round(2).tolist()
    [1.0, -2.0]
    """
    refuse_long(table := Table(prices, "prices"))
    rows, dates = Reader().rows(prices), date_columns(table)
    names = [_name(table.label(j)) for j in range(table.shape[1])]
    columns = [j for j, name in enumerate(names) if j not in dates and name != "volume"]
    if has_bars := {*names} >= {*_BARS}:
        if names.count("close") > 1:
            raise ValueError('prices has the bars of several series. Pass one, or prices["Close"].')
        columns = [names.index(name) for name in _BARS]
    for j in columns:
        rows.numbers(j)  # this refuses text, and says where it is
    moves = Moves.of(rows, columns[:1] if has_bars else columns)
    report(*moves.findings)
    returns = 100 * np.log(moves.growth)
    index = rows.index if dates or table.index is None else table.index
    if has_bars:
        bars = 100 * np.log(_prices_in(rows.table, columns))
        day, width = bars[0] - bars[1], bars.max(axis=0) - bars.min(axis=0)
        variance = (returns[0] - day) ** 2 + 0.5 * width**2 - (2 * np.log(2) - 1) * day**2
        both = {"ret": returns[0], "range": np.where(variance > 1e-16, variance, np.nan)}
        return pd.DataFrame(both, index).iloc[1:]
    if table.is_vector:
        return pd.Series(returns[0], index, name=table.name).iloc[1:]
    return pd.DataFrame(returns.T, index, [table.label(j) for j in columns]).iloc[1:]


class Weights(NamedTuple):
    """Portfolio weights: a row for each date on which they change, or one row for all dates."""

    values: np.ndarray  # (dates, fitted series)
    times: np.ndarray | None  # on the calendar of the returns
    clock: tuple[np.ndarray, Calendar] | None = None  # that of the training rows
    every: np.ndarray | None = None  # as `values`, but also for the series that have no fit

    @property
    def of_all(self) -> "Weights":
        """The weights of all the series, from which the portfolio's returns are made."""
        return self._replace(values=self.values if self.every is None else self.every)

    def on(self, times: np.ndarray | None, n: int) -> np.ndarray:
        """Return the weights in force on n rows, as (series, rows); NaN before the first."""
        if self.times is None:
            return np.broadcast_to(self.values.T, (self.values.shape[1], n))
        if times is None:
            raise ValueError(_UNDATED)
        at = self.times.searchsorted(times, "right") - 1
        return np.where(at >= 0, self.values[at].T, np.nan)

    def on_next(self, future: Rows) -> np.ndarray:
        """Return the weights on the first row that is asked for, or raise if they are not known."""
        if self.times is None or future.times is None or future.calendar is None:
            return self.on(None, 1)[:, 0]
        time = future.times[0 if future.given is None else future.given[0]]
        text = future.calendar.text
        weights, at = self.on(np.array([time]), 1)[:, 0], self.times.searchsorted(time)
        if future.guessed and self.clock and at < len(self.times) and self.times[at] > time:
            could_be_next = spacing_of(*self.clock).may_follow_a_holiday(time, self.times[at])
            if could_be_next and not np.array_equal(weights, self.values[at]):
                raise ValueError(
                    f"The weights change on {text(self.times[at])}, which is the next row if "
                    f"{text(time)} is a holiday. Pass the dates ahead in place of their number."
                )
        if np.isnan(weights).any():
            if time >= self.times[0]:
                raise ValueError(_UNKNOWN.format("a series"))
            raise ValueError(
                f"The weights start on {text(self.times[0])}, after the next row. Add a row of "
                "weights for it."
            )
        return weights


def read_weights(
    weights: Any,
    series: Sequence[Hashable],
    failed: Mapping[Hashable, str],
    time: Any = None,
    training: Rows | None = None,
    argument: str = "weights",
) -> Weights:
    """Check weights and order them by series. Dates that hold a `failed` series get NaN."""
    frame, (times, calendar, _) = _as_frame(weights, series, time, argument)
    if times is not None and calendar is not None:
        if training is None or training.times is None or training.calendar is None:
            raise ValueError(_UNDATED)
        times = training.calendar.taking(times, calendar, training.times, "The weights")
    if frame.columns.has_duplicates:
        twice = frame.columns[frame.columns.duplicated()][0]
        raise ValueError(f"{argument} names {twice!r} twice. Add them up.")
    among(argument, frame.columns, series, "the series of X")
    if missing := [name for name in series if name not in frame.columns]:
        raise ValueError(
            f"{argument} has none for {missing[:20]}. Give each column of X a number, 0 if it is "
            "not held, or drop those columns."
        )
    table = Table(frame, argument)
    table.convert_together(range(frame.shape[1]))
    values = {name: table.numbers(table.position(name, argument)) for name in series}
    for name, column in values.items():
        if np.isnan(column).any():
            raise ValueError(f"The weight of {name!r} is NaN. Write 0 where it is not held.")
        if name in failed and column.all():
            raise ValueError(f"{_UNKNOWN.format(repr(name))} {failed[name]}".strip())
    kept = np.column_stack([column for name, column in values.items() if name not in failed])
    for name in failed:
        kept[values[name] != 0] = np.nan
    every = np.column_stack(list(values.values()))
    return Weights(kept, times, training.clock if training else None, every)


def fixed_weights(
    weights: Any, series: Sequence[Hashable], fitted: Sequence[Hashable]
) -> np.ndarray:
    if isinstance(weights, Mapping | pd.Series):  # a series that is not named is not held
        weights = dict.fromkeys(series, 0.0) | dict(weights)
    failed = dict.fromkeys({*series} - {*fitted}, "")
    return read_weights(weights, series, failed).values[0]


def _as_frame(
    weights: Any, series: Sequence[Hashable], time: Any, argument: str
) -> tuple[pd.DataFrame, Timing]:
    if isinstance(weights, Mapping | pd.Series):
        weights = pd.Series(weights)
        return pd.DataFrame(weights.to_numpy()[None], columns=weights.index), Timing()
    if not hasattr(weights, "columns"):
        if np.shape(weights) != (len(series),):
            raise ValueError(
                f"{argument} must be a dict or a Series by name, a dated frame, or {len(series)} "
                f"numbers in the order of the series; got {type(weights).__name__} of shape "
                f"{np.shape(weights)}."
            )
        return pd.DataFrame([list(weights)], columns=pd.Index(series)), Timing()
    frame = as_sliceable(weights)
    table = Table(frame, argument)
    timing = of_a_frame(table, time if time in frame.columns else None)
    dates = [*frame.columns[date_columns(table)], time]
    if timing.times is None:
        raise ValueError(
            f"A frame of {argument} needs a time index: each row is held from its date on. For "
            f"{argument} that never change, pass a Series."
        )
    return frame.drop(columns=dates, errors="ignore"), timing
