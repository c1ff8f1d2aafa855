"""The estimator of many series."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from itertools import chain
from typing import Any, cast

import numpy as np
import pandas as pd
from sklearn.base import is_classifier

from ..._fitted.joint import SideBySide
from ..._fitted.timeline import Request, Timeline
from ..._fitting.pooling import pooled_covariance
from ..._fitting.uncertainty import warn_of_lost_errors
from ..._rows.history import History
from ..._rows.layouts import Long, Stack, Wide, at_one_frequency, with_steps_checked
from ..._rows.reading import Reader, read_weights, refuse_long
from ..._rows.store import Inputs, Rows
from ..._rows.table import Table
from ..._rows.views import Layout
from ..._summaries import Report, panel_report
from ..._utils.checks import among, whole
from ..._utils.memo import collector_paused
from ..._utils.notices import Action, Code, Collected
from ..._utils.several import OnDemand
from ..auto import AutoStructural
from ..estimator import Estimator, holding
from ..piped import PipedTimeline
from ..steps import with_own_steps
from .fitting import side_by_side
from .plan import Plan
from .timeline import PanelTimeline, Series, fallback_of
from .totals import Totals, members_of


@dataclass(eq=False, repr=False)
class Panel(Estimator):
    """Fit a clone of one estimator to each of many series.

    In a wide frame each column is a series, which may start late and have holes, marked by NaN.
    Columns that the model names, as in `exog` or `offset`, are shared, and dates are left alone.
    In a long frame, each series has its own rows, with its own dates, covariates and exposure.

    A series that fails, at `fit` or on new rows, stops no other.

    Parameters
    ----------
    estimator : estimator or dict
        One of skqsd's for one series, or a search or a pipeline around one, or a dict of these by
        series. For a wide frame leave its `series` unset; a search's folds and `burn` count from a
        series' first row.
    n_jobs : int, optional
        The number of joblib workers for `fit`. A pooled fit runs in one process.
    by : str, int or list, optional
        The column, or index level, that names the series of a long frame. Rows of different series
        may interleave, and row outputs follow the input's rows. With a list, such as
        ``["store", "product"]``, outputs have an index level for each, under its own name.
    totals : list of lists, default=()
        The sums to forecast as well, each by the keys that it keeps: ``[]`` is everything, and
        ``["store"]`` each store. A key that is summed over reads "all". The means then add up.
    pooled : list of str, or True, default=()
        Parameters that all series share, estimated jointly. True is all that have no units.
    fallback : estimator, optional
        For the series whose fit raises or does not converge. It reads the same `series`, `time`
        and `offset`. With or without it, n counts of zero get a rate near 1/n.
    shared : list, optional
        Further columns of a wide frame that are no series, such as a pipeline's raw covariates.
    progress : bool, optional
        Whether to show a progress bar; by default, on a terminal.

    Examples
    --------
    >>> from skqsd import GARCH, Panel, datasets
    >>> returns = datasets.load_sp500()["ret"]
    >>> frame = returns.to_frame("all").assign(late=returns["2010":])
    >>> Panel(GARCH()).fit(frame).params_["beta"].round(2).to_dict()
    {'all': 0.89, 'late': 0.8}
    >>> long = frame.melt(ignore_index=False).dropna()
    >>> Panel(GARCH(), by="variable", pooled=True).fit(long).params_["beta"].nunique()
    1
    """

    estimator: Any
    n_jobs: int | None = None
    _: KW_ONLY
    by: Any = None
    totals: Any = ()
    pooled: Any = ()
    fallback: Any = None
    shared: Any = None
    progress: bool | None = None

    def column_namers(self) -> list[Any]:
        return Plan(self.estimator).namers

    def reader(self) -> Reader:
        if self.by is not None:
            raise TypeError("A long Panel cannot be part of another estimator. Put that in it.")
        return Plan(self.estimator, self.fallback).reader()._replace(wide=True)

    def read(self, X: Any) -> tuple[PanelTimeline, Rows, list[Hashable]]:
        """Read X. Return an unfitted `PanelTimeline`, the rows and, if wide, the series."""
        plan, table = Plan.checked(self.estimator, self.fallback, self.pooled), Table(X)
        layout: Wide | Long
        if self.by is None:
            refuse_long(table, is_classifier(plan.namers[0]))
            reader = plan.reader()
            rows = reader.read(X)
            layout, names = plan.wide(rows, self.shared)
        else:
            layout, names = plan.long(table, self.by), []
            reader = plan.reader()
            rows = layout.read(X, reader)
        return PanelTimeline(plan, layout, reader, Layout.of(table), rows.calendar), rows, names

    @collector_paused()
    def _learn(self, X: Any, y: Any, sample_weight: Any) -> PanelTimeline:
        with Collected() as found:
            panel, rows, names = self.read(X)
            if sample_weight is not None:
                rows = rows._replace(weights=read_weights(sample_weight, rows))
            stack = split(panel, rows, names)
        panel.plan.check_names(stack.spans)
        members_of(self.totals, panel.layout.keys, stack.spans)
        return panel.fitted(stack, found, self.n_jobs, self.progress)

    def _forecast_of(self, request: Request, X: Any) -> Any:
        laws = (panel := self._fitted).ahead(request, X)
        members = members_of(self.totals, panel.layout.keys, panel.series)
        if not members:
            return laws
        if (key := tuple(members)) not in panel.totals:
            own = panel.plan.namers[0]
            model = AutoStructural(getattr(own, "seasons", "auto"))
            model.holidays = getattr(own, "holidays", None)
            panel.totals[key] = Totals(panel, members, lambda X: Panel(model).fit(X)._fitted)
        return panel.totals[key].added_to(laws, request)

    def fit_one(self, rows: Rows) -> SideBySide:
        plan = Plan.checked(self.estimator, self.fallback, self.pooled)
        layout, names = plan.wide(rows, self.shared)
        return side_by_side(self, plan, at_one_frequency(layout.split(rows, names)))

    @property
    def estimators_(self) -> Mapping[Hashable, Any]:
        """The fitted estimators, by series, as copies. Pooled parameters are in their `fixed`."""
        return OnDemand(timelines := self._fitted.timelines, lambda name: _holding(timelines[name]))

    @property
    def errors_(self) -> dict[Hashable, Exception]:
        """The exception of each series that could not be fitted. Its outputs are NaN."""
        return {name: own.error for name, own in self._fitted.series.items() if own.error}

    @property
    def fallbacks_(self) -> dict[Hashable, str]:
        """By series, why its estimator was replaced by the fallback or by a constant rate."""
        return {name: own.fallback for name, own in self._fitted.series.items() if own.fallback}

    @property
    def warnings_(self) -> dict[Hashable, list[str]]:
        """The warnings of each series that had any. `findings_` has them with their codes."""
        texts: dict[Hashable, list[str]] = {}
        for one in (one for name in self._fitted.series for one in self._fitted.findings_of(name)):
            if one.code is not Code.SERIES_FAILED and one.code.action is not Action.MEND:
                texts.setdefault(one.series, []).append(one.text)
        return texts

    @property
    def params_(self) -> pd.DataFrame:
        """The parameters, a row for each series; NaN for those in `errors_`."""
        names, fitted = list(self._fitted.series), self._fitted.timelines
        each: Any = [fitted[name].start.params if name in fitted else {} for name in names]
        keys = list(dict.fromkeys(chain.from_iterable(each)))
        return pd.DataFrame(
            np.array([[own.get(k, np.nan) for k in keys] for own in each]), self._fitted.index, keys
        )

    @property
    def pooled_params_(self) -> pd.Series:
        """The parameters that the series share."""
        shared = self._fitted.shared
        return pd.Series({} if shared is None else shared.params, dtype=float)

    @property
    def converged_(self) -> pd.Series:
        """Whether the fit that each series uses converged."""
        pooled = (panel := self._fitted).shared is None or panel.shared.converged
        flags = [
            bool(own.timeline and own.timeline.start.converged and (pooled or own.fallback))
            for own in panel.series.values()
        ]
        return pd.Series(flags, panel.index)

    @property
    def loglik_(self) -> float:
        """The sum of the series' log-likelihoods."""
        return sum(own.start.loglik(own.training) for own in self._fitted.timelines.values())

    @property
    def n_obs_(self) -> int:
        """The number of observed rows in all the series' criteria."""
        return int(self.status_["n_obs"].sum())

    @property
    def last_time_(self) -> Any:
        """The date, or the position, of the last row that any series has seen."""
        return max(own.history.last_time for own in self._fitted.timelines.values())

    @property
    def status_(self) -> pd.DataFrame:
        """A row for each series: `last_time`, `n_obs`, `converged`, `error` and `warnings`.

        A series that has missed an update has an earlier `last_time` than the others. `error` says
        why its own estimator failed, whether or not the fallback stands in.
        """
        series, said = (panel := self._fitted).series.values(), self.warnings_
        last = pd.Series({name: own.history.last_time for name, own in panel.timelines.items()})
        troubles = [str(own.error) if own.error else own.fallback for own in series]
        columns = {
            "last_time": last.reindex(panel.index),
            "n_obs": [t.start.n_obs(t.training) if (t := own.timeline) else 0 for own in series],
            "converged": self.converged_,
            "error": pd.Series(troubles, panel.index, object),
            "warnings": [said.get(name, []) for name in panel.series],
        }
        return pd.DataFrame(columns, panel.index)

    @property
    def history_(self) -> pd.DataFrame:
        """The rows that the fitted series have seen, laid out wide or long as they came."""
        panel = self._fitted
        return panel.layout.joined(
            {n: own.history.as_frame() for n, own in panel.timelines.items()}
        )

    def transform(self, X: Any, y: Any = None, *, path: str | None = None) -> pd.DataFrame:
        """Return a filtered path: by default the first if X is wide, and all if it is long."""
        return self._by_row(X, y, lambda rows: rows.table(path))

    def lead_time_demand(
        self, lead_times: Any, X: Any = None, *, quantiles: Any, **options: Any
    ) -> pd.DataFrame:
        """Forecast each series' sum over its own lead time. A quantile of it is a stock to hold.

        Parameters
        ----------
        lead_times : int, dict or Series
            The number of steps: one for all, or one for each series, and any total, by its key.
        X, quantiles, **options
            Those of `forecast`. X must reach the end of the longest lead time.

        Returns
        -------
        DataFrame
            A row for each series, with the columns of `forecast`.
        """
        series = (panel := self._fitted).series
        known = {**series, **members_of(self.totals, panel.layout.keys, series)}
        by_key = (
            dict(lead_times) if hasattr(lead_times, "keys") else dict.fromkeys(known, lead_times)
        )
        among("lead_times", by_key, known, "the series")
        if lacking := [name for name in series if name not in by_key]:
            raise ValueError(f"lead_times has none for {lacking[:20]}. Give each series one.")
        by_key = {
            k: int(n) if isinstance(n, float) and n % 1 == 0 else n for k, n in by_key.items()
        }
        steps = {name: whole(f"The lead time of {name!r}", n, 1) for name, n in by_key.items()}
        horizon = max(steps.values())
        sums = self.forecast(horizon, X, quantiles=quantiles, cumulative=True, **options)
        names = (sums := sums.droplevel(-1)).index[::horizon]
        return sums.take([k * horizon + steps[n] - 1 for k, n in enumerate(names) if n in steps])

    def covariance(self) -> pd.DataFrame:
        """Return the covariance of the pooled parameters' estimates.

        It allows for any dependence between the series on one date, and needs some dozens of dates.
        """
        panel, names, matrix = self._fitted, [], np.empty((0, 0))
        if panel.shared is not None:
            pooled = (own for own in panel.series.values() if own.timeline and not own.fallback)
            fits = [own.timeline.start.fit for own in pooled]
            names = [name for name in fits[0].parameter_names if name in panel.shared.params]
            with Collected():  # the fit has given these warnings
                matrix = pooled_covariance(fits, names, panel.shared.bound)
        return warn_of_lost_errors(pd.DataFrame(matrix, names, names))

    def summary(self, *, level: float = 0.95) -> Report:
        """Return the pooled parameters with their standard errors, and the spread of the others."""
        return panel_report(self, self._fitted, level)


