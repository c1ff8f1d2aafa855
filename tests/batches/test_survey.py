"""The compiled passes over many series, against the checks that they stand in for."""

import math
from itertools import groupby

import numpy as np
import pytest

from skqsd._checks.halts import Stillness, own_halts
from skqsd._checks.values import are_ordinary, in_the_series
from skqsd._densities.base import COUNT, REAL
from skqsd._recursions.target import as_returns
from skqsd._rows.design import Design

LENGTHS = [2, 3, 11, 12, 13, 29, 30, 31, 41, 42, 43, 50, 72, 100, 251, 600]
CODES = [99, -99, 999, -999, 9999, -99.9, 888, 777, 9998, 32767, -32768, 65535, 50, -7, 0]


class Values:
    """All that `in_the_series` reads of a block."""

    def __init__(self, y):
        self.y = y


def plain(rng, n, discrete):
    if discrete:
        return rng.poisson(rng.choice([0.1, 1, 4, 30, 2000]), n).astype(float)
    y = rng.standard_t(rng.choice([2, 4, 30]), n) * rng.choice([1e-3, 1, 1, 50])
    forms = [y, y, y, y, y.cumsum(), y + 3 * y.std(), y * y, -y * y, y.round(1), y.round()]
    return forms[rng.integers(len(forms))]


def harm(rng, y, discrete):
    """Do one thing to a series that a check looks for, to a degree near that check's limit."""
    n, start = len(y), rng.integers(len(y))
    some = rng.integers(n, size=rng.integers(1, 6))
    match rng.integers(11):
        case 0:
            y[some] = rng.choice(CODES)
        case 1:
            y[some] *= round(10 ** rng.uniform(1, 4))
        case 2:
            y[start:] *= round(10 ** rng.uniform(1, 2.2)) ** (
                1 if discrete else rng.choice([-1.0, 1])
            )
        case 3 | 4 as kind:
            days = (np.arange(n) + start) % 7 < rng.integers(1, 4)
            for t in np.flatnonzero(days & (rng.random(n) < rng.choice([0.88, 0.95, 1]))):
                y[t] = 0.0 if kind == 3 else y[t - 1]
        case 5:
            y[start : start + rng.integers(3, 40)] = rng.choice([0.0, y[start]])
        case 6:
            y[rng.random(n) < rng.choice([0.02, 0.2, 0.6])] = np.nan
        case 7:
            y[rng.random(n) < rng.uniform(0, 0.9)] = 0.0
        case 8:
            y[:] = np.nancumsum(np.abs(y))
            y[some] -= np.minimum(y[some], 3)
        case 9:
            y[:] = y[start] + (0 if discrete else 10.0 ** rng.integers(-18, -13) * y)
        case 10:
            slope = rng.uniform(0.4, 1.0)
            for t in range(1, n):
                y[t] += slope * np.nan_to_num(y[t - 1])
    return np.abs(y).round() if discrete else y


def nasty(seed, discrete, count):
    rng = np.random.default_rng(seed)
    for n in LENGTHS:
        rows = [plain(rng, n, discrete) for _ in range(count)]
        for k in range(count):
            for _ in range(rng.integers(4)):
                rows[k] = harm(rng, rows[k], discrete)
        yield np.array(rows)


def found_in(y, support, of_returns):
    try:
        found = list(in_the_series(Design(None, 0, (), (), None), Values(y), support, of_returns))
    except ValueError as error:
        return [str(error)]
    return [own.code.name for own in found + (as_returns(y[y == y], True) if of_returns else [])]


KINDS = {"returns": (REAL, True), "levels": (REAL, False), "counts": (COUNT, False)}


@pytest.mark.parametrize(("support", "of_returns"), KINDS.values(), ids=KINDS)
def test_no_check_finds_anything_in_an_ordinary_series(support, of_returns):
    missed, n_ordinary, n_odd = [], 0, 0
    for table in nasty(0, support.discrete, 400):
        for y, is_ordinary in zip(table, are_ordinary(table, support, of_returns), strict=True):
            found = found_in(y, support, of_returns)
            n_ordinary, n_odd = n_ordinary + is_ordinary, n_odd + bool(found)
            missed += [(found, y)] if found and is_ordinary else []
    assert n_ordinary > 1000 and n_odd > 500
    assert not missed, [(found, len(y)) for found, y in missed]


@pytest.mark.parametrize(("support", "of_returns"), KINDS.values(), ids=KINDS)
def test_most_clean_series_are_ordinary(support, of_returns):
    rng = np.random.default_rng(0)
    table = rng.poisson(4, (200, 250)) if support.discrete else rng.standard_t(5, (200, 250))
    assert are_ordinary(table.astype(float), support, of_returns).mean() > 0.95


def halts_by_a_loop(y):
    """Return the longest still run, the shortest that is a halt, and the rows of each halt."""
    seen = [t for t in range(len(y)) if y[t] == y[t]]
    groups = groupby(seen, lambda t: y[t] == 0 or (t > 0 and y[t] == y[t - 1]))
    runs = [(bool(is_still), list(rows)) for is_still, rows in groups]
    still = [rows for is_still, rows in runs if is_still]
    zeros = [is_still for is_still, rows in runs for _ in (rows[:3] if is_still else rows)]
    gains, losses, shortest = sum(v > 0 for v in y), sum(v < 0 for v in y), math.inf
    if min(gains, losses) > 0.1 * (gains + losses) and 2 * sum(zeros) <= len(zeros) + 1:
        year = min(250, len(zeros))
        most = max(sum(zeros[t : t + year]) for t in range(len(zeros) - year + 1))
        share = min(max(most, 0.5), year / 2) / year
        shortest = max(math.ceil(math.log(1e-6, share)), 5)
    return max(map(len, still), default=0), shortest, [r for r in still if len(r) >= shortest]


def test_stillness_and_halts_equal_a_plain_loop():
    n_halts = n_clustered = 0
    for table in nasty(1, False, 120):
        stillness = Stillness.of(table)
        for k, y in enumerate(table):
            longest, shortest, halts = halts_by_a_loop(y.tolist())
            assert (stillness.longest[k], stillness.shortest_halt(k)) == (longest, shortest)
            for found in own_halts(y), own_halts(y, stillness, k):
                assert [rows.tolist() for rows in found] == halts
            repeats = np.flatnonzero(y[1:] == y[:-1])
            assert stillness.clustered[k] == (repeats[9:] - repeats[:-9] <= 18).any()
            n_halts, n_clustered = n_halts + len(halts), n_clustered + stillness.clustered[k]
    assert n_halts > 30 and n_clustered > 30
