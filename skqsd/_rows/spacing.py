"""How many steps apart a series' rows are, and so which periods have no row."""

from collections.abc import Callable
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from .._utils.lazy import cached_property
from .._utils.memo import cached_by_content
from .._utils.notices import Code, Finding, finding
from .calendar import TICKS, Calendar, stored

_DAY = 86_400 * TICKS
_HOUR = _DAY // 24
_CHANGES = (3, 4, 9, 10, 11)  # the months in which clocks change, always on a weekend
_REGULAR = 0.1  # at least this share of a regular series' rows follow the one before directly
_HOLIDAYS = 0.12  # of a market's opening days; no exchange takes more than 9%
_SHOP_HOLIDAYS = 0.04  # of all days, for a business that opens on every day of the week
_SETTLED = 8  # rows; fewer may all be two steps apart by chance
_YEAR_OF_DAYS = 260  # a market that has had no holiday in so many days takes none

_WEEKS = 8  # a series that is missing on a weekday so many times, and never there, is closed on it


class Spacing:
    """The step of some times: whole months, or else the largest span that divides every gap.

    Steps of the week, or of a given `cycle` of steps, that hardly ever have a row are closed.
    """

    def __init__(self, times: np.ndarray, calendar: Calendar, cycle: int = 0) -> None:
        self.calendar, self._times = calendar, times[~np.isnat(times)]
        gaps = np.diff(ticks := self._ticks(self._times, None))
        self._lead: int | None = None  # for monthly rows, the days to add before reading the month
        if calendar.kind != "numbers" and len(gaps) and gaps.min() > 25 * _DAY:
            if (gaps % (28 * _DAY)).any():  # stamps may fall on either side of a month's turn
                self._lead = min(0, 15, key=lambda k: np.diff(self._ticks(self._times, k)).var())
                gaps = np.diff(ticks := self._ticks(self._times, self._lead))
        self._size, self._origin = max(int(np.gcd.reduce(gaps)), 1), ticks[0]
        for size in (_HOUR, _DAY):  # hourly or daily stamps may be a little early or late
            whole = np.maximum(np.round(gaps / size), 1)
            if 1 in whole and (np.abs(gaps / size - whole) < 0.25).all():
                self._size = size
        self.is_intraday = self._lead is None and self._size < _DAY
        self._night = _usual_night(gaps) if calendar.kind == "dates" and self.is_intraday else 0
        self.day = (TICKS if calendar.kind == "numbers" else _DAY) / self._size  # in steps
        self.open = self._ever_open = np.ones(1, bool)
        self._ranks, week = np.zeros(1, int), 7 * self.day
        if cycle or (self._lead is None and 2 <= week <= 20_000 and not week % 1):
            steps = self.places(self._times)
            week_or_day = week if steps[-1] >= 1.5 * week or self.day < 2 else self.day
            self._find_closed(steps, cycle or int(week_or_day))
        self._absent = np.maximum(self.steps(self._times) - 1, 0)
        self.has_holidays = bool(self._absent.any())
        self.is_whole = bool(self.open.all() and not self.has_holidays)  # every step has a row
        self.regular = len(gaps) > 2 and bool(np.mean(self._absent == 0) >= _REGULAR)

    def _ticks(self, times: np.ndarray, lead: int | None) -> np.ndarray:
        wall = self.calendar.on_the_wall(times) + np.timedelta64(lead or 0, "D")
        return wall.astype("M8[us]" if lead is None else "M8[M]").view(np.int64)

    def _find_closed(self, steps: np.ndarray, cycle: int) -> None:
        counts = np.bincount(steps % cycle, minlength=cycle)
        usual = np.sort(counts[counts > 0])[np.count_nonzero(counts) * 3 // 4]
        if usual >= max(2, min(10, 0.75 * steps[-1] / cycle)):  # enough to tell closed from rare
            self.open, self._ever_open = counts > 0.2 * usual, counts > 0
            at = np.flatnonzero(np.tile(self.open, 3)) - cycle  # a stray row takes the nearest
            nearest = np.interp(np.arange(cycle), at, np.arange(len(at))).round()
            self._ranks = nearest.astype(int)

    def places(self, times: np.ndarray) -> np.ndarray:
        """Return the step of each of some times, counted from the first row.

        That is the day or the quarter that a time lies in, however the rows are stamped. For other
        steps, and for a stamp that is only a little early or late, it is the nearest.
        """
        ticks, size = self._ticks(times, self._lead), self._size
        nearest = (ticks - self._origin + size // 2) // size
        if not (off := np.abs(ticks - self._origin - nearest * size)).any():
            return nearest
        if self._lead == 0:  # a stamp early in its month starts its period, and another ends it
            ends = self.calendar.show(self._times[0]).day > 15
            return (ticks - self._origin + ends * (size - 1)) // size
        if size == _DAY and self.calendar.kind == "dates":
            return np.where(off < 2 * _HOUR, nearest, ticks // _DAY - self._origin // _DAY)
        return nearest

    def steps(self, times: np.ndarray, closed_too: bool = False) -> np.ndarray:
        """Return how many open steps lead from each of some times to the next."""
        places = self.places(times)
        if not closed_too and len(self.open) > 1:
            cycles, slots = np.divmod(places, len(self.open))
            places = cycles * np.count_nonzero(self.open) + self._ranks[slots]
        steps = np.diff(places)
        if (steps == 1).all() or (self.is_intraday and closed_too and self.calendar.zone):
            return steps  # a day's season keeps to the clock on the wall
        gaps = np.diff(times).astype("m8[us]").view(np.int64)
        if self._lead is not None:  # a stamp may slip into the next month, or the next day
            return np.where(np.abs(gaps - self._size * 30.4 * _DAY) < 8 * _DAY, 1, steps)
        if not self.is_intraday:
            has_an_hour = self._ticks(times[1:], None) % _DAY > 0
            slipped = has_an_hour & (np.abs(gaps - _DAY) < _DAY // 4) & (self.day == 1)
            return np.where(slipped, 1, steps)
        if self._night and not closed_too:
            steps = self._across_nights(times, gaps, steps)
        return np.where(gaps == self._size, 1, steps)

    def _across_nights(self, times: np.ndarray, gaps: np.ndarray, steps: np.ndarray) -> np.ndarray:
        """Count a usual night as one step, also after a clock change has moved a session in UTC."""
        dates, late = pd.DatetimeIndex(times[1:]), (gaps - self._night + _HOUR) % _DAY - _HOUR
        changes = (np.abs(late) == _HOUR) & (dates.day_of_week == 0) & dates.month.isin(_CHANGES)
        session = (_DAY - self._night) // self._size + 1
        closed = np.round((steps - 1) / session).astype(int)  # whole sessions without a row
        is_night = (gaps > self._night - 2 * _HOUR) & ((late == 0) | changes)
        return np.where(is_night, 1 + closed * session, steps)

    def grid(self, first: np.datetime64, n: int = 0, last: Any = None) -> np.ndarray:
        """Return n open steps' times from `first` on, or all up to `last` that are ever open."""
        calendar, step = self.calendar, self.calendar.offset
        if step is not None:
            return stored(calendar.range(first, step, n, last))[0]
        if calendar.kind == "numbers":
            step = self._size / TICKS
        elif self._lead is not None:
            ends = calendar.show(first).is_month_end
            step = pd.offsets.MonthEnd(self._size) if ends else pd.DateOffset(months=self._size)
        else:
            days, rest = divmod(self._size, _DAY)
            step = pd.Timedelta(self._size, "us") if rest else pd.offsets.Day(days)
        most = n and int((n + 1) / self.open.mean()) + len(self.open)
        times = stored(calendar.range(first, step, most, last))[0]
        is_open = (self.open if n else self._ever_open)[self.places(times) % len(self.open)]
        return times[is_open | (times == first)][: n or None]

    @cached_property
    def _longest_holiday(self) -> int:
        """The most steps that may pass without a row: the longest closure that has recurred."""
        a_day = 0 if self.open.all() else max(int(self.open.sum()) // 5, 1)
        if self.has_holidays:
            return max(int(np.sort(self._absent)[-2]), a_day)
        return a_day * (len(self._absent) < _YEAR_OF_DAYS * a_day)

    def absent_periods(self, may_be_zero: Callable[[], bool]) -> Finding | None:
        """Find periods without a row in a regular series, unless they are ordinary closures.

        A few of them are no closures if the series' values show that they `may_be_zero`.
        """
        if not (self.regular and (count := int(self._absent.sum()))) or self._closures_recur():
            return None
        daily = self.day == 1 and self._lead is None and self.calendar.kind != "numbers"
        allowed = 2 + _HOLIDAYS * (count + len(self._times))
        if self.open.all():
            allowed = daily * _SHOP_HOLIDAYS * len(self._times)
        if count <= allowed and self._absent.max() < 15 * self.day and not may_be_zero():
            return None
        return self._between(Code.ABSENT_PERIODS, self._times, self._absent.argmax(), count=count)

    def _closures_recur(self) -> bool:
        """Whether the absent periods keep to a cycle, as a closed season or week 53 does."""
        at = np.flatnonzero(self._absent)
        if self.day == 1 / 7 and self.calendar.kind == "dates" and self._absent.max() == 1:
            weeks = self.calendar.as_index(self._times[at] + np.timedelta64(7, "D")).strftime("%V")
            if (weeks == "53").all():
                return True
        cycles, lengths = np.diff(self.places(self._times[at])), self._absent[at]
        if not len(cycles) or max(at[0], len(self._absent) - at[-1]) > 1.1 * np.diff(at).max():
            return False
        return bool(np.ptp(cycles) <= 0.05 * cycles[0] and np.ptp(lengths) <= 0.25 * lengths[0])

    def skips(self, times: np.ndarray) -> np.ndarray:
        """Mark the steps between later times that pass over more periods than a holiday does."""
        if self.calendar.offset is not None and not self.has_holidays:
            due = self.grid(times[0], last=times[-1]).searchsorted(times)
            return (np.diff(due) > 1) & (self.steps(times) > 1)
        if self.regular:
            absent = np.maximum(self.steps(times) - 1, 0)
            late = absent > 1.2 * self._longest_holiday
            for i in np.flatnonzero(~late & (absent > 1) & (self.day == 1)):
                late[i] = not self._has_closed_near(times[i])
            others = absent[~late].sum() - self._longest_holiday - 2
            return absent > 0 if others > _HOLIDAYS * len(times) else late
        widest = np.diff(self._times).max() if len(self._times) > 1 else times[-1] - times[0]
        return np.diff(times) > 3 * widest

    def _has_closed_near(self, time: np.datetime64) -> bool:
        """Whether there has been a closure of several days at about this time of year."""
        days = (time - self._times[:-1][self._absent > 1]) / np.timedelta64(1, "D")
        return bool((np.abs((days + 182) % 365.25 - 182) < 36).any())  # Easter moves by 35 days

    def evenly_between(self, times: np.ndarray) -> np.ndarray | None:
        """Return times with those that they skip, if the rows are about evenly spaced."""
        gaps = np.diff(self._times)
        if len(gaps) < _SETTLED or gaps.max() > 1.6 * gaps.min():
            return None
        counts = np.maximum(np.round(np.diff(times) / gaps.mean()), 1).astype(int)
        pairs = zip(times[1:], np.diff(times), counts, strict=False)
        return np.concatenate([end - gap * np.arange(n)[::-1] // n for end, gap, n in pairs])

    def gap(self, times: np.ndarray) -> Finding | None:
        """Find where later times, which start with the last one seen, first skip some periods."""
        late = self.skips(times)
        return self._between(Code.GAP, times, late.argmax()) if late.any() else None

    def check_no_finer(self, times: np.ndarray) -> None:
        if self.regular and len(self._times) > _SETTLED and self.calendar.offset is None:
            finest = np.diff(self._times).min()
        elif self.calendar.offset is not None and len(self._times) > 1:
            finest = np.diff(self._times[:_SETTLED]).min()
        else:
            return
        has_periods = self._lead == 0 or (self.day == 1 and self.calendar.kind != "numbers")
        close = has_periods | (np.diff(times) < finest / 2)
        for i in np.flatnonzero(close & (self.steps(times, True) < 1))[:1]:
            first, second = map(self.calendar.text, times[i : i + 2])
            raise ValueError(
                f"{first} and {second} fall within one step of the model's rows. Pass dates at the "
                "frequency of the fit, or fit again at theirs."
            )

    def may_follow_a_holiday(self, due: np.datetime64, later: np.datetime64) -> bool:
        """Whether the row that is due may turn out to come only at a later time."""
        return bool(self.steps(np.array([due, later]))[0] <= self._longest_holiday)

    def never_open(self, times: np.ndarray) -> np.ndarray:
        """Mark the times on a step of the week, or of the day, that has never had a row."""
        hour = _HOUR // self._size if self._night else 0  # by which a clock change moves a session
        places = self.places(times) + np.array([[-hour], [0], [hour]])
        return ~self._ever_open[places % len(self.open)].any(axis=0)

    def _between(self, code: Code, times: np.ndarray, i: Any, **numbers: int) -> Finding:
        before, after = (self.calendar.text(time) for time in times[i : i + 2])
        found = finding(code, before=before, after=after, **numbers)
        return found._replace(time=self.calendar.show(times[i + 1]))


def _usual_night(gaps: np.ndarray) -> int:
    """Return the time between two days' sessions, if each day has one without a break; or 0."""
    breaks = gaps[gaps > gaps.min(initial=_DAY)] % _DAY
    values, counts = np.unique(breaks, return_counts=True)
    is_usual = len(breaks) > 2 and counts.max() > 0.7 * len(breaks)
    return int(night) if is_usual and (night := values[counts.argmax()]) > 4 * _HOUR else 0


def has_a_step(dates: np.ndarray) -> bool:
    """Whether sorted dates keep to a regular step. The more there are, the more may be absent."""
    if len(dates) < 3:
        return False
    periods = Spacing(dates, Calendar()).places(dates[-1:])[0] + 1
    return bool(len(dates) >= periods * max(3 / len(dates), 0.25))


def is_plainly_whole(times: np.ndarray, may_be_zero: Callable[[], bool]) -> bool:
    """Whether times are evenly spaced or are trading days. This is cheaper than a `Spacing`."""
    ticks = times.view(np.int64)
    day = int(np.array(1, "M8[D]").astype(times.dtype).view(np.int64))
    widest, span = int((ticks[1:] - ticks[:-1]).max()), int(ticks[-1]) - int(ticks[0])
    if widest * (len(ticks) - 1) == span:
        return True
    share = len(ticks) * day / max(span, 1)  # of the days that have a row
    like_a_market = 5 / 7 * (1 - _HOLIDAYS) < share < 0.74 and widest < 15 * day
    return like_a_market and len({*(ticks[-50:] // day % 7).tolist()}) == 5 and not may_be_zero()


spacing_of = cached_by_content(maxsize=8)(Spacing)  # many series and members share their dates


class Opening(NamedTuple):
    """When each series trades, where some do so on fewer days than the frame has rows."""

    spacing: Spacing
    closed: np.ndarray  # (series, steps of a week or a day)

    @classmethod
    def of(cls, seen: np.ndarray, clock: tuple[np.ndarray, Calendar] | None) -> Self | None:
        """Return when series close, if any does. `seen` marks their values, as (series, rows)."""
        if seen.all() or clock is None or np.isnat(clock[0]).any():
            return None
        cycle = len((spacing := spacing_of(*clock)).open)
        slots = spacing.places(clock[0]) % cycle
        begun, goes_on = (np.maximum.accumulate(own, axis=1) for own in (seen, seen[:, ::-1]))
        since = begun & goes_on[:, ::-1]
        counts, due = ([np.bincount(slots, row, cycle) for row in own] for own in (seen, since))
        closed = (np.array(counts) == 0) & (np.array(due) >= _WEEKS)
        return cls(spacing, closed) if closed.any() else None

    def _slots(self, times: np.ndarray) -> np.ndarray:
        return self.spacing.places(times) % self.closed.shape[1]

    def on(self, times: np.ndarray, seen: np.ndarray) -> np.ndarray:
        """Mark when each series is open. A value on a closed step opens that from then on."""
        is_open = ~self.closed[:, slots := self._slots(times)]
        for i, t in np.argwhere(seen & ~is_open):
            is_open[i, t + 1 :] |= slots[t + 1 :] == slots[t]
        return is_open

    def after(self, times: np.ndarray, seen: np.ndarray) -> Self:
        closed, (series, rows) = self.closed.copy(), np.nonzero(seen)
        closed[series, self._slots(times)[rows]] = False
        return self._replace(closed=closed)
