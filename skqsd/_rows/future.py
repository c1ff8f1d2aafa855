"""Building the rows to forecast: their number, their dates and their covariates."""

import math
import re
from typing import Any

import numpy as np
import pandas as pd

from .._utils.checks import whole
from .._utils.codes import Code
from .._utils.notices import finding, report
from .._utils.typing import Array
from .calendar import Calendar, stored
from .dates import declared, in_order
from .history import History
from .store import Rows
from .views import Part, to_keep


def future_rows(
    history: History, horizon: Any, X: Any, limit: int, step: Any = None
) -> tuple[Rows, pd.Index]:
    """Return the rows ahead and their labels.

    `horizon` is their number, or their dates. X holds their covariates, and may be `Rows` that were
    read already. `step` is the frequency to use if the history shows none.
    """
    dates = _given_dates(history, horizon)
    n = whole("horizon", horizon if dates is None else len(dates), 1, limit)
    labels = history.following(n, step) if dates is None else dates
    columns = {j: np.full(n, np.nan) for j in history.first.stored}
    if (given := _covariates(history, X, n, labels)) is not None:
        for j in history.inputs.lags:
            own = to_keep(given.table, j, j in history.inputs.labels)
            columns[j] = np.append(own, np.full(n - given.n, np.nan))
        if given.times is not None and given.calendar is not None:
            if dates is None:
                history.check_follows(given)
            if given.calendar.declared and given.n == n:
                name = None if given.table.index is None else given.table.index.name
                theirs = given.calendar.as_index(given.times).rename(name)
                labels = _agreed(labels, theirs, asked=dates is not None)
    times = None if labels is None else stored(labels)[0]
    if times is None and given is not None and given.n == n:
        times = given.times
    if times is not None and history.reader.absent and (dates is not None or given is not None):
        _check_none_skipped(history, times)
    guess = history.likely_times(n) if times is None and history.inputs.dated else None
    times, rows = times if guess is None else guess, history.first.holding(columns, n)
    rows = Rows(
        rows.X, rows.y, times, history.calendar, picked=rows.picked, guessed=guess is not None
    )
    return rows, pd.RangeIndex(1, n + 1, name="step") if labels is None else labels


def _check_none_skipped(history: History, times: Array) -> None:
    """Raise if forecast dates skip a period, since under `absent=` every period is a step."""
    due = history.likely_times(len(times))
    if due is not None and history.calendar and len(skipped := due[due < times]):
        raise ValueError(
            f"With absent=, every period is a step, and these dates skip "
            f"{history.calendar.text(skipped[0])}. Forecast every period, and pick the rows that "
            "you need from the result."
        )


def _given_dates(history: History, horizon: Any) -> pd.Index | None:
    """Return `horizon` as checked dates, or None if it is not dates."""
    if hasattr(horizon, "year") or isinstance(horizon, np.datetime64):
        horizon = [horizon] if np.ndim(horizon) == 0 else horizon
    elif isinstance(horizon, str) and re.match(r"\d{4}-\d", horizon):
        horizon = [horizon]
    if np.ndim(horizon) != 1:
        return None
    if not len(horizon):
        raise ValueError("horizon has no dates. Pass some, or a number of steps.")
    times, calendar, _ = in_order(declared(pd.Index(horizon), "horizon", history.known))
    assert times is not None and calendar is not None
    if calendar.kind == "numbers" and (history.calendar or Calendar()).kind != "numbers":
        raise ValueError(f"horizon must be a whole number of steps, or dates; got {horizon!r}.")
    history.check_follows(Rows(None, None, times, calendar))
    typed = isinstance(horizon, pd.DatetimeIndex | pd.PeriodIndex)
    return horizon if typed else calendar.as_index(times)


def _covariates(history: History, X: Any, n: int, labels: pd.Index | None) -> Rows | None:
    """Read the covariates for n steps. Thanks to lags, X may omit the last rows."""
    lags, ours = history.inputs.lags, history.first.table
    needed = max(n - min(lags.values(), default=math.inf), 0)
    if X is None:
        if needed:
            raise ValueError(
                f"The model needs future values of {[ours.label(j) for j in sorted(lags)]}. Pass "
                f"them as X, with a row for each of the {n} steps ahead."
            )
        return None
    reader = history.reader._replace(freq=None, absent=None)
    rows = X if isinstance(X, Rows) else reader.rows(X, None, history.known)
    table, wanted = rows.table, sorted(lags)
    if not wanted and not (history.first.y is not None and rows.n == n):
        raise ValueError(
            "The model has no covariates, so it takes no X. New observations go to `update`."
        )
    if (table.labels is None or ours.labels is None) and table.shape[1] == len(wanted):
        table = Part(table, slice(None), {j: k for k, j in enumerate(wanted)}, ours.labels)
    elif wanted:
        table = history.locate(table, wanted)
    rows = rows._replace(X=table)
    if rows.n > n and rows.times is not None and history.known.times is not None:
        rows = rows.taken(_rows_due(history, rows.times, labels, n))
    if not needed <= rows.n <= n:
        raise ValueError(
            f"X has {rows.n} rows ahead, but the horizon is {n}. Pass one row of future covariates "
            "for each step."
        )
    return rows


def _rows_due(history: History, times: Array, labels: pd.Index | None, n: int) -> Array:
    """Return the positions in `times` of the dates `labels`, or else of the first n new ones."""
    if labels is None:
        return np.flatnonzero(times > history.known.times[-1])[:n]  # type: ignore[index]
    present = np.isin(due := stored(labels)[0], times)
    if (np.diff(present.astype(int)) > 0).any() or not present[0]:
        lacking = labels[present.argmin()]
        raise ValueError(f"X has no row for {lacking}, which the forecast needs. Add it.")
    return np.flatnonzero(np.isin(times, due))


def _agreed(expected: pd.Index | None, theirs: pd.Index, asked: bool) -> pd.Index:
    """Return the forecast's dates when X is dated. Warn or raise if they are unexpected."""
    if expected is None or (stored(expected)[0] == stored(theirs)[0]).all():
        return theirs if expected is None else expected.rename(theirs.name)
    if asked:
        raise ValueError("The dates of X are not those in horizon. Pass a row of X for each.")
    report(finding(Code.OTHER_FUTURE_DATES, first=expected[0], last=expected[-1]))
    return theirs