def split(panel: PanelTimeline, rows: Rows, names: Sequence[Hashable]) -> Stack:
    """Split the rows from `Panel.read` by series, checking a long frame's date steps."""
    stack = panel.layout.split(rows, names, panel.reader)
    is_wide = isinstance(panel.layout, Wide)
    return at_one_frequency(stack) if is_wide else with_steps_checked(stack, panel.reader)


def as_panel(panel: Panel, timeline: Timeline) -> Panel:
    """Give an unfitted panel the separate fits that another estimator holds, such as margins."""
    plan, history = Plan.checked(panel.estimator, panel.fallback, panel.pooled), timeline.history
    layout = plan.wide(timeline.training, panel.shared)[0]._replace(skipped={})
    fitted = cast(SideBySide, timeline.start)
    series = {name: _one_series(fitted, history, name) for name in fitted.columns}
    reading = history.reader._replace(wide=False), Layout.of(timeline.training.table)
    own = PanelTimeline(plan, layout, *reading, history.calendar, series, fitted.shared)
    return holding(own, panel)


def _one_series(fitted: SideBySide, history: History, name: Hashable) -> Series:
    """Return one series' fit and history, as a panel holds them."""
    kept = tuple(k for k, j in enumerate(fitted.columns[name]) if j in history.training.stored)
    inputs = fitted.parts[name].inputs if name in fitted.parts else Inputs((0,), spare=kept[1:])
    own = history.mapped(inputs, lambda rows: fitted.rows_of(name, rows).kept(inputs.columns))
    if name in fitted.errors:
        return Series(error=ValueError(fitted.errors[name]), waiting=own)
    return Series(Timeline(fitted.parts[name], own), fallback=fallback_of(fitted.parts[name]))


def _holding(timeline: Any) -> Any:
    piped = isinstance(timeline, PipedTimeline)
    return with_own_steps(timeline.whole) if piped else holding(timeline)
