"""A fit together with the rows that it has seen. This is all that a fitted estimator holds."""

from __future__ import annotations

import copy
from collections.abc import Callable, Collection, Hashable, Iterable, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._laws.paths import DEFAULT_PATHS, Sampling, SomeSteps
from .._rows.future import Neighbours, future_rows
from .._rows.history import History, divided
from .._rows.reading import Reader
from .._rows.store import Rows, Y
from .._rows.table import Table
from .._utils.checks import MAX_HORIZON
from .._utils.lazy import cached_property
from .._utils.notices import Code, Collected, Finding, finding, report
from .base import Composite, Failure, Fitted
from .joint import SideBySide

_MOST_DRAWS, _PATHS_PER_DRAW = 200, 10  # for parameter draws; each filters the whole history


class Request(NamedTuple):
    """The arguments of a forecast."""

    horizon: Any  # a number of steps, or their dates
    n_paths: int | None = None  # the default is the estimator's
    seed: int = 0
    bootstrap: bool | None = None
    uncertain: bool = False  # whether to draw the parameters too
    limit: int = MAX_HORIZON  # the most steps that may be asked for


class Timeline:
    """A fit, and all the rows that its filter has seen. It is immutable.

    `start` is the fit, with its filter at the state before the first training row. `remarks` are
    what was found while rows were read and taken in.
    """

    kin: Hashable = None  # timelines that share one have the same dates, and fits of one `kin`

    def __init__(
        self,
        start: Fitted,
        history: History | Callable[[], History],
        remarks: Iterable[Finding] = (),
    ) -> None:
        self.start, self._history, self.remarks = start, history, tuple(remarks)

    @cached_property
    def history(self) -> History:
        """The rows seen. Those of a panel's series are put together only when they are needed."""
        return self._history() if callable(self._history) else self._history

    @property
    def training(self) -> Rows:
        return self.history.training

    @property
    def columns(self) -> Table | None:
        """The columns of X at the fit."""
        return self.history.training.X

    @classmethod
    def of(
        cls, outcome: Fitted | Failure, rows: Rows, reader: Reader, remarks: Iterable[Finding] = ()
    ) -> Timeline:
        inputs = (start := _fitted(outcome, remarks)).inputs
        training = rows.kept(inputs.columns, inputs.labels)
        return cls(start, History(reader, inputs, training), remarks)

    @classmethod
    def after_refit(cls, outcome: Any, rows: Rows, first: int, reader: Reader) -> Timeline:
        """Return the timeline of a refit from row `first` on. Earlier rows stay in history."""
        start, (earlier, training, _) = _fitted(outcome), divided(rows, first, rows.n)
        return cls(start, History(reader, start.inputs, training, earlier=earlier))

    @cached_property
    def end(self) -> Fitted:
        """The fit, with its filter advanced over all the rows seen."""
        return self.start.after(self.history.seen)

    @property
    def name(self) -> Hashable:
        series = self.history.inputs.series
        return self.training.name_of(series[0]) if len(series) == 1 else None

    @property
    def findings(self) -> list[Finding]:
        """All that the checks have found since the fit began."""
        return self._named([*self.start.findings, *self.remarks])

    @property
    def news(self) -> list[Finding]:
        """The findings to warn of after a new fit."""
        return self.findings

    @property
    def outputs(self) -> list[str]:
        return self.start.outputs

    def _named(self, findings: Iterable[Finding]) -> list[Finding]:
        return [found.about(self.name) if found.series is None else found for found in findings]

    def changed(self, change: Callable[[Any], Fitted]) -> Timeline:
        """Return a copy with `change` applied to the fit. It must not affect the filter."""
        timeline = Timeline(change(self.start), self.history, self.remarks)
        timeline.end = change(self.end)
        return timeline

    def of_part(self, name: Hashable) -> Timeline:
        """Return the timeline of one part of a composite, whose parts all see the same rows."""
        assert isinstance(self.start, Composite)
        start = self.start.parts[name]
        timeline = Timeline(start, self.history.mapped(start.inputs), self.remarks)
        if isinstance(end := vars(self).get("end"), Composite):
            timeline.end = end.parts[name]
        return timeline

    def on_each(self, X: Any, y: Any, call: Callable[..., Any]) -> dict[Hashable, Any]:
        return {None: call(self, X, y)}

    def fails_on(self, X: Any, scored: Collection[Hashable]) -> bool:
        start = self.start
        if not (isinstance(start, SideBySide) and start.errors):
            return False
        with Collected():
            rows = self.history.read(X)
        own = {name: start.rows_of(name, self.training).holder(0) for name in start.errors}
        own = {name: own[name] for name in own if has_values(start.rows_of(name, rows).holder(0))}
        return is_a_failure(own, self.training.n)

    def placed(self, X: Any, y: Any, origin: str) -> tuple[Fitted, Rows, int]:
        """Read X and y. Return the fit at the state before them, the rows, and a count.

        If y is left out, the stored series is used. The count is of the rows that lie in the
        future, for which the series is NaN.
        """
        history, rows = self.history, self.history.read(X, y)
        first = history.find(rows, origin)
        fitted = self.end if first is None else self.start
        fitted = fitted.after(history.seen.between(0, first)) if first else fitted
        if history.has_series(rows):
            return fitted, rows, 0
        known = np.empty(0) if first is None else history.series_on(rows)
        series = np.append(known, np.full(rows.n - len(known), np.nan))
        rows = rows._replace(y=self.training.holding({Y: series}, rows.n).y)
        return fitted, rows, rows.n - len(known)

    def filter(self, X: Any, y: Any, origin: str, seed: int = 0, added: bool = False) -> Any:
        """Filter X and y. If `added`, keep the rows that `absent=` inserts in the result."""
        fitted, rows, n_ahead = self.placed(X, y, origin)
        rows = rows._replace(given=None) if added else rows
        filtered = fitted.filter(rows)
        filtered = filtered if rows.given is None else filtered.taken(rows.given)
        if not n_ahead:
            return filtered
        if (known := rows.between(0, -n_ahead)).n:
            filtered = replace(filtered, guard=fitted.filter(known).guard)
            fitted = fitted.after(known)
        sampling = Sampling(int(np.clip(10_000_000 // n_ahead, 100, DEFAULT_PATHS)), (seed,))
        law = fitted.ahead(rows.between(-n_ahead), sampling)
        if rows.given is not None:
            law = SomeSteps(law, rows.given[rows.given >= rows.n - n_ahead] - rows.n + n_ahead)
        return replace(filtered, ahead=law)

    def sampling(self, request: Request) -> Sampling:
        n_paths = request.n_paths or self.start.estimator.default_paths
        return Sampling(n_paths, (request.seed,), request.bootstrap)

    def outlook(
        self, request: Request, X: Any, panel: Neighbours | None = None
    ) -> tuple[Callable[[], Any], pd.Index]:
        """Return what builds the `PathLaw`, given the future covariates, and the steps' labels."""
        horizon, panel = request.horizon, panel or Neighbours()
        future, labels = future_rows(self.history, horizon, X, request.limit, panel)
        sampling, fitted = self.sampling(request), self.end
        if request.uncertain:
            n = min(max(sampling.n_paths // (_PATHS_PER_DRAW * len(fitted.models)), 1), _MOST_DRAWS)
            drawn = self.start.with_drawn_parameters(n, sampling.generator())
            fitted = drawn.after(self.history.seen)

        def make() -> Any:
            whole, unknown = fitted.ahead(future, sampling), fitted.unknown(future)
            steps = np.arange(future.n) if future.given is None else future.given
            law = whole if future.given is None else whole.some_steps(steps)
            if unknown is not None and unknown[steps].any():
                known = np.flatnonzero(~unknown[steps])
                law = copy.copy(law)
                law.known = known, whole.some_steps(steps[known] if len(known) else steps)
            return law

        return make, labels

    def ahead(self, request: Request, X: Any) -> Any:
        """Return the `PathLaw` of the rows after the last one seen."""
        make, labels = self.outlook(request, X)
        law = make()
        law.index = labels
        return law

    def updated(self, X: Any, y: Any, overlap: str) -> Timeline:
        """Return the timeline updated with new or revised rows, and warn of suspicious ones."""
        history, end = self.history, self.end
        with Collected() as found:
            old, new = history.sorted_out(history.read(X, y), overlap)
            if old is not None:
                found += end.doubts_about(old)
                history = history.with_revisions(old)
                if self.start.is_outdated_by(history.seen):
                    rows = (history if new is None else history.appended(new)).seen
                    outcome = next(self.start.estimator.fit_many(rows, [rows.whole]))
                    return Timeline.of(outcome, rows, history.reader)
                end = self.start.after(history.seen)
            if new is not None:
                found += end.doubts_about(new)
                end, history = end.after(new), history.appended(new)
            found += end.doubts() if end is not self.end else ()
        found = list({(own.series, own.text): own for own in self._named(found)}.values())
        report(*found)
        later = Timeline(self.start, history, [*self.remarks, *found])
        later.end = end
        return later

    def rows_to_refit(self) -> Rows:
        """Return all rows. Unweighted ones take the last positive training weight before them."""
        history, rows, weights = self.history, self.history.whole, self.training.weights
        if weights is None:
            return rows
        first = 0 if history.earlier is None else history.earlier.n
        at: np.ndarray = first + np.arange(len(weights))
        if history.revised and rows.times is not None:
            at = rows.times.searchsorted(self.training.times)  # type: ignore[arg-type]
        positive = np.flatnonzero(weights)
        before = at[positive].searchsorted(np.arange(rows.n), "right") - 1
        spread = weights[positive[np.maximum(before, 0)]]
        spread[at] = weights
        return rows._replace(weights=spread)

    def refitted(self, estimator: Any, window: int | None) -> Timeline:
        estimator.reader().check_same_steps(self.start.estimator.reader())
        rows = self.rows_to_refit()
        outcome, first = self.start.refitted(estimator, rows, window)
        return Timeline.after_refit(outcome, rows, first, self.history.reader)


def _fitted(outcome: Fitted | Failure, remarks: Iterable[Finding] = ()) -> Fitted:
    if isinstance(outcome, Failure):
        report(*remarks, *outcome.findings)
        raise outcome.error
    return outcome


def has_values(column: tuple[Table, int]) -> bool:
    return column[0].has(column[1]) and not pd.isna(column[0].raw(column[1])).all()


def is_a_failure(unscored: Mapping[Hashable, tuple[Table, int] | None], n_rows: int) -> bool:
    """Warn of series that have rows but no score. Say whether that is the model's fault.

    Each comes with its training column, if it has one. A series is left out if it did not
    vary, or is young: it had values on under half of the `n_rows` that others had. Any other makes
    the score minus infinity, or a search would favour failing.
    """
    values = {name: own and own[0].numbers_if_any(own[1]) for name, own in unscored.items()}
    seen = {name: y[y == y] for name, y in values.items() if y is not None}
    failed = [name for name, y in seen.items() if len(y) >= n_rows / 2 and np.ptp(y)]
    if unscored:
        code = Code.SERIES_UNSCORED if failed else Code.SERIES_NOT_FITTED
        report(finding(code, count=len(failed or unscored), names=(failed or [*unscored])[:20]))
    return bool(failed)
