"""Finding the best optimum: Newton's method from as many starts as a fit needs."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
from scipy.linalg import lapack

from .._optimize.newton import Ascents, Optimum, plain_starts
from .._optimize.region import Region
from .._recursions.capabilities import EVERY_START, LONG_SERIES, Start
from .._utils.lazy import cached_property
from .._utils.typing import Array
from .cusps import ascend, rough_parameters
from .layout import Layout
from .problem import Task, Values

_RIVALRY = 5.0  # optima within this log-likelihood of the best are kept as rivals
_FIRM = 2.0  # the `evidence` needed to be `firm`; below it, optima change from window to window
_EASY, _EASY_IF_LONG = 9, 14  # an ascent with more Newton steps than this calls for more starts
_AGAINST_OUTLIERS = 2  # extra starts for outliers alone; on long returns, more found nothing
_STALLED = 20  # an unconverged ascent of this many steps is restarted
_DISTINCT = 1e-4  # optima closer than this in value count as the same
_KURTOSIS = 6.0  # above it, a few outliers can pull a Gaussian criterion to an optimum of their own
_OUTWEIGHED = 20_000  # above this many rows, a few outliers cannot create an optimum
_CLEAR = 4.0  # `evidence` below this calls for more starts; stock returns had rival optima below 3

_Table = tuple[Sequence[Start], Array, list[str]]
_last: WeakKeyDictionary[Layout, _Table] = WeakKeyDictionary()  # many models' starts never change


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
    chained: bool = False  # whether other fits may start from this one, if it is `firm`

    def preliminary(self) -> Controls:
        """Return the controls for a step that only prepares the main one."""
        return self._replace(invertible=False)


class Estimate(NamedTuple):
    """What a search or a method found. Values are standardised.

    `rivals` and `firm` guide warm starts, and are not saved.
    """

    values: Values
    converged: bool
    n_iter: int
    bound: tuple[str, ...]  # the parameters that lie on a bound or a constraint
    steps: dict[str, Values]  # the values after each earlier step, for the covariance
    criterion: float  # the method's own; in a `Fit`, the user's log-likelihood or minus the loss
    rivals: Sequence[Values] = ()  # other local optima that come close, best first
    firm: bool = False  # whether no rival optimum is likely, so that nearby windows may start here
    n_obs: int = 0

    @classmethod
    def given(cls, values: Values) -> Estimate:
        """Return the outcome for values that needed no search."""
        return cls(values, True, 0, (), {}, 0.0)

    @classmethod
    def at(cls, task: Task, theta: Array, n_iter: int, converged: bool) -> Estimate:
        """Return the outcome of a search that ended at `theta`."""
        bound = task.region().touching(theta, task.layout.free)
        return cls(task.settle(theta), converged, n_iter, bound, {}, task.objective.value(theta))


def search(task: Task, controls: Controls) -> Estimate:
    """Maximise a task's sum."""
    if not task.layout.free:
        return refine(task, controls)
    climber, problem = _Climber(task, controls), task.problem
    climber.climb(*controls.warm)
    if controls.explore or not climber.found or climber.in_doubt():
        hints, y = problem.model.hints, problem.exposed
        starts, defaults = _start_table(task, hints.starts(y))
        sure = EVERY_START if controls.exhaustive else hints.sure(y, problem.n_used)
        climber.explore(starts, sure, defaults)
        for _ in range(2):  # an ascent that has stalled often gets on once its damping is reset
            best = climber.ascents.best
            if not best.converged and _STALLED <= best.n_iter < controls.max_iter:
                climber.climb(_named(task, best))
    return climber.solution()


def refine(task: Task, controls: Controls, others: Sequence[Values] = ()) -> Estimate:
    """Climb from a task's values, which are known to be near the optimum, and from any `others`."""
    climber = _Climber(task, controls)
    climber.climb({}, *others)
    return climber.solution()


def _start_table(task: Task, starts: Sequence[Start]) -> tuple[Array, Array]:
    """Return the distinct starts in the format of `plain_starts`, and the default values."""
    if (known := _last.get(task.layout)) is None or known[0] is not starts:
        known = _last[task.layout] = starts, *_tabulate(task, starts)
    return known[1], np.array([task.values[name] for name in known[2]])


def _tabulate(task: Task, starts: Sequence[Start]) -> tuple[Array, list[str]]:
    """Return the table of some starts, and the names of the values that it refers to."""
    spec, free = task.layout.spec, task.layout.free
    position = {name: i for i, name in enumerate(free)}
    inherited = [-1 if name in spec.started else i for name, i in position.items()]
    rows = []
    for start in starts:
        values, sources = [math.nan] * len(free), inherited.copy()
        for name, value in start.values.items():
            if (i := position.get(name, len(free))) >= len(free):
                continue
            if not isinstance(value, str):
                values[i], sources[i] = value, -1
            elif value in task.values:
                sources[i] = position.setdefault(value, len(position))
        rows.append((*values, *sources, *[name in start.hold for name in free]))
    table = np.array(list(dict.fromkeys(rows)), float)
    return table.reshape(-1, 3, len(free)), list(position)


def _named(task: Task, optimum: Optimum) -> Values:
    return dict(zip(task.layout.free, optimum.theta.tolist(), strict=True))


