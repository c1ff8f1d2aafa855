"""Damped Newton ascent inside bounds and linear constraints."""

import ctypes
import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize

from .._engine.objective import KernelSum, Objective
from .._engine.script import Handle
from .._engine.translate import ENTRY
from .ascent import BEST, COUNT, N_FACTS, ROUNDING
from .lanes import climb_all, mark_best, place_start

_FEASIBLE = 1e-9  # how far outside the exact projection may land by rounding
_TOUCHING = 1e-11  # and one that is met by less holds the parameters
_USUAL_ROOM = 10  # optima for each problem, before the tables must grow


class Region(NamedTuple):
    """Where the parameters may lie: a box, cut by linear constraints."""

    box: np.ndarray  # the lower bounds, then the upper ones
    constraints: np.ndarray  # a row (c, d) demands c @ theta + d >= 0

    def slack(self, theta: np.ndarray) -> np.ndarray:
        """Return each constraint's slack. The point and the region may have a leading axis."""
        return (self.constraints[..., :-1] @ theta[..., None])[..., 0] + self.constraints[..., -1]

    def least_slack(self, theta: np.ndarray) -> float:
        if not len(self.constraints):
            return math.inf
        return float(min(self.constraints.dot([*theta.tolist(), 1.0]).tolist()))

    def project(self, theta: np.ndarray) -> np.ndarray:
        """Return a point of the region near `theta`, if the region has any."""
        theta = np.minimum(np.maximum(theta, self.box[0]), self.box[1])
        if self.least_slack(theta) >= -ROUNDING:
            return theta
        nearest = self.nearest(theta)
        return theta if nearest is None else nearest

    def nearest(self, theta: np.ndarray) -> np.ndarray | None:
        """Return the point nearest to `theta`, or None if the region is empty.

        This is Lawson and Hanson's least-distance programme.
        """
        lacking = np.concatenate([self.box[0] - theta, theta - self.box[1], -self.slack(theta)])
        if (lacking <= 0).all():
            return theta
        identity = np.eye(len(theta))
        normals = np.concatenate([identity, -identity, self.constraints[:, :-1]])
        if not len(table := np.column_stack([normals, lacking])[np.isfinite(lacking)]):
            return theta
        table /= np.linalg.norm(table, axis=1, keepdims=True)
        unit = np.eye(len(theta) + 1)[-1]
        residual = table.T @ optimize.nnls(table.T, unit, maxiter=100 * len(table))[0] - unit
        if residual[-1] >= 0 or (self.box[0] > self.box[1]).any():
            return None
        point = (theta - residual[:-1] / residual[-1]).clip(*self.box)
        return point if self.slack(point).min(initial=0.0) > -_FEASIBLE else None

    def touching(self, theta: np.ndarray, names: Sequence[str]) -> tuple[str, ...]:
        """Return the names of the parameters that a bound or a constraint holds."""
        each = zip(theta.tolist(), *self.box.tolist(), strict=True)
        held: Any = [x <= low or x >= high for x, low, high in each]
        if self.least_slack(theta) < _TOUCHING:
            held |= self.constraints[self.slack(theta) < _TOUCHING, :-1].any(axis=0)
        return tuple(itertools.compress(names, held))


def region_of(box: np.ndarray, constraints: np.ndarray) -> Region:
    """Return a region. A constraint on one parameter becomes a bound, which is met exactly."""
    if all(len(row) - row.count(0.0) > 1 for row in constraints[:, :-1].tolist()):
        return Region(box, constraints)
    box, involved = box.copy(), np.count_nonzero(constraints[:, :-1], axis=1)
    for constraint in constraints[involved == 1]:
        i = int(np.flatnonzero(constraint)[0])
        end = 0.0 - constraint[-1] / constraint[i]
        if constraint[i] > 0:
            box[0, i] = max(box[0, i], end)
        else:
            box[1, i] = min(box[1, i], end)
    return Region(box, constraints[involved > 1])


class Optimum(NamedTuple):
    theta: np.ndarray
    value: float
    hessian: np.ndarray
    n_iter: int
    converged: bool
    extra: float = math.nan  # a second sum, which only a `Fused` function gives


def plain_starts(points: np.ndarray) -> np.ndarray:
    """Return points, given as (problems, starts, parameters), as a table of starts.

    Each start has three rows, with a column for each parameter:

    0. Its value, or NaN for its default.
    1. -1, or the position of a parameter whose best estimate so far (or default) it takes instead.
    2. 1 if it is held still until the others have converged.
    """
    starts = np.zeros((*points.shape[:2], 3, points.shape[2]))
    starts[:, :, 0], starts[:, :, 1] = points, -1.0
    return starts


class Problems(NamedTuple):
    """Problems that share a compiled function, which loads one into each lane."""

    handle: Callable[[int], Handle]  # given the number of jobs, returns the best form
    data: np.ndarray = np.empty((1, 0, 0))  # as (problems, data rows, times)
    lengths: np.ndarray = np.ones(1, np.int64)
    scalars: np.ndarray = np.empty((1, 0))


