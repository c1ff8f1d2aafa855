"""Keeping each row's place in a season by its date, where some periods have no row."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._utils.typing import Array
from .design import Block
from .spacing import Spacing, spacing_of
from .store import Rows


class SeasonClock(NamedTuple):
    """The step of a seasonal model's training rows, and the periods of its seasons."""

    spacing: Spacing
    periods: tuple[float, ...]

    @classmethod
    def of(cls, rows: Rows, periods: tuple[float, ...]) -> SeasonClock | None:
        """Return the clock of some training rows, if there are seasons and regular dates."""
        if not periods or rows.times is None or not (rows.calendar and rows.calendar.declared):
            return None
        spacing = spacing_of(rows.times, rows.calendar)
        return cls(spacing, periods) if spacing.regular else None

    def spread(self, block: Block, last: np.datetime64 | None) -> tuple[Block, Array | None]:
        """Add a missing row for each period without one, since the `last` row before the block.

        Also return the positions of the block's own rows, if any were added.
        """
        times, y = block.times, block.y
        if times is None or np.isnat(times).any():
            return block, None
        follows = last is not None and last < times[0]
        own = np.append(last, times) if follows else times  # type: ignore[arg-type]
        places = self.spacing.places_in_seasons(own, self.periods)
        places = places[1:] - 1 if follows else places
        if y is not None and last is None:  # the filter rests until the first observation
            first = int(np.isnan(y).argmin())
            places = np.append(np.arange(first), places[first:] - places[first] + first)
        if places[-1] < block.n:
            return block, None
        spread = block.taken(places.searchsorted(np.arange(places[-1] + 1)))
        added = np.ones(spread.n, bool)
        added[places] = False
        spread.times[added] = np.datetime64("NaT")  # type: ignore[index]
        if spread.y is not None:
            spread.y[added] = np.nan
        return spread, places
