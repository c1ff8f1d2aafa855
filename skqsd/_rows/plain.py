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


def history_to_plain(history: History, training: Rows) -> dict[str, Any]:
    """Return a history and the rows of its fit. The keys are part of the format."""
    revised = None if history.first is training else history.first
    blocks = {"training": training, "revised": revised}
    blocks |= {"earlier": history.earlier, "updates": history.added}
    return {
        "reader": history.reader._asdict(),
        "X": training.X and Layout.of(training.X)._asdict(),
        "y": training.y and Layout.of(training.y)._asdict(),
        "picked": training.picked,
        "calendar": calendar_to_plain(history.calendar),
        "weights": training.weights,
        **{key: rows and _block(rows) for key, rows in blocks.items()},
    }


def _block(rows: Rows) -> dict[str, Any]:
    return {"n": rows.n, "columns": list(rows.stored.items()), "times": rows.times}


def rows_from_plain(data: Mapping[str, Any], key: str) -> Rows | None:
    """Return one of the blocks that `history_to_plain` described."""
    if (block := data[key]) is None:
        return None
    n, columns, times = block["n"], dict(block["columns"]), block["times"]
    if any(len(own) != n for own in (*columns.values(), *[times] * (times is not None))):
        raise ValueError("its series, covariates and times differ in length")
    calendar = None if times is None else calendar_from_plain(data["calendar"])
    y = data["y"] and Kept(Layout(**data["y"]), {0: columns.pop(Y)}, n)
    X = data["X"] and Kept(Layout(**data["X"]), columns, n)
    weights = data["weights"] if key == "training" else None
    return Rows(X, y, times, calendar, weights, data["picked"])


def history_from_plain(data: Mapping[str, Any], training: Rows, inputs: Inputs) -> History:
    """Return the history that `history_to_plain` described."""
    revised, updates, earlier = (
        rows_from_plain(data, k) for k in ("revised", "updates", "earlier")
    )
    blocks = [revised or training] + ([] if updates is None else [updates])
    return History(Reader(**data["reader"]), inputs, blocks, earlier)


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
