"""A panel's series that can be forecast as one array, as they share a `Fitted.kin` and dates."""

import contextlib
from collections.abc import Callable, Hashable, Mapping, Sequence
from functools import partial
from typing import Any

import pandas as pd

from ..._fitted.base import Fitted
from ..._fitted.timeline import Request, Timeline
from ..._rows.future import Neighbours, future_rows
from ..._rows.history import History
from ..._rows.layouts import Stack
from ..._rows.reading import Reader
from ..._rows.store import Rows, Span
from ..._utils.notices import Collected
from .fitting import Outcomes


def in_cohorts(
    outcomes: Outcomes, stack: Stack, reader: Reader, columns: Sequence[int]
) -> dict[Hashable, Timeline]:
    """Return the timelines of the series that have `kin`. `columns` hold a long frame's series."""
    kins = {name: own.kin for name, own in outcomes.items() if isinstance(own, Fitted)}
    spans = {name: stack.spans[name] for name, kin in kins.items() if kin is not None}
    rows = stack.rows.kept({j for span in spans.values() for j in (span.columns or columns)[:1]})
    timelines, shared = {}, dict[Hashable, Hashable]()
    for name, span in spans.items():
        fitted: Any = outcomes[name]
        timelines[name] = own = Timeline(fitted, partial(_history, fitted, rows, span, reader))
        is_own = span.columns is None and rows.times is not None
        dates = rows.times[span.start : span.stop].tobytes() if is_own else None  # type: ignore[index]
        own.kin = shared.setdefault((kins[name], dates), len(shared))
    return timelines


def _history(fitted: Fitted, rows: Rows, span: Span, reader: Reader) -> History:
    return Timeline.of(fitted, rows.cut(span), reader).history


def by_kin(timelines: Mapping[Hashable, Any]) -> dict[Hashable, list[Hashable]]:
    """Group the series by their `kin`, under the name of the first of each group."""
    groups: dict[Hashable, list[Hashable]] = {}
    firsts: dict[Hashable, Hashable] = {}
    for name, own in timelines.items():
        kin = getattr(own, "kin", None)
        groups.setdefault(name if kin is None else firsts.setdefault(kin, name), []).append(name)
    return groups


def outlook_of(
    timelines: Mapping[Hashable, Any], names: Sequence[Hashable], request: Request, step: Any
) -> tuple[Callable[[Sequence[Hashable]], Any], pd.Index] | None:
    """Return what makes the law of some of a group's series, and the steps' labels.

    Return None unless their forecast is a plain one, of steps that follow each other.
    """
    first, is_counted = timelines[names[0]], isinstance(request.horizon, int)
    if request.uncertain or request.bootstrap or not is_counted:
        return None
    with Collected() as found, contextlib.suppress(ValueError):
        future, labels = future_rows(
            first.history, request.horizon, None, request.limit, Neighbours(step)
        )
        law, sampling = first.outlook(request, None, Neighbours(step))[0](), first.sampling(request)

        def make(some: Sequence[Hashable]) -> Any:
            return first.start.together([timelines[n].start for n in some]).ahead(future, sampling)

        if not found and future.given is None and law.known is None and law.is_consecutive:
            return make, labels
    return None
