"""Reading the low-frequency covariate of `GARCHMIDAS`, and the period that each row is in."""

import re
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from .._recursions.midas import empty_periods
from .._utils.notices import Finding
from .calendar import Calendar
from .table import Table

_MONTHS = ("JAN", "FEB", "MAR", "APR", "MAY", "JUN", "JUL", "AUG", "SEP", "OCT", "NOV", "DEC")
_UNDATED = (
    "period={!r} needs dated rows. Give X a time index, name its dates with time=, or name a "
    "column that labels the periods."
)


class Periods(NamedTuple):
    """The columns of a MIDAS covariate and its period labels, or else the periods' frequency."""

    covariate: int  # a position in `Design.columns`, as is `column`
    column: int | None
    frequency: str | None = None
    zone: str | None = None

    def on(self, calendar: Calendar) -> Self:
        """Return a copy with the calendar's time zone. Raise if dates are needed but absent."""
        if self.column is None and calendar.kind not in ("dates", "periods"):
            raise ValueError(_UNDATED.format(self.frequency))
        return self._replace(zone=calendar.zone)

    def read(self, columns: np.ndarray, times: np.ndarray | None, observed: bool) -> np.ndarray:
        """Return each row's covariate and period code. Only forecast rows may lack a code."""
        codes = np.full(columns.shape[1], np.nan) if self.column is None else columns[self.column]
        if self.column is None and times is not None:
            local = pd.DatetimeIndex(Calendar(zone=self.zone).on_the_wall(times))
            codes = np.where(local.isna(), np.nan, local.to_period(self.frequency).astype("int64"))
        if observed and (unknown := np.isnan(codes)).any():
            raise ValueError(
                _UNDATED.format(self.frequency)
                if self.column is None
                else f"The period is missing on row {unknown.argmax()}. Label every row."
            )
        return np.array([columns[self.covariate], codes])

    def doubt(self, recent: Any, new: Any) -> Finding | None:
        """Return a finding if the `new` block closes a period with no covariate value."""
        both = recent.then(new, recent.n + new.n)
        values, codes = self.read(both.columns, both.times, False)
        return empty_periods(values, codes, recent.n)


def as_frequency(period: Any, table: Table | None) -> str | None:
    """Return `period` as a pandas frequency, or None if it names a column or is no frequency."""
    if not isinstance(period, str) or table is None or period in (table.labels or ()):
        return None
    frequency = _as_period(period)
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


def _as_period(alias: str) -> str:
    """Return the periods that a frequency's dates start or end, such as Q-MAR for QS-APR."""
    if not (found := re.fullmatch(r"B?([MQYA])([SE]?)(?:-([A-Z]{3}))?", alias)):
        return alias
    unit, month = found[1].replace("A", "Y"), found[3]
    if month in _MONTHS and found[2] == "S":
        month = _MONTHS[_MONTHS.index(month) - 1]
    return f"{unit}-{month}" if month else unit
