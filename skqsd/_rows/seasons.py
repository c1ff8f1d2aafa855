"""Keeping each row's place in a season by its date, where some periods have no row."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from .._utils.typing import Array
from .design import Block
from .spacing import Spacing, spacing_of
from .store import Rows


class SeasonClock(NamedTuple):
    """The step of a seasonal model's training rows, and whether its seasons count closed steps.

    They do if one of them is a whole day, week or year of all the steps.
    """

    spacing: Spacing
    closed_too: bool

    @classmethod
    def of(cls, rows: Rows, periods: tuple[float, ...]) -> SeasonClock | None:
        """Return the clock of some training rows, if there are seasons and regular dates."""
        if not (periods and rows.clock and (spacing := spacing_of(*rows.clock)).regular):
            return None
        whole = {*periods} & {spacing.day * days for days in (1, 7, 364, 365, 365.25)}
        week = np.count_nonzero(spacing.open)
        if whole and not spacing.open.all() and (own := ({*periods} - whole) & {week, week / 5}):
            raise ValueError(
                f"seasons has {min(own):g}, which counts only the periods that have rows, and "
                f"{max(whole):g}, which counts the closed ones too. Count all of them in both: a "
                f"week is then {7 * spacing.day:g}."
            )
        return cls(spacing, bool(whole))

    def _places(self, times: Array) -> Array:
        """Return each time's distance from the first, in the rows of a season."""
        steps = self.spacing.steps(times, self.closed_too)
        # A row that shares its place with the one before waits a cycle, so that later ones fit.
        steps = np.where(steps > 0, steps, np.count_nonzero(self.spacing.open))
        return np.append(0, steps.cumsum())

    def spread(self, block: Block, last: np.datetime64 | None) -> tuple[Block, Array | None]:
        """Add a missing row for each period without one, since the `last` row before the block.

        Also return the positions of the block's own rows, if any were added.
        """
        times, y = block.times, block.y
        if times is None or np.isnat(times).any():
            return block, None
        follows = last is not None and last < times[0]
        own = np.append(last, times) if follows else times  # type: ignore[arg-type]
        places = self._places(own)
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
