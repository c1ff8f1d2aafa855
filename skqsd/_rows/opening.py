from typing import NamedTuple, Self

import numpy as np

from .calendar import Calendar
from .spacing import Spacing, spacing_of

_WEEKS = 8  # a series that is missing on a weekday so many times, and never there, is closed on it


class Opening(NamedTuple):
    """When each series trades, where some do so on fewer days than the frame has rows."""

    spacing: Spacing
    closed: np.ndarray  # (series, steps of a week or a day)

    @classmethod
    def of(cls, seen: np.ndarray, clock: tuple[np.ndarray, Calendar] | None) -> Self | None:
        """Return when series close, if any does. `seen` marks their values, as (series, rows)."""
        if seen.all() or clock is None or np.isnat(clock[0]).any():
            return None
        cycle = len((spacing := spacing_of(*clock)).open)
        slots = spacing.places(clock[0]) % cycle
        begun, goes_on = (np.maximum.accumulate(own, axis=1) for own in (seen, seen[:, ::-1]))
        since = begun & goes_on[:, ::-1]
        counts, due = ([np.bincount(slots, row, cycle) for row in own] for own in (seen, since))
        closed = (np.array(counts) == 0) & (np.array(due) >= _WEEKS)
        return cls(spacing, closed) if closed.any() else None

    def _slots(self, times: np.ndarray) -> np.ndarray:
        return self.spacing.places(times) % self.closed.shape[1]

    def on(self, times: np.ndarray, seen: np.ndarray) -> np.ndarray:
        """Mark when each series is open. A value on a closed step opens that from then on."""
        is_open = ~self.closed[:, slots := self._slots(times)]
        for i, t in np.argwhere(seen & ~is_open):
            is_open[i, t + 1 :] |= slots[t + 1 :] == slots[t]
        return is_open

    def after(self, times: np.ndarray, seen: np.ndarray) -> Self:
        """Return the opening times once some more rows have been seen."""
        closed, (series, rows) = self.closed.copy(), np.nonzero(seen)
        closed[series, self._slots(times)[rows]] = False
        return self._replace(closed=closed)
