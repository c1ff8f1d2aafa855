import re
from typing import Any

import numpy as np
import pandas as pd

from .._laws.tables import tail_columns
from .._rows.dates import find_time, in_order
from .._rows.table import Table, as_sliceable
from .._utils.checks import real
from .._utils.codes import Code
from .._utils.notices import finding, report
from ..metrics._inputs import check_transforms

_TAIL = re.compile(r"(q|es)(\d*\.\d+|\d+(?:\.\d*)?(?:e-\d+)?)")
_OPTIONAL = ("mean", "variance", "logpdf", "pit", "crps")


def as_backtest_frame(given: Any) -> tuple[pd.DataFrame, tuple[float, ...]]:
    """Return the forecasts with a backtest's columns, NaN if absent, and the quantile levels."""
    frame = as_sliceable(given)
    if not isinstance(frame, pd.DataFrame) or "observed" not in frame:
        raise ValueError(
            'Pass a frame with the column "observed", and forecasts such as "q0.01" and "es0.01".'
        )
    if frame.index.nlevels == 1:
        times, calendar, _ = in_order(find_time(Table(frame)))  # this refuses disorder and repeats
        if times is not None and calendar and calendar.kind == "dates" and not calendar.declared:
            frame = frame.set_axis(calendar.as_index(times).rename(calendar.column))
    names, levels = {}, []
    for name in frame.columns:
        if found := _TAIL.fullmatch(str(name)):
            level = real(f"The level in the column {name!r}", float(found[2]), 0, 1)
            names[name] = f"{found[1]}{level:.12g}"
            levels += [level] * (found[1] == "q")
    frame = frame.rename(columns=names)
    columns = ["observed", *_OPTIONAL[:3], *tail_columns(levels), *_OPTIONAL[3:]]
    if frame.columns.has_duplicates or set(names.values()) - set(columns):
        raise ValueError("Each column must occur once, and each shortfall with its quantile.")
    if not frame.columns.isin(columns[1:]).any():
        raise ValueError(
            f'None of the columns {list(frame.columns)} is a forecast. Name them as "mean", '
            '"q0.01" or "es0.01".'
        )
    table = Table(frame.reindex(columns=columns).reset_index(drop=True), "frame")
    frame = pd.DataFrame({name: table.numbers(j) for j, name in enumerate(columns)}, frame.index)
    check_transforms(frame["pit"].to_numpy())
    for level in levels:
        _check_signs(frame, level)
    return frame, tuple(levels)


def _check_signs(frame: pd.DataFrame, level: float) -> None:
    """Warn if a value at risk looks like a positive loss. Raise if its shortfall is milder."""
    (quantile, shortfall), sign = tail_columns([level]), 1 if level <= 0.5 else -1
    rows = frame.dropna(subset=["observed", quantile])
    hits = np.mean(sign * rows["observed"] < sign * rows[quantile]) if len(rows) else 0.0
    if hits > max(0.5, 2 * min(level, 1 - level)):
        report(finding(Code.LOSSES_AS_POSITIVE, share=hits, column=quantile))
    elif (sign * rows[shortfall] > sign * rows[quantile]).any():
        raise ValueError(
            f"{shortfall} must lie further into the tail than {quantile}, with its sign."
        )
