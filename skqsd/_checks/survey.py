"""One compiled pass over many series, which clears most of them for all checks of their values.

A series is *ordinary* if it has no gap, and no check in `values` or `halts` could find anything in
it. Each test here is wider than its check, so the checks alone decide what is found.
"""

from __future__ import annotations

import numpy as np

from .._densities.support import Support
from .._engine.native import Matrix, Vector, native
from .._utils.typing import Array
from .estimate import HALT
from .halts import SHORTEST
from .values import OTHER_UNITS, REPEATED, SLIP, STRETCH

_SMALLEST_CODE = 99
_FEWEST_RISES = 10


def are_ordinary(y: Array, support: Support, of_returns: bool) -> Array:
    """Mark the rows of y that are an ordinary series."""
    marks = np.empty(len(y))
    _survey()(np.ascontiguousarray(y), support.discrete, of_returns, marks)
    return marks > 0


def _extent(y: Array) -> tuple[float, float]:
    """Return the lowest and the highest value. The latter is NaN if there is a gap."""
    low, high, total = y[0], y[0], 0.0
    for t in range(len(y)):
        value = y[t]
        low, high = value if value < low else low, value if value > high else high
        total += value
    return low, high if total == total else total


def _may_be_wild(y: Array, low: float, high: float, discrete: bool) -> bool:
    """Whether an extreme stands apart like a code, or most changes are tiny beside the range."""
    middle, least, last = 0.5 * (low + high), 2 * (high - low) / SLIP, y[0]
    below, above, lows, highs, moves = 0, 0, 0, 0, 0
    for t in range(len(y)):
        value = y[t]
        lows, highs = lows + (value == low), highs + (value == high)
        below, above = below + (value < middle), above + (value > middle)
        moves, last = moves + (abs(value - last) > least), value
    few_kinds = discrete and high - low < 10
    if below == lows and (abs(low) >= _SMALLEST_CODE or (lows >= REPEATED and not few_kinds)):
        return True
    if above == highs and (abs(high) >= _SMALLEST_CODE or (highs >= REPEATED and not few_kinds)):
        return True
    return moves < 0.4 * len(y) and not (discrete and least < 1)


def _may_be_totals(y: Array) -> bool:
    rises, falls = 0, 0
    for t in range(len(y) - 1):
        rises, falls = rises + (y[t + 1] > y[t]), falls + (y[t + 1] < y[t])
    return rises >= _FEWEST_RISES and falls <= 0.1 * rises


def _may_stand_still(y: Array) -> bool:
    """Whether zeros and repeats are many, come in a run, or lie close together."""
    idle, run, lately, last, since = 0, 0, 0.0, np.nan, 0
    for t in range(len(y)):
        if y[t] == 0 or y[t] == last:
            idle, run = idle + 1, run + 1 if since == t - 1 else 1
            lately = lately - (t - since) / (2 * HALT)  # it loses 1 at most within a cluster
            lately, since = 1 + (lately if lately > 0 else 0.0), t
            if run >= SHORTEST or lately > HALT - 1:
                return True
        last = y[t]
    return idle >= len(y) / 8


def _may_change_units(y: Array) -> bool:
    """Whether the mean size of some moves is far from that of those a little later."""
    total, count, later, latest = 0.0, 0, np.nan, np.nan
    for back in range(len(y)):
        t = len(y) - 1 - back
        if y[t] != 0 and (t == 0 or y[t] != y[t - 1]):
            total, count = total + abs(y[t]), count + 1
        if count == STRETCH:
            if 2.01 * total > OTHER_UNITS * latest or 2.01 * latest > OTHER_UNITS * total:
                return True
            total, count, later, latest = 0.0, 0, total, later
    return False


@native
def _survey(series: Matrix, discrete: bool, of_returns: bool, marks: Vector) -> None:
    for k in range(len(series)):
        y = series[k]
        low, high = _extent(y)
        odd = not high - low > 1e-15 * abs(high) + 1e-149 or _may_be_wild(y, low, high, discrete)
        odd = odd or (_may_be_totals(y) if discrete else _may_stand_still(y))
        marks[k] = not (odd or (of_returns and _may_change_units(y)))
