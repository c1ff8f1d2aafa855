"""A portfolio's weights, matched to the series by name and to the rows by date."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._utils.checks import among
from .calendar import Calendar
from .dates import Timing, date_columns, of_a_frame
from .spacing import spacing_of
from .store import Rows
from .table import Table, as_sliceable

_UNKNOWN = (
    "The portfolio holds {}, whose margin could not be fitted, so its risk is not known. Mend that "
    "column, or give it the weight 0."
)
_UNDATED = (
    "The weights are dated, but these rows are not. Give X a time index, or name its column of "
    "dates with DCC(time=)."
)


class Weights(NamedTuple):
    """Portfolio weights: a row for each date on which they change, or one row for all dates."""

    values: np.ndarray  # (dates, fitted series)
    times: np.ndarray | None  # on the calendar of the returns
    clock: tuple[np.ndarray, Calendar] | None = None  # that of the training rows
    every: np.ndarray | None = None  # as `values`, but also for the series that have no fit

    @property
    def of_all(self) -> "Weights":
        """The weights of all the series, from which the portfolio's returns are made."""
        return self._replace(values=self.values if self.every is None else self.every)

    def on(self, times: np.ndarray | None, n: int) -> np.ndarray:
        """Return the weights in force on n rows, as (series, rows); NaN before the first."""
        if self.times is None:
            return np.broadcast_to(self.values.T, (self.values.shape[1], n))
        if times is None:
            raise ValueError(_UNDATED)
        at = self.times.searchsorted(times, "right") - 1
        return np.where(at >= 0, self.values[at].T, np.nan)

    def on_next(self, future: Rows) -> np.ndarray:
        """Return the weights on the first row that is asked for, or raise if they are not known."""
        if self.times is None or future.times is None or future.calendar is None:
            return self.on(None, 1)[:, 0]
        time = future.times[0 if future.given is None else future.given[0]]
        text = future.calendar.text
        weights, at = self.on(np.array([time]), 1)[:, 0], self.times.searchsorted(time)
        if future.guessed and self.clock and at < len(self.times) and self.times[at] > time:
            could_be_next = spacing_of(*self.clock).may_follow_a_holiday(time, self.times[at])
            if could_be_next and not np.array_equal(weights, self.values[at]):
                raise ValueError(
                    f"The weights change on {text(self.times[at])}, which is the next row if "
                    f"{text(time)} is a holiday. Pass the dates ahead in place of their number."
                )
        if np.isnan(weights).any():
            if time >= self.times[0]:
                raise ValueError(_UNKNOWN.format("a series"))
            raise ValueError(
                f"The weights start on {text(self.times[0])}, after the next row. Add a row of "
                "weights for it."
            )
        return weights


def read_weights(
    weights: Any,
    series: Sequence[Hashable],
    failed: Mapping[Hashable, str],
    time: Any = None,
    training: Rows | None = None,
    argument: str = "weights",
) -> Weights:
    """Check weights and order them by series. Dates that hold a `failed` series get NaN."""
    frame, (times, calendar, _) = _as_frame(weights, series, time, argument)
    if times is not None and calendar is not None:
        if training is None or training.times is None or training.calendar is None:
            raise ValueError(_UNDATED)
        times = training.calendar.taking(times, calendar, training.times, "The weights")
    if frame.columns.has_duplicates:
        twice = frame.columns[frame.columns.duplicated()][0]
        raise ValueError(f"{argument} names {twice!r} twice. Add them up.")
    among(argument, frame.columns, series, "the series of X")
    if missing := [name for name in series if name not in frame.columns]:
        raise ValueError(
            f"{argument} has none for {missing[:20]}. Give each column of X a number, 0 if it is "
            "not held, or drop those columns."
        )
    table = Table(frame, argument)
    table.convert_together(range(frame.shape[1]))
    values = {name: table.numbers(table.position(name, argument)) for name in series}
    for name, column in values.items():
        if np.isnan(column).any():
            raise ValueError(f"The weight of {name!r} is NaN. Write 0 where it is not held.")
        if name in failed and column.all():
            raise ValueError(f"{_UNKNOWN.format(repr(name))} {failed[name]}".strip())
    kept = np.column_stack([column for name, column in values.items() if name not in failed])
    for name in failed:
        kept[values[name] != 0] = np.nan
    every = np.column_stack(list(values.values()))
    return Weights(kept, times, training.clock if training else None, every)


def fixed_weights(
    weights: Any, series: Sequence[Hashable], fitted: Sequence[Hashable]
) -> np.ndarray:
    """Return constant weights as an array over the `fitted` series."""
    if isinstance(weights, Mapping | pd.Series):  # a series that is not named is not held
        weights = dict.fromkeys(series, 0.0) | dict(weights)
    failed = dict.fromkeys({*series} - {*fitted}, "")
    return read_weights(weights, series, failed).values[0]


def _as_frame(
    weights: Any, series: Sequence[Hashable], time: Any, argument: str
) -> tuple[pd.DataFrame, Timing]:
    if isinstance(weights, Mapping | pd.Series):
        weights = pd.Series(weights)
        return pd.DataFrame(weights.to_numpy()[None], columns=weights.index), Timing()
    if not hasattr(weights, "columns"):
        if np.shape(weights) != (len(series),):
            raise ValueError(
                f"{argument} must be a dict or a Series by name, a dated frame, or {len(series)} "
                f"numbers in the order of the series; got {type(weights).__name__} of shape "
                f"{np.shape(weights)}."
            )
        return pd.DataFrame([list(weights)], columns=pd.Index(series)), Timing()
    frame = as_sliceable(weights)
    table = Table(frame, argument)
    timing = of_a_frame(table, time if time in frame.columns else None)
    dates = [*frame.columns[date_columns(table)], time]
    if timing.times is None:
        raise ValueError(
            f"A frame of {argument} needs a time index: each row is held from its date on. For "
            f"{argument} that never change, pass a Series."
        )
    return frame.drop(columns=dates, errors="ignore"), timing
