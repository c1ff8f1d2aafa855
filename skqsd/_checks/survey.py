"""One compiled pass over many series, which clears most of them for all checks of their values.

A series is *ordinary* if neither `values` nor `as_returns` could find anything in it. Each test
here is wider than its check, so the checks alone decide what is found.
"""

import numpy as np

from .._densities.support import Support
from .._engine.native import Matrix, Vector, native
from .._recursions.suspicions import SUSPECTED_ROWS
from .values import FEWEST_DAYS, FILLED, OTHER_UNITS, REPEATED, SLIP, STRETCH

_SMALLEST_CODE = 99
_FEWEST_RISES = 10


def are_ordinary(y: np.ndarray, support: Support, of_returns: bool) -> np.ndarray:
    marks = np.empty(len(y))
    _survey()(np.ascontiguousarray(y), support.discrete, of_returns, marks)
    return marks > 0


def _extent(y: np.ndarray) -> tuple[float, float, int]:
    """Return the lowest and the highest value, and how many are observed."""
    low, high, count = np.inf, -np.inf, 0
    for t in range(len(y)):
        value = y[t]
        low, high = value if value < low else low, value if value > high else high
        count += value == value
    return low, high, count


def _may_be_wild(y: np.ndarray, low: float, high: float, count: int, discrete: bool) -> bool:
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
    return moves < 0.4 * count and not (discrete and least < 1)


def _may_be_totals(y: np.ndarray) -> bool:
    rises, falls, last = 0, 0, np.nan
    for t in range(len(y)):
        rises, falls = rises + (y[t] > last), falls + (y[t] < last)
        last = y[t] if y[t] == y[t] else last
    return rises >= _FEWEST_RISES and falls <= 0.1 * rises


def _may_be_filled(y: np.ndarray, count: int) -> bool:
    """Whether zeros and repeats fill most rows, or nearly every seventh."""
    total = 0
    for day in range(7):
        idle = 0
        for t in range(day + 1, len(y), 7):
            idle += y[t] == 0 or y[t] == y[t - 1]
        total += idle
        if len(y) >= FEWEST_DAYS and idle >= FILLED * ((len(y) - 1) // 7):
            return True
    return total + 1 > 0.5 * count


def _may_be_prices(y: np.ndarray) -> bool:
    """Whether neighbouring values are much alike."""
    excess, last = 0.0, 0.0  # of their products, over half their squares
    for t in range(len(y)):
        if y[t] == y[t]:
            excess, last = excess + y[t] * (last - 0.5 * y[t]), y[t]
    return excess > 0 or len(y) > SUSPECTED_ROWS


def _may_change_units(y: np.ndarray) -> bool:
    """Whether the mean size of some moves is far from that of those a little later."""
    total, count, later, latest = 0.0, 0, np.nan, np.nan
    for t in range(len(y) - 1, -1, -1):
        size = abs(y[t]) if abs(y[t]) > 0 and (t == 0 or y[t] != y[t - 1]) else 0.0
        total, count = total + size, count + (size > 0)
        if count == STRETCH:
            if 2.01 * total > OTHER_UNITS * latest or 2.01 * latest > OTHER_UNITS * total:
                return True
            total, count, later, latest = 0.0, 0, total, later
    return False


@native
def _survey(series: Matrix, discrete: bool, of_returns: bool, marks: Vector) -> None:
    for k in range(len(series)):
        y = series[k]
        low, high, count = _extent(y)
        odd = not high - low > 1e-15 * abs(high) + 1e-149
        odd = odd or _may_be_wild(y, low, high, count, discrete)
        odd = odd or (_may_be_totals(y) if discrete else _may_be_filled(y, count))
        odd = odd or (of_returns and (low >= 0 or _may_be_prices(y) or _may_change_units(y)))
        marks[k] = not odd
