"""Fitting ordinary series of one length as one array, from their checks to their results.

Nothing is made for a single series until it is asked for. A series in which a check might find
something is handed to the steps of `training`, which alone report findings.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from .._checks import estimate as judging
from .._checks import lock_out
from .._checks.sample import in_the_problem
from .._estimation.batch import Batch
from .._estimation.problem import Problem, Values
from .._estimation.search import INFEASIBLE, Controls, Estimate, rivals_of, search_all
from .._model.process import Process, Run
from .._model.sample import Segment, Units
from .._model.specification import Specification
from .._optimize.ascent import CONVERGED, VALUE
from .._optimize.newton import Optima
from .._optimize.region import Region
from .._recursions.decomposition import spread
from .._rows.design import Design
from .._utils.codes import Code
from .._utils.lazy import cached_property
from .._utils.notices import Finding
from .fit import Fit, to_user
from .samples import Samples, series_on
from .setup import Setup
from .training import Warm, check_fixed, controls_for

_OF_THE_LENGTH = Code.LAG_TOO_LONG, Code.TOO_FEW_ROWS  # findings that hold for all or for none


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
    converged: np.ndarray
    n_obs: int

    def __reduce__(self) -> tuple[Any, ...]:
        return Cohort, tuple(getattr(self, own.name) for own in fields(self))

    @cached_property
    def spec(self) -> Specification:
        """The model, which has no covariates."""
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
        y = series_on(self.samples.rows, spans, self.samples.column(spans[0]))
        y = y if self.missing is None else np.where(self.missing[which], np.nan, y)
        process = self.process.of(which)
        return process.run(process.start, Segment.of(y.T))

    def estimate(self, k: int) -> Estimate:
        """Return the outcome of one sample's search."""
        found, free = self.optima.of(k), self.spec.free
        best = found[self.optima.best_of(k)]
        bound, rivals = self.regions[k].touching(best.theta, free), rivals_of(best, found, free)
        values, converged = dict(self.process.of(k).values), bool(self.converged[k])
        return Estimate(values, converged, best.n_iter, bound, {}, best.value, rivals)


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
        super().__init__(
            setup.settings, setup.remake, cohort.samples[k], self.process.units, estimate
        )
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


def screened_cohort(setup: Setup, y: np.ndarray) -> tuple[Problem, list[Finding]] | None:
    """Return the problem of the rows of y, and its findings; None if one is of a single series."""
    try:
        check_fixed(setup, spec := setup.specification(()))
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
    points = controls_for(samples.setup, problem, _as_arrays(warms)).warm
    batch = Batch([task := problem.own_task()])
    optima = search_all(batch, controls, [points])
    (facts, theta), (box, rows) = optima.best, batch.region
    slack = (rows[..., :-1] * theta[:, None]).sum(axis=-1) + rows[..., -1]
    slack, totals = slack.min(axis=1, initial=math.inf), facts[:, VALUE]
    converged = (facts[:, CONVERGED] > 0) & (slack > -INFEASIBLE)
    results = batch.regions, problem.in_user_units(totals), converged, problem.n_used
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
    distinct = {id(warm): warm for warm in warms}
    if not (most := max(map(len, distinct.values()))):
        return ()
    names = list(next(warm for warm in distinct.values() if warm)[0])
    table = np.full((len(distinct), most, len(names)), np.nan)
    for own, warm in zip(table, distinct.values(), strict=True):
        for row, point in zip(own, warm, strict=False):
            row[:] = [point[name] for name in names]
    places = {key: k for k, key in enumerate(distinct)}
    table = table[[places[id(warm)] for warm in warms]]
    return [dict(zip(names, table[:, j].T, strict=True)) for j in range(most)]
