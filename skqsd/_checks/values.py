"""Checks of the data: missing-value codes, wrong units, filled weekends, totals, too few rows."""

import re
from collections.abc import Hashable, Iterator
from typing import NamedTuple

import numpy as np

from .._densities.base import Support
from .._engine.native import Matrix, Vector, native
from .._estimation.problem import Problem
from .._model.sample import Segment
from .._recursions.target import SUSPECTED_ROWS
from .._rows.design import Block, Design
from .._utils.columns import without_gaps
from .._utils.notices import Code, Finding, finding, refusal
from .halts import are_returns, moves
from .information import of_the_covariates

_NINES = re.compile(r"-?9{2,}(\.9+)?|-?(8{3,}|7{3,}|9{3,}8)|-32768|3276[78]|65535")
REPEATED = 3  # how often an isolated extreme must occur to be taken for an unknown code
SLIP = 300  # a wild value is this many times the usual; real stock returns reach about 100
_APART = 20  # and this many times the next largest value, unlike the peak of an outbreak
_FEW = 0.05  # the largest share of the rows that can be wild
FILLED = 0.9  # a weekday looks filled in if this share of its rows are 0 or repeats
FEWEST_DAYS = 42  # in which that is looked for
STRETCH = 10  # the fewest returns in which a change of units is looked for
OTHER_UNITS = 25  # times the size before; between such stretches, real stocks reach about 10

RECENT = 100
"""How many recent rows new ones are compared with, to detect a change of units."""
_BEYOND, _BEYOND_COUNTS = 3, 20  # times the range so far; counts jump further in an outbreak
_SHRUNK, _FIVE = 0.05, 5  # four of five returns hardly ever fall below a twentieth of the usual

_SMALLEST_CODE = 99
_FEWEST_RISES = 10


class Extent(NamedTuple):
    low: float
    high: float

    @classmethod
    def of(cls, y: np.ndarray) -> "Extent":
        return cls(
            float(np.fmin.reduce(y, initial=np.inf)), float(np.fmax.reduce(y, initial=-np.inf))
        )

    def including(self, y: np.ndarray) -> "Extent":
        other = Extent.of(y)
        return Extent(min(self.low, other.low), max(self.high, other.high))

    @property
    def width(self) -> float:
        """The range, or 1 for counts that have never varied."""
        return self.high - self.low + (self.high == self.low)

    def excess(self, values: np.ndarray) -> np.ndarray:
        """Return by how many widths some values lie outside."""
        return np.maximum(self.low - values, values - self.high) / self.width


def in_any_series(
    y: np.ndarray, observed: np.ndarray, extent: Extent, support: Support
) -> Iterator[Finding]:
    """Yield findings about a training series. `observed` is y without its gaps."""
    if len(observed) < 12 or support.high < np.inf:
        return
    if found := _code(observed, extent, support) or _slip(observed, extent):
        yield _on_its_row(found, y)
    if support.discrete and (found := _totals(observed)):
        yield found


def in_returns(y: np.ndarray) -> Finding | None:
    """Refuse returns whose weekends were filled in, and find a change of units among them."""
    if filled := filled_days(y, True):
        raise ValueError(filled.text)
    sizes = np.abs(moves(y))
    rows = np.flatnonzero(sizes > 0)
    if (n := len(rows)) < 3 * STRETCH:
        return None
    sizes = sizes[rows]
    sums = np.log(sizes[n % STRETCH :].reshape(-1, STRETCH).sum(axis=1))
    if np.abs(sums[2:] - sums[:-2]).max() < np.log(OTHER_UNITS / 2):  # as most series
        return None
    logs, at = np.append(0.0, np.log(sizes).cumsum()), np.arange(STRETCH, n - STRETCH + 1)
    first, last = np.maximum(at - 5 * STRETCH, 0), np.minimum(at + 5 * STRETCH, n)
    changes = (logs[last] - logs[at]) / (last - at) - (logs[at] - logs[first]) / (at - first)
    if (factor := np.exp(min(abs(changes[k := np.abs(changes).argmax()]), 700))) < OTHER_UNITS:
        return None
    size = "smaller" if changes[k] < 0 else "larger"
    return finding(Code.NEW_UNITS, factor=factor, size=size, row=int(rows[at[k]]))


def _on_its_row(found: Finding, y: np.ndarray) -> Finding:
    row = int(np.argmax(y == found.numbers["value"]))
    return found._replace(numbers={**found.numbers, "row": row})


