"""Fitting ordinary series of one length as one array, from their checks to their results.

Nothing is made for a single series until it is asked for; only `training` reports findings on one.
"""

import contextlib
import math
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, fields, replace
from itertools import zip_longest
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .._checks import estimate as judging
from .._checks import lock_out
from .._checks.halts import SHORTEST, Stillness, findings_of, on_weekends, own_halts, without
from .._checks.values import are_ordinary, in_the_problem
from .._estimation.batch import FEWEST, Batch
from .._estimation.problem import Problem, Values
from .._estimation.search import INFEASIBLE, Controls, Estimate, outcome_of, search_all
from .._model.process import Process, Run
from .._model.sample import Segment, Units
from .._model.specification import Specification
from .._optimize.ascent import CONVERGED, VALUE
from .._optimize.newton import Optima, Region
from .._recursions.decomposition import spread
from .._rows.design import Design
from .._rows.seasons import SeasonClock
from .._rows.store import Rows, Span
from .._utils.lazy import cached_property
from .._utils.notices import Code, Collected, Finding
from .fit import Fit, to_user
from .setup import Sample, Setup, Warm

_OF_THE_LENGTH = Code.LAG_TOO_LONG, Code.TOO_FEW_ROWS  # findings that hold for all or for none


class Samples(Sequence[Sample]):
    """A model's sample on each span of a store.

    One is made only when it is asked for, so that an error counts as the failure of that fit.
    `design` is the one that all share, but for their names, if there are no covariates or classes.
    """

    def __init__(
        self, setup: Setup, rows: Rows, spans: Sequence[Span], design: Design | None = None
    ) -> None:
        self.setup, self.rows, self.spans, self.design = setup, rows, spans, design

    def __len__(self) -> int:
        return len(self.spans)

    def __getitem__(self, k: Any) -> Any:
        rows = self.rows.cut(self.spans[k])
        if self.design is None:
            sample = self.setup.sample(rows)
            if not sample.design.columns and sample.design.classes is None:
                self.design = sample.design
            return sample
        design = self.design_of(k)
        return Sample.of(design, design.block(rows, self.setup.model.support), rows)

    def design_of(self, k: int) -> Design:
        assert self.design is not None
        if (columns := self.spans[k].columns) is None:
            return self.design
        labels = tuple(map(self.rows.table.label, columns))
        return replace(self.design, labels=labels, name=labels[0])

    def _column(self, span: Span) -> int:
        """Return where the store has a span's series. There must be a shared design."""
        return span.columns[0] if span.columns else self.design.needs.series[0]  # type: ignore[union-attr]

    def detached(self, which: Sequence[int]) -> "Samples":
        """Return some of the samples, with nothing of the user's data but their series."""
        spans = [self.spans[k] for k in which]
        return Samples(self.setup, self.rows.kept({*map(self._column, spans)}), spans, self.design)

    def series_on(self, spans: Sequence[Span], rows: Rows) -> np.ndarray:
        """Return the series on spans of one length, as the rows of an array. Text becomes NaN."""
        n = spans[0].stop - spans[0].start

        def numbers(span: Span) -> np.ndarray:
            table, at = rows.holder(self._column(span))
            values = table.numbers_if_any(at)
            return np.full(rows.n, np.nan) if values is None else values

        if spans[0].columns is not None:
            return np.array([numbers(span)[span.start : span.stop] for span in spans])
        starts = [span.start for span in spans]
        if (np.diff(starts) == n).all():  # as in a long frame, which then needs no copy
            return numbers(spans[0])[starts[0] : starts[-1] + n].reshape(-1, n)
        return sliding_window_view(numbers(spans[0]), n)[starts]


@dataclass(eq=False)
class Cohort:
    """The estimates of some samples. Each array has an entry for each of them."""

    samples: Samples
    missing: np.ndarray | None  # marks the gaps and the halts of each series, if there are any
    units: Units
    values: Values
    optima: Optima
    regions: Sequence[Region]
    logliks: np.ndarray
    n_obs: int

    def __reduce__(self) -> tuple[Any, ...]:
        return Cohort, tuple(getattr(self, own.name) for own in fields(self))

    @cached_property
    def spec(self) -> Specification:
        return self.samples.setup.specification(())

    @cached_property
    def params(self) -> list[dict[str, float]]:
        user = to_user(self.samples.setup, self.spec, self.values)
        table = np.column_stack([np.broadcast_to(own, len(self.logliks)) for own in user.values()])
        return [dict(zip(user, own, strict=True)) for own in table.tolist()]

    @cached_property
    def process(self) -> Process:
        return Process(self.spec, self.units, self.values)

    def run(self, which: np.ndarray) -> Run:
        """Filter some of the series. They are read from `samples`, so that no copy is kept."""
        spans = [self.samples.spans[k] for k in which.tolist()]
        y = self.samples.series_on(spans, self.samples.rows)
        y = y if self.missing is None else np.where(self.missing[which], np.nan, y)
        process = self.process.of(which)
        return process.run(process.start, Segment.of(y.T))

    def estimate(self, k: int) -> Estimate:
        values = dict(self.process.of(k).values)
        return outcome_of(self.optima, k, self.regions[k], self.spec.free, values)


