"""Keeping each row's place in a season by its date, where some periods have no row."""

from typing import NamedTuple, Self

import numpy as np

from .design import Block
from .spacing import Spacing, spacing_of
from .store import Rows

# Years of 52 weeks and of 365 days, each with its step in days, and the leap period that it lacks.
_LEAPS: dict = {(52, 7): ("%V", "53"), (365, 1): ("%m-%d", "02-29")}


class SeasonClock(NamedTuple):
    """Maps dates to positions in a season.

    `closed_too` counts closed periods too, which suits a season of a whole day, week or year.
    """

    spacing: Spacing
    closed_too: bool
    leap: tuple[str, str] | None = None  # a period that is no step if it has no row
    cycle: int = 0  # the longest season of a day or a week, for the hour that a clock repeats

    @classmethod
    def of(cls, rows: Rows, periods: tuple[float, ...]) -> Self | None:
        """Return the clock of some training rows, if there are seasons and regular dates."""
        if not (periods and (clock := rows.clock) and (spacing := spacing_of(*clock)).regular):
            return None
        times, calendar = clock
        if calendar.kind == "numbers" and not calendar.declared:  # they may be codes, such as 2412
            return None
        if spacing.open.all() and not spacing.is_whole:
            if seasonal := _open_for_a_season(spacing, times, min(periods)):
                return cls(seasonal, False)
        whole = {*periods} & {spacing.day * days for days in (1, 7, 364, 365, 365.25)}
        week = np.count_nonzero(spacing.open)
        if whole and not spacing.open.all() and (own := ({*periods} - whole) & {week, week / 5}):
            raise ValueError(
                f"seasons has {min(own):g}, which counts only the periods that have rows, and "
                f"{max(whole):g}, which counts the closed ones too. Count all of them in both: a "
                f"week is then {7 * spacing.day:g}."
            )
        leap = _LEAPS.get((min(periods), 1 / spacing.day)) if calendar.kind != "numbers" else None
        cycle = max(whole & {spacing.day, 7 * spacing.day}, default=0) if spacing.is_intraday else 0
        return cls(spacing, bool(whole), leap, int(cycle))

    @property
    def adds_rows(self) -> bool:
        """Whether the training rows may lack some of a season's."""
        return not self.spacing.is_whole or bool(self.cycle and self.spacing.calendar.zone)

    def _places(self, times: np.ndarray) -> np.ndarray:
        """Return each time's distance from the first, in the rows of a season."""
        steps = self.spacing.steps(times, self.closed_too)
        for i in np.flatnonzero(steps == 2) if self.leap else ():
            skipped = self.spacing.calendar.show(times[i] + (times[i + 1] - times[i]) // 2)
            steps[i] -= skipped.strftime(self.leap[0]) == self.leap[1]  # type: ignore[index]
        # A row that shares its place with the one before waits a cycle, so that later ones fit.
        steps = np.where(steps > 0, steps, self.cycle or np.count_nonzero(self.spacing.open))
        return np.append(0, steps.cumsum())

    def spread(self, block: Block, last: np.datetime64 | None) -> tuple[Block, np.ndarray | None]:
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


def _open_for_a_season(spacing: Spacing, times: np.ndarray, n: float) -> Spacing | None:
    """Return the spacing of rows that come n at a time and then close, as from May to September."""
    places = spacing.places(times[~np.isnat(times)])
    if n % 1 or len(places) < 2 * n:
        return None
    cycle = int(np.median(places[int(n) :] - places[: -int(n)]))
    if cycle <= n:  # no step of the cycle is left to be closed
        return None
    seasonal = spacing_of(times, spacing.calendar, cycle)
    return seasonal if np.count_nonzero(seasonal.open) == n < len(seasonal.open) else None
