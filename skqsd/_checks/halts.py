"""Telling a halt in trading, which a file shows as a run of zero returns, from calm."""

import math
from collections.abc import Callable

import numpy as np

from .._rows.calendar import Calendar
from .._utils.codes import Code
from .._utils.notices import Finding, finding
from .._utils.typing import Array

SHORTEST = 5  # a week of trading days; the share of zeros below raises it to 20 at most
_CHANCE = 1e-6  # a run that rounding would start on fewer of the rows than this is a halt
_YEAR = 250  # rows over which the share of zeros is measured; it moves with the price's tick
_USUAL = 3  # zeros of one run that count toward that share, so that a halt hardly raises it


def _places(y: Array, before: int = 0) -> tuple[Array, Array, Array]:
    """Return the rows of the zeros, each one's place in its run from 1 on, and that run's length.

    A missing row ends no run. So many zeros come just `before` y.
    """
    rows = np.flatnonzero(y == 0)
    runs = np.flatnonzero(np.abs(y) > 0).searchsorted(rows)
    first, carried = runs.searchsorted(runs), before * (runs == 0)
    places = np.arange(1, len(rows) + 1) - first + carried
    return rows, places, runs.searchsorted(runs, "right") - first + carried


def are_returns(y: Array) -> bool:
    """Whether a series has both gains and losses, and not just a stray value of one sign."""
    gains, losses = np.count_nonzero(y > 0), np.count_nonzero(y < 0)
    return bool(min(gains, losses) > 0.1 * (gains + losses))


def moves(y: Array, last: float = math.nan) -> Array:
    """Return y, which follows `last`, with 0 where it repeats, as excess returns do in a halt."""
    repeats = y == np.concatenate(([last], y[:-1]))
    return np.where(repeats, 0.0, y) if repeats.any() else y


def shortest_halt(y: Array) -> float:
    """Return how many zeros in a row are a halt, in a series whose rounding makes some by chance.

    It is infinite if the series is not of returns, or if scattered zeros fill most of it.
    """
    if not are_returns(y):
        return math.inf
    rows, places, _ = _places(y := moves(y))
    y = np.delete(y, rows[places > _USUAL])
    zeros = np.append(0, np.cumsum(y[y == y] == 0))
    if zeros[-1] > len(zeros) / 2:
        return math.inf
    window = min(_YEAR, len(zeros) - 1)
    share = np.clip((zeros[window:] - zeros[:-window]).max(), 0.5, window / 2) / window
    return max(math.ceil(math.log(_CHANCE, share)), SHORTEST)


def halts_in(y: Array, shortest: Callable[[], float], before: int = 0) -> list[Array]:
    """Return the rows of each halt among some `moves`. So many zeros come just `before` them."""
    if len(y) - np.count_nonzero(y) + before < SHORTEST:
        return []
    rows, places, lengths = _places(y, before)
    if lengths.max(initial=0) < SHORTEST or not (long := lengths >= shortest()).any():
        return []
    return np.split(rows[long], np.flatnonzero(places[long][1:] == 1) + 1)


def own_halts(y: Array) -> list[Array]:
    """Return the rows of each halt in a training series, by its own share of zeros."""
    return halts_in(moves(y), lambda: shortest_halt(y))


def last_zeros(y: Array) -> Array:
    """Return the rows of the zeros that no move has followed."""
    if abs(y[-1]) > 0:
        return np.empty(0, int)
    first = int(np.flatnonzero(np.abs(y) > 0).max(initial=-1)) + 1
    return first + np.flatnonzero(y[first:] == 0)


def without(y: Array, rows: list[Array]) -> Array:
    """Return y with some sets of rows missing."""
    y = y.copy()
    for own in rows:
        y[own] = np.nan
    return y


def findings_of(halts: list[Array]) -> list[Finding]:
    """Return a finding for each halt."""
    return [finding(Code.HALT, count=len(rows), row=int(rows[0])) for rows in halts]


def on_weekends(times: Array, calendar: Calendar) -> Array:
    """Mark the times that are on a Saturday or a Sunday."""
    if calendar.kind not in ("dates", "periods"):
        return np.zeros(times.shape, bool)
    return (calendar.on_the_wall(times).astype("M8[D]").view(np.int64) - 2) % 7 < 2


def refuse_filled_weekends(y: Array, times: Array, calendar: Calendar) -> None:
    """Refuse dated returns whose weekends are 0 as often as in a halt, though trading goes on."""
    if len(zeros := times[y == 0]) < SHORTEST or on_weekends(zeros, calendar).sum() < SHORTEST:
        return
    is_weekend = on_weekends(times, calendar)
    traded = without(y, halts_in(y, lambda: SHORTEST))
    if halts_in(traded[is_weekend], lambda: shortest_halt(y[~is_weekend])):
        raise ValueError(
            "The returns are 0 on weekend after weekend, as if those were filled in. Drop the days "
            "without trading, or set them to NaN."
        )
