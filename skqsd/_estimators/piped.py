"""Pipelines and searches as skqsd's own estimators, so that panels and backtests take them."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import clone

from .._fitted.base import Composite, Failure, Fitted, Outcomes
from .._fitted.timeline import Request, Timeline
from .._laws.paths import Sampling
from .._rows.reading import Reader
from .._rows.store import Inputs, Rows, Span
from .._rows.table import as_sliceable, take
from .._utils.notices import Code, Collected, finding, refusal
from . import steps as daily
from .estimator import Estimator, name_series, timeline_of
from .wrappers import through, unwrap


def as_estimator(estimator: Any, known: Collection[Any] = ()) -> Estimator:
    return estimator if isinstance(estimator, Estimator) else Wrapped(estimator, known)


class Wrapped(Estimator):
    """A pipeline or a search, which is fitted whole on each span.

    `known` names the columns whose future values its steps may see.
    """

    def __init__(self, estimator: Any, known: Collection[Any] = ()) -> None:
        self.estimator, self.known = estimator, known

    def column_namers(self) -> list[Any]:
        return unwrap(self.estimator, fitted=False)[1].column_namers()

    def reader(self) -> Reader:
        """Return a lenient reader, since the inner model checks its rows itself."""
        reader = Reader.of_all([Reader.of(vars(namer)) for namer in self.column_namers()])
        return reader._replace(events=True)

    def fit_many(
        self, rows: Rows, spans: Sequence[Span], previous: Any = None, stride: int = 1
    ) -> Iterator[Fitted | Failure]:
        for span in spans:
            with Collected() as findings:
                try:
                    outcome = self._fit_one(rows.cut(span))
                except Exception as error:  # other people's steps may raise anything
                    outcome = Failure(error.with_traceback(None), tuple(findings))
            yield outcome

    def _fit_one(self, rows: Rows) -> Any:
        whole = clone(self.estimator)
        if rows.picked and rows.table.shape[1] > 1:
            name_series(unwrap(whole, fitted=False)[1], rows.name_of(0))
        whole.fit(*rows.native())
        if np.isnan(getattr(whole, "best_score_", 0.0)):
            raise ValueError("The search scored no candidate on every fold. Use fewer folds.")
        steps, model = unwrap(whole)
        if not isinstance(timeline := timeline_of(model), Timeline):
            if steps:
                cause = "backtest takes no steps before a Panel. Put the pipeline in it."
                raise refusal(Code.UNSOUND_BACKTEST, cause=cause)
            return timeline.side_by_side(self.known)
        fitted = fitted_of(whole, self, rows.n)
        if steps and rows.y is None and _is_rescaled(timeline, rows):
            return fitted.having(finding(Code.RESCALED_SERIES))
        return fitted


def fitted_of(whole: Any, estimator: Wrapped, n: int) -> "Searched":
    steps, model = unwrap(whole)
    timeline, cls = timeline_of(model), Piped if steps else Searched
    parts = {"model": timeline.start}
    return cls(estimator=estimator, own_findings=timeline.remarks, parts=parts, whole=whole, n=n)


class Searched(Composite):
    """A fitted search, whose best estimator reads the rows as they are."""

    whole: Any  # the fitted search or pipeline
    n: int  # the number of rows that it was given

    @property
    def record(self) -> Mapping[str, float]:
        return self.main.record


class Piped(Searched):
    """A fitted pipeline. A step may use any row that it is given, so all of them are kept."""

    seen: tuple[Any, Any] = (None, None)  # the X and the y that it has passed, if any

    causal = False

    def _with(self, rows: Rows) -> tuple[Any, Any]:
        """Return the X and the y seen so far, followed by those of some rows."""
        X, y = map(_joined, self.seen, map(as_sliceable, rows.native()))
        return X, y

    def _transformed(self, X: Any, y: Any, like: Rows) -> Rows:
        (steps, model), n = unwrap(self.whole), len(y if X is None else X)
        X = through(steps, X if like.X is None else like.X.like_the_original(X))
        with Collected():  # the fit has said what is odd about the layout
            rows = timeline_of(model).history.read(X, y)
        for given, made in ((self.n, timeline_of(model).training.n), (n, rows.n)):
            if given != made:
                cause = (
                    f"A step turned {given} rows into {made}, so forecasts cannot be matched to "
                    "dates. Keep every row; NaN marks a missing one."
                )
                raise refusal(Code.UNSOUND_BACKTEST, cause=cause)
        return rows

    def filter(self, rows: Rows) -> Any:
        every = self._transformed(*self._with(rows), rows)
        return self.main.filter(every).taken(slice(-rows.n, None))

    def after(self, rows: Rows) -> Self:
        return replace(self, seen=self._with(rows))

    def ahead(self, future: Rows, sampling: Sampling) -> Any:
        """Forecast with unknown future values masked. Raise if that changes a covariate."""
        X, y = self._with(future)
        origin, inputs = len(y if X is None else X) - future.n, self.main.inputs
        time: Any = future.calendar and future.calendar.column
        known = [future.table.places.get(key, key) for key in (*self.estimator.known, time)]
        known = [j for j in known if isinstance(j, int) and not self._is_series(j, future)]
        told = self._transformed(X, y, future)
        blind = self._transformed(_masked(X, origin, known), _masked(y, origin, ()), future)
        for j, lag in inputs.lags.items():
            read = slice(int(max(origin - lag, 0)), int(max(told.n - lag, 0)))
            if not np.allclose(told.numbers(j)[read], blind.numbers(j)[read], 1e-9, 0, True):
                cause = (
                    "The covariates that the pipeline hands the model depend on columns of X past "
                    "the forecast's origin. Lag them with exog_lag=, or name the columns of X "
                    "whose values really are known in advance in known_ahead=."
                )
                raise refusal(Code.UNSOUND_BACKTEST, cause=cause)
        ahead = blind.between(origin).overwritten(dict.fromkeys(inputs.beside, (True, np.nan)))
        ahead = ahead._replace(times=told.between(origin).times)
        return self.main.after(blind.between(0, origin)).ahead(ahead, sampling)

    def _is_series(self, j: int, rows: Rows) -> bool:
        alone = rows.y is None and rows.table.shape[1] == 1
        return alone or rows.table.label(j) == unwrap(self.whole)[1].reader().series

    def realised(self, rows: Rows, observed: Outcomes, summed: bool) -> Outcomes:
        if len(self.main.inputs.series) == 1:
            return self.main.realised(rows, observed, summed)
        every = self._transformed(*self._with(rows), rows)
        return self.main.realised(every.between(-rows.n), observed, summed)

    @property
    def inputs(self) -> Inputs:
        """No columns, since `ahead` masks future values itself."""
        return Inputs()


def _joined(old: Any, new: Any) -> Any:
    if old is None or new is None:
        return new
    return np.concatenate([old, new]) if isinstance(old, np.ndarray) else pd.concat([old, new])


def _masked(data: Any, first: int, known: Collection[int]) -> Any:
    """Return data with the last row before `first` repeated, but for the columns known ahead."""
    if data is None or (data.ndim == 1 and known):
        return data
    masked = take(data, np.minimum(np.arange(len(data)), first - 1))
    if isinstance(data, pd.DataFrame | pd.Series):
        masked = masked.set_axis(data.index)
    for j in known:
        if isinstance(data, pd.DataFrame):
            masked.isetitem(j, data.iloc[:, j].array)
        else:
            masked[:, j] = data[:, j]
    return masked


def _is_rescaled(timeline: Timeline, rows: Rows) -> bool:
    """Whether the model's series is a multiple of a column of X, up to a shift."""
    table, at = timeline.training.holder(timeline.start.inputs.series[0])
    if (series := table.numbers_if_any(at)) is None or len(series) != rows.n:
        return False
    seen = ~np.isnan(series)
    steps = np.diff(series[seen][:50])
    for j in range(rows.table.shape[1]):
        if rows.table.has(j) and rows.table.raw(j).dtype.kind in "fiu":
            theirs = np.diff(rows.table.raw(j)[seen][:50].astype(float))
            factor = theirs @ steps / (steps @ steps or 1.0)
            if factor and abs(factor - 1) > 1e-6 and np.allclose(theirs, factor * steps, atol=0):
                return True
    return False


