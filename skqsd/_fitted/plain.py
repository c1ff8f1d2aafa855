"""A fit with its history as plain data, which is what both pickles and JSON files hold."""

from __future__ import annotations

import zlib
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from .._rows.plain import history_from_plain, history_to_plain
from .._rows.store import Rows
from .._utils.codes import Code
from .._utils.notices import Finding
from .base import Composite, Fitted
from .timeline import Timeline


def timeline_to_plain(timeline: Timeline) -> dict[str, Any]:
    """Return a timeline as dicts, lists, numbers, text, arrays and unfitted estimators."""
    data = {
        "fitted": _fitted_to_plain(timeline.start),
        "history": history_to_plain(timeline.history),
    }
    return data | {"findings": findings_to_plain(timeline.remarks), "checksum": _checksum(data)}


def timeline_from_plain(data: Mapping[str, Any]) -> Timeline:
    """Return the timeline that `timeline_to_plain` described, or raise if it is damaged."""
    try:
        if data["checksum"] != _checksum({key: data[key] for key in ("fitted", "history")}):
            raise ValueError("its checksum is wrong")
        history = history_from_plain(data["history"])
        start = _fitted_from_plain(data["fitted"], history.training)
        return Timeline(start, history.mapped(start.inputs), findings_from_plain(data["findings"]))
    except (LookupError, TypeError, ValueError, AttributeError) as error:
        raise damaged(error) from error


def damaged(error: Exception) -> ValueError:
    """Return the error for a saved model that cannot be read."""
    return ValueError(f"This saved model is damaged: {error!r}. Restore it, or fit it again.")


def _fitted_to_plain(fitted: Fitted) -> dict[str, Any]:
    data = {
        "kind": fitted.kind or type(fitted),  # a user's class, which only a pickle can name
        "estimator": fitted.estimator,
        "findings": findings_to_plain(fitted.own_findings),
        "own": fitted.to_plain(),
    }
    if isinstance(fitted, Composite):
        data["parts"] = [(name, _fitted_to_plain(part)) for name, part in fitted.parts.items()]
    return data


def _fitted_from_plain(data: Mapping[str, Any], training: Rows) -> Fitted:
    cls = Fitted.kinds[data["kind"]] if isinstance(data["kind"], str) else data["kind"]
    common = {"estimator": data["estimator"], "own_findings": findings_from_plain(data["findings"])}
    if "parts" in data:
        rows_of = cls.trainings(data["own"], training)
        common["parts"] = {n: _fitted_from_plain(part, rows_of(n)) for n, part in data["parts"]}
    return cls.from_plain(data["own"], training, **common)


def findings_to_plain(findings: Iterable[Finding]) -> list[dict[str, Any]]:
    """Return findings without their numbers, which are in the text."""
    return [
        {"code": found.code.name, "text": found.text, "series": found.series, "time": found.time}
        for found in findings
    ]


def findings_from_plain(data: Iterable[Mapping[str, Any]]) -> tuple[Finding, ...]:
    """Undo `findings_to_plain`."""
    return tuple(Finding(Code[d["code"]], d["text"], {}, d["series"], d["time"]) for d in data)


def _checksum(data: Any) -> int:
    """Return a checksum of the real numbers in some plain data, whatever the order of its keys."""
    numbers = np.concatenate([np.empty(0), *_numbers(data)], dtype="<f8")
    return zlib.crc32(np.nan_to_num(numbers, nan=1e300).data)  # NaN has many bit patterns


def _numbers(data: Any) -> Iterator[Any]:
    if isinstance(data, float) or (isinstance(data, np.ndarray) and data.dtype.kind == "f"):
        yield np.ravel(data)
    elif isinstance(data, dict):
        for key in sorted(data, key=str):
            yield from _numbers(data[key])
    elif isinstance(data, list | tuple):
        for item in data:
            yield from _numbers(item)
