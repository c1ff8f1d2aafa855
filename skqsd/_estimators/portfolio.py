import copy
from collections.abc import Hashable, Mapping
from dataclasses import KW_ONLY, dataclass, replace
from functools import partial
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from .._fitted.book import Book
from .._fitted.calibrated_book import CalibratedBook
from .._fitted.joint import Joint
from .._fitted.timeline import Timeline
from .._laws.paths import DEFAULT_PATHS, checked
from .._rows.calendar import stored
from .._rows.dates import date_columns
from .._rows.future import Neighbours, future_rows
from .._rows.history import History, divided
from .._rows.markets import Moves, Weights, read_weights
from .._rows.reading import Reader
from .._rows.store import Rows
from .._rows.table import Table, as_sliceable
from .._summaries import Report
from .._utils import checks
from .._utils.notices import Collected
from .._utils.several import Announced
from .._utils.statistics import tail_statistics
from .dcc import DCC
from .estimator import Estimator, holding, seed_of, whole_seed
from .garch import GARCH

# Estimates of these are noisy, and give a worse value at risk than held values.
_CORRELATIONS = {"alpha": 0.005, "beta": 0.99}


@dataclass(eq=False, repr=False)
class Portfolio(Estimator):
    """The result of a book of positions, with the methods of a volatility model.

    A joint model gives the book's scale. Its tails are fitted to the returns that today's holdings
    would have had. A position without a return, as when its exchange is closed, earns 0.

    Parameters
    ----------
    model : DCC, optional
        The joint model, which is fitted as `model_`. The default has the margins
        ``GARCH(mean="zero")``, the t law, and correlations held at alpha 0.005 and beta 0.99.
    weights : dict, Series, DataFrame or array-like, optional
        A weight for each column of returns, by name; they may be negative, and need not add up to
        1. A frame with a time index is a book that changes: each of its rows is held from its own
        date on, and so must be known before that date's returns. A forecast holds the next row's.
    shares : dict, Series, DataFrame or array-like, optional
        In place of `weights`, the units held. X then holds prices, and results are in money.
    tails : {"fitted", "model"}, default="fitted"
        "fitted" has a mean of 0, and allows for serial correlation over several rows. "model" is
        the joint model's own law, with its means, and ``bootstrap=True`` then draws whole dates.

    Examples
    --------
    >>> from skqsd import Portfolio, datasets
    >>> returns = datasets.make_returns(random_state=0)
    >>> book = Portfolio(weights=dict.fromkeys(returns, 0.2)).fit(returns)
    >>> list(book.forecast(10, quantiles=[0.01], cumulative=True))
    ['mean', 'variance', 'q0.01', 'es0.01']
    >>> list(book.what_if({"A": -0.2}).index)
    ['now', 'after', 'change']
    """

    model: DCC | None = None
    weights: Any = None
    _: KW_ONLY
    shares: Any = None
    tails: str = "fitted"

    tail_model: ClassVar = staticmethod(partial(GARCH, leverage=True, dist="hansen", mean="zero"))

    def __setstate__(self, state: dict[str, Any]) -> None:
        before = {"shares": None, "tails": "model"}  # for files that were saved without these
        super().__setstate__(state | {"attributes": before | state["attributes"]})

    def _joint_model(self) -> DCC:
        if self.model is None:
            return DCC(GARCH(mean="zero"), dist="t", method="composite", fixed={**_CORRELATIONS})
        if not isinstance(self.model, DCC):
            raise ValueError(
                f"model must be a DCC, such as DCC(GARCH()); got {type(self.model).__name__}. Pass "
                "holdings by name, as weights= or shares=."
            )
        return self.model

    def column_namers(self) -> list[Any]:
        return self._joint_model().column_namers()

    def reader(self) -> Reader:
        checks.one_of("tails", self.tails, ("fitted", "model"))
        reader = self._joint_model().reader()
        if (self.weights is None) == (self.shares is None):
            raise ValueError("Pass either weights=, to fit on returns, or shares=, for prices.")
        return reader

    def held(self) -> tuple[Any, str]:
        return (self.weights, "weights") if self.shares is None else (self.shares, "shares")

    def holdings(self, joint: Joint, training: Rows) -> Weights:
        """Return the weights or the shares, matched to the series of a joint fit."""
        held, name = self.held()
        series, time = list(joint.columns), joint.estimator.time
        return read_weights(held, series, joint.errors, time, training, name)

    def fit_one(self, rows: Rows) -> Book:
        model, kind = self._joint_model(), CalibratedBook if self.tails == "fitted" else Book
        if self.shares is None:
            return kind.of(self, model.fit_one(rows), rows)
        moves = Moves.of(rows, model.series_in(rows))
        joint = model.fit_one(moves.as_returns(rows))
        return kind.of(self, joint, rows, own_findings=tuple(moves.findings))

    @property
    def _fitted(self) -> Timeline:
        """The timeline with the current holdings, which may be changed without refitting."""
        timeline = super()._fitted
        if (self.shares is None) != (timeline.start.estimator.shares is None):
            raise ValueError("The holdings have changed between weights and shares. Call `fit`.")
        weights = self.holdings(timeline.start.joint, timeline.training)
        return timeline.changed(lambda book: replace(book, weights=weights))

    @property
    def model_(self) -> DCC:
        """The fitted joint model, as a copy. With shares it is of simple returns in percent."""
        timeline = super()._fitted
        if self.shares is None:
            return holding(timeline.of_part("model"))
        book, history = timeline.start, timeline.history
        returns = history.keep(book.market(history.seen).returns)
        _, training, added = divided(returns, 0, history.first.n)
        seen = History(history.reader, book.joint.inputs, training, added=added)
        return holding(Timeline(book.joint, seen))

    def returns(self, X: Any = None) -> pd.Series:
        """Return the book's return, or profit, on each row of X; by default on the rows seen."""
        timeline = self._fitted
        book, rows = timeline.start, timeline.history.seen
        if X is not None:
            with Announced():
                rows = timeline.history.read(X)
            with Collected():  # a gap before the rows does not matter here
                book = timeline.placed(rows, None, "auto")[0]
        rows = rows if rows.given is None else rows.taken(rows.given)
        index = pd.RangeIndex(rows.n) if rows.times is None else rows.index
        return pd.Series(book.returns(rows), index, name="portfolio")  # type: ignore[attr-defined]

    def risk_contributions(
        self,
        level: float = 0.025,
        horizon: int = 1,
        X: Any = None,
        *,
        groups: Mapping[Hashable, Hashable] | pd.Series | None = None,
        n_paths: int = DEFAULT_PATHS,
        bootstrap: bool | None = None,
        random_state: Any = None,
    ) -> pd.Series:
        """Return each position's mean result in the portfolio's tail, summed over the horizon.

        They add up to the expected shortfall of ``forecast(horizon, cumulative=True)``, whose
        other arguments these are. A loss is negative, so a hedge is positive. `groups` maps each
        series to a group, by which they are then summed.
        """
        level, joint = checks.real("level", level, 0, 1), super()._fitted.start.joint
        with Announced():
            law = self._ahead(horizon, X, True, n_paths, bootstrap, random_state)
            law.report_doubts()
            parts = pd.Series(checked(law.contributions(level)), list(joint.parts))
        parts = parts.reindex(joint.series, fill_value=0.0).rename(f"es{level:.12g}")
        if groups is None:
            return parts
        groups = checks.by_name("groups", groups, '{"SPY": "stocks"}')
        if lacking := [name for name in parts.index[parts != 0] if pd.isna(groups.get(name))]:
            raise ValueError(f"groups has none for {lacking[:20]}. Give each position a group.")
        return parts.groupby(groups.get, sort=False).sum()

    def what_if(
        self, trades: Any, level: Any = 0.01, horizon: Any = 1, X: Any = None, **options: Any
    ) -> pd.DataFrame:
        """Return the risk now and after some trades. Nothing changes, and no margin is refitted.

        Parameters
        ----------
        trades : dict or Series
            What is added to some positions, in the holdings' units.
        level : float or list of float, default=0.01
        horizon, X, **options
            Those of `forecast`. The risk is of the sum over the horizon.

        Returns
        -------
        DataFrame
            The rows `now`, `after` and `change`, with the columns of `forecast`.
        """
        book: Any = (timeline := self._fitted).start
        series, errors = list(book.joint.columns), book.joint.errors
        trades = dict.fromkeys(series, 0.0) | checks.by_name("trades", trades, '{"TLT": 800}')
        added = read_weights(trades, series, errors, argument="trades").of_all.values
        held = book.weights.of_all.on_next(_next_row(timeline.history, horizon))
        after = copy.copy(self).set_params(**{self.held()[1]: held + added[0]})
        seed = whole_seed(seed_of(self, options.get("random_state"), 0))  # the same draws for both
        options |= {"quantiles": level, "cumulative": True, "random_state": seed}
        each = {"now": self, "after": after}.items()
        rows = {name: own.forecast(horizon, X, **options).iloc[-1] for name, own in each}
        return pd.DataFrame(rows | {"change": rows["after"] - rows["now"]}).T

    def stressed_shortfall(
        self, level: float = 0.025, horizon: int = 10, window: int = 250
    ) -> pd.Series:
        """Return the historical shortfall of today's holdings in their worst window of `history_`.

        Each window's outcomes are all its sums of `horizon` consecutive rows. Before a series has
        listed, its return is the one that the others lead one to expect.

        Returns
        -------
        Series
            `es`, and the `start` and the `end` of that window.
        """
        timeline: Any = self._fitted
        rows, level = timeline.history.whole, checks.real("level", level, 0, 1)
        window = checks.whole("window", window, 2, rows.n)
        horizon = checks.whole("horizon", horizon, 1, window)
        exposures = timeline.end.held_next(_next_row(timeline.history, 1))[1]
        results = exposures @ timeline.start.replayed(rows)
        sums = sliding_window_view(results, horizon).sum(axis=1)
        windows = np.sort(sliding_window_view(sums, window - horizon + 1), axis=1)
        shortfalls = tail_statistics(windows, np.array([level]))[1][:, 0]
        first = int(shortfalls.argmin() if level <= 0.5 else shortfalls.argmax())
        start, end = rows.index[[first, first + window - 1]]
        return pd.Series({"es": shortfalls[first], "start": start, "end": end}, dtype=object)

    def stress(self, returns: Any, horizon: Any = 1, **options: Any) -> pd.DataFrame:
        """Forecast as if the next rows were the given ones. The portfolio does not change.

        Parameters
        ----------
        returns : DataFrame, Series or dict
            The next rows, or one row by name. They count as next whatever their dates, so a past
            crash can be replayed. With `shares` they hold prices. NaN marks a series of which the
            scenario says nothing.
        horizon : int, default=1
        **options
            Those of `forecast`.
        """
        timeline: Any = self._fitted
        rows, lacking = _as_next_rows(timeline.start.joint, timeline.history, returns)
        twin = holding(timeline.changed(partial(replace, mends_splits=False)), copy.copy(self))
        try:
            return twin.update(rows).forecast(horizon, **options)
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


def _next_row(history: History, horizon: Any) -> Rows:
    """Return the rows ahead with their dates alone, which is all that the holdings need."""
    bare = history.mapped(history.inputs._replace(lags={}))
    return future_rows(bare, horizon, None, checks.MAX_HORIZON, Neighbours())[0]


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
