import copy
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from .._fitted.book import Book
from .._fitted.joint import Joint
from .._fitted.timeline import Timeline
from .._laws.guard import checked
from .._laws.paths import DEFAULT_PATHS
from .._rows.calendar import stored
from .._rows.dates import date_columns
from .._rows.history import History
from .._rows.reading import Reader
from .._rows.store import Rows
from .._rows.table import Table, as_sliceable
from .._summaries.report import Report
from .._utils import checks
from .._utils.notices import Collected
from .._utils.several import Announced
from .dcc import DCC
from .estimator import Estimator, holding


@dataclass(eq=False, repr=False)
class Portfolio(Estimator):
    """The weighted sum of a `DCC`'s series, with the methods of a volatility model.

    A position without a return, as when its exchange is closed, earns 0. Step 1 is exact.
    Later tails are simulated, with volatilities and correlations that move along each path, and
    later variances are those of `DCC.forecast_covariance`. ``bootstrap=True`` draws whole dates.

    Parameters
    ----------
    model : DCC
        It is cloned, and fitted as `model_`.
    weights : dict, Series, DataFrame or array-like
        A weight for each series, by name; they may be negative, and need not add up to 1. A frame
        with a time index is a book that changes: each of its rows is held from its own date on,
        and so must be known before that date's returns. A forecast holds the next row's weights.

    Examples
    --------
    >>> from skqsd import DCC, Portfolio, datasets
    >>> returns = datasets.make_returns(random_state=0)
    >>> book = Portfolio(DCC(dist="t"), dict.fromkeys(returns, 0.2)).fit(returns)
    >>> list(book.forecast(10, quantiles=[0.01], cumulative=True))
    ['mean', 'variance', 'q0.01', 'es0.01']
    >>> list(book.risk_contributions().index)
    ['A', 'B', 'C', 'D', 'E']
    """

    model: DCC
    weights: Any

    def reader(self) -> Reader:
        if not isinstance(self.model, DCC):
            raise ValueError(f"model must be a DCC, such as DCC(GARCH()); got {self.model!r}.")
        return self.model.reader()

    def fit_one(self, rows: Rows) -> Book:
        return Book.of(self, self.model.fit_one(rows), rows)

    @property
    def _fitted(self) -> Timeline:
        """The timeline with the current `weights`, which may be changed without refitting."""
        timeline = super()._fitted
        weights = Book.of(self, timeline.start.joint, timeline.training).weights
        return timeline.changed(lambda book: replace(book, weights=weights))

    @property
    def model_(self) -> DCC:
        """The fitted joint model, as a copy."""
        return holding(super()._fitted.of_part("model"))

    def returns(self, X: Any = None) -> pd.Series:
        """Return the portfolio's return on each row of X, by default on the rows seen so far."""
        timeline = self._fitted
        book, rows = timeline.start, timeline.history.seen
        if X is not None:
            with Announced():
                rows = timeline.history.read(X)
            with Collected():  # only a later listing matters here, and no gap
                book = book if timeline.history.find(rows, "auto") == 0 else timeline.end
        rows = rows if rows.given is None else rows.taken(rows.given)
        index = pd.RangeIndex(rows.n) if rows.times is None else rows.index
        return pd.Series(book.returns(rows), index, name="portfolio")  # type: ignore[attr-defined]

    def risk_contributions(
        self,
        level: float = 0.025,
        horizon: int = 1,
        X: Any = None,
        *,
        n_paths: int = DEFAULT_PATHS,
        bootstrap: bool | None = None,
        random_state: Any = None,
    ) -> pd.Series:
        """Return each position's mean result in the portfolio's tail, summed over the horizon.

        They add up to the expected shortfall of ``forecast(horizon, cumulative=True)``, whose
        other arguments these are. A loss is negative, so a hedge is positive.
        """
        level, joint = checks.real("level", level, 0, 1), super()._fitted.start.joint
        with Announced():
            law = self._ahead(horizon, X, True, n_paths, bootstrap, random_state)
            law.report_doubts()
            parts = pd.Series(checked(law.contributions(level)), list(joint.parts))
        return parts.reindex(joint.series, fill_value=0.0).rename(f"es{level:.12g}")

    def stress(self, returns: Any, horizon: Any = 1, **options: Any) -> pd.DataFrame:
        """Forecast as if the next rows were the given ones. The portfolio does not change.

        Parameters
        ----------
        returns : DataFrame, Series or dict
            The next rows, or one row by name. They count as next whatever their dates, so a past
            crash can be replayed. NaN marks a series of which the scenario says nothing.
        horizon : int, default=1
        **options
            Those of `forecast`.
        """
        timeline: Any = self._fitted
        rows, lacking = _as_next_rows(timeline.start.joint, timeline.history, returns)
        try:
            return copy.copy(self).update(rows).forecast(horizon, **options)
        except ValueError as error:
            if not lacking:
                raise
            raise ValueError(
                f"{error} The scenario has no values for {lacking}; add them."
            ) from None

    def covariance(self) -> pd.DataFrame:
        """Return the covariance of the free parameters in `params_`."""
        return self.model_.covariance()

    def summary(self, *, level: float = 0.95) -> Report:
        """Return the model's summary."""
        return self.model_.summary(level=level)


def _as_next_rows(joint: Joint, history: History, returns: Any) -> tuple[Rows, list[Hashable]]:
    """Return a scenario as the rows after the last one seen, and the covariates that it lacks."""
    series, ours = list(joint.columns), history.first.table
    if isinstance(returns, Mapping | pd.Series):
        frame = pd.DataFrame([dict(returns)])
    elif hasattr(returns, "columns"):
        frame = as_sliceable(returns)
    elif (array := np.atleast_2d(returns)).ndim == 2 and array.shape[1] == len(series):
        frame = pd.DataFrame(array, columns=pd.Index(series))
    else:
        raise ValueError(
            f"The scenario must be a frame, a dict by name, or rows of {len(series)} returns; got "
            f"the shape {np.shape(returns)}."
        )
    labels = [ours.label(j) for j in range(ours.shape[1])]
    known = {*labels, *frame.columns[date_columns(Table(frame))]}
    unknown = (name for name in frame if name not in known)
    checks.among("The scenario", unknown, series, "the series")
    if missing := [name for name in joint.parts if name not in frame]:
        raise ValueError(
            f"The scenario has no return for {missing[:20]}. Give each series one, or NaN to say "
            "nothing of it."
        )
    lacking = [
        labels[j] for j in (*joint.inputs.lags, *joint.inputs.beside) if labels[j] not in frame
    ]
    times = _times(history, frame.index)
    table = Table(frame.reindex(columns=pd.Index(labels)))
    return Rows(table, None, times, None if times is None else history.calendar), lacking


def _times(history: History, given: pd.Index) -> np.ndarray | None:
    """Return the scenario's dates if they come after the history, or else the next dates."""
    if history.known.times is None:
        return None
    if isinstance(given, pd.DatetimeIndex | pd.PeriodIndex):
        if (times := stored(given)[0])[0] > history.known.times[-1]:
            return times
    due = history.following(len(given))
    return history.likely_times(len(given)) if due is None else stored(due)[0]