class Member(Fit):
    """The fit of one sample of a cohort. Its attributes are filled in on demand."""

    converged = True

    def __init__(self, cohort: Cohort, place: int) -> None:
        self.cohort, self.place = cohort, place
        self.setup, self.spec, self.n_obs = cohort.samples.setup, cohort.spec, cohort.n_obs
        self.calendar = cohort.samples.rows.calendar

    def __getattr__(self, name: str) -> Any:
        if name.startswith("__") or "n_iter" in vars(self):  # `Fit` sets that one last
            raise AttributeError(name)
        cohort, k, setup = self.cohort, self.place, self.setup
        estimate = cohort.estimate(k)._replace(criterion=self.criterion, n_obs=self.n_obs)
        sample, units = cohort.samples[k], self.process.units
        super().__init__(setup.settings, setup.remake, sample, units, estimate)
        return getattr(self, name)

    def __reduce__(self) -> tuple[Any, ...]:
        return Member, (self.cohort, self.place)

    @property
    def criterion(self) -> float:
        return float(self.cohort.logliks[self.place])

    @property
    def params(self) -> dict[str, float]:  # type: ignore[override]
        return self.cohort.params[self.place]

    @property
    def warm_starts(self) -> Warm:  # type: ignore[override]
        is_alone = len(self.cohort.optima.of(self.place)) == 1
        return [self.params] if is_alone else super().warm_starts

    @property
    def times(self) -> np.ndarray | None:
        samples = self.cohort.samples
        times, (start, stop, _) = samples.rows.times, samples.spans[self.place]
        return None if times is None else times[start:stop]

    @cached_property
    def design(self) -> Design:  # type: ignore[override]
        return self.cohort.samples.design_of(self.place)

    @cached_property
    def process(self) -> Process:
        return self.cohort.process.of(self.place)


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
    y = samples.series_on([samples.spans[k] for k in places], samples.rows)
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


def screened_cohort(setup: Setup, y: np.ndarray) -> tuple[Problem, list[Finding]] | None:
    """Return the problem of the rows of y, and its findings; None if one is of a single series."""
    try:
        setup.check_fixed(spec := setup.specification(()))
        problem = setup.problem(spec, Segment.of(y.T))
        findings = list(in_the_problem(problem, setup.is_of_returns))
    except ValueError:
        return None
    return (problem, findings) if all(own.code in _OF_THE_LENGTH for own in findings) else None


def fit_cohort(
    samples: Samples,
    problem: Problem,
    controls: Controls,
    warms: Sequence[Warm],
    clustered: np.ndarray,
) -> tuple[Cohort, np.ndarray]:
    """Search all the samples' optima. Also mark those whose estimate needs judging by itself."""
    points = samples.setup.controls_for(problem, _as_arrays(warms)).warm
    batch = Batch([task := problem.own_task()])
    optima = search_all(batch, controls, [points])
    (facts, theta), box = optima.best, batch.region.box
    slack, totals = batch.region.slack(theta).min(axis=1, initial=math.inf), facts[:, VALUE]
    converged = (facts[:, CONVERGED] > 0) & (slack > -INFEASIBLE)
    results = batch.regions, problem.in_user_units(totals), problem.n_used
    missing = np.isnan(problem.segment.y.T) if problem.gaps else None
    cohort = Cohort(samples, missing, problem.units, task.settle(theta.T), optima.light(), *results)

    is_floor = np.isin(problem.spec.free, [*judging.floors(problem.spec)])
    on_bounds = (theta <= box[..., 0, :]) | (theta >= box[..., 1, :])
    floored = on_bounds[:, is_floor].any(axis=1) | (slack < INFEASIBLE) | clustered
    doubtful = ~converged | judging.may_amplify(problem)
    needs_a_look = judging.may_degenerate(problem, totals, floored) | samples.setup.may_lock_out
    if len(which := np.flatnonzero(needs_a_look & ~doubtful)):
        run = cohort.run(which)
        doubtful[which] = judging.is_nearly_certain(run)
        if samples.setup.may_lock_out:
            errors = lock_out.errors_of(run)
            doubtful[which] |= ~np.isfinite(errors).all(axis=0)
            doubtful[which] |= lock_out.is_left_behind(errors, lambda: spread(errors))
    return cohort, doubtful


def _as_arrays(warms: Sequence[Warm]) -> Warm:
    """Return the samples' first starts as one, then their second, and so on. NaN fills them up."""
    filler = dict.fromkeys(next((warm[0] for warm in warms if warm), ()), math.nan)
    return [
        {name: np.array([point[name] for point in points]) for name in filler}  # type: ignore[misc]
        for points in zip_longest(*warms, fillvalue=filler)
    ]
