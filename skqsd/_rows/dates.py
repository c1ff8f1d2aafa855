"""Finding the times of the rows, reading them, and checking that they increase.

The time is the column that `time=` names, or else a time index. Any other column is used only to
check the order, if it has a date type, holds dates as text, or has a name such as "date".
"""

import re
import warnings
from collections.abc import Collection, Hashable, Iterator
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from pandas.tseries.api import guess_datetime_format

from .._utils.notices import Code, finding, refusal, report
from .calendar import Calendar, stored
from .spacing import has_a_step
from .table import Table

_NAMES = re.compile(r"(.*[_ ])?(date|(date)?time|(time)?stamp|year|ds|dt|period)s?", re.IGNORECASE)
_SPANS = re.compile(r".*[_ ](time|period)s?", re.IGNORECASE)  # such as a lead time, which may fall
_PARTS = ("quarter", "month", "period", "week", "day", "hour", "minute", "second")
_CYCLE = 53  # a column such as `week` can be the time only if it changes more often than this

# pandas reads the times, with the help of these tables for the forms that it does not guess.
_REWRITES = {
    r"[ T]00:00(?::00(?:\.0+)?)?[-+](?!00:?00)\d\d:?\d\d$": "",  # in UTC it would be another day
    r"^Q(\d)\W(\d{4})$": r"\2Q\1",
    r"^(\d{4})\WQ": r"\1Q",
}
_DAY_AND_MONTH = re.compile(r"\d\d?([-/.])\d\d?\1(\d{4}|\d\d)\b")
_FORMATS = {
    "iso": "ISO8601",
    "iso weeks": "%G-W%V-%u",
    "weeks": "%GW%V-%u",
    "months": "%YM%m",
    "month and year": "%b-%y",
    "day, month and year": "%d-%b-%y",
    "east asian": "%Y年%m月%d日",
    "korean": "%Y년 %m월 %d일",
}
_DIGITS = {"yyyymmdd": (8, "%Y%m%d"), "yyyymm": (6, "%Y%m"), "yyyyww": (6, "%G%V-%u")}
_DIGITS |= {"yyyymmddhh": (10, "%Y%m%d%H"), "yyyymmddhhmm": (12, "%Y%m%d%H%M")}
_EPOCHS = {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9}


class Timing(NamedTuple):
    """The rows' times, NaT where missing, with their calendar and the original values."""

    times: np.ndarray | None = None
    calendar: Calendar | None = None
    cells: pd.Index | None = None


def find_time(
    table: Table, time: Any = None, skip: Collection[int] = (), known: Timing | None = None
) -> Timing:
    """Find the rows' times, without checking their order. `known` is the last time seen.

    `time` names their column or index level, and the columns in `skip` hold no time.
    """
    index, later = table.index, known is not None
    if time is not None and index is not None and time in index.names:
        return declared(index.get_level_values(time), time, known)
    if time is not None and (not later or time in table.places or isinstance(time, int)):
        return declared(table.cells(j := table.position(time, "time")), table.label(j), known)
    if index is not None and (index.dtype.kind == "M" or isinstance(index, pd.PeriodIndex)):
        return Timing(*stored(as_dates(index)))
    if known is not None and known.calendar is None:  # the training rows had no times
        return Timing()
    home = [known.calendar.column] if known and known.calendar and known.calendar.form else []
    sources = _sources(table, skip, home)
    found = [_undeclared(sources[name], name, known) for name in home if name in sources]
    found = found or [_undeclared(cells, name) for name, cells in sources.items()]
    if not (found := [own for own in found if own.times is not None]):
        return Timing()
    best = _with_parts(min(found, key=lambda own: _disorder(own.times)), sources, known)
    return best if home or len(np.unique(best.times)) > 1 or best.cells.size == 1 else Timing()


def date_columns(table: Table) -> list[int]:
    columns = [own for own in _sources(table, ()).items() if own[0] in table.places]
    return [table.places[n] for n, cells in columns if _undeclared(cells, n).times is not None]


