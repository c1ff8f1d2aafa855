"""Building the rows to forecast: their number, their dates and their covariates."""

import math
import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._utils.checks import MAX_HORIZON, whole
from .._utils.notices import report
from .calendar import Calendar, stored
from .dates import declared, in_order
from .history import History
from .reading import slots
from .store import Rows
from .views import Part, to_keep

_CLOSED = 5  # the most days on which a series that takes holidays may be closed unforeseen
_NO_ROW = "X has no row for {}, which the forecast needs. Add it."


class Neighbours(NamedTuple):
    """What the other series of a panel say of a series' next dates."""

    step: Any = None  # the frequency to use if its own rows show none
    last: Any = None  # the time after which to forecast, if the series ends before it


def future_rows(
    history: History, horizon: Any, X: Any, limit: int, panel: Neighbours
) -> tuple[Rows, pd.Index]:
    """Return the rows ahead, and the labels of those that are asked for.

    `horizon` is their number, or their dates. X holds their covariates, and may be `Rows` that were
    read already. If periods lie before or between the rows asked for, they are rows too, and
    `given` has the positions of the others.
    """
    labels, times = _given_dates(history, horizon)
    n = whole("horizon", horizon if labels is None else len(labels), 1, limit)
    plan, lead, every = _covariates(history, X, n), 0, None
    if labels is None:
        lead = 0 if panel.last is None else history.n_due_by(panel.last, panel.step)
        if (due := history.following(lead + n, panel.step)) is not None:
            every = stored(due)[0]
            labels, times = due[lead:], every[lead:]
        if plan is not None:
            labels, times = _as_planned(history, plan, n, labels, times, panel.last)
    if times is not None and (every is None or not np.array_equal(times, every[lead:])):
        every = _with_skipped(history, times, limit)
        if panel.last is None and plan is not None and _is_a_closure(history, plan, times, every):
            history.check_gaps(every := times)
    size = whole("horizon", lead + n if every is None else len(every), 1, limit)
    given = np.arange(lead, size) if every is None else every.searchsorted(times)  # type: ignore[arg-type]
    columns = {j: np.full(size, np.nan) for j in history.first.stored}
    if plan is not None:
        places, plan = _matched(history, plan, every, given)
        for j in history.inputs.lags:
            own = to_keep(plan.table, j, j in history.inputs.labels)
            columns[j] = columns[j].astype(np.result_type(own, float))
            columns[j][places] = own
    guess = history.likely_times(size) if every is None and history.inputs.dated else None
    rows = history.first.holding(columns, size)._replace(
        times=every if guess is None else guess,
        calendar=history.calendar,
        weights=None,
        given=given if size > n else None,
        guessed=guess is not None,
    )
    return rows, pd.RangeIndex(1, n + 1, name="step") if labels is None else labels


def _given_dates(history: History, horizon: Any) -> tuple[pd.Index | None, np.ndarray | None]:
    """Return `horizon` as labels and as checked times, or twice None if it is not dates."""
    if hasattr(horizon, "year") or isinstance(horizon, np.datetime64):
        horizon = [horizon] if np.ndim(horizon) == 0 else horizon
    elif isinstance(horizon, str) and re.match(r"\d{4}-\d", horizon):
        horizon = [horizon]
    if np.ndim(horizon) != 1:
        return None, None
    if not len(horizon):
        raise ValueError("horizon has no dates. Pass some, or a number of steps.")
    times, calendar, _ = in_order(declared(pd.Index(horizon), "horizon", history.known))
    assert times is not None and calendar is not None
    if calendar.kind == "numbers" and (history.calendar or Calendar()).kind != "numbers":
        raise ValueError(f"horizon must be a whole number of steps, or dates; got {horizon!r}.")
    history.check_follows(rows := history.on_our_calendar(Rows(None, None, times, calendar)))
    typed = isinstance(horizon, pd.DatetimeIndex | pd.PeriodIndex)
    return horizon if typed else calendar.as_index(times), rows.times


def _with_skipped(history: History, times: np.ndarray, limit: int) -> np.ndarray:
    """Return some later times, with the periods that they pass over, other than holidays."""
    spacing, (last, calendar, _) = history.spacing, history.known
    if spacing is None or calendar is None or not history.ends_on_a_date or history.reader.events:
        return times
    spacing.check_no_finer(chain := np.append(last, times))  # type: ignore[arg-type]
    if not (spacing.regular or calendar.offset is not None):
        report(spacing.gap(chain) if (every := spacing.evenly_between(chain)) is None else None)
        return times if every is None else every
    for time in times[spacing.never_open(times)][:1]:
        raise ValueError(
            f"The series has never had a row on the weekday, or at the hour, of "
            f"{calendar.text(time)}, so nothing is known of it. Leave such dates out, or say with "
            "freq= and absent= what they mean."
        )
    whole("The steps up to the last date, horizon", max(spacing.steps(chain).sum(), 1), 1, limit)
    late = spacing.skips(chain) | (history.reader.absent is not None)
    if not late.any():
        return times
    every = slots(chain, spacing)[0][1:]
    every = every[every <= times[-1]]
    asked, apart = np.isin(every, times), spacing.steps(np.append(chain[0], every)) > 0
    # Of two times on one step, such as a Friday and the Thursday that stood in for it, one stays.
    is_own = apart & (np.append(apart[1:], True) | ~np.append(asked[1:], False))
    return every[asked | (late[times.searchsorted(every)] & is_own)]


