"""Finding the best optimum: Newton's method from as many starts as a fit needs."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import lapack

from .._optimize.newton import Ascents, Optima, Optimum, Problems, Region, maximize, plain_starts
from .._recursions.capabilities import EVERY_START, LONG_SERIES
from .._trace.parameters import Role
from .batch import Batch
from .problem import Task, Values

_RIVALRY = 5.0  # optima within this log-likelihood of the best are kept as rivals
_EASY, _EASY_IF_LONG = 9, 14  # an ascent with more Newton steps than this calls for more starts
_NEARBY = 3  # the most steps from the optimum of a nearby window that raise no doubt
_AGAINST_OUTLIERS = 2  # extra starts for outliers alone; on long returns, more found nothing
_STALLED = 20  # an unconverged ascent of this many steps is restarted
_DISTINCT = 1e-4  # optima closer than this in value count as the same
_KURTOSIS = 6.0  # above it, a few outliers can pull a Gaussian criterion to an optimum of their own
_CRASH = 25.0  # above this kurtosis, any start may find such an optimum
INFEASIBLE = 1e-9  # a point this far through a constraint is no estimate
_OUTWEIGHED = 20_000  # above this many rows, a few outliers cannot create an optimum
_CLEAR = 4.0  # `evidence` below this calls for more starts; stock returns had rival optima below 3

# For criteria with cusps.
_SAME = 0.1  # a squared distance in standard errors, within which two optima are one
_BEHIND = 1.0  # give up if this far below another optimum, since no spike can make that up
_NO_GAIN = 1e-4  # the least gain from a spike that is worth another ascent
_PATIENCE = 8  # Newton steps between checks for cusps
_OFFSETS = np.outer([-1, 1], [0.003, 0.03, 0.15, 0.4, 0.7, 1.0, 1.5]).ravel()  # in standard errors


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
    following: bool = False  # whether `warm` holds every optimum worth a look, from nearby windows
    searched: "Estimate | None" = None  # the outcome of the search, if a batch has made it already

    def preliminary(self) -> "Controls":
        """Return the controls for a step that only prepares the main one."""
        return self._replace(invertible=False)


class Estimate(NamedTuple):
    """What a search or a method found. Values are standardised.

    `rivals` guide warm starts, and are not saved.
    """

    values: Values
    converged: bool
    n_iter: int
    bound: tuple[str, ...]  # the parameters that lie on a bound or a constraint
    steps: dict[str, Values]  # the values after each earlier step, for the covariance
    criterion: float  # the method's own; in a `Fit`, the user's log-likelihood or minus the loss
    rivals: Sequence[Values] = ()  # other local optima that come close, best first
    n_obs: int = 0

    @classmethod
    def given(cls, values: Values) -> "Estimate":
        return cls(values, True, 0, (), {}, 0.0)

    @classmethod
    def at(cls, task: Task, theta: np.ndarray, n_iter: int, converged: bool) -> "Estimate":
        bound = task.region().touching(theta, task.layout.free)
        return cls(task.settle(theta), converged, n_iter, bound, {}, task.objective.value(theta))


def search(task: Task, controls: Controls) -> Estimate:
    if not task.layout.free:
        return refine(task, controls)
    batch = Batch([task])
    return estimate_of(batch, search_all(batch, controls, [controls.warm]), 0)


def refine(task: Task, controls: Controls, others: Sequence[Values] = ()) -> Estimate:
    """Climb from a task's values, which are known to be near the optimum, and from any `others`."""
    if not task.layout.free:
        value = task.objective.value(theta := np.empty(0))
        return Estimate(task.settle(theta), math.isfinite(value), 0, (), {}, value)
    climber = _Climber(Batch([task]), controls)
    climber.climb([[{}, *others]])
    return estimate_of(climber.batch, climber.ascents.optima, 0)


