"""Climbing a criterion that has a cusp wherever an error is 0, as abs(u)^delta has for delta < 1.

Every observation then puts a spike of infinite slope into the profile of the mean's parameters,
which Newton's method can neither reach nor leave. So those are set by trial and the rest by Newton.
"""

import math

import numpy as np

from .._optimize.newton import Ascents, Optimum, maximize, plain_starts
from .._optimize.region import Region
from .._trace.parameters import Role
from .problem import Task

_SAME = 0.1  # a squared distance in standard errors, within which two optima are one
_BEHIND = 1.0  # give up if this far below another optimum, since no spike can make that up
_NO_GAIN = 1e-4  # the least gain from a spike that is worth another ascent
_PATIENCE = 8  # Newton steps between checks for cusps
_OFFSETS = np.outer([-1, 1], [0.003, 0.03, 0.15, 0.4, 0.7, 1.0, 1.5]).ravel()  # in standard errors


def rough_parameters(task: Task, theta: np.ndarray) -> list[int]:
    """Return the positions of the free parameters in which the criterion has cusps at `theta`."""
    power, free = task.layout.spec.model.hints.cusp_power, task.layout.free
    if power is None or (theta[free.index(power)] if power in free else task.values[power]) >= 1:
        return []
    return [free.index(name) for name in task.layout.spec.mean_parameters if name in free]


def ascend(task: Task, theta: np.ndarray, so_far: Ascents) -> Optimum | None:
    """Maximise from `theta`, allowing for cusps. Return None if it nears a known optimum."""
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
        rough = rough_parameters(task, theta)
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
    if not rough_parameters(task, found.theta):  # the power has risen to 1 again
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
