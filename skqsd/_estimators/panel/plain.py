"""A fitted panel as plain data, which is what both pickles and JSON files hold."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from ..._fitted.plain import (
    findings_from_plain,
    findings_to_plain,
    timeline_from_plain,
    timeline_to_plain,
)
from ..._fitting.pooling import SharedEstimate
from ..._rows.layouts import Long, Wide
from ..._rows.plain import (
    calendar_from_plain,
    calendar_to_plain,
    history_from_plain,
    history_to_plain,
)
from ..._rows.reading import Reader
from ..._rows.store import Inputs
from ..._rows.views import Layout
from ..piped import PipedTimeline
from .plan import Plan
from .timeline import PanelTimeline, Series


def panel_to_plain(panel: PanelTimeline) -> dict[str, Any]:
    """Return a fitted panel under keys that are part of the format."""
    return {
        "plan": panel.plan._asdict(),
        "wide" if isinstance(panel.layout, Wide) else "long": panel.layout._asdict(),
        "reader": panel.reader._asdict(),
        "columns": panel.columns._asdict(),
        "calendar": calendar_to_plain(panel.calendar),
        "series": [(name, _series_to_plain(own)) for name, own in panel.series.items()],
        "shared": panel.shared and panel.shared._asdict(),
        "findings": findings_to_plain(panel.remarks),
    }


def panel_from_plain(data: Mapping[str, Any]) -> PanelTimeline:
    """Undo `panel_to_plain`."""
    return PanelTimeline(
        Plan(**data["plan"]),
        Wide(**data["wide"]) if "wide" in data else Long(**data["long"]),
        Reader(**data["reader"]),
        Layout(**data["columns"]),
        calendar_from_plain(data["calendar"]),
        {name: _series_from_plain(own) for name, own in data["series"]},
        data["shared"] and SharedEstimate(**data["shared"]),
        findings_from_plain(data["findings"]),
    )


def _series_to_plain(own: Series) -> dict[str, Any]:
    timeline, waiting = own.timeline, own.waiting
    piped = isinstance(timeline, PipedTimeline)
    return {
        "timeline": None if piped else timeline and timeline_to_plain(timeline),
        "pipeline": timeline.whole if piped else None,
        "error": own.error,
        "fallback": own.fallback,
        "waiting": waiting and history_to_plain(waiting),
        "waiting_series": waiting and waiting.inputs.series,
        "findings": findings_to_plain(own.findings),
    }


def _series_from_plain(data: Mapping[str, Any]) -> Series:
    timeline: Any = data["timeline"] and timeline_from_plain(data["timeline"])
    if data["pipeline"] is not None:
        timeline = PipedTimeline(data["pipeline"])
    if waiting := data["waiting"] and history_from_plain(data["waiting"]):
        series = data["waiting_series"]
        spare = tuple(j for j in waiting.inputs.spare if j not in series)
        waiting = waiting.mapped(Inputs(series, spare=spare))
    findings = findings_from_plain(data["findings"])
    return Series(timeline, data["error"], data["fallback"], waiting, findings)