def search_all(
    batch: Batch, controls: Controls, warm: Sequence[Sequence[Mapping[str, float]]]
) -> Optima:
    """Maximise every sum of a batch, each from its task's `warm` points and as `search` does."""
    climber, every = _Climber(batch, controls), range(batch.size)
    counts = climber.climb(warm) if any(warm) else [0] * batch.size
    if not controls.explore:
        doubts = climber.has_moved if controls.following else climber.in_doubt
        every = [k for k in every if not counts[k] or doubts(k)]  # type: ignore[assignment]
    if every:
        climber.explore(every)
    return climber.ascents.optima


def estimate_of(batch: Batch, optima: Optima, k: int) -> Estimate:
    task, region, theta = batch[k], batch.regions[k], optima.best_of(k).theta
    found = outcome_of(optima, k, region, task.layout.free, task.settle(theta))
    return found._replace(bound=_with_cusps(task, theta, found.bound))


def outcome_of(optima: Optima, k: int, region: Region, free: Sequence[str], at: Values) -> Estimate:
    """Return one problem's best optimum as an estimate, given all the values there."""
    best, rivals = optima.best_of(k), list[Optimum]()
    for other in sorted(optima.of(k), key=lambda o: -o.value):
        is_close = other.converged and _DISTINCT < abs(best.value - other.value) < _RIVALRY
        if is_close and (not rivals or rivals[-1].value - other.value > _DISTINCT):
            rivals.append(other)
    points = [dict(zip(free, other.theta.tolist(), strict=True)) for other in rivals]
    converged = best.converged and region.least_slack(best.theta) > -INFEASIBLE
    bound = region.touching(best.theta, free)
    return Estimate(at, converged, best.n_iter, bound, {}, best.value, points)


def _with_cusps(task: Task, theta: np.ndarray, bound: tuple[str, ...]) -> tuple[str, ...]:
    """Add to the parameters on a bound those that a cusp holds, which acts as one."""
    if not (rough := _rough_parameters(task, theta)):
        return bound
    return tuple(name for i, name in enumerate(task.layout.free) if i in rough or name in bound)


def _evidence(task: Task, optimum: Optimum, reached: Values, bound: tuple[str, ...]) -> float:
    """Return the z-statistic of the state's response to news; infinite if that is not estimated."""
    signal, free = task.problem.model.hints.signal, task.layout.free
    if signal.keys().isdisjoint(free):
        return math.inf
    inside = [i for i, name in enumerate(free) if name not in bound]
    weights = [signal.get(free[i], 0.0) for i in inside]
    if not any(weights):
        return 0.0
    hessian = optimum.hessian[inside][:, inside] if bound else optimum.hessian
    *_, solved, failed = lapack.dposv(-hessian, weights)
    size = sum(weight * reached[name] for name, weight in signal.items())
    return 0.0 if failed else abs(size) / math.sqrt(solved.dot(weights))


