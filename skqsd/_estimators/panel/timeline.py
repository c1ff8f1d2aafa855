"""The state of a fitted panel: a `Timeline` for each series, behind the same interface."""

from collections.abc import Callable, Collection, Hashable, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..._fitted.base import Failure, Fitted
from ..._fitted.filtered import SeveralFiltered
from ..._fitted.joint import SideBySide
from ..._fitted.timeline import Request, Timeline, has_values, is_a_failure
from ..._fitting.pooling import SharedEstimate
from ..._laws.several import SeriesPaths
from ..._rows.calendar import Calendar
from ..._rows.dates import Timing
from ..._rows.future import Neighbours
from ..._rows.history import History
from ..._rows.layouts import Long, Stack, Wide
from ..._rows.reading import Reader
from ..._rows.store import Inputs, Rows
from ..._rows.table import Table, as_one_row, new_columns
from ..._rows.views import Kept, Layout
from ..._utils.lazy import cached_property
from ..._utils.notices import Action, Code, Collected, Finding, finding, report
from ..._utils.several import Arrangement, for_each
from ..piped import PipedTimeline, Searched, Wrapped, fitted_of
from .cohorts import by_kin, in_cohorts, outlook_of
from .fitting import Outcomes, fit_pooled, fit_series, fit_stack
from .plan import Plan
from .staleness import stale_series

_NEW = "This series came after the fit. `refit` will fit it."
_UNKNOWN = "The panel was not fitted to this series."


class Series(NamedTuple):
    """The state of one series in a panel: its fit, or why it has none."""

    timeline: Any = None  # its fit, if it has one: a `Timeline` or a `PipedTimeline`
    error: Exception | None = None  # why it has no fit
    fallback: str | None = None  # why the fallback was used
    # After a failure or a fallback, the rows on which `refit` retries the series' estimator.
    waiting: History | None = None
    findings: tuple[Finding, ...] = ()  # findings that the timeline does not hold


