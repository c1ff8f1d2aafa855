import numpy as np
import pandas as pd

from .._utils.notices import Code, refusal
from .dates import date_columns
from .table import Table
from .views import with_labels

_MOST_CANDIDATES = 12  # how many text columns, and integer ones, to try as the series' names


def refuse_long(table: Table, class_labels: bool = False) -> None:
    """Raise if a frame looks long: that is, if a column seems to name each row's series."""
    kinds = dict(enumerate(table.kinds))
    text = [j for j, kind in kinds.items() if kind not in "fiub"][:_MOST_CANDIDATES]
    whole = [j for j, kind in kinds.items() if kind in "iu"][:_MOST_CANDIDATES]
    if not (text or whole):
        return
    dates = date_columns(table := with_labels(table))
    clocks = [pd.factorize(table.raw(j))[0] for j in dates]
    if isinstance(table.index, pd.DatetimeIndex | pd.PeriodIndex):
        clocks.append(table.index.factorize()[0])
    for j in (j for j in (*text, *whole) if j not in dates):
        codes, distinct = pd.factorize(table.raw(j))
        if len(distinct) < 2 + (class_labels and not clocks) or 2 * len(distinct) > len(codes):
            continue
        stacked = any(_completes(codes, clock) for clock in clocks)
        if j in text and not clocks:  # no dates: look for a row counter, or one value column
            counters = (table.raw(k) for k in whole)
            stacked = any(_completes(codes, own - own.min(), rising=True) for own in counters)
            stacked |= len(kinds) == 2 and int(np.count_nonzero(np.diff(codes))) < len(distinct)
        if stacked:
            raise refusal(Code.LONG_FRAME, column=table.label(j), count=len(distinct))


def _completes(codes: np.ndarray, clock: np.ndarray, rising: bool = False) -> bool:
    """Whether times repeat overall but rarely within a label. If `rising`, they must rise too."""
    keys, order = codes * np.int64(clock.max() + 1) + clock, np.argsort(codes, kind="stable")
    if rising and (np.diff(keys[order]) <= 0).any():
        return False
    return bool(
        len(np.unique(clock)) < 0.6 * len(clock) and pd.Index(keys).duplicated().mean() < 0.01
    )