class _Climber:
    """Runs Newton's method on a batch from several starts, and keeps the optima found."""

    def __init__(self, batch: Batch, controls: Controls) -> None:
        self.batch, self.controls, self.hints = batch, controls, batch.layout.spec.model.hints
        has_cusps = self.hints.cusp_power is not None
        objective = batch[0].objective if has_cusps else batch.objective()
        self._is_fused = isinstance(objective, Problems) and batch.layout.gives_kurtosis
        # The last step leaves about the square of the tolerance, where the start is close.
        tol = math.sqrt(controls.tol) if controls.following else controls.tol
        self.ascents = Ascents(objective, batch.region, tol, controls.max_iter, self.hints.spikes)
        self.ascents.trusting = controls.following

    def climb(self, points: Sequence[Sequence[Mapping[str, float]]]) -> list[int]:
        """Climb from each task's points, and return how many each problem had."""
        starts, counts = self.batch.points(points)
        self._begin(starts, starts[:, 0, 0], [(k, 0, n) for k, n in enumerate(counts.tolist())])
        return counts.tolist()

    def _begin(
        self, starts: np.ndarray, defaults: np.ndarray, jobs: Sequence[tuple[int, int, int]]
    ) -> None:
        """Do some jobs: each is a problem, and the range of its starts."""
        if not (jobs := [job for job in jobs if job[1] < job[2]]):
            return
        if self.hints.cusp_power is None:
            self.ascents.climb(starts, defaults, jobs)
            return
        for start in starts[0, slice(*jobs[0][1:])]:  # these models' starts hold no parameter still
            theta = self.ascents.place(start, defaults[0])
            if optimum := _across_cusps(self.batch[0], theta, self.ascents):
                self.ascents.add(optimum)

    def explore(self, problems: Sequence[int]) -> None:
        """Climb from the starts that are always tried, and from as many more as a result needs."""
        batch, (starts, defaults, counts) = self.batch, self.batch.starts()
        own = (task.problem for task in batch.tasks)
        sure = [self.hints.sure(problem.exposed, problem.n_used) for problem in own]
        sure = [EVERY_START] if self.controls.exhaustive else sure
        tried = {k: min(sure[k % len(sure)], counts[k]) for k in problems}
        self._begin(starts, defaults, [(k, 0, n) for k, n in tried.items()])
        for is_second in True, False:
            more = {k: self._starts_wanted(k, is_second) for k in tried if tried[k] < counts[k]}
            if not more:
                break
            jobs = [(k, tried[k], min(tried[k] + n, counts[k])) for k, n in more.items() if n]
            self._begin(starts, defaults, jobs)
            tried = {k: stop for k, _, stop in jobs}
        for _ in range(2):  # an ascent that has stalled often gets on once its damping is reset
            best = {k: self.ascents.optima.best_of(k) for k in problems}
            failed = {k: own.n_iter for k, own in best.items() if not own.converged}
            again = [(k, 0, 1) for k, n in failed.items() if _STALLED <= n < self.controls.max_iter]
            if not again:
                break
            thetas = self.ascents.optima.best[1]
            self._begin(plain_starts(thetas[:, None]), thetas, again)

    def _starts_wanted(self, k: int, against_outliers: bool) -> int:
        if self.in_doubt(k, outliers=False):
            return EVERY_START
        kurtosis = self._kurtosis(k) if against_outliers else 0.0
        if kurtosis <= _KURTOSIS:
            return 0
        is_long = self.batch[k].problem.n_used >= LONG_SERIES
        return _AGAINST_OUTLIERS if is_long and kurtosis < _CRASH else EVERY_START

    def has_moved(self, k: int) -> bool:
        """Whether a followed optimum was lost or far away, so that a new one may have appeared."""
        best = self.ascents.optima.best_of(k)
        return not best.converged or best.n_iter > _NEARBY

    def in_doubt(self, k: int, outliers: bool = True) -> bool:
        """Whether a problem's best optimum so far may be only local, and needs more starts."""
        task, (best, *others) = self.batch[k], self.ascents.optima.of(k)
        easy = _EASY_IF_LONG if task.problem.n_used >= LONG_SERIES else _EASY
        if others or not best.converged or best.n_iter > easy:
            return True
        bound = self.batch.regions[k].touching(best.theta, task.layout.free)
        bound, roles = _with_cusps(task, best.theta, bound), task.layout.spec.roles
        reached = task.values | dict(zip(task.layout.free, best.theta.tolist(), strict=True))
        if self.hints.doubt(reached, {name: roles.get(name) for name in bound}):
            return True
        is_weak = _evidence(task, best, reached, bound) < _CLEAR
        return is_weak or (outliers and self._kurtosis(k) > _KURTOSIS)

    def _kurtosis(self, k: int) -> float:
        """Return that of a Gaussian fit's residuals, if outliers among them could matter."""
        problem = self.batch.tasks[k % len(self.batch.tasks)].problem
        if not self.controls.gaussian or problem.n_used > _OUTWEIGHED:
            return 0.0
        best = self.ascents.optima.best_of(k)
        if self._is_fused:
            return best.extra / problem.n_used
        values = self.batch[k].settle(best.theta)
        return problem.total(problem.model.fourth_power, values) / problem.n_used