def _sources(table: Table, skip: Collection[int], home: Any = ()) -> dict[Hashable, pd.Index]:
    """Return the index levels and the columns that may hold time, or a part of it, by name."""
    index = table.index
    levels = [] if index is None else map(index.get_level_values, range(index.nlevels))
    sources = {own.name: own for own in levels if own.name or own.dtype.kind not in "fiu"}
    for j, kind in enumerate([] if table.is_numeric else table.kinds):
        likely = j not in skip and (kind not in "fiub" or _is_named(table.label(j)))
        if (likely or table.label(j) in home) and table.has(j):
            sources[table.label(j)] = table.cells(j)
    return sources


@lru_cache(maxsize=4096)
def _is_named(name: Hashable) -> bool:
    return bool(_NAMES.fullmatch(str(name))) or str(name).lower() in _PARTS


def _disorder(times: Any) -> int:
    steps = np.diff(times[~np.isnat(times)].view(np.int64))
    return int(min(np.sum(steps <= 0), np.sum(steps >= 0)))


def _ranked(cells: pd.Index, name: Hashable, numbers_too: bool, known: Timing | None) -> list[Any]:
    """Return (penalties, `Timing`) for each way to parse the values as times, best first."""
    ways, (last, usual, _) = list[Any](), known or Timing()
    for form, index in readings(cells, numbers_too).items():
        times, calendar = stored(index)
        distinct = pd.unique(times[~np.isnat(times)])
        gaps = np.diff(np.sort(distinct).view(np.int64))
        uneven = round(np.log(gaps.max() / np.median(gaps))) if len(gaps) else 0
        distance = 0 if last is None else abs(distinct[0] - last[-1]) / np.timedelta64(1, "s")
        doubts = np.isnat(times).sum(), usual and usual.form != form, form == "number"
        timing = Timing(times, calendar._replace(column=name, form=form), cells)
        if "/" in form:  # only a regular step, or the last date seen, tells the day from the month
            ways.append(((*doubts, not has_a_step(np.sort(distinct)), 0, distance), timing))
        else:
            ways.append(((*doubts, _disorder(distinct), uneven, distance), timing))
    return sorted(ways, key=lambda way: way[0])


def _is_ambiguous(ways: list[Any]) -> bool:
    """Whether the day may as well come first as the month, in the best of some `_ranked` ways."""
    (doubts, best), (own, other) = ways[0], ways[:2][-1]
    differ = not np.array_equal(other.times, best.times, equal_nan=True)
    return bool(own == doubts and "/" in other.calendar.form and differ)


def declared(cells: pd.Index, name: Hashable, known: Timing | None = None) -> Timing:
    """Parse values that the user has declared to be dates. Raise if invalid or ambiguous."""
    if not (ways := _ranked(cells, name, True, known)):
        raise ValueError(f"{name!r} holds no dates. Convert it with to_datetime.")
    best = ways[0][1]
    for i in np.flatnonzero(np.isnat(best.times) & cells.notna())[:1]:
        raise ValueError(
            f"{name!r} holds {cells[i]!r} on row {i}, which is no date like the others. Correct "
            "it, or drop the row if it is not data."
        )
    if _is_ambiguous(ways):
        raise ValueError(
            f"{name!r} has dates such as {cells[0]!r}, which may put the day or the month first. "
            "Convert it with to_datetime(format=...)."
        )
    return Timing(*best)


def _undeclared(cells: pd.Index, name: Hashable, known: Timing | None = None) -> Any:
    """Parse a column as times if it looks like them. Plain numbers must be monotonic."""
    if known and known.calendar and known.calendar.declared:
        return declared(cells, name, known)
    if not (ways := _ranked(cells, name, bool(known) or _is_named(name), known)):
        return Timing()
    if _is_ambiguous(ways):  # they still show the order, if either reading has one
        ways.sort(key=lambda way: (way[0], _disorder(way[1].times)))
    times, calendar, _ = ways[0][1]
    steps = np.sign(np.diff(times[~np.isnat(times)].view(np.int64)))
    cyclic = str(name).lower() in _PARTS and np.count_nonzero(steps) <= _CYCLE
    astray = -1 in steps and (1 in steps or bool(_SPANS.fullmatch(str(name))))
    if not known and calendar.form == "number" and (cyclic or astray):
        return Timing()
    return Timing(times, calendar._replace(declared=False), cells)


