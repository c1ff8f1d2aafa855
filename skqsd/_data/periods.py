"""Telling the periods of a slow covariate apart. A period's code says only which rows share it."""

from __future__ import annotations

import datetime
import hashlib
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._recursions.midas import periods_ended
from .._utils.notices import warn
from .._utils.typing import Array
from ..exceptions import DataWarning
from .calendar import Calendar
from .table import Table

_ALIASES = {"ME": "M", "MS": "M", "QE": "Q", "QS": "Q", "YE": "Y", "YS": "Y", "A": "Y"}
_UNDATED = (
    "period={!r} needs dated rows. Give X a time index, name its dates with time=, or name a "
    "column that labels the periods."
)
_CODE_BYTES = 6  # a float holds so many exactly


class Periods(NamedTuple):
    """Where a slow covariate is, and its periods: in a column, or else by the rows' dates."""

    covariate: int  # among the covariate columns, as `column` is
    column: int | None
    frequency: str | None = None
    zone: str | None = None

    def on(self, calendar: Calendar) -> Periods:
        """Return the periods for rows whose times follow a calendar."""
        if self.column is None and calendar.kind not in ("dates", "periods"):
            raise ValueError(_UNDATED.format(self.frequency))
        return self._replace(zone=calendar.zone)

    def read(self, columns: Array, times: Array | None, observed: bool) -> Array:
        """Return the covariate and the code of each row. Only rows ahead may lack a code."""
        codes = np.full(columns.shape[1], np.nan) if self.column is None else columns[self.column]
        if self.column is None and times is not None:
            local = pd.DatetimeIndex(Calendar(zone=self.zone).as_index(times)).tz_localize(None)
            codes = np.where(local.isna(), np.nan, local.to_period(self.frequency).astype("int64"))
        if observed and (unknown := np.isnan(codes)).any():
            raise ValueError(
                _UNDATED.format(self.frequency)
                if self.column is None
                else f"The period is missing on row {unknown.argmax()}. Label every row."
            )
        return np.array([columns[self.covariate], codes])


def as_frequency(period: Any, table: Table | None) -> str | None:
    """Return `period` as a pandas frequency, or None if it names a column or is no frequency."""
    if not isinstance(period, str) or table is None or period in (table.labels or ()):
        return None
    frequency = _ALIASES.get(period, period)
    try:
        steps = pd.Period("2000-01-01", frequency).freq.n
    except ValueError:
        return None
    if steps != 1:
        raise ValueError(
            f"period={period!r} is a multiple, which does not say where a period starts. Name a "
            "column that labels the periods."
        )
    return frequency


def _code(label: Any) -> float:
    if isinstance(label, datetime.date | np.datetime64):  # so that a date equals its text
        label = pd.Timestamp(label).isoformat().removesuffix("T00:00:00")
    digest = hashlib.sha256(str(label).encode()).digest()
    return float(int.from_bytes(digest[:_CODE_BYTES]))


def period_codes(table: Table, j: int) -> Array:
    """Return a number for each label of a column, and NaN where there is none."""
    if (raw := table.raw(j)).dtype.kind in "fiub":
        return table.numbers(j)
    positions, labels = pd.factorize(raw)
    return np.array([*map(_code, labels), np.nan])[positions]


def warn_of_empty_periods(values: Array, codes: Array, since: int = 0) -> None:
    """Warn of periods without a value, among those that end at or after some row."""
    ended = periods_ended(codes)
    closed = np.arange(ended[max(since - 1, 0)], ended[-1])
    if empty := len(np.setdiff1d(closed, ended[values == values])):
        warn(
            f"The covariate is NaN throughout {empty} of the periods, which keep the value before "
            "them, or else the mean. Fill those gaps.",
            DataWarning,
        )