def _rough_parameters(task: Task, theta: np.ndarray) -> list[int]:
    """Return the positions of the free parameters in which the criterion has cusps at `theta`."""
    power, free = task.layout.spec.model.hints.cusp_power, task.layout.free
    if power is None or (theta[free.index(power)] if power in free else task.values[power]) >= 1:
        return []
    return [free.index(name) for name in task.layout.spec.mean_parameters if name in free]


def _across_cusps(task: Task, theta: np.ndarray, so_far: Ascents) -> Optimum | None:
    """Maximise from `theta`, allowing for cusps. Return None if it nears a known optimum.

    If delta < 1, abs(u)^delta has a cusp wherever an error is 0. Every observation then puts a
    spike of infinite slope into the profile of the mean's parameters, which Newton's method can
    neither reach nor leave. So those are set by trial and the rest by Newton.
    """
    region, tol, max_iter, known = so_far.region, so_far.tol, so_far.max_iter, so_far.optima.of(0)
    objective, y, n_iter = task.objective, task.problem.observed, 0
    while True:
        ascents = Ascents(objective, region, tol, min(_PATIENCE, max_iter - n_iter))
        for optimum in known:
            ascents.add(optimum)
        ascents.climb(plain_starts(theta[None, None]), theta[None])
        if not (new := ascents.optima.of(0)[len(known) :]):
            return None
        found = new[0]
        stopped = found.converged or found.n_iter < _PATIENCE
        theta, n_iter = found.theta, n_iter + found.n_iter
        rough = _rough_parameters(task, theta)
        if rough and math.isfinite(found.value) and n_iter < max_iter:
            break
        if stopped or n_iter >= max_iter:
            return found._replace(n_iter=n_iter)

    def with_mean_held(theta: np.ndarray) -> Optimum:
        box = region.box.copy()
        box[:, rough] = theta[rough]
        return maximize(objective, theta, Region(box, region.constraints), tol, max_iter)

    found, rival = with_mean_held(theta), max((o.value for o in known), default=-math.inf)
    for other in known:  # the spikes around that optimum have been tried
        gap = found.theta - other.theta
        gap[rough] = 0.0
        is_same = abs(gap @ other.hessian @ gap) < _SAME
        if is_same and other.converged and found.value <= other.value:
            return None
    spec = task.layout.spec
    at_rows = [spec.roles[name] for name in spec.mean_parameters] == [Role.MEAN]
    for _ in range(20):
        n_iter += found.n_iter
        if found.value < rival - _BEHIND:
            break
        theta, value = found.theta, found.value
        for i in rough:
            for trial in _trials(theta, i, y, region, at_rows):
                if (reached := objective.value(trial)) > value:
                    theta, value = trial, reached
        if value < found.value + _NO_GAIN:
            break
        found = with_mean_held(theta)
    else:
        found = found._replace(converged=False)
    if not _rough_parameters(task, found.theta):  # the power has risen to 1 again
        found = maximize(objective, found.theta, region, tol, max_iter)
    return found._replace(n_iter=min(n_iter, max_iter))


def _trials(theta: np.ndarray, i: int, y: np.ndarray, region: Region, at_rows: bool) -> np.ndarray:
    """Return trial points that vary parameter i. If `at_rows`, also try nearby values of y."""
    error = 1 / math.sqrt(len(y))
    values = theta[i] + error * _OFFSETS
    if at_rows:
        near = np.unique(y[np.abs(y - theta[i]) < 1.5 * error])
        values = np.concatenate([values, near[np.argsort(np.abs(near - theta[i]))[:60]]])
    trials = np.tile(theta, (len(values), 1))
    trials[:, i] = values.clip(*region.box[:, i])
    return trials
