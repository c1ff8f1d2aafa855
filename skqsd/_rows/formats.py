"""Reading a column as time: by pandas, with a short table of the formats that it does not guess."""

import re
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from pandas.tseries.api import guess_datetime_format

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
