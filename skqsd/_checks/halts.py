"""Telling a halt in trading, which a file shows as a run of zero returns, from calm."""

import math
from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np

from .._engine.native import Matrix, Vector, native
from .._rows.calendar import Calendar
from .._utils.notices import Code, Finding, finding

SHORTEST = 5  # a week of trading days; the share of zeros below raises it to 20 at most
_CHANCE = 1e-6  # a run that rounding would start on fewer of the rows than this is a halt
_YEAR = 250  # rows over which the share of zeros is measured; it moves with the price's tick
_ONE_SIDED = 0.1  # a series with no larger share of gains, or of losses, is not of returns
CLUSTER = 9  # more repeated values than this, within twice as many rows, are a cluster
_USUAL = 3  # zeros of one run that count toward that share, so that a halt hardly raises it


def are_returns(y: np.ndarray) -> bool:
    """Whether a series has both gains and losses, and not just a stray value of one sign."""
    gains, losses = np.count_nonzero(y > 0), np.count_nonzero(y < 0)
    return bool(min(gains, losses) > _ONE_SIDED * (gains + losses))


def moves(y: np.ndarray, last: float = math.nan) -> np.ndarray:
    """Return y, which follows `last`, with 0 where it repeats, as excess returns do in a halt."""
    repeats = y == np.concatenate(([last], y[:-1]))
    return np.where(repeats, 0.0, y) if repeats.any() else y


class Stillness(NamedTuple):
    """How often some series stand still. Each field has an entry for each series."""

    share: np.ndarray  # of zeros in the year with most; NaN if they fill most rows, or no returns
    longest: np.ndarray  # the longest run of zeros and repeats
    clustered: np.ndarray  # 1 if repeats lie so close that a variance could collapse on them

    @classmethod
    def of(cls, y: np.ndarray) -> Self:
        found = np.empty((3, len(y)))
        _measure()(np.ascontiguousarray(y), np.empty(y.shape[1]), found)
        return cls(*found)

    def shortest_halt(self, k: int = 0) -> float:
        """Return how many zeros in a row are a halt in series k, whose rounding makes some."""
        share = float(self.share[k])
        return max(math.ceil(math.log(_CHANCE, share)), SHORTEST) if share == share else math.inf


def _share_of_zeros(y: np.ndarray, places: np.ndarray) -> tuple[float, int]:
    """Return the first two fields of `Stillness`. `places` is room for those of the zeros."""
    n, zeros, run, longest, gains, losses = 0, 0, 0, 0, 0, 0
    for t in range(len(y)):
        gains, losses = gains + (y[t] > 0), losses + (y[t] < 0)
        if y[t] == 0 or (t > 0 and y[t] == y[t - 1]):
            run, longest = run + 1, run + 1 if run >= longest else longest
            if run <= _USUAL:
                places[zeros], zeros, n = n, zeros + 1, n + 1
        elif y[t] == y[t]:
            run, n = 0, n + 1
    window, first, most = _YEAR if n > _YEAR else n, 0, 0.5
    for last in range(zeros):
        first += places[last] - places[first] >= window  # the stretch never needs to shrink
        most = last + 1.0 - first
    if 2 * zeros > n + 1 or (gains if gains < losses else losses) <= _ONE_SIDED * (gains + losses):
        return np.nan, longest
    return most / window if most < window / 2 else 0.5, longest


def _is_clustered(y: np.ndarray, places: np.ndarray) -> bool:
    repeats = 0
    for t in range(len(y) - 1):
        if y[t + 1] == y[t]:
            places[repeats], repeats = t, repeats + 1
            if repeats > CLUSTER and t - places[repeats - 1 - CLUSTER] <= 2 * CLUSTER:
                return True
    return False


@native
def _measure(series: Matrix, places: Vector, found: Matrix) -> None:
    for k in range(len(series)):
        found[0, k], found[1, k] = _share_of_zeros(series[k], places)
        found[2, k] = found[1, k] > 0 and _is_clustered(series[k], places)


def halts_in(y: np.ndarray, shortest: Callable[[], float], before: int = 0) -> list[np.ndarray]:
    """Return the rows of each halt among some `moves`. So many zeros come just `before` them."""
    if len(y) - np.count_nonzero(y) + before < SHORTEST:
        return []
    rows = np.flatnonzero(y == 0)
    runs = np.flatnonzero(np.abs(y) > 0).searchsorted(rows)  # so a missing row ends no run
    lengths = np.bincount(runs)[runs] + before * (runs == 0)
    if lengths.max(initial=0) < SHORTEST or not (long := lengths >= shortest()).any():
        return []
    return np.split(rows[long], np.flatnonzero(np.diff(runs[long])) + 1)


def own_halts(y: np.ndarray, stillness: Stillness | None = None, k: int = 0) -> list[np.ndarray]:
    """Return the rows of each halt in a training series, by its own share of zeros."""
    stillness = stillness or Stillness.of(y[None])
    if (longest := stillness.longest[k]) < SHORTEST or longest < stillness.shortest_halt(k):
        return []
    return halts_in(moves(y), lambda: stillness.shortest_halt(k))


def last_zeros(y: np.ndarray) -> np.ndarray:
    first = int(np.flatnonzero(np.abs(y) > 0).max(initial=-1)) + 1
    return first + np.flatnonzero(y[first:] == 0)


def without(y: np.ndarray, rows: list[np.ndarray]) -> np.ndarray:
    y = y.copy()
    for own in rows:
        y[own] = np.nan
    return y


def findings_of(halts: list[np.ndarray]) -> list[Finding]:
    return [finding(Code.HALT, count=len(rows), row=int(rows[0])) for rows in halts]


def on_weekends(times: np.ndarray, calendar: Calendar) -> np.ndarray:
    if calendar.kind not in ("dates", "periods"):
        return np.zeros(times.shape, bool)
    return (calendar.on_the_wall(times).astype("M8[D]").view(np.int64) - 2) % 7 < 2


def refuse_filled_weekends(y: np.ndarray, times: np.ndarray, calendar: Calendar) -> None:
    """Refuse dated returns whose weekends are 0 as often as in a halt, though trading goes on."""
    zeros = times[(y == 0).nonzero()]
    if len(zeros) < SHORTEST or np.count_nonzero(on_weekends(zeros, calendar)) < SHORTEST:
        return
    is_weekend = on_weekends(times, calendar)
    traded = without(y, halts_in(y, lambda: SHORTEST))
    if halts_in(traded[is_weekend], Stillness.of(y[None, ~is_weekend]).shortest_halt):
        raise ValueError(
            "The returns are 0 on weekend after weekend, as if those were filled in. Drop the days "
            "without trading, or set them to NaN."
        )
