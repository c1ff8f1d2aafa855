"""The support of a series, and how its rows are tidied for a model."""

import math
from typing import NamedTuple, Self

import numpy as np

from .._rows.store import Rows
from .holidays import Holidays

_RETURNS = 0.05  # of the rows; a series of sales has no more that are negative
_LAUNCH, _BY_CHANCE = 0.01, 1e-3  # first zeros, and a common divisor, that are less likely are real
_GRID = 1000  # a typical sale that is no whole number is counted in so many parts


class Demand(NamedTuple):
    """What is known of a series before any model is fitted. `waits` and `record` move with it."""

    floor: float  # 0, or minus infinity if the series may be negative
    pack: float  # the values are multiples of this; 0 if they are no whole numbers
    waits: bool  # for its launch: zeros are then no demand, but missing
    unit: float = 0.0  # what a model of counts counts; 0 for any other model
    record: float = math.inf  # a count is at most twice this, so that one bulk order does not stay
    holidays: Holidays | None = None

    @classmethod
    def of(cls, y: np.ndarray) -> Self:
        """Read the floor, the pack and the launch off the observed values."""
        is_whole, n_returns = not (y % 1).any() and np.abs(y).max() < 2**53, np.sum(y < 0)
        are_returns = n_returns <= max(_RETURNS * len(y), 1) and (is_whole or 0 in y)
        if n_returns and not (are_returns and y.sum() > 0):
            return cls(-math.inf, float(is_whole), False)
        sales, first = y[y > 0], int(np.argmax(y > 0))
        pack = float(np.gcd.reduce(sales.astype(np.int64))) if is_whole else 0.0
        if is_whole and not (pack > 1 and np.ptp(y) and pack ** (1 - len(sales)) < _BY_CHANCE):
            pack = 1.0
        rows_left = len(y) - np.arange(len(sales))  # for each sale, if they fell at random
        return cls(0.0, pack, bool(np.prod(1 - first / rows_left) < _LAUNCH))

    def counted(self, y: np.ndarray, capped: bool) -> Self:
        """Return this for a model of counts, which takes no outlier well unless it is `capped`."""
        sales = np.sort(y[y > 0])
        unit = self.pack or float(sales.mean() / _GRID)
        record = float(sales[-2]) if capped and len(sales) > 3 else math.inf
        return self._replace(unit=unit, record=record)

    def factors(self, rows: Rows) -> np.ndarray | float:
        return 1.0 if self.holidays is None else self.holidays.on(rows)

    def launched(self, y: np.ndarray) -> np.ndarray:
        """Return the series with a return as 0, and with the rows before its launch missing."""
        y = np.maximum(y, self.floor)
        return np.where(np.logical_or.accumulate(y > 0), y, np.nan) if self.waits else y

    def tidied(self, y: np.ndarray, rows: Rows) -> np.ndarray:
        """Return the series as the models take it. They do not see holidays."""
        y = self.launched(y)
        if self.holidays is not None:
            y = np.where(self.holidays.on(rows) == 1, y, np.nan)
        if not self.unit:
            return y
        records = np.fmax.accumulate(np.append(self.record, y[:-1]))
        return np.round(np.minimum(y, 2 * records) / self.unit)

    def after(self, y: np.ndarray) -> Self:
        record = float(np.fmax.reduce(y, initial=self.record))
        return self._replace(waits=self.waits and not (y > 0).any(), record=record)