def _with_parts(found: Any, sources: dict[Hashable, pd.Index], known: Timing | None) -> Any:
    """Break ties between equal times with other columns, such as `week` or a time of day."""
    in_parts = known and known.calendar and known.calendar.kind == "order"
    if not in_parts and len(pd.unique(found.times)) == len(found.times):
        return found
    others = {str(n).lower(): own for n, own in sources.items() if n != found.calendar.column}
    within: Any = 0
    for name in (name for name in (*_PARTS, "time") if name in others):
        ranks = pd.to_numeric(others[name].astype(str).str.replace(":", ""), errors="coerce")
        within = 100 * within + np.nan_to_num(ranks.to_numpy(float))
    if not np.any(within):
        return found
    times = found.times.astype("M8[us]") + within.astype("m8[us]")
    return Timing(times, found.calendar._replace(kind="order"), found.cells)


def in_order(timing: Timing, events: bool = False) -> Timing:
    """Check that times strictly increase, and raise if not.

    A column that may be no clock at all gets a warning instead, and its times are dropped.
    """
    times, calendar, cells = timing
    if times is None or calendar is None:
        return timing
    ticks = times.view(np.int64)
    if not (np.isnat(times[0]) or np.count_nonzero(ticks[1:] <= ticks[:-1])):
        return timing
    where = "The time index" if calendar.column is None else f"The column {calendar.column!r}"
    undated = np.isnat(times)
    steps, row = np.diff(ticks[~undated]), int(undated.argmax())
    if calendar.declared and undated.any():
        raise ValueError(f"{where} is missing on row {row}, which has no date. Drop that row.")
    if not calendar.declared and np.sum(steps < 0) > 0.8 * np.count_nonzero(steps):
        raise refusal(Code.NEWEST_FIRST, where=where)
    if (steps <= 0).any() and (calendar.declared or _is_surely_the_clock(calendar, steps, events)):
        before, i = np.flatnonzero(~undated)[(k := int((steps <= 0).argmax())) : k + 2]
        raise ValueError(
            f"{where} must strictly increase, but row {i} ({calendar.text(times[i])}) "
            f"{'follows' if steps[k] else 'repeats'} {calendar.text(times[before])}. Sort the "
            "rows oldest first and drop duplicates, fit several series with Panel(by=...), or "
            "drop the dates if the rows are distinct events."
        )
    if (steps <= 0).any():
        code = Code.DATES_OUT_OF_ORDER if (steps < 0).any() else Code.REPEATED_DATES
        report(None if events and (steps >= 0).all() else finding(code, where=where))
        return Timing()
    strays = [] if cells is None else [c for c in cells[undated].dropna() if str(c).strip()]
    if strays:
        raise refusal(Code.TEXT_AMONG_DATES, where=where, cell=strays[0])
    if undated[-1]:
        raise ValueError(
            f"{where} has no date on {undated.sum()} rows, the last row among them, as if that "
            "were a total or blank. Drop those rows, or give them their dates."
        )
    report(finding(Code.UNDATED_ROWS, where=where, count=int(undated.sum()), row=row))
    return timing


def _is_surely_the_clock(calendar: Calendar, steps: np.ndarray, events: bool) -> bool:
    """Whether undeclared dates are the rows' own, and no label such as an expiry or a month."""
    named = _NAMES.fullmatch(str(calendar.column or "date"))
    finer_than_rows = (steps < 0).any() or (not events and np.mean(steps > 0) > 0.5)
    return bool(calendar.kind == "dates" and named and not named[1] and finer_than_rows)


