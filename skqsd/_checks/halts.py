"""Telling a halt in trading, which a file shows as a run of zero returns, from calm."""

import math
from collections.abc import Callable

import numpy as np

from .._utils.codes import Code
from .._utils.notices import Finding, finding
from .._utils.typing import Array

_SHORTEST = 5  # a week of trading days; the share of zeros below raises it to 20 at most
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


def shortest_halt(y: Array) -> float:
    """Return how many zeros in a row are a halt, in a series whose rounding makes some by chance.

    It is infinite if the series has only one sign, or if scattered zeros fill most of a year.
    """
    if not np.fmin.reduce(y) < 0 < np.fmax.reduce(y):
        return math.inf
    rows, places, _ = _places(y)
    y = np.delete(y, rows[places > _USUAL])
    zeros = np.append(0, np.cumsum(y[y == y] == 0))
    window = min(_YEAR, len(zeros) - 1)
    share = max((zeros[window:] - zeros[:-window]).max(), 0.5) / (window + 1)
    return math.inf if share > 0.5 else max(math.ceil(math.log(_CHANCE, share)), _SHORTEST)


def halts_in(y: Array, shortest: Callable[[], float], before: int = 0) -> list[Array]:
    """Return the rows of each halt in y. So many zeros come just `before` it."""
    if len(y) - np.count_nonzero(y) + before < _SHORTEST:
        return []
    rows, places, lengths = _places(y, before)
    if lengths.max(initial=0) < _SHORTEST or not (long := lengths >= shortest()).any():
        return []
    return np.split(rows[long], np.flatnonzero(places[long][1:] == 1) + 1)


def last_zeros(y: Array) -> Array:
    """Return the rows of the zeros that no move has followed."""
    if abs(y[-1]) > 0:
        return np.empty(0, int)
    first = int(np.flatnonzero(np.abs(y) > 0).max(initial=-1)) + 1
    return first + np.flatnonzero(y[first:] == 0)


def without(y: Array, rows: list[Array]) -> Array:
    """Return y with some sets of rows missing."""
    y = y.copy()
    y[np.concatenate(rows)] = np.nan
    return y


def findings_of(halts: list[Array]) -> list[Finding]:
    """Return a finding for each halt."""
    return [finding(Code.HALT, count=len(rows), row=int(rows[0])) for rows in halts]
