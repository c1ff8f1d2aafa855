"""Finding the best optimum: Newton's method from as many starts as a fit needs."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from .._optimize.newton import Ascents, Optimum, plain_starts
from .._recursions.capabilities import EVERY_START, LONG_SERIES
from .._trace.graph import Expr
from .._utils.typing import Array
from .cusps import ascend, rough_parameters
from .problem import Problem, Task, Values
from .starts import start_table

_RIVALRY = 5.0  # an optimum this far below the best will not soon overtake it
_FIRM = 2.0  # standard errors; below it, optima split and merge from one window to the next
_EASY, _EASY_IF_LONG = 9, 14  # steps; a longer ascent has crossed rough ground
_AGAINST_OUTLIERS = 2  # further starts; on long series of returns, later ones found nothing
_STALLED = 20  # steps
_DISTINCT = 1e-4  # optima whose heights differ by less are one
_KURTOSIS = 6.0  # above it, a few outliers can pull a Gaussian criterion to an optimum of their own
_OUTWEIGHED = 20_000  # rows, which no handful of outliers can outweigh
_CLEAR = 4.0  # standard errors; on stock returns, rival optima were found below 3


class Controls(NamedTuple):
    """How to search.

    `warm` holds earlier estimates to climb from. Unless `explore` is set, the model's own starts
    are tried only if the result is in doubt. `gaussian` marks a volatility criterion that a few
    outliers can pull toward an optimum of their own.
    """

    tol: float = 1e-7
    max_iter: int = 200
    warm: Sequence[Mapping[str, float]] = ()
    explore: bool = True
    invertible: bool = False
    gaussian: bool = False
    stationary: bool = False
    exhaustive: bool = False  # whether to try every start


class Solution(NamedTuple):
    """The outcome of one search."""

    values: Values
    value: float
    n_iter: int
    converged: bool
    bound: tuple[str, ...]  # the parameters that a constraint holds
    rivals: Sequence[Values] = ()  # other local optima that come close, best first
    firm: bool = False  # whether a few other rows are unlikely to raise a rival


def search(
    problem: Problem, term: Expr, free: tuple[str, ...], values: Values, controls: Controls
) -> Solution:
    """Maximise the sum of `term` over `free`, with the other scalars at `values`."""
    task = problem.task(term, free, values)
    climber = _Climber(problem, task, controls)
    if not free:
        climber.climb({})
        return climber.solution()
    climber.climb(*controls.warm)
    if controls.explore or not climber.found or climber.in_doubt():
        hints, y = problem.model.hints, problem.exposed
        starts, defaults = start_table(task, hints.starts(y))
        sure = EVERY_START if controls.exhaustive else hints.sure(y, problem.n_used)
        climber.explore(starts, sure, defaults)
        for _ in range(2):  # an ascent that has stalled often gets on once its damping is reset
            if not climber.best.converged and _STALLED <= climber.best.n_iter < controls.max_iter:
                climber.climb(climber.as_values(climber.best))
    return climber.solution()


def refine(
    problem: Problem,
    term: Expr,
    free: tuple[str, ...],
    values: Values,
    controls: Controls,
    others: Sequence[Values] = (),
) -> Solution:
    """Climb from `values`, which are known to be near the optimum, and from any `others`."""
    task = problem.task(term, free, values)
    climber = _Climber(problem, task, controls)
    climber.climb({}, *others)
    return climber.solution()


class _Verdict(NamedTuple):
    optimum: Optimum
    bound: tuple[str, ...]
    doubtful: bool
    outliers: bool
    evidence: float


class _Climber:
    """The optima of one task that have been found so far."""

    def __init__(self, problem: Problem, task: Task, controls: Controls) -> None:
        self.task, self.region, self.controls = task, problem.region(task), controls
        self.problem, self.free, self.y = problem, task.layout.free, problem.observed
        self._verdict: _Verdict | None = None
        self.is_long = problem.n_used >= LONG_SERIES
        tol, max_iter = controls[:2]
        self._ascents = Ascents(
            task.objective, self.region, tol, max_iter, problem.model.hints.spikes
        )
        self.found = self._ascents.found

    @property
    def best(self) -> Optimum:
        return self._ascents.best

    def as_values(self, optimum: Optimum) -> Values:
        return dict(zip(self.free, optimum.theta.tolist(), strict=True))

    def climb(self, *points: Mapping[str, float]) -> None:
        """Climb from some points. What they leave open is at the task's own values."""
        if vectors := [self.task.vector({**self.task.values, **point}) for point in points]:
            self.begin(plain_starts(vectors), vectors[0])

    def begin(self, starts: Array, defaults: Array) -> None:
        """Climb from each of a table of starts."""
        ascents = self._ascents
        if self.problem.model.hints.cusp_power is None:
            ascents.climb(starts, defaults)
            return
        for start in starts:  # no model with cusps holds parameters on the way
            theta, (tol, max_iter) = ascents.place(start, defaults), self.controls[:2]
            if optimum := ascend(self.task, self.y, theta, self.region, tol, max_iter, self.found):
                ascents.add(optimum)

    def explore(self, starts: Array, sure: int, defaults: Array) -> None:
        """Climb from the first `sure` starts, and from as many more as the result calls for."""
        self.begin(starts[:sure], defaults)
        if len(rest := starts[sure:]) == 0 or not self.in_doubt():
            return
        if self.is_long and not self.in_doubt(outliers=False):  # they are the only cause
            self.begin(rest[:_AGAINST_OUTLIERS], defaults)
            rest = rest[_AGAINST_OUTLIERS:]
            if len(rest) == 0 or not self.in_doubt(outliers=False):
                return
        self.begin(rest, defaults)

    def in_doubt(self, outliers: bool = True) -> bool:
        """Whether the best point so far is of a kind that often hides a better one."""
        best, easy = self.best, _EASY_IF_LONG if self.is_long else _EASY
        if not best.converged or best.n_iter > easy or len(self.found) > 1:
            return True
        verdict = self._judge(best)
        return verdict.evidence < _CLEAR or verdict.doubtful or (outliers and verdict.outliers)

    def _judge(self, best: Optimum) -> _Verdict:
        if self._verdict is None or self._verdict.optimum is not best:
            values, bound = self.task.values | self.as_values(best), self._bound(best)
            roles = self.problem.spec.roles
            doubtful = self.problem.model.hints.doubt(values, {n: roles.get(n) for n in bound})
            gaussian = self.controls.gaussian and best.converged and not doubtful
            outliers = gaussian and self._has_outliers(best)
            evidence = self._evidence(best, values, bound)
            self._verdict = _Verdict(best, bound, doubtful, outliers, evidence)
        return self._verdict

    def _evidence(self, best: Optimum, values: Values, bound: Sequence[str]) -> float:
        """Return by how many standard errors the state is seen to move, if the model can tell."""
        signal = self.problem.model.hints.signal
        if signal.keys().isdisjoint(self.free):
            return math.inf
        inside = [i for i, name in enumerate(self.free) if name not in bound]
        weights = np.array([signal.get(self.free[i], 0.0) for i in inside])
        if not weights.any():
            return 0.0
        information = -best.hessian[np.ix_(inside, inside)] if bound else -best.hessian
        *_, solved, failed = lapack.dposv(information, weights)
        size = sum(weight * values[name] for name, weight in signal.items())
        return 0.0 if failed else abs(size) / math.sqrt(weights @ solved)

    def _has_outliers(self, best: Optimum) -> bool:
        problem, (z, f) = self.problem, self.problem.model.moment
        if problem.n_used > _OUTWEIGHED:
            return False
        return (
            problem.total((z / f) ** 2, self.task.settle(best.theta)) > _KURTOSIS * problem.n_used
        )

    def _bound(self, optimum: Optimum) -> tuple[str, ...]:
        held = self.region.touching(optimum.theta)
        if rough := rough_parameters(self.task, optimum.theta):
            held[rough] = True  # a cusp holds a parameter as a bound does
        return tuple(itertools.compress(self.free, held.tolist()))

    def solution(self) -> Solution:
        best = self.best
        verdict = self._judge(best)
        feasible = not len(self.region.constraints) or self.region.slack(best.theta).min() > -1e-9
        rivals: list[Optimum] = []
        for other in sorted(self.found, key=lambda o: -o.value):
            distinct = all(abs(other.value - o.value) > _DISTINCT for o in (best, *rivals))
            if other.converged and distinct and other.value > best.value - _RIVALRY:
                rivals.append(other)
        return Solution(
            self.task.settle(best.theta),
            best.value,
            best.n_iter,
            bool(best.converged and feasible),
            verdict.bound,
            [self.as_values(other) for other in rivals],
            not (rivals or verdict.doubtful or verdict.outliers) and verdict.evidence > _FIRM,
        )
