"""The steps between dates as plain data, since pandas' own pickles depend on its version."""

import datetime
from collections.abc import Mapping
from typing import Any

import pandas as pd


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
