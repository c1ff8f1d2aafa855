from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..._utils.notices import Code, finding, report


def stale_series(
    every: Mapping[Hashable, Any], step: Any, groups: Mapping[Hashable, list[Hashable]]
) -> tuple[Any, set[Hashable]]:
    """Return the panel's last time, if it has dates, and the stale series. Warn of those.

    A series is stale if a date of its own step has passed without a row, or if it has now missed
    more of the panel's dates than it has twice before. So a holiday of its own does not count, nor
    does a lower frequency. `step` serves the series that show none. The first series of each group
    stands for all of it.
    """
    timelines = {name: every[name] for name in groups}
    ends = {name: own.history.known.times for name, own in timelines.items()}
    dated = all(own.history.ends_on_a_date for own in timelines.values())
    last = max(end[-1] for end in ends.values()) if dated else None
    early = {name for name, end in ends.items() if dated and end[-1] < last}
    behind = [name for name, own in timelines.items() if name in early or own.end.silence]
    if not behind:
        return last, set()
    dates = None
    if dated:
        dates = np.unique(np.concatenate([t.history.seen.times for t in timelines.values()]))

    def is_stale(history: Any) -> bool:
        never_closes = history.spacing is not None and history.spacing.open.all()
        is_regular = dated and (never_closes or (history.step or step) is not None)
        return (is_regular and history.n_due_by(last, step) > 0) or _missed_more(history, dates)

    found = {n for name in behind if is_stale(timelines[name].history) for n in groups[name]}
    if stale := [name for name in every if name in found]:
        history = every[stale[0]].history
        shown = history.calendar.text(last) if dated else "its last row"
        report(finding(Code.STALE_SERIES, count=len(stale), names=stale[:20], last=shown))
    return last, found


def _missed_more(history: Any, dates: np.ndarray | None) -> bool:
    """Whether a series ends with more of the panel's dates unobserved than is usual for it."""
    rows = history.seen
    table, j = rows.holder(history.inputs.series[0])
    places = np.arange(rows.n) if dates is None else dates.searchsorted(rows.times)
    places = places[~pd.isna(table.raw(j))]
    steps = np.diff(places, append=rows.n if dates is None else len(dates))
    return bool(len(steps) and steps[-1] > np.sort([1, 1, *steps[:-1]])[-2])
