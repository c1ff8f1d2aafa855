"""What a backtest walks along: the input, read once, and how a window of it is fitted."""

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._estimators.panel.estimator import Panel, split
from .._estimators.panel.fitting import fit_series, side_by_side
from .._estimators.panel.timeline import PanelTimeline
from .._estimators.piped import as_estimator
from .._estimators.wrappers import unwrap
from .._fitted.base import Failure, Fitted, attempt
from .._rows.layouts import Stack, Wide, late_start
from .._rows.store import Rows, Span
from .._utils.notices import Collected


class Strand(NamedTuple):
    """The rows of one series in a backtest, with their labels and positions on the track."""

    rows: Rows
    labels: pd.Index
    places: np.ndarray

    def row_at(self, place: int) -> int:
        """Return the position of the first row that is not before a place on the track."""
        return int(self.places.searchsorted(place))


class Track(NamedTuple):
    """A time axis that is cut into windows, and the function that fits each window."""

    labels: pd.Index
    # Takes some spans and `stride`, as `fit_many` does.
    fit: Callable[..., Iterator[Fitted | Failure]]
    # One strand, or a strand for each series of a panel that is fitted as a whole.
    strands: Mapping[Hashable, Strand]
    # Whether it is the latter, so that each fit is a `SideBySide` with a part for each strand.
    together: bool = False
    keys: tuple[Hashable, ...] = ()  # the columns that name a series, if `by` is a list

    @classmethod
    def alone(cls, name: Hashable, rows: Rows, labels: pd.Index, fit: Any) -> "Track":
        return cls(labels, fit, {name: Strand(rows, labels, np.arange(rows.n))})


def tracks_of(
    estimator: Any, X: Any, y: Any, known: Sequence[Any]
) -> tuple[list[Track], Mapping[Hashable, ValueError]]:
    """Read a backtest's input. Also return why any series of a panel cannot be read."""
    model, whole = unwrap(estimator, fitted=False)[1], as_estimator(estimator, known)
    if not isinstance(model, Panel):
        rows = whole.reader().read(X, y)
        return [Track.alone(None, rows, _labels(rows), partial(whole.fit_many, rows))], {}
    panel, rows, names = model.read(X)
    stack, plan = split(panel, rows, names), panel.plan
    series = {name: stack.of(name) for name in stack.spans if name not in stack.errors}
    if model is estimator and not plan.pooled and plan.fallback is None:
        tracks = []
        for name, own in series.items():  # each from its own first row
            own = own.between(late_start(own.table, 0)[0]) if own.picked else own
            fit = partial(fit_series, plan, name, own, known=known)
            tracks.append(Track.alone(name, own, _labels(own, in_a_panel=True), fit))
        return [track._replace(keys=(*panel.keys,)) for track in tracks], stack.errors
    labels, places = _dates(stack, series, isinstance(panel.layout, Wide))
    strands = {key: Strand(series[key], labels[places[key]], places[key]) for key in series}
    if model is estimator:
        fit = partial(_fit_panels, panel, stack, places, known)
    else:
        fit = partial(_fit_searches, whole, rows, _input_places(rows, stack, labels, places))
    return [Track(labels, fit, strands, True, (*panel.keys,))], stack.errors


def _fit_panels(
    panel: PanelTimeline,
    stack: Stack,
    places: Mapping[Hashable, np.ndarray],
    known: Sequence[Any],
    spans: Sequence[Span],
    stride: int,
) -> Iterator[Fitted | Failure]:
    for start, stop, _ in spans:
        inside = {}
        for name, own in places.items():
            (first, last), span = own.searchsorted([start, stop]).tolist(), stack.spans[name]
            if first < last:
                inside[name] = Span(span.start + first, span.start + last, span.columns)
        yield attempt(side_by_side, None, panel.plan, Stack(stack.rows, inside, {}), None, known)


def _fit_searches(
    search: Any, rows: Rows, places: np.ndarray, spans: Sequence[Span], stride: int
) -> Iterator[Fitted | Failure]:
    """Fit a search over a panel to each window of dates, as a frame like the input."""
    for start, stop, _ in spans:
        own = rows.taken(np.flatnonzero((places >= start) & (places < stop)))
        with Collected():
            outcome = next(search.fit_many(own, [own.whole]))
        yield outcome


def _labels(rows: Rows, in_a_panel: bool = False) -> pd.Index:
    """Return what labels the results: dates that were declared, or else the input's own index."""
    dated = rows.calendar is not None and (rows.calendar.declared or in_a_panel)
    if in_a_panel and not (dated or rows.picked):
        return pd.RangeIndex(rows.n)
    return rows.index if dated or rows.table.index is None else rows.table.index


def _dates(
    stack: Stack, series: Mapping[Hashable, Rows], wide: bool
) -> tuple[pd.Index, dict[Hashable, np.ndarray]]:
    """Return a panel's dates, and each series' places among them. Undated rows count from 0."""
    rows = stack.rows
    if wide:
        places = {name: np.arange(stack.spans[name].start, rows.n) for name in series}
        return _labels(rows, in_a_panel=True), places
    if rows.times is None or rows.calendar is None:
        places = {name: np.arange(own.n) for name, own in series.items()}
        return pd.RangeIndex(max(map(len, places.values()))), places
    dates = np.unique(rows.times)
    places = {name: dates.searchsorted(own.times) for name, own in series.items()}  # type: ignore[arg-type]
    return rows.calendar.as_index(dates).rename(rows.between(0, 1).index.name), places


def _input_places(
    rows: Rows, stack: Stack, labels: pd.Index, places: Mapping[Any, np.ndarray]
) -> np.ndarray:
    """Return each of the input's rows' place among a panel's dates."""
    if stack.rows.times is not None and rows.times is not None:
        return np.unique(stack.rows.times).searchsorted(rows.times)
    found = np.arange(rows.n)
    for name, own in places.items():
        found[stack.places[name]] = own
    return found
