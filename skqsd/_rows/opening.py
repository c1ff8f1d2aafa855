"""The days of the week, or the hours, on which each of several series is closed."""

from typing import NamedTuple, Self

import numpy as np

from .._utils.typing import Array
from .spacing import Spacing, spacing_of
from .store import Rows

_WEEKS = 8  # a series that is missing on a weekday so many times, and never there, is closed on it


class Opening(NamedTuple):
    """When each series trades, where some do so on fewer days than the frame has rows."""

    spacing: Spacing
    closed: Array  # (series, steps of a week or a day)

    @classmethod
    def of(cls, rows: Rows, columns: list[int]) -> Self | None:
        """Return the opening times of some columns, unless they are all alike or not known."""
        seen = ~np.isnan([rows.numbers(j) for j in columns])
        if seen.all() or not (clock := rows.clock) or np.isnat(clock[0]).any():
            return None
        cycle = len((spacing := spacing_of(*clock)).open)
        slots = spacing.places(clock[0]) % cycle
        since = (
            np.maximum.accumulate(seen, axis=1) & np.maximum.accumulate(seen[:, ::-1], 1)[:, ::-1]
        )
        counts, due = ([np.bincount(slots, row, cycle) for row in own] for own in (seen, since))
        closed = (np.array(counts) == 0) & (np.array(due) >= _WEEKS)
        return cls(spacing, closed) if closed.any() else None

    def on(self, times: Array) -> Array:
        """Mark when each series is open, as (series, times)."""
        return ~self.closed[:, self.spacing.places(times) % self.closed.shape[1]]