def of_a_frame(table: Table, time: Any = None) -> Timing:
    """Find the dates of a frame that must have some, as weights must. They count as declared."""
    found = find_time(table, time)
    if found.cells is not None and found.calendar and found.calendar.kind != "order":
        found = declared(found.cells, found.calendar.column)
    return in_order(found)


def as_dates(cells: pd.Index) -> pd.Index:
    return pd.DatetimeIndex(cells) if isinstance(cells.dtype, pd.ArrowDtype) else cells


def readings(cells: pd.Index, numbers_too: bool) -> dict[str, pd.Index]:
    """Return each way to read most of a column as time, by the name of its form."""
    if cells.dtype.kind == "M" or isinstance(cells, pd.PeriodIndex):
        return {"date": as_dates(cells)}
    codes, distinct = cells.factorize()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        found = dict(_ways(distinct, numbers_too)) if len(distinct) else {}
    read = {form: own for form, own in found.items() if own.notna().mean() > 0.5}
    return {form: own.take(codes, fill_value=np.nan) for form, own in read.items()}


def _ways(cells: pd.Index, numbers_too: bool) -> Iterator[tuple[str, pd.Index]]:
    cell = cells[len(cells) // 2]
    if isinstance(cell, pd.Period):
        yield "period", pd.PeriodIndex(cells, freq=cell.freq)
    elif hasattr(cell, "total_seconds"):
        yield "elapsed", pd.to_timedelta(cells, errors="coerce").total_seconds()
    elif hasattr(cell, "year"):
        yield "date", _parsed(cells, None, getattr(cell, "tzinfo", None))
    elif pd.notna(number := pd.to_numeric(str(cell), errors="coerce")):
        if numbers_too:
            yield from _of_numbers(pd.to_numeric(cells, errors="coerce").astype(float), number)
    elif isinstance(cell, str) and len(re.findall(r"\d", cell)) >= 2:
        text = cells.astype(str).str.strip()
        for pattern, plainer in _REWRITES.items():
            text = text.str.replace(pattern, plainer, regex=True)
        yield from _of_text(text, text[len(text) // 2])


def _of_text(cells: pd.Index, cell: str) -> Iterator[tuple[str, pd.Index]]:
    formats = {name: own for name, own in _FORMATS.items() if _parsed([cell], own).notna()[0]}
    if found := _DAY_AND_MONTH.match(cell):
        sign, year = found[1], "%Y" if len(found[2]) == 4 else "%y"
        clock = (guess_datetime_format("2000-01-01" + cell[found.end() :]) or "")[8:]
        formats["month/day"] = sign.join(["%m", "%d", year]) + clock
        formats["day/month"] = sign.join(["%d", "%m", year]) + clock
    elif not formats and re.search(r"(?<!\d)(1[6-9]|2[0-2])\d\d(?!\d)", cell):  # it has a year
        formats["pandas"] = guess_datetime_format(cell) or "mixed"
    zone = "UTC" if re.search(r"\d:\d\d.*(Z|UTC|[-+]\d\d:?(\d\d)?)$", cell) else None
    return ((name, _parsed(cells, own, zone)) for name, own in formats.items())


def _of_numbers(values: pd.Index, typical: float) -> Iterator[tuple[str, pd.Index]]:
    for name, (digits, own) in _DIGITS.items():
        if 1800 <= typical / 10 ** (digits - 4) < 2200:
            yield name, _parsed(pd.Index([f"{value:.0f}" for value in values]), own)
    for unit, per_second in _EPOCHS.items():
        if 1e8 <= typical / per_second <= 4.2e9:  # 1973 to 2103
            yield f"epoch {unit}", pd.to_datetime(values, unit=unit, errors="coerce")
    if abs(typical) < 9e9:  # years, the days of a spreadsheet, or steps
        yield "number", values


def _parsed(cells: Any, form: str | None, zone: Any = None) -> pd.Index:
    cells = pd.Index(cells) + "-1" if form and form.endswith("%u") else cells  # a week's Monday
    return pd.to_datetime(cells, format=form, errors="coerce", utc=True).tz_convert(zone)