def _spells_a_code(value: float) -> bool:
    return bool(_NINES.fullmatch(f"{value:.12g}"))


def _code(y: np.ndarray, extent: Extent, support: Support) -> Finding | None:
    """Find a likely missing-value code: an isolated extreme that repeats or looks like 999."""
    for end in extent:
        known, count = _spells_a_code(end), int(np.count_nonzero(y == end))
        if known or (count >= REPEATED and (end or not support.discrete)):
            rest = np.unique(y[y != end])
            apart = np.abs(rest - end).min() > rest[-1] - rest[0]
            if apart and (known or len(rest) >= 10):
                return finding(Code.MISSING_VALUE_CODE, value=end, count=count)
    return None


def _slip(y: np.ndarray, extent: Extent) -> Finding | None:
    """Find a few values that are hundreds of times the rest, as a lost decimal point makes them."""
    sample = sorted(y[:: len(y) // 12].tolist())
    if extent.width < SLIP * (sample[-4] - sample[3]) / 3:
        return None
    sizes = np.sort(np.abs(y - np.median(y)))
    sizes = sizes[sizes > 0]
    first = min(int((1 - _FEW) * len(sizes)), len(sizes) - 2)
    if first < 0:
        return None
    jumps = sizes[first + 1 :] / sizes[first:-1]
    wild = sizes[first + 1 + jumps.argmax() :]
    if jumps.max() < _APART or wild[-1] < SLIP * sizes[int(0.9 * first)]:
        return None
    worst = y[np.abs(y - np.median(y)).argmax()]
    return finding(Code.WILD_VALUES, count=len(wild), value=worst)


def _totals(y: np.ndarray) -> Finding | None:
    """Find counts that rise and hardly ever fall, but for corrections or a new year."""
    rises, falls = np.count_nonzero(y[1:] > y[:-1]), np.count_nonzero(y[1:] < y[:-1])
    if rises < (20 if falls else 10) or falls > 0.1 * rises:
        return None
    return finding(Code.RUNNING_TOTAL, how="hardly ever" if falls else "never")


def filled_days(y: np.ndarray, of_returns: bool) -> Finding | None:
    """Find weekdays that look filled in: nearly always equal to the day before, or a return of 0.

    In other series a weekday of zeros is ordinary, as a shop is closed on it.
    """
    zeros, repeats = y[1:] == 0, y[1:] == y[:-1]
    idle = repeats | zeros if of_returns else repeats & ~zeros
    if len(y) < FEWEST_DAYS or np.count_nonzero(idle) < len(y) / 8:
        return None
    shares = idle[: len(idle) // 7 * 7].reshape(-1, 7).mean(axis=0)
    if shares.max() < FILLED or np.median(shares) > 0.5:
        return None
    return finding(Code.FILLED_WEEKENDS, count=np.sum(shares >= FILLED))


def in_new_rows(
    y: np.ndarray, extent: Extent, recent: np.ndarray, support: Support
) -> Finding | None:
    """Find codes, wild values or changed units in new rows, given the `recent` values."""
    rows, y = y, y[y == y]
    if not len(y) or support.high < np.inf:
        return None
    if y.min() < extent.low or y.max() > extent.high:
        if (code := _new_code(y, extent)) is not None:
            found = finding(Code.MISSING_VALUE_CODE, value=code, count=np.sum(y == code))
            return _on_its_row(found, rows)
        if support.discrete and (total := _totals(y)):
            return total
        excess = extent.excess(y)
        if excess.max() > (_BEYOND_COUNTS if support.discrete else _BEYOND):
            found = finding(Code.WILD_NEW_VALUE, value=y[excess.argmax()], **extent._asdict())
            return _on_its_row(found, rows)
    if support.discrete or len(recent) < 4 * _FIVE:
        return None
    if (filled := filled_days(y, extent.low < 0)) and not filled_days(recent, extent.low < 0):
        return filled
    sizes = np.abs(np.concatenate([recent, y]))
    sizes = moves(sizes) if extent.low < 0 else sizes
    is_level = support.low < 0 < extent.low  # one tiny value is suspect only in a level
    k = max(len(y), 1 if is_level else _FIVE)
    new, old = sizes[-k:], sizes[:-k]
    usual = np.sort(old)[len(old) // 2] if k >= _FIVE else extent.low
    typical = k * 3 // 4 if support.low < 0 else k * 4 // 5  # short durations come in runs
    if (new > 0).sum() > 0.8 * k and np.sort(new)[typical] < _SHRUNK * usual:
        return finding(Code.NEW_UNITS, factor=usual / np.median(new), size="smaller", row=0)
    return None


def _new_code(y: np.ndarray, extent: Extent) -> float | None:
    """Return a missing-value code, such as -999, that lies far outside the extent, or None."""
    return next(filter(_spells_a_code, np.unique(y[extent.excess(y) > 1]).tolist()), None)


def in_a_column(x: np.ndarray, name: Hashable) -> Finding | None:
    """Find a missing-value code in a covariate, a measure or an exposure at `fit`."""
    for end in (extent := Extent.of(x)):
        if _spells_a_code(end) and extent.low < extent.high:
            if _new_code(np.array([end]), Extent.of(x[x != end])) is not None:
                return _on_its_row(finding(Code.CODE_IN_COLUMN, column=name, value=end), x)
    return None


def in_a_new_column(x: np.ndarray, extent: Extent, name: Hashable) -> Finding | None:
    """Find a missing-value code in a covariate's new rows, or new units if it is positive."""
    new = Extent.of(x)
    if extent.low > 0 and (0 < new.high < _SHRUNK * extent.low or _SHRUNK * new.low > extent.high):
        if new.low <= new.high:
            return finding(Code.NEW_UNITS_IN_COLUMN, column=name, **extent._asdict())
    if (code := _new_code(x, extent)) is None:
        return None
    return _on_its_row(finding(Code.CODE_IN_COLUMN, column=name, value=code), x)


def are_ordinary(y: np.ndarray, support: Support, of_returns: bool) -> np.ndarray:
    """Mark the series in which neither these checks nor `as_returns` could find anything.

    It is one compiled pass. Each test is wider than its check, so the checks alone decide.
    """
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


def in_the_series(
    design: Design, block: Block, support: Support, of_returns: bool
) -> Iterator[Finding]:
    """Refuse a series that no model can be fitted to, and find what is odd in it."""
    y = block.y
    assert y is not None
    gaps = np.isnan(y)
    observed = y[~gaps] if gaps.any() else y
    if len(observed) < 2:
        raise ValueError(
            f"The series has {len(observed)} sample(s) that are not NaN "
            f"(n_samples={len(observed)}). Pass more rows."
        )
    low, high = observed.min(), observed.max()
    if high - low <= 4e-16 * abs(high) or high - low < 1e-150:
        what = f"it is constant, at {high:g}" if design.classes is None else "only one class occurs"
        raise refusal(Code.NO_VARIATION, why=what)
    yield from in_any_series(y, observed, Extent(float(low), float(high)), support)
    if of_returns and are_returns(observed):
        yield from filter(None, [in_returns(y)])
    elif not (support.discrete or design.seasons):
        yield from filter(None, [filled_days(y, False)])


def check_covariates(design: Design, segment: Segment) -> None:
    for covariate, values in zip(design.covariates, segment.terms, strict=True):
        seen = ~np.isnan(segment.y)
        if covariate.lag == 0 and np.array_equal(values[seen], segment.y[seen]):
            raise ValueError(
                f"The covariate {design.label(covariate.column)!r} equals the series, so each row "
                "would explain itself. Leave it out of exog, name it with series=, or lag it with "
                "exog_lag=1."
            )


def in_the_problem(problem: Problem, cleared: bool) -> Iterator[Finding]:
    """Yield findings about the sample's size, values and covariates. Raise if it is empty.

    `cleared` says that the survey has found the values to be ordinary returns.
    """
    spec = problem.spec
    if not problem.n_used:
        after = " that follows an observed one" * bool(spec.model.recursion.conditions_on)
        raise ValueError(
            f"No observed row{after} is left for the criterion. Lower burn, or pass more rows "
            "that have a weight."
        )
    if spec.model.system(True).longest_lag >= max(problem.n - 2, 10):
        yield finding(Code.LAG_TOO_LONG, rows=problem.n)
    if spec.free and problem.n_used < max(30, 5 * len(spec.free)):
        yield finding(Code.TOO_FEW_ROWS, rows=problem.n_used, parameters=len(spec.free))
    y, pilot = problem.segment.y, problem.pilot
    if pilot or not cleared:
        y = pilot.observed if pilot else without_gaps(y, y == y) if problem.gaps else y
        yield from spec.model.screen.suspicions(y)
    yield from pilot.doubts() if pilot else ()
    yield from of_the_covariates(problem)
