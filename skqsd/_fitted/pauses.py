"""Filtering returns through a halt in trading, without looking ahead.

Zeros are calm until there are enough of them to make a halt. From then on the filter stands where
it would if all of them had been missing.
"""

from collections.abc import Iterator
from typing import NamedTuple, Self

import numpy as np

from .._checks.halts import halts_in, last_zeros, moves, without
from .._fitting.fit import Fit
from .._model.process import Position, Process, Run
from .._model.sample import Segment


class Pause(NamedTuple):
    """The zeros at the end of the rows seen, which may yet turn out to be a halt."""

    zeros: int = 0
    position: Position | None = None  # where the filter would stand if they had been missing
    last: float = np.nan  # the value on the last row


class Trading(NamedTuple):
    """The next rows, with their halts missing, and the position from which to filter them."""

    rows: Segment
    start: Position
    halts: list[np.ndarray]  # the rows of each
    moves: np.ndarray  # the series, with 0 where it repeats itself
    carried: int = 0  # how many zeros of the first halt came before these rows

    @classmethod
    def of(cls, fit: Fit, segment: Segment, position: Position, pause: Pause) -> Self:
        """Find the halts among the rows that follow a position."""
        if not fit.setup.is_of_returns:
            return cls(segment, position, [], segment.y)
        y = moves(segment.y, pause.last)
        if not (halts := halts_in(y, lambda: fit.shortest_halt, pause.zeros)):
            return cls(segment, position, [], y)
        carried = 0 if (np.abs(y[: halts[0][0]]) > 0).any() else pause.zeros
        start = (carried and pause.position) or position
        return cls(segment._replace(y=without(segment.y, halts)), start, halts, y, carried)

    def openings(
        self, process: Process, segment: Segment, position: Position, shortest: float
    ) -> Iterator[tuple[slice, Run]]:
        """Yield the rows on which each halt still looked like calm, with the run on them."""
        at, before = 0, self.start
        for k, rows in enumerate(self.halts):
            earlier = 0 if k else self.carried
            if earlier >= shortest:
                continue
            first, stop = 0 if earlier else int(rows[0]), int(rows[int(shortest) - earlier - 1]) + 1
            if first > at:
                at, before = first, process.run(before, self.rows.rows(at, first)).end
            yield (
                slice(first, stop),
                process.run(position if earlier else before, segment.rows(first, stop)),
            )

    def pause(self, process: Process, segment: Segment, before: Pause) -> Pause:
        """Return the pause at the end of the rows, given the one `before` them."""
        rows = last_zeros(self.moves)
        earlier = before.zeros if before.zeros and not (np.abs(self.moves) > 0).any() else 0
        if not (zeros := earlier + len(rows)):
            return Pause(last=segment.y[-1])
        start = (earlier and before.position) or self.start
        missing = self.rows._replace(y=without(self.rows.y, [rows]))
        return Pause(zeros, process.run(start, missing).end, segment.y[-1])
