"""What kind of time a series has. It is saved with the model, and labels the rows ahead."""

import contextlib
import datetime
import re
from collections.abc import Hashable
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._utils.memo import cached_by_content

TICKS = 1_000_000  # plain numbers are kept as times too: microseconds, so that fractions survive
_ENOUGH = 8  # rows from which to infer a step; fewer can look daily by missing a weekend


class Calendar(NamedTuple):
    """How stored times, which are in UTC, turn back into labels."""

    kind: str = "dates"  # or "periods", "numbers", or "order" for a year beside a week
    zone: str | None = None
    offset: Any = None  # the step that `freq=` or the index declared
    declared: bool = True  # False if the time was only recognised
    column: Hashable = None  # where the times were, so that later rows are read alike
    form: str | None = None  # and how they were written

    def as_index(self, times: np.ndarray) -> pd.Index:
        if self.kind == "numbers":
            values = np.where(np.isnat(times), np.nan, times.view(np.int64) / TICKS)
            return pd.Index(values if (values % 1).any() else values.astype(np.int64))
        index = pd.DatetimeIndex(times)
        if self.zone is not None:
            index = index.tz_localize("UTC")
            index = index.tz_convert(_zone_named(self.zone) or "UTC")
        return index.to_period(self.offset) if self.kind == "periods" else index

    def show(self, time: np.datetime64) -> Any:
        is_plain = self.kind == "dates" and self.zone is None
        return pd.Timestamp(time) if is_plain else self.as_index(np.array([time]))[0]

    def text(self, time: np.datetime64) -> str:
        if self.kind == "order" and self.form == "number":
            return "{}, part {}".format(*divmod(int(time.astype("M8[us]").view(np.int64)), TICKS))
        return str(self.show(time)).removesuffix(" 00:00:00")

    def on_the_wall(self, times: np.ndarray) -> np.ndarray:
        return times if self.zone is None else self.as_index(times).tz_localize(None).values

    def taking(
        self, times: np.ndarray, theirs: "Calendar", ours: np.ndarray, what: str
    ) -> np.ndarray:
        """Return another calendar's times as times of this one, which holds the rows `ours`.

        A midnight is a day, and no instant, so it keeps its date whatever the zones are. `what`
        names the other times in a message.
        """
        if not self.is_like(theirs):
            raise ValueError(
                f"{what} have dates such as {theirs.text(times[0])}, and the model's rows such as "
                f"{self.text(ours[-1])}, so they cannot be matched. Convert both with to_datetime; "
                'a spreadsheet\'s day numbers need unit="D" and origin="1899-12-30".'
            )
        if theirs.zone == self.zone:
            return times
        wall, zoned = pd.DatetimeIndex(theirs.on_the_wall(times)), bool(self.zone and theirs.zone)
        hours = pd.DatetimeIndex(self.on_the_wall(np.append(times[:1], ours[-1:]))).hour
        is_intraday = (np.diff(ours[-_ENOUGH:]) < np.timedelta64(20, "h")).any()
        are_instants = zoned and (hours[0] == hours[1] or is_intraday)
        if wall.is_normalized and not are_instants:
            zone, summer = self.zone and _zone_named(self.zone), np.ones(len(wall), bool)
            return stored(wall.tz_localize(zone, summer, "shift_forward"))[0]
        if not zoned:
            raise ValueError(
                f"{what} and the model's rows have times of day, but only one of them has a time "
                "zone, so they cannot be matched. Use tz_localize to make them alike."
            )
        return times

    def is_like(self, other: "Calendar") -> bool:
        return self.kind == other.kind or {self.kind, other.kind} == {"dates", "periods"}

    # The series of a panel mostly have the same dates, and these two take longer than a forecast.
    @cached_by_content(maxsize=128)
    def step(self, times: np.ndarray) -> Any:
        """Return the declared step, or else the one that pandas infers from some times."""
        if self.offset is not None or self.kind == "order" or np.isnat(times).any():
            return self.offset
        index = self.as_index(times)
        if self.kind == "numbers":
            steps = np.unique(np.diff(index).round(5))
            return steps[0] if len(steps) == 1 and len(index) > 2 else None
        if len(index) < _ENOUGH:
            return None
        months = np.unique(np.diff(12 * index.year + index.month))  # pandas knows no 15th
        monthly = len(months) == 1 and index[0].day <= 28 and (index.day == index[0].day).all()
        step = pd.DatetimeIndex(index, freq="infer").freq
        return step or (pd.DateOffset(months=int(months[0])) if monthly and months[0] else None)

    @cached_by_content(maxsize=128)
    def range(self, first: np.datetime64, step: Any, n: int = 0, last: Any = None) -> pd.Index:
        """Return n labels from a time on, or those up to `last`. It is empty if pandas cannot."""
        start, end = self.show(first), None if last is None else self.show(last)
        if self.kind == "numbers":
            return pd.Index(start + step * np.arange(n or round((end - start) / step) + 1))
        make = pd.period_range if self.kind == "periods" else pd.date_range
        with contextlib.suppress(Exception):  # out of range, or an hour that a clock change removes
            return make(start, end, n or None, step)
        return pd.DatetimeIndex([])


def stored(index: pd.Index) -> tuple[np.ndarray, Calendar]:
    """Return labels as times, in UTC, and the calendar that turns them back."""
    if isinstance(index, pd.DatetimeIndex):
        utc = index if index.tz is None else index.tz_convert(None)
        return utc.values, Calendar("dates", index.tz and _name_of_zone(index), index.freq)
    if isinstance(index, pd.PeriodIndex):
        return index.to_timestamp().values, Calendar("periods", None, index.freq)
    return np.round(index.to_numpy(float) * TICKS).astype("M8[us]"), Calendar("numbers")


@lru_cache
def _zone_named(name: str) -> datetime.tzinfo | None:
    with contextlib.suppress(KeyError, ValueError, TypeError, OSError):
        return pd.Timestamp(0, tz=re.sub(r"tzfile\('(.*)'\)", r"dateutil/\1", name)).tz
    return None


def _name_of_zone(index: pd.DatetimeIndex) -> str:
    """Return the name of an index's zone, or if it has none, its last offset from UTC."""
    if _zone_named(name := str(index.tz)) or not index.notna().any():
        return name
    return str(datetime.timezone(index.max().utcoffset()))
