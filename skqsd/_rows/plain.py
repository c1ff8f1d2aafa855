"""Kept rows as plain data, which is what both pickles and JSON files hold."""

from __future__ import annotations

import datetime
from collections.abc import Mapping
from typing import Any

import pandas as pd

from .calendar import Calendar
from .history import History
from .reading import Reader
from .store import Inputs, Rows, Y
from .views import Kept, Layout


def history_to_plain(history: History) -> dict[str, Any]:
    """Return a history under keys that are part of the format."""
    training = history.training
    blocks = {
        name: rows and {"n": rows.n, "columns": list(rows.stored.items()), "times": rows.times}
        for name, rows in history.parts.items()
    }
    return {
        "reader": history.reader._asdict(),
        "X": training.X and Layout.of(training.X)._asdict(),
        "y": training.y and Layout.of(training.y)._asdict(),
        "picked": training.picked,
        "calendar": calendar_to_plain(history.calendar),
        "weights": training.weights,
        "rows": blocks,
    }


def history_from_plain(data: Mapping[str, Any]) -> History:
    """Undo `history_to_plain`. Every column is spare, until a fit says which it reads."""
    parts = {name: block and _rows(block, data) for name, block in data["rows"].items()}
    training = parts.pop("training")._replace(weights=data["weights"])
    return History(
        Reader(**data["reader"]), Inputs(spare=tuple(training.stored)), training, **parts
    )


def _rows(block: Mapping[str, Any], data: Mapping[str, Any]) -> Rows:
    n, columns, times = block["n"], dict(block["columns"]), block["times"]
    if any(len(own) != n for own in (*columns.values(), *[times] * (times is not None))):
        raise ValueError("its series, covariates and times differ in length")
    y = data["y"] and Kept(Layout(**data["y"]), {0: columns.pop(Y)}, n)
    X = data["X"] and Kept(Layout(**data["X"]), columns, n)
    calendar = None if times is None else calendar_from_plain(data["calendar"])
    return Rows(X, y, times, calendar, picked=data["picked"])


def calendar_to_plain(calendar: Calendar | None) -> dict[str, Any] | None:
    """Return a calendar as numbers and text."""
    return calendar and calendar._replace(offset=offset_to_plain(calendar.offset))._asdict()  # type: ignore[return-value]


def calendar_from_plain(data: Mapping[str, Any] | None) -> Calendar | None:
    """Undo `calendar_to_plain`."""
    return (
        None if data is None else Calendar(**{**data, "offset": offset_from_plain(data["offset"])})
    )


def offset_to_plain(offset: Any) -> Any:
    """Return a pandas offset as numbers and text, or None if it cannot be rebuilt from them."""
    if not isinstance(offset, pd.offsets.BaseOffset):
        return offset
    options = dict(offset.kwds)
    if (days := options.pop("calendar", None)) is not None:
        options["holidays"] = [str(day) for day in days.holidays]
        options["weekmask"] = "".join(str(int(day)) for day in days.weekmask)
    for end in {"start", "end"} & options.keys():
        options[end] = [time.strftime("%H:%M") for time in options[end]]
    if "offset" in options:
        options["offset"] = options["offset"].total_seconds()
    if not all(isinstance(value, int | float | str | list | None) for value in options.values()):
        return None
    return {"class": type(offset).__name__, "n": offset.n, "normalize": offset.normalize} | options


def offset_from_plain(data: Any) -> Any:
    """Undo `offset_to_plain`. An offset of a user's own class comes back as None."""
    if not isinstance(data, Mapping):
        return data
    options = dict(data)
    kind = getattr(pd.offsets, options.pop("class"), None)
    if not (isinstance(kind, type) and issubclass(kind, pd.offsets.BaseOffset)):
        return None
    if "offset" in options:
        options["offset"] = datetime.timedelta(seconds=options["offset"])
    return kind(**options)
