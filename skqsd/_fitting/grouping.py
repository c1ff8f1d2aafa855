"""Finding the samples that can be fitted as cohorts."""

import contextlib
from collections.abc import Hashable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from .._checks.halts import SHORTEST, Stillness, findings_of, on_weekends, own_halts, without
from .._checks.survey import are_ordinary
from .._estimation.batch import FEWEST
from .._rows.seasons import SeasonClock
from .._utils.notices import Collected, Finding
from .samples import Samples, series_on


class Group(NamedTuple):
    """Ordinary series with as many rows, and as many gaps, as each other."""

    places: list[int]  # among the samples
    y: np.ndarray  # a row for each, with its halts missing
    findings: list[list[Finding]]
    clustered: np.ndarray  # see `Stillness`


def ordinary_groups(samples: Samples, which: Sequence[int]) -> Iterator[Group]:
    """Yield groups of some of the samples. Those in none need a look of their own."""
    if not _takes_cohorts(samples, which):
        return
    alike: dict[Hashable, list[int]] = {}
    times = samples.rows.times if samples.setup.traits.seasons else None  # seasons follow the dates
    for k in which:
        start, stop, _ = samples.spans[k]
        key = stop - start if times is None else times[start:stop].tobytes()
        alike.setdefault(key, []).append(k)
    for places in alike.values():
        if len(places) >= FEWEST and _is_unbroken(samples, places[0]):
            yield from _by_their_gaps(samples, places)


def _takes_cohorts(samples: Samples, which: Sequence[int]) -> bool:
    setup, rows = samples.setup, samples.rows
    has_conditions = setup.controls.invertible or setup.controls.stationary
    if has_conditions or rows.weights is not None or not setup.model.recursion.takes_cohorts:
        return False
    for k in which[:FEWEST]:  # the first that can be read settles the design
        with Collected(), contextlib.suppress(ValueError, TypeError):
            design, spec = samples[k].design, setup.specification(())
            is_plain = samples.design and not (rows.y and design.series is not None)
            return bool(is_plain and spec.limit_is_linear.all() and not spec.reads_heaping)
    return False


def _is_unbroken(samples: Samples, k: int) -> bool:
    """Whether a sample's seasons need no rows added for periods without one."""
    with contextlib.suppress(ValueError):
        clock = SeasonClock.of(samples.rows.cut(samples.spans[k]), samples.setup.traits.seasons)
        return not (clock and clock.adds_rows)
    return False


def _by_their_gaps(samples: Samples, places: list[int]) -> Iterator[Group]:
    setup, support, clock = samples.setup, samples.setup.model.support, samples.rows.clock
    spans = [samples.spans[k] for k in places]
    y = series_on(samples.rows, spans, samples.column(spans[0]))
    ordinary = are_ordinary(y, support, setup.is_of_returns)
    stillness, findings = Stillness.of(y), [list[Finding]()] * len(y)
    if support.discrete or support.low > -np.inf:
        ordinary &= (support.contains(y) | np.isnan(y)).all(axis=1)
    if setup.is_of_returns:
        if clock and on_weekends(*clock).any():
            ordinary &= (y == 0).sum(axis=1) < SHORTEST
        halted = np.flatnonzero(ordinary & (stillness.longest >= SHORTEST)).tolist()
        y = y.copy() if halted else y
        for k in halted:
            halts = own_halts(y[k], stillness, k)
            y[k], findings[k] = without(y[k], halts), findings_of(halts)
    gaps = np.isnan(y).sum(axis=1)
    takes_gaps = not (setup.burn or setup.model.hints.mean_effect)
    ordinary &= ~np.isnan(y[:, [0, -1]]).any(axis=1) & ((gaps == 0) | takes_gaps)
    for count in np.unique(gaps[ordinary]).tolist():
        at = np.flatnonzero(ordinary & (gaps == count)).tolist()
        own, clustered = y if len(at) == len(y) else y[at], stillness.clustered[at] > 0
        yield Group([places[k] for k in at], own, [findings[k] for k in at], clustered)