def _is_a_closure(history: History, plan: Rows, times: np.ndarray, every: np.ndarray) -> bool:
    """Whether the periods passed over are a few closed days, for which X has no rows either."""
    if history.spacing is None or plan.times is None or not 0 < len(every) - len(times) <= _CLOSED:
        return False
    has_rows = np.isin(np.setdiff1d(every, times), plan.times).any()
    return history.spacing.has_holidays and history.reader.absent is None and not has_rows


def _covariates(history: History, X: Any, n: int) -> Rows | None:
    ours, wanted = history.first.table, sorted(history.inputs.lags)
    if X is None:
        if _n_needed(history, n):
            raise ValueError(
                f"The model needs future values of {[ours.label(j) for j in wanted]}. Pass them as "
                f"X, with a row for each of the {n} steps ahead."
            )
        return None
    reader = history.reader._replace(freq=None, absent=None)
    rows = X if isinstance(X, Rows) else reader.rows(X, None, history.known)
    table = rows.table
    if not wanted and not (history.first.y is not None and rows.n == n):
        raise ValueError(
            "The model has no covariates, so it takes no X. New observations go to `update`."
        )
    if (table.labels is None or ours.labels is None) and table.shape[1] == len(wanted):
        table = Part(table, slice(None), {j: k for k, j in enumerate(wanted)}, ours.labels)
    elif wanted:
        table = history.locate(table, wanted)
    return history.on_our_calendar(rows._replace(X=table))


def _n_needed(history: History, n: int) -> int:
    """Return how many of n steps need covariates. Thanks to lags, the last ones may not."""
    return int(max(n - min(history.inputs.lags.values(), default=math.inf), 0))


def _as_planned(
    history: History,
    plan: Rows,
    n: int,
    labels: pd.Index | None,
    times: np.ndarray | None,
    last: Any,
) -> tuple[pd.Index | None, np.ndarray | None]:
    """Return the labels and times of n steps: those of dated covariates, if these settle them."""
    if plan.times is None or plan.calendar is None:
        return labels, times
    own = plan.times
    if plan.n <= n:
        history.check_follows(plan)
    elif history.first_time(plan) is not None:
        own = own[own > (history.known.times[-1] if last is None else last)][:n]  # type: ignore[index]
    if len(own) != n or (plan.n > n and times is not None):
        return labels, times
    if labels is None or not np.array_equal(own, times):  # type: ignore[arg-type]
        is_shown = plan.calendar.declared or labels is not None
        labels = plan.calendar.as_index(own) if is_shown else None
    name = None if plan.table.index is None else plan.table.index.name
    return None if labels is None else labels.rename(name), own


def _matched(
    history: History, plan: Rows, times: np.ndarray | None, given: np.ndarray
) -> tuple[np.ndarray, Rows]:
    """Return the covariates that serve, and their places among the rows ahead: by date if known."""
    needed, clock = _n_needed(history, len(given)), plan.clock
    if times is not None and clock and (history.calendar or clock[1]).is_like(clock[1]):
        present = np.isin(times, clock[0])
        for time in times[given[:needed]][~present[given[:needed]]][:1]:
            raise ValueError(_NO_ROW.format(clock[1].text(time)))
        return np.flatnonzero(present), plan.taken(np.flatnonzero(np.isin(clock[0], times)))
    if plan.n > len(given) and history.first_time(plan) is not None:
        plan = plan.taken(np.flatnonzero(plan.times > history.known.times[-1]))  # type: ignore[index]
    if history.first_time(plan) is not None and plan.n and plan.times is not None:
        if len(every := _with_skipped(history, plan.times, MAX_HORIZON)) > plan.n:
            lacking = history.known.calendar.text(np.setdiff1d(every, plan.times)[0])  # type: ignore[union-attr]
            raise ValueError(_NO_ROW.format(lacking))
    if not needed <= plan.n <= len(given):
        raise ValueError(
            f"X has {plan.n} rows ahead, but the horizon is {len(given)}. Pass one row of future "
            "covariates for each step."
        )
    return given[: plan.n], plan
