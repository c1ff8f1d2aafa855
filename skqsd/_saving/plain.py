"""A fit and its rows as plain data, which is what both pickles and JSON files hold.

An object is saved as its key in `_RECORDS`, and its constructor's arguments by name. So renaming an
argument needs a migration, and a new one needs a default. States and compiled code are not saved,
but worked out again on first use, so the engine can change without the format changing.
"""

import datetime
import inspect
import zlib
from collections.abc import Iterator, Mapping
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from .._demand.holidays import Holidays
from .._demand.series import Demand
from .._dependence import dynamic, estimation, form, recursion
from .._estimation.search import Estimate
from .._estimators.panel.plan import Plan
from .._estimators.panel.timeline import PanelTimeline, Series
from .._estimators.piped import PipedTimeline
from .._fitted import base, book, joint, mixture, model, walked
from .._fitted.calibrated_book import CalibratedBook
from .._fitted.restored import Tidied
from .._fitted.timeline import Timeline
from .._fitting.fit import Essentials, Fit
from .._fitting.pooling import SharedEstimate
from .._model.sample import Units
from .._rows import calendar, design, history, layouts, periods, reading, store, views
from .._utils import saved
from .._utils.notices import Code, Finding

_RECORDS: dict[str, Any] = {
    cls.__name__: cls
    for group in (
        (Timeline, PanelTimeline, PipedTimeline, Series, Plan, SharedEstimate, Finding),
        (book.Book, CalibratedBook, joint.Joint, joint.SideBySide, mixture.Mixture, walked.Walked),
        (Tidied, Demand, Holidays),
        (model.FittedModel, Essentials, Estimate, Units, design.Design, design.Covariate),
        (dynamic.Dependence, form.Form, recursion.Correlations, recursion.Parameters),
        (history.History, reading.Reader, store.Inputs, store.Rows, views.Kept, views.Layout),
        (calendar.Calendar, periods.Periods, layouts.Long, layouts.Wide, estimation.SecondStep),
    )
    for cls in group
}
_UNSAVED: dict[type, tuple[str, ...]] = {
    book.Book: ("weights", "last", "mends_splits"),
    CalibratedBook: ("weights", "last", "mends_splits", "calibration", "past"),
    dynamic.Dependence: ("training", "q"),
    Estimate: ("rivals",),
    Finding: ("numbers",),
    joint.Joint: ("opening",),
    model.FittedModel: ("state", "drawn"),
    walked.Walked: ("stored", "at", "later"),
}
"""Arguments that are not saved. They load as their default, or as None until `trained_on`."""


@cache
def _arguments(cls: type) -> Mapping[str, inspect.Parameter]:
    return inspect.signature(cls).parameters


def _to_plain(value: Any) -> Any:
    value = Essentials.of(value) if isinstance(value, Fit) else value
    cls: Any = type(value)
    if (built_in := _RECORDS.get(cls.__name__) is cls) or isinstance(value, base.Fitted):
        names = (name for name in _arguments(cls) if name not in _UNSAVED.get(cls, ()))
        fields = {name: _to_plain(getattr(value, name)) for name in names}
        return {"is": cls.__name__ if built_in else cls, **fields}  # a class: pickles only
    if cls is dict:  # as two lists, since a tool that rewrites JSON may sort an object's keys
        return {"is": "dict", "keys": list(value), "values": _to_plain(list(value.values()))}
    if cls is Code:
        return {"is": "Code", "name": value.name}
    if isinstance(value, pd.offsets.BaseOffset):
        return {"is": "offset", "offset": offset_to_plain(value)}
    return cls(map(_to_plain, value)) if cls in (list, tuple) else value


def _from_plain(data: Any) -> Any:
    if not isinstance(data, dict):
        return type(data)(map(_from_plain, data)) if type(data) in (list, tuple) else data
    match data["is"]:
        case "dict":
            return dict(zip(data["keys"], _from_plain(data["values"]), strict=True))
        case "Code":
            return Code[data["name"]]
        case "offset":
            return offset_from_plain(data["offset"])
    cls = _RECORDS[data["is"]] if isinstance(data["is"], str) else data["is"]
    fields = {name: _from_plain(own) for name, own in data.items() if name != "is"}
    unsaved = (_arguments(cls)[name] for name in _UNSAVED.get(cls, ()))
    fields |= {own.name: None for own in unsaved if own.default is own.empty}
    if cls is Timeline:
        fields["start"] = start = fields["start"].trained_on(fields["history"].training)
        fields["history"] = fields["history"].mapped(start.inputs)
    return cls(**fields)


def packed(timeline: Timeline | PanelTimeline) -> dict[str, Any]:
    """Return a timeline as dicts, lists, numbers, text, arrays and unfitted estimators."""
    data = _to_plain(timeline)
    return {"format": saved.FORMAT, "timeline": data, "checksum": checksum(data)}


def unpacked(data: Mapping[str, Any]) -> Any:
    """Undo `packed`, or raise if the data are damaged."""
    saved.check_format(data["format"])
    with saved.reading():
        if data["checksum"] != checksum(data["timeline"]):
            raise ValueError("its checksum is wrong")
        return _from_plain(data["timeline"])


def checksum(data: Any) -> int:
    """Return a checksum of the real numbers and the times in some plain data."""
    numbers = np.concatenate([np.empty(0), *_numbers(data)], dtype="<f8")
    return zlib.crc32(np.nan_to_num(numbers, nan=1e300).data)  # NaN has many bit patterns


def _numbers(data: Any) -> Iterator[Any]:
    if isinstance(data, float) or (isinstance(data, np.ndarray) and data.dtype.kind in "fM"):
        yield np.ravel(data).astype(float)
    elif isinstance(data, dict | list | tuple):
        for item in map(data.get, sorted(data)) if isinstance(data, dict) else data:
            yield from _numbers(item)


def offset_to_plain(offset: Any) -> Any:
    """Return a pandas offset as numbers and text, or None if it cannot be rebuilt from them.

    pandas' own pickles depend on its version.
    """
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