class Optima(NamedTuple):
    """The optima of some problems. Each table has an entry for each problem and optimum."""

    facts: np.ndarray
    thetas: np.ndarray
    hessians: np.ndarray
    tallies: np.ndarray  # an entry for each problem

    def _at(self, k: int, j: int) -> Optimum:
        value, steps, done, extra = self.facts[k, j].tolist()
        return Optimum(self.thetas[k, j], value, self.hessians[k, j], int(steps), done > 0, extra)

    def of(self, k: int) -> list[Optimum]:
        return [self._at(k, j) for j in range(int(self.tallies[k, COUNT]))]

    def best_of(self, k: int) -> Optimum:
        return self._at(k, int(self.tallies[k, BEST]))

    def light(self) -> "Optima":
        """Return the optima to keep: without their Hessians, and without spare room."""
        used = slice(None), slice(int(self.tallies[:, COUNT].max()))
        facts = self.facts[used].copy()
        return Optima(facts, self.thetas[used].copy(), facts[:, :, :0], self.tallies)

    @property
    def best(self) -> tuple[np.ndarray, np.ndarray]:
        at = np.arange(len(self.tallies)), self.tallies[:, BEST].astype(int)
        return self.facts[at], self.thetas[at]


class Ascents:
    """The optima that have been found so far, of one objective or of some `Problems`.

    `Problems` and a `KernelSum` are climbed without Python, and so without the GIL. The arrays of
    `region` may have a leading axis, with an entry for each problem. An ascent ends when Newton's
    model promises less than `tol`. `mark_best` ignores the narrow spikes of a `spiky` criterion.
    """

    trusting = False  # whether to take the last step unseen, with the value that it promises

    def __init__(
        self,
        objective: Objective | Problems,
        region: Region,
        tol: float,
        max_iter: int,
        spiky: bool = False,
    ) -> None:
        self.region, self.tol, self.max_iter = region, tol, max_iter
        n, self._spiky = region.box.shape[-1], spiky
        self._errors: list[BaseException] = []  # compiled code cannot raise them
        if not isinstance(objective, Problems):
            if isinstance(objective, KernelSum):
                own = objective.handle
            else:
                own = _called_back(objective, n, self._errors)
            lane = own._replace(values=own.values[:, None], results=own.results[:, None])
            objective = Problems(lambda _: lane)
        self._problems = objective
        self._limits = [np.array(part, float, copy=None, order="C", ndmin=3) for part in region]
        self._used, m = 0, len(self._problems.lengths)  # no problem has more optima than `_used`
        tallies = np.empty((m, 3))
        tallies[:] = 0.0, -1.0, -math.inf
        self.optima = Optima(*_tables(m, _USUAL_ROOM, n), tallies)

    def climb(self, starts: np.ndarray, defaults: np.ndarray, queue: Any = None) -> None:
        """Climb from a table of starts; see `plain_starts`.

        Each row of `queue` is a problem, its first start, and the one after its last. By default it
        is the first problem with all starts.
        """
        queue = np.array([[0, 0, starts.shape[1]]] if queue is None else queue, np.int64)
        self._make_room(starts.shape[1])
        (choose, *problems), (boxes, constraints) = self._problems, self._limits
        handle = choose(len(queue))
        memory = np.empty(boxes.shape[2], np.int64), np.zeros((handle.values.shape[1], 5), np.int64)
        settings = boxes, constraints, self.tol, self.max_iter, self.trusting, self._spiky
        table = np.ascontiguousarray(starts, float), np.ascontiguousarray(defaults, float)
        climb_all()(*handle[:5], *problems, *settings, queue, *table, *self.optima, *memory)
        if self._errors:
            raise self._errors.pop()

    def place(self, start: np.ndarray, defaults: np.ndarray) -> np.ndarray:
        """Return the point that a start of the first problem stands for now."""
        theta, found = np.empty(start.shape[1]), tuple(table[0] for table in self.optima)
        place_start(start, defaults, found, theta)
        return self.region.project(theta)

    def add(self, optimum: Optimum) -> None:
        """Record an optimum of the first problem that was found by other means."""
        self._make_room(1)
        facts, thetas, hessians, tally = (table[0] for table in self.optima)
        k = int(tally[COUNT])
        facts[k] = optimum.value, optimum.n_iter, optimum.converged, optimum.extra
        thetas[k], hessians[k] = optimum.theta, optimum.hessian
        tally[COUNT] = k + 1
        mark_best((facts, thetas, hessians, tally), self._spiky)

    def _make_room(self, more: int) -> None:
        *tables, tallies = self.optima
        m, room, n = self.optima.thetas.shape
        self._used += more
        if self._used > room and (needed := int(tallies[:, COUNT].max()) + more) > room:
            self.optima = Optima(*_tables(m, needed, n), tallies)
            for new, old in zip(self.optima, tables, strict=False):
                new[:, :room] = old


def _tables(m: int, room: int, n: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    return np.empty((m, room, N_FACTS)), np.empty((m, room, n)), np.empty((m, room, n, n))


def maximize(
    objective: Objective, theta: np.ndarray, region: Region, tol: float, max_iter: int
) -> Optimum:
    ascents = Ascents(objective, region, tol, max_iter)
    ascents.climb(plain_starts(theta[None, None]), theta[None])
    return ascents.optima.best_of(0)


def _called_back(objective: Objective, n: int, errors: list[BaseException]) -> Handle:
    theta, results = np.empty(n), np.empty(max(n + n * n, 1))

    def evaluate(derivatives: int | None, *_: int) -> None:
        try:
            if errors:
                results[:] = np.nan
            elif derivatives:
                gradient, hessian = objective.derivatives()
                results[:n], results[n:] = gradient, hessian.ravel()
            else:
                results[0] = objective.value(theta.copy())
        except BaseException as error:  # an interrupt too
            errors.append(error)
            results[:] = np.nan

    callback = ENTRY(evaluate)
    address = ctypes.c_void_p.from_buffer(callback).value  # type: ignore[arg-type]
    return Handle(np.array([address, 0, 1, 0], np.int64), theta, results, kept=callback)