class _Verdict:
    """Diagnostics of whether an optimum may be only local. Costly ones are computed lazily."""

    def __init__(self, task: Task, region: Region, optimum: Optimum, gaussian: bool) -> None:
        self._task, self.optimum, self._gaussian = task, optimum, gaussian
        spec, free, theta = task.layout.spec, task.layout.free, optimum.theta
        self.values, self.bound = task.settle(theta), region.touching(theta, free)
        if rough := rough_parameters(task, theta):  # a cusp holds a parameter as a bound does
            self.bound = tuple(n for i, n in enumerate(free) if i in rough or n in self.bound)
        self._reached = task.values | _named(task, optimum)
        roles = {name: spec.roles.get(name) for name in self.bound}
        self.doubtful = spec.model.hints.doubt(self._reached, roles)

    @cached_property
    def evidence(self) -> float:
        """The z-statistic of the state's response to news; infinite if that is not estimated."""
        signal, free = self._task.problem.model.hints.signal, self._task.layout.free
        if signal.keys().isdisjoint(free):
            return math.inf
        inside = [i for i, name in enumerate(free) if name not in self.bound]
        weights = [signal.get(free[i], 0.0) for i in inside]
        if not any(weights):
            return 0.0
        hessian = self.optimum.hessian[inside][:, inside] if self.bound else self.optimum.hessian
        *_, solved, failed = lapack.dposv(-hessian, weights)
        size = sum(weight * self._reached[name] for name, weight in signal.items())
        return 0.0 if failed else abs(size) / math.sqrt(solved @ weights)

    @cached_property
    def outliers(self) -> bool:
        """Whether a Gaussian fit's residuals have a kurtosis that suggests outliers."""
        problem = self._task.problem
        if not (self._gaussian and self.optimum.converged) or problem.n_used > _OUTWEIGHED:
            return False
        return problem.total(problem.model.fourth_power, self.values) > _KURTOSIS * problem.n_used


class _Climber:
    """Runs Newton's method on one task from several starts, and keeps the optima found."""

    def __init__(self, task: Task, controls: Controls) -> None:
        self.task, self.region, self.controls = task, task.region(), controls
        self.hints, self.is_long = task.problem.model.hints, task.problem.n_used >= LONG_SERIES
        self.ascents = Ascents(task.objective, self.region, *controls[:2], self.hints.spikes)
        self.found = self.ascents.found
        self._verdict: _Verdict | None = None

    def climb(self, *points: Mapping[str, float]) -> None:
        """Run Newton's method from each point. Omitted parameters take the task's values."""
        if vectors := [self.task.vector({**self.task.values, **point}) for point in points]:
            self.begin(plain_starts(vectors), vectors[0])

    def begin(self, starts: Array, defaults: Array) -> None:
        """Run Newton's method from each row of a table of starts."""
        if self.hints.cusp_power is None:
            self.ascents.climb(starts, defaults)
            return
        for start in starts:  # these models' starts hold no parameter fixed
            if optimum := ascend(self.task, self.ascents.place(start, defaults), self.ascents):
                self.ascents.add(optimum)

    def explore(self, starts: Array, sure: int, defaults: Array) -> None:
        """Climb from the first `sure` starts, and from as many more as the result calls for."""
        self.begin(starts[:sure], defaults)
        if len(rest := starts[sure:]) == 0 or not self.in_doubt():
            return
        if self.is_long and not self.in_doubt(outliers=False):  # outliers are the only doubt
            self.begin(rest[:_AGAINST_OUTLIERS], defaults)
            rest = rest[_AGAINST_OUTLIERS:]
            if len(rest) == 0 or not self.in_doubt(outliers=False):
                return
        self.begin(rest, defaults)

    def in_doubt(self, outliers: bool = True) -> bool:
        """Whether the best optimum so far may be only local, so that more starts are needed."""
        best, easy = self.ascents.best, _EASY_IF_LONG if self.is_long else _EASY
        if not best.converged or best.n_iter > easy or len(self.found) > 1:
            return True
        verdict = self._judge(best)
        return verdict.doubtful or verdict.evidence < _CLEAR or (outliers and verdict.outliers)

    def _judge(self, best: Optimum) -> _Verdict:
        if self._verdict is None or self._verdict.optimum is not best:
            self._verdict = _Verdict(self.task, self.region, best, self.controls.gaussian)
        return self._verdict

    def solution(self) -> Estimate:
        verdict = self._judge(best := self.ascents.best)
        feasible = self.region.least_slack(best.theta) > -1e-9
        rivals: list[Optimum] = []
        for other in sorted(self.found, key=lambda o: -o.value):
            distinct = all(abs(other.value - o.value) > _DISTINCT for o in (best, *rivals))
            if other.converged and distinct and other.value > best.value - _RIVALRY:
                rivals.append(other)
        alone = self.controls.chained and not (rivals or verdict.doubtful)
        return Estimate(
            verdict.values,
            bool(best.converged and feasible),
            best.n_iter,
            verdict.bound,
            {},
            best.value,
            [_named(self.task, other) for other in rivals],
            alone and verdict.evidence > _FIRM and not verdict.outliers,
        )
