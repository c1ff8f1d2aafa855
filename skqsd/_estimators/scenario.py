from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from .._fitted.joint import Joint
from .._rows.calendar import stored
from .._rows.dates import date_columns
from .._rows.history import History
from .._rows.store import Rows
from .._rows.table import Table, as_sliceable
from .._utils.checks import among


def as_next_rows(joint: Joint, history: History, returns: Any) -> tuple[Rows, list[Hashable]]:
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
    among("The scenario", (name for name in frame if name not in known), series, "the series")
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