@dataclass(frozen=True, eq=False)
class PanelTimeline:
    """Every series of a fitted panel, and how its frame is laid out. It never changes."""

    plan: Plan
    layout: Wide | Long
    reader: Reader
    columns: Layout  # the columns of X at the fit
    calendar: Calendar | None
    series: Mapping[Hashable, Series] = field(default_factory=dict)
    shared: SharedEstimate | None = None  # the pooled parameters
    remarks: tuple[Finding, ...] = ()  # findings about the whole frame

    name = None  # each finding names its own series

    @cached_property
    def _unfilled(self) -> dict[Hashable, Any]:
        """The fitted series' timelines, each ending at the last row given for that series.

        New rows join these, so that a series' real row for a date may come after another's.
        """
        return {name: own.timeline for name, own in self.series.items() if own.timeline}

    @cached_property
    def timelines(self) -> dict[Hashable, Any]:
        """The fitted series' timelines, filled to the panel's last date as `absent=` says."""
        if self.reader.absent is None:
            return self._unfilled
        last = max(own.history.known.times[-1] for own in self._unfilled.values())
        with Collected():
            return {name: _filled_until(own, last) for name, own in self._unfilled.items()}

    @cached_property
    def totals(self) -> dict[Hashable, Any]:
        """The models of the totals that forecasts have asked for, by their names."""
        return {}

    @property
    def keys(self) -> list[Hashable]:
        """The names of the outputs' first index levels, if `by` is a list."""
        by = getattr(self.layout, "by", None)
        return by if isinstance(by, list) else []

    @property
    def index(self) -> pd.Index:
        index = pd.Index(list(self.series))
        return index.set_names(self.keys) if self.keys else index

    @property
    def outputs(self) -> list[str]:
        if isinstance(self.layout, Wide):
            return [name if isinstance(name, str) else f"x{name}" for name in self.series]
        return list(dict.fromkeys(key for own in self.timelines.values() for key in own.outputs))

    def side_by_side(self, known: Any = ()) -> SideBySide:
        """Return the series' fits as one `Fitted`, with filters at their initial states."""
        errors = {name: str(own.error) for name, own in self.series.items() if own.error}
        parts = {
            name: fitted_of(own.whole, Wrapped(None, known), own.training.n)
            if isinstance(own, PipedTimeline)
            else own.start
            for name, own in self.timelines.items()
        }
        columns = dict.fromkeys(self.series)
        return SideBySide(
            estimator=None, parts=parts, columns=columns, errors=errors, own_findings=self._of_all
        )

    # Findings.

    def findings_of(self, name: Hashable) -> list[Finding]:
        """Return the findings about one series, including its failure to fit."""
        own = self.series[name]
        found = [*(own.timeline.findings if own.timeline else ()), *own.findings]
        if own.error is not None:
            counts = {"count": len(self.series) - len(self.timelines), "total": len(self.series)}
            found.append(finding(Code.SERIES_FAILED, why=own.error, **counts))
        return [one.about(name) for one in found]

    @property
    def _of_all(self) -> tuple[Finding, ...]:
        return (*self.remarks, *self.shared.findings) if self.shared else self.remarks

    @property
    def findings(self) -> list[Finding]:
        return [*self._of_all, *(one for name in self.series for one in self.findings_of(name))]

    @property
    def news(self) -> list[Finding]:
        """The findings to warn of after a fit: one for each code, however many series have it."""
        having: dict[Code, dict[Hashable, Finding]] = {}
        for name in self.series:
            for one in self.findings_of(name):
                if one.code.action is not Action.MEND:
                    having.setdefault(one.code, {}).setdefault(name, one)
        news = list(self._of_all)
        for code, own in having.items():
            (name, first), failed = next(iter(own.items())), code is Code.SERIES_FAILED
            text = (
                f"{len(own)} of {len(self.series)} series are in "
                f"`{'errors_' if failed else 'warnings_'}`. The first, {name!r}: "
                f"{self.series[name].error if failed else first.text}"
            )
            news.append(first._replace(text=text, series=None))
        return news

    # Fitting.

    def fitted(
        self, stack: Stack, found: list[Finding], n_jobs: int | None, progress: bool | None
    ) -> "PanelTimeline":
        """Fit every series, and return the new panel. `found` are findings from reading X."""
        outcomes, shared = fit_stack(self.plan, stack, n_jobs, progress)
        series: dict[Hashable, Any] = dict.fromkeys(stack.places or outcomes)
        series |= {name: Series(error=error) for name, error in stack.errors.items()}
        timelines = in_cohorts(outcomes, stack, self.reader, self._series_columns(stack.rows))
        for name in (name for name in outcomes if name not in stack.errors):
            own = timelines.get(name)
            series[name] = Series(own) if own else self._held(name, outcomes[name], stack.of(name))
        for one in (one for one in found if one.series is not None):
            series[one.series] = (own := series[one.series])._replace(findings=(*own.findings, one))
        remarks = tuple(one for one in found if one.series is None)
        return replace(self, series=series, shared=shared, remarks=remarks)

    def _held(
        self, name: Hashable, outcome: Fitted | Failure, rows: Rows, first: int | None = None
    ) -> Series:
        """Wrap a fit's outcome as a `Series`. `first` is the first row that a refit used."""
        if isinstance(outcome, Failure):
            return Series(None, outcome.error, None, self.waiting(name, rows), outcome.findings)
        if isinstance(outcome, Searched):
            timeline: Any = PipedTimeline(outcome.whole)
        elif first is None:
            timeline = Timeline.of(outcome, rows, self.reader)
        else:
            timeline = Timeline.after_refit(outcome, rows, first, self.reader)
        why = fallback_of(outcome)
        return Series(timeline, None, why, None if why is None else self.waiting(name, rows))

    def waiting(self, name: Hashable, rows: Rows) -> History:
        """Return the `History` to keep for a series whose estimator `refit` will retry."""
        table, reader = rows.table, self.reader
        series = self._series_columns(rows)
        keys, reads_more, takes_text = self.plan.columns_of(name)
        named = reader.positions(table, keys)
        others = range(table.shape[1]) if reads_more else named
        spare = tuple(dict.fromkeys(j for j in others if j not in series and table.has(j)))
        inputs, texts = Inputs(tuple(series), spare=spare), [*named, *series * takes_text]
        labels = [j for j in texts if table.has(j) and table.numbers_if_any(j) is None]
        return History(reader._replace(absent=None), inputs, rows.kept(inputs.columns, labels))

    def refitted(self, estimator: Any, window: int | None) -> "PanelTimeline":
        """Estimate every series again, by the panel's hyperparameters as they are now."""
        plan = Plan.checked(estimator.estimator, estimator.fallback, estimator.pooled)
        plan = plan.for_layout(self.layout, Kept(self.columns, {}, 0))
        plan.reader().check_same_steps(self.plan.reader())
        return replace(self, plan=plan)._refitted(window)

    def _refitted(self, window: int | None) -> "PanelTimeline":
        """Estimate every series again. One that fails keeps its last estimate."""
        rows = {
            name: own.waiting.whole if own.waiting else self.timelines[name].rows_to_refit()
            for name, own in self.series.items()
            if own.waiting or (own.timeline and self.plan.pooled)
        }
        firsts = {name: max(own.n - (window or own.n), 0) for name, own in rows.items()}
        recent = {name: own.between(firsts[name]) for name, own in rows.items()}
        outcomes: Outcomes = {}
        shared, series = None, dict(self.series)
        if self.plan.pooled:
            outcomes, shared = fit_pooled(self.plan, recent)
        for name, own in self.series.items():
            try:
                if name in rows:
                    anew = fit_series(self.plan, name, recent[name], [recent[name].whole])
                    outcome = outcomes.get(name) or next(anew)
                    new = self._held(name, outcome, rows[name], firsts[name])
                elif timeline := self.timelines.get(name):
                    new = Series(timeline.refitted(self.plan.template(name), window))
                else:
                    continue
            except Exception as error:  # other people's steps may raise anything
                new = Series(error=error.with_traceback(None), waiting=own.waiting)
            if new.error and own.timeline:
                new = own._replace(findings=(finding(Code.REFIT_FAILED, why=new.error),))
            series[name] = new
        return replace(
            self, series=series, shared=shared or (self.shared if self.plan.pooled else None)
        )

    # Later rows.

    def split(self, X: Any) -> Stack:
        """Read rows given after the fit, and split them by series."""
        last = next(iter(self._unfilled.values())).history.known.times
        rows = self.layout.read(X, self.reader, Timing(last, self.calendar))
        new = new_columns(rows.table, self.columns.labels) if isinstance(self.layout, Wide) else []
        return self.layout.split(rows, dict.fromkeys([*self.series, *new]), self.reader)

    def _each(self, stack: Stack, call: Callable[[Any, Rows], Any]) -> dict[Hashable, Any]:
        """Return `call(timeline, rows)` by series, leaving out any that raises ValueError."""
        fitted = self._unfilled

        def one(name: Hashable) -> Any:
            if name not in fitted:
                raise ValueError(_UNKNOWN)
            return call(fitted[name], stack.of(name))

        names = {**fitted, **stack.spans} if isinstance(self.layout, Wide) else stack.spans
        failed = self.series.keys() - fitted.keys()
        return for_each([name for name in names if name not in failed], one, "take these rows")

    def on_each(self, X: Any, y: Any, call: Callable[..., Any]) -> dict[Hashable, Any]:
        return self._each(self.split(X), lambda timeline, rows: call(timeline, rows, None))

    def fails_on(self, X: Any, scored: Collection[Hashable]) -> bool:
        """Whether the model has failed on one of the series in X, as `is_a_failure` decides."""
        if not (lacking := [name for name in self.series if name not in scored]):
            return False
        with Collected():
            stack, unscored = self.split(as_one_row(X, self.columns.labels)), {}
        for name in (name for name in lacking if name in stack.spans):
            if has_values(self._series_in(stack.rows.cut(stack.spans[name]))):
                own = self.series[name]
                past = own.timeline or (None if str(own.error) == _NEW else own.waiting)
                unscored[name] = None if past is None else self._series_in(past.training)
        return is_a_failure(unscored, max(own.training.n for own in self._unfilled.values()))

    def lacks_a_fit(self, name: Hashable) -> bool:
        """Whether a series has values, or rows that could not be read, but no fit."""
        own = self.series[name]
        is_empty = own.waiting and not has_values(self._series_in(own.waiting.whole))
        return not (own.timeline or is_empty)

    def _series_columns(self, rows: Rows) -> list[int]:
        return [0] if rows.picked else self.reader.positions(rows.table, [self.reader.series])

    def _series_in(self, rows: Rows) -> tuple[Table, int]:
        named = self._series_columns(rows)
        return rows.table, named[0] if named else 0

    def filter(self, X: Any, y: Any, *options: Any) -> SeveralFiltered:
        """Filter X for every series. The options are those of `Timeline.filter`."""
        X = as_one_row(X, self.columns.labels)
        stack, table = self.split(X), Table(X)
        parts = self._each(stack, lambda timeline, rows: timeline.filter(rows, None, *options))
        index = pd.RangeIndex(table.shape[0]) if table.index is None else table.index
        if isinstance(self.layout, Wide):
            return SeveralFiltered(parts, Arrangement(index, stack.places, self.index))
        return SeveralFiltered(parts, Arrangement(index, stack.places, None, self.layout.series))

    def updated(self, X: Any, y: Any, overlap: str) -> "PanelTimeline":
        """Return the panel updated with new rows. A series that refuses them is unchanged."""
        stack, series = self.split(as_one_row(X, self.columns.labels)), dict(self.series)
        new = [name for name in stack.spans if name not in series]
        new = [] if isinstance(self.plan.estimator, Mapping) else new
        names = [*(series if isinstance(self.layout, Wide) else ()), *stack.spans]
        names = [n for n in dict.fromkeys(names) if n in stack.spans or n in self._unfilled]

        def one(name: Hashable) -> Series:
            if name not in series:
                raise ValueError(_UNKNOWN)
            return _updated(series[name], stack.of(name), overlap)

        series |= for_each([name for name in names if name not in new], one, "take these rows")
        for name in new:
            rows = None if name in stack.errors else stack.of(name)
            series[name] = Series(error=ValueError(_NEW), waiting=rows and self.waiting(name, rows))
            if rows and getattr(self.plan.estimator, "fits_any_length", False):
                outcome = next(fit_series(self.plan, name, rows, [rows.whole]))
                series[name] = self._held(name, outcome, rows)
        idle = [name for name in new if series[name].error]
        report(finding(Code.NEW_SERIES, count=len(idle), names=idle[:20]) if idle else None)
        return replace(self, series=series)

    def ahead(self, request: Request, X: Any) -> SeriesPaths:
        """Return every series' forecast distribution."""
        future = self._future(X)
        groups = by_kin(self.timelines)
        leaders = {name: self.timelines[name] for name in groups}
        steps = {own.history.step for own in leaders.values()} - {None}
        step = next(iter(steps)) if len(steps) == 1 else None  # for series too short to infer it
        needed = any(own.history.inputs.lags for own in leaders.values())
        last, stale = stale_series(self.timelines, step, groups)

        def one(name: Hashable) -> Any:
            timeline = self.timelines[name]
            others = Neighbours(step, last if name in stale else None)
            idle = needed and not timeline.history.inputs.lags
            return timeline.outlook(request, None if idle else future(name), others)

        outlooks: dict[Hashable, Any] = dict.fromkeys(self.timelines)
        cohorts = []
        for names in (names for name, names in groups.items() if X is None and name not in stale):
            if len(names) > 1 and (found := outlook_of(self.timelines, names, request, step)):
                outlooks |= {name: (partial(_made, one, name), found[1]) for name in names}
                cohorts.append((names, found[0]))
        alone = [name for name, own in outlooks.items() if own is None]
        needy = set() if X is None else {*alone} - stale  # a gap in the plan is not their fault
        outlooks |= for_each(alone, one, "be forecast", len(outlooks) - len(alone), needy)
        labels = {name: own[1] for name, own in outlooks.items() if own}
        if counted := [own for own in labels.values() if own.name == "step"]:
            labels = dict.fromkeys(labels, counted[0])
        laws = SeriesPaths({name: outlooks[name][0] for name in labels}, list(self.series), labels)
        laws.cohorts, laws.keys = cohorts, self.keys
        laws.time = None if counted else self.reader.time
        return laws

    def _future(self, X: Any) -> Callable[[Hashable], Rows | None]:
        """Return a function from a series' name to its future covariates, or to None."""
        if X is None:
            return lambda name: None
        frame = self.layout.future(X, self.timelines)
        reader = self.reader._replace(freq=None, absent=None)
        if isinstance(self.layout, Long) and self.layout.lacking(frame) == self.layout.keys:
            rows = reader.rows(frame, None, Timing(None, self.calendar))
            return lambda name: rows
        stack = replace(self, reader=reader).split(frame)
        return lambda name: stack.of(name) if name in stack.spans else None


def _made(outlook: Callable[[Hashable], Any], name: Hashable) -> Any:
    return outlook(name)[0]()


def fallback_of(fitted: Fitted) -> str | None:
    """Say why a series' fit is not that of its own estimator, if it is not."""
    return next((f.numbers["why"] for f in fitted.own_findings if f.code is Code.FALLBACK), None)


def _updated(own: Series, rows: Rows, overlap: str) -> Series:
    """Give new rows to a series' fit, and to the rows that are kept for its next refit."""
    timeline, waiting = own.timeline and own.timeline.updated(rows, None, overlap), own.waiting
    if waiting is not None:
        with Collected():
            dated = waiting.first_time(rows := waiting.read(rows)) is not None
            waiting = waiting.updated(
                rows, overlap if overlap == "replace" or not dated else "skip"
            )
    return own._replace(timeline=timeline, waiting=waiting)


def _filled_until(timeline: Any, last: np.datetime64) -> Any:
    """Extend a series to the date `last` with missing values or zeros, as `absent=` says."""
    rows = timeline.history.absent_until(last)
    return timeline if rows is None else timeline.updated(rows, None, "raise")
