"""From prices to returns, allowing for days without a price and for unadjusted splits."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._utils.notices import Code, Finding, finding, report
from .dates import date_columns
from .long_frames import refuse_long
from .reading import Reader
from .store import Rows
from .table import Table, as_text

_BARS = ("close", "open", "high", "low")
_SPLITS = np.array([1.5, *range(2, 11), 12, 15, 20, 25, 30, 40, 50, 100])
_ORDINARY = 0.04  # the largest log return that may come on top of a split
_SUSPECT = np.log(1.75)  # any larger jump may be a split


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
