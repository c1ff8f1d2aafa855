"""Damped Newton ascent inside bounds and linear constraints."""

import ctypes
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .._engine.objective import KernelSum, Objective
from .._engine.script import Handle
from .._engine.translate import ENTRY
from .._utils.typing import Array
from .ascent import best_of, climb_all, place_start, working_memory
from .region import Region


class Optimum(NamedTuple):
    """Where an ascent ended."""

    theta: Array
    value: float
    hessian: Array
    n_iter: int
    converged: bool


def plain_starts(points: Sequence[Array] | Array) -> Array:
    """Return points as a table of starts.

    Each start has three rows, with a column for each parameter:

    0. Its value, or NaN for its default.
    1. -1, or the position of a parameter whose best estimate so far (or default) it takes instead.
    2. 1 if it is held still until the others have converged.
    """
    starts = np.zeros((len(points), 3, len(points[0])))
    starts[:, 0], starts[:, 1] = points, -1.0
    return starts


class Ascents:
    """The optima of one objective that have been found so far.

    Parameters
    ----------
    objective : Objective
        A `KernelSum` is climbed without Python, and so without the GIL.
    region : Region
    tol : float
        An ascent ends when Newton's model promises less than this.
    max_iter : int
    spiky : bool
        Whether the criterion may have narrow spikes, which `best_of` then ignores.
    """

    def __init__(
        self, objective: Objective, region: Region, tol: float, max_iter: int, spiky: bool = False
    ) -> None:
        self._objective, self.region, self.tol, self.max_iter = objective, region, tol, max_iter
        n, self._spiky = region.box.shape[1], spiky
        self._errors: list[BaseException] = []  # compiled code cannot raise them
        if isinstance(objective, KernelSum):
            self._handle = objective.handle
        else:
            self._handle, self._callback = _called_back(objective, n, self._errors)
        self._tables = np.empty((0, 3)), np.empty((0, n)), np.empty((0, n, n))
        self.found: list[Optimum] = []
        self._tally = np.array([0.0, -1.0, -math.inf])  # see `climb_all`
        self._limits = [np.ascontiguousarray(part, float) for part in region]
        self._memory = working_memory(n, len(region.constraints))

    @property
    def best(self) -> Optimum:
        """The highest point."""
        return self.found[int(self._tally[1])]

    def climb(self, starts: Array, defaults: Array) -> None:
        """Climb from each of a table of starts; see `plain_starts`."""
        n_known, tables = len(self.found), self._make_room(len(starts))
        table = np.ascontiguousarray(starts, float), np.ascontiguousarray(defaults, float)
        settings = self.tol, self.max_iter, self._spiky
        problem = *self._handle, *self._limits, *settings
        climb_all()(*problem, *table, *tables, self._tally, *self._memory)
        if self._errors:
            raise self._errors.pop()
        facts, thetas, hessians = tables
        for k in range(n_known, int(self._tally[0])):
            value, steps, converged = facts[k].tolist()
            self.found.append(Optimum(thetas[k], value, hessians[k], int(steps), converged > 0))

    def forget(self) -> None:
        """Start afresh, as the objective's data have changed in place."""
        self.found.clear()
        self._tally[:] = 0.0, -1.0, -math.inf

    def place(self, start: Array, defaults: Array) -> Array:
        """Return the point that a start stands for now."""
        theta = np.empty(start.shape[1])
        place_start(start, defaults, self._tables, int(self._tally[1]), theta)
        return self.region.project(theta)

    def add(self, optimum: Optimum) -> None:
        """Record an optimum that was found by other means."""
        k, (facts, thetas, hessians) = len(self.found), self._make_room(1)
        facts[k] = optimum.value, optimum.n_iter, optimum.converged
        thetas[k], hessians[k] = optimum.theta, optimum.hessian
        self.found.append(optimum)
        self._tally[:2] = k + 1, best_of(self._tables, k + 1, self._spiky, self._tally[2])

    def _make_room(self, more: int) -> tuple[Array, Array, Array]:
        k, n = len(self.found), self.region.box.shape[1]
        if k + more > len(self._tables[0]):
            larger = np.empty((k + more, 3)), np.empty((k + more, n)), np.empty((k + more, n, n))
            for new, old in zip(larger, self._tables, strict=True) if k else ():
                new[:k] = old[:k]
            self._tables = larger
        return self._tables


def maximize(
    objective: Objective, theta: Array, region: Region, tol: float, max_iter: int
) -> Optimum:
    """Climb from `theta` until Newton's model promises less than `tol`."""
    ascents = Ascents(objective, region, tol, max_iter)
    ascents.climb(plain_starts([theta]), theta)
    return ascents.best


def _called_back(
    objective: Objective, n: int, errors: list[BaseException]
) -> tuple[Handle, object]:
    """Return a `Handle` on a Python objective, and the callback that must live as long."""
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
    return Handle(np.array([address, 0, 1, 0], np.int64), theta, results), callback
