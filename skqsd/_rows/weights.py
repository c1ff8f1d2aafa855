"""A portfolio's weights, matched to the series by name and to the rows by date."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._utils.checks import among
from .._utils.typing import Array
from .dates import date_columns, find_time, in_order
from .table import Table, as_sliceable

_UNKNOWN = (
    "The portfolio holds {}, whose margin could not be fitted, so its risk is not known. Mend that "
    "column, or give it the weight 0."
)


class Weights(NamedTuple):
    """Portfolio weights: a row for each date on which they change, or one row for all dates."""

    values: Array  # (dates, fitted series)
    times: Array | None

    def on(self, times: Array | None, n: int) -> Array:
        """Return the weights in force on n rows, as (series, rows); NaN before the first."""
        if self.times is None:
            return np.broadcast_to(self.values.T, (self.values.shape[1], n))
        if times is None:
            raise ValueError(
                "The weights are dated, but these rows are not. Give X a time index, or name its "
                "column of dates with DCC(time=)."
            )
        at = self.times.searchsorted(times, "right") - 1
        return np.where(at >= 0, self.values[at].T, np.nan)

    def on_next(self, times: Array | None) -> Array:
        """Return the weights on the first of the rows ahead, or raise if they are not known."""
        if self.times is None or times is None:
            return self.on(None, 1)[:, 0]
        if np.isnan(weights := self.on(times[:1], 1)[:, 0]).any():
            if times[0] >= self.times[0]:
                raise ValueError(_UNKNOWN.format("a series"))
            raise ValueError(
                f"The weights start on {pd.Timestamp(self.times[0])}, after the next row. Add a "
                "row of weights for it."
            )
        return weights


def read_weights(
    weights: Any, series: Sequence[Hashable], failed: Mapping[Hashable, str], time: Any
) -> Weights:
    """Check weights and order them by series. Dates that hold a `failed` series get NaN."""
    frame, times = _as_frame(weights, series, time)
    if frame.columns.has_duplicates:
        twice = frame.columns[frame.columns.duplicated()][0]
        raise ValueError(f"weights names {twice!r} twice. Add its weights up.")
    among("weights", frame.columns, series, "the series of X")
    if missing := [name for name in series if name not in frame.columns]:
        raise ValueError(
            f"weights has none for {missing[:20]}. Give each column of X a weight, 0 if it is not "
            "held, or drop those columns."
        )
    table = Table(frame, "weights")
    values = {name: table.numbers(table.position(name, "weights")) for name in series}
    for name, column in values.items():
        if np.isnan(column).any():
            raise ValueError(f"The weight of {name!r} is NaN. Write 0 where it is not held.")
        if name in failed and column.all():
            raise ValueError(f"{_UNKNOWN.format(repr(name))} {failed[name]}".strip())
    kept = np.column_stack([column for name, column in values.items() if name not in failed])
    if not kept.any():
        raise ValueError("The weights are all 0, so the portfolio has no return. Set some.")
    for name in failed:
        kept[values[name] != 0] = np.nan
    return Weights(kept, times)


def fixed_weights(weights: Any, series: Sequence[Hashable], fitted: Sequence[Hashable]) -> Array:
    """Return constant weights as an array over the `fitted` series."""
    if isinstance(weights, Mapping | pd.Series):  # a series that is not named is not held
        weights = dict.fromkeys(series, 0.0) | dict(weights)
    failed = dict.fromkeys({*series} - {*fitted}, "")
    return read_weights(weights, series, failed, None).on_next(None)


def _as_frame(
    weights: Any, series: Sequence[Hashable], time: Any
) -> tuple[pd.DataFrame, Array | None]:
    if isinstance(weights, Mapping | pd.Series):
        weights = pd.Series(weights)
        return pd.DataFrame(weights.to_numpy()[None], columns=weights.index), None
    if not hasattr(weights, "columns"):
        if np.shape(weights) != (len(series),):
            raise ValueError(
                f"weights must be a dict or a Series by name, a dated frame, or {len(series)} "
                f"numbers in the order of the series; got {type(weights).__name__} of shape "
                f"{np.shape(weights)}."
            )
        return pd.DataFrame([list(weights)], columns=pd.Index(series)), None
    frame = as_sliceable(weights)
    table = Table(frame, "weights")
    times = in_order(find_time(table, time if time in frame.columns else None)).times
    dates = [*frame.columns[date_columns(table)], time]
    if times is None:
        raise ValueError(
            "A frame of weights needs a time index: each row is held from its date on. For "
            "weights that never change, pass a Series."
        )
    return frame.drop(columns=dates, errors="ignore"), times
