"""The support of a series, and how its rows are tidied for a model."""

import math
from typing import NamedTuple, Self

import numpy as np

from .._rows.store import Rows
from .holidays import Holidays

# Shares of the rows. Sales have no more negative ones, if they are whole or have zeros, and if not.
_RETURNS, _FEW_RETURNS = 0.1, 0.02
_BULK, _APART = 0.04, 3.0  # this share of the sales may be bulk orders: so many times any other
_LAUNCH, _BY_CHANCE = 0.01, 1e-3  # first zeros, and a common divisor, that are less likely are real
_GRID = 1000  # a typical sale that is no whole number is counted in so many parts


class Demand(NamedTuple):
    """What is known of a series before any model is fitted. `tidied` moves it on."""

    floor: float  # 0, or minus infinity if the series may be negative
    pack: float  # the values are multiples of this; 0 if they are no whole numbers
    waits: bool  # for its launch: zeros are then no demand, but missing
    unit: float = 0.0  # what a model of counts counts; 0 for any other model
    record: float = math.inf  # a count is at most twice this, so that one bulk order does not stay
    holidays: Holidays | None = None
    owed: float = 0.0  # what rounding to the unit has left over, which goes to later rows

    @classmethod
    def of(cls, y: np.ndarray) -> Self:
        """Read the floor, the pack and the launch off the observed values."""
        is_whole, n_returns = not (y % 1).any() and np.abs(y).max() < 2**53, np.sum(y < 0)
        most = _RETURNS * (len(y) + 9) if is_whole or 0 in y else _FEW_RETURNS * (len(y) + 30)
        if n_returns > most or (n_returns and n_returns >= np.sum(y > 0)):
            return cls(-math.inf, float(is_whole), False)
        sales, first = y[y > 0], int(np.argmax(y > 0))
        pack = float(np.gcd.reduce(sales.astype(np.int64))) if is_whole else 0.0
        if is_whole and not (pack > 1 and np.ptp(y) and pack ** (1 - len(sales)) < _BY_CHANCE):
            pack = 1.0
        rows_left = len(y) - np.arange(len(sales))  # for each sale, if they fell at random
        return cls(0.0, pack, bool(np.prod(1 - first / rows_left) < _LAUNCH))

    def counted(self, y: np.ndarray, covariates: np.ndarray, has_seasons: bool) -> Self:
        """Return this for a model of counts, which takes no outlier well unless it is capped."""
        sales, others = np.sort(y[y > 0]), np.delete(covariates, top := np.nanargmax(y), axis=1)
        unit = self.pack or float(sales.mean() / _GRID)
        is_constant = (others == others[:, :1]).all(axis=1)
        is_explained = is_constant & (others != covariates[:, [top]]).all(axis=1)
        if len(sales) < 4 or is_explained.any():  # as by a dummy for that row alone
            return self._replace(unit=unit)
        largest = sales[-1 - (1 if has_seasons else max(int(_BULK * len(sales)), 1)) :]
        apart = _APART * (2 if len(covariates) else 1)  # which may explain a part of the gap
        is_last = np.append(largest[1:] > apart * largest[:-1], True)  # before the bulk orders
        return self._replace(unit=unit, record=float(largest[is_last.argmax()]))

    def factors(self, rows: Rows) -> np.ndarray | float:
        return 1.0 if self.holidays is None else self.holidays.on(rows)

    def launched(self, y: np.ndarray) -> np.ndarray:
        """Return the series with a return as 0, and with the rows before its launch missing."""
        y = np.maximum(y, self.floor)
        return np.where(np.logical_or.accumulate(y > 0), y, np.nan) if self.waits else y

    def tidied(self, y: np.ndarray, rows: Rows) -> tuple[np.ndarray, Self]:
        """Return the series as the models take it, without its holidays, and this after it."""
        y, later = self.launched(y), self._replace(waits=self.waits and not (y > 0).any())
        if self.holidays is not None:
            y = np.where(self.holidays.on(rows) == 1, y, np.nan)
        if not self.unit:
            return y, later
        record = self.record
        for t in np.flatnonzero(y > record):
            y[t] = min(y[t], 2 * record)
            record = max(record, float(y[t]))
        whole = np.floor(y / self.unit)
        owed = np.nancumsum(np.append(self.owed, y / self.unit - whole))
        paid = np.floor(owed + 0.5)
        return whole + np.diff(paid), later._replace(record=record, owed=float(owed[-1] - paid[-1]))