class PipedTimeline:
    """A panel's fitted pipeline or search for one series. It answers as a `Timeline` does."""

    def __init__(self, whole: Any) -> None:
        self.whole, (self._steps, model) = whole, unwrap(whole)
        self._inner: Timeline = timeline_of(model)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self._inner, name)

    def _passed(self, rows: Rows | None) -> Any:
        return None if rows is None else through(self._steps, rows.native()[0])

    def filter(self, X: Rows, y: Any, *options: Any) -> Any:
        return self._inner.filter(self._passed(X), y, *options)

    def placed(self, X: Rows, y: Any, origin: str) -> tuple[Fitted, Rows, int]:
        return self._inner.placed(self._passed(X), y, origin)

    def outlook(self, request: Request, X: Any, panel: Any = None) -> tuple[Any, pd.Index]:
        return self._inner.outlook(request, self._passed(X), panel)

    def updated(self, X: Rows, y: Any, overlap: str) -> "PipedTimeline":
        whole = daily.with_own_steps(self.whole)
        return PipedTimeline(daily.update(whole, X.native()[0], overlap=overlap))

    def refitted(self, estimator: Any, window: int | None) -> "PipedTimeline":
        with Collected():  # the panel reports the new fit's findings
            return PipedTimeline(daily.refit(daily.with_own_steps(self.whole), window))
