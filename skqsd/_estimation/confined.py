"""Estimation with no negative lag weight, as FIGARCH needs, or with an invertible filter.

Neither constraint is linear, nor is its region convex, so SLSQP is used to impose them.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import optimize

from .._engine.tables import weights_at
from .invertibility import MARGIN, log_lipschitz
from .problem import Task, Values
from .search import Controls, Estimate, refine

_ROUNDING = 1e-9  # of a weight times its lag; one this far below 0 still counts as 0
_REACH = 0.1  # the most that a unit of the search moves a parameter
_STEP = 1e-6  # the finite-difference step, in those units
_RUNS = 3  # SLSQP runs, each restarted and rescaled where the last ended

_Room = Callable[[Values, Any], tuple[np.ndarray, Any]]
"""Takes values and a hint or None. Returns the constraints' slack, and a hint for nearby values."""


def keep_positive(task: Task, solution: Estimate, controls: Controls) -> Estimate:
    """Return `solution` if no lag weight is negative, or else the best such point found."""
    problem, free = task.problem, task.layout.free
    window = problem.model.system(False).window
    if window is None or not window.weights.positive:
        return solution
    weights = window.weights

    def room(values: Values, hint: None = None) -> tuple[np.ndarray, None]:
        """Multiply each weight by its lag, to offset the decay."""
        return weights_at(weights, values) * np.arange(1, weights.length + 1), None

    def is_allowed(found: Estimate, margin: float = -_ROUNDING) -> bool:
        return bool(room(found.values)[0].min() > margin)

    def climb(theta: np.ndarray) -> Estimate:
        n_iter = 0
        for _ in range(_RUNS):
            found = _slsqp(task, theta, theta, room, _ROUNDING, controls)
            theta, n_iter = task.vector(found.values), n_iter + found.n_iter
            if found.converged and is_allowed(found):
                break
        held = () if is_allowed(found, 1e3 * _ROUNDING) else [e.label for e in weights.scalars]
        bound = tuple(name for name in free if name in (*found.bound, *held))
        return found._replace(n_iter=n_iter, bound=bound)

    if is_allowed(solution):
        return solution
    if not problem.spec.depending_on(weights.scalars):
        raise ValueError(
            "The values in `fixed` give some past shocks a negative weight, so the variance could "
            "turn negative. Change them, or free a parameter."
        )
    task, start = task.at(solution.values), problem.model.hints.starts(problem.exposed)[0]
    usual = solution.values | {n: float(v) for n, v in start.values.items() if n in free}
    other = refine(task.at(usual), controls)  # the default start often finds another optimum
    if not is_allowed(other):
        other = climb(task.region().project(task.vector(usual)))
    best = max(climb(task.vector()), other, key=lambda s: (is_allowed(s), s.converged, s.criterion))
    return best._replace(converged=best.converged and is_allowed(best))


def keep_invertible(task: Task, solution: Estimate, controls: Controls) -> Estimate:
    """Return `solution` if its filter is invertible, or else the best point where it is."""
    if log_lipschitz(task.problem, solution.values)[0].mean() <= -0.999 * MARGIN:
        return solution
    if not task.layout.free:
        return solution._replace(converged=False)

    def room(values: Values, near: np.ndarray | None = None) -> tuple[np.ndarray, Any]:
        """By the envelope theorem, a slope may leave the places of the suprema as they are."""
        logs, near = log_lipschitz(task.problem, values, near)
        return np.nan_to_num(-100 * (MARGIN + logs.mean(keepdims=True)), nan=-1e3), near

    task = task.at(solution.values)
    starts = [task.vector(), *map(task.region().project, task.starts())]
    # SLSQP can declare success anywhere, so its answer must beat every start that is feasible.
    feasible = [_ended(task, start) for start in starts if room(task.settle(start))[0] >= 0]
    unmet = _ended(task, starts[0])._replace(criterion=-np.inf)
    best = fallback = max(feasible, key=lambda found: found.criterion, default=unmet)
    for i, start in enumerate(starts):
        if i > 1 and best.converged:
            break
        found = _slsqp(task, starts[0], start, room, 1e-7, controls)
        if room(found.values)[0] > -0.1 * MARGIN and found.criterion >= fallback.criterion - 1e-6:
            best = max(best, found, key=lambda own: (own.converged, own.criterion))
    return _ended(task, task.vector(best.values), solution.n_iter + best.n_iter, best.converged)


def _ended(task: Task, theta: np.ndarray, n_iter: int = 0, converged: bool = False) -> Estimate:
    found = Estimate.at(task, theta, n_iter, converged)
    return found._replace(criterion=np.nan_to_num(found.criterion, nan=-np.inf))


def _slsqp(
    task: Task, origin: np.ndarray, start: np.ndarray, room: _Room, tol: float, controls: Controls
) -> Estimate:
    """Maximise from `start`, in units of the errors at `origin`, keeping `room` at 0 or above."""
    objective, region = task.objective, task.region()
    height, (low, high) = np.nan_to_num(objective.value(origin)), region.box
    curvatures = np.abs(np.nan_to_num(objective.derivatives()[1].diagonal()))
    unit = np.minimum(1 / np.sqrt(curvatures + 1e-12), _REACH)

    def point(z: np.ndarray) -> np.ndarray:
        return (origin + unit * z).clip(low, high)

    def cost(z: np.ndarray) -> tuple[float, np.ndarray]:
        value, gradient = objective.value(point(z)), objective.derivatives()[0]
        if not np.isfinite(value + gradient.sum()):
            return 1e10, np.zeros(len(z))
        return height - value, -unit * gradient

    def slack(z: np.ndarray, hint: Any = None) -> np.ndarray:
        return np.concatenate([room(task.settle(point(z)), hint)[0], region.slack(point(z))])

    def slopes(z: np.ndarray) -> np.ndarray:
        hint = room(task.settle(point(z)), None)[1]
        steps = _STEP * np.where(point(z) >= high, -1.0, 1.0)
        moved = np.array([slack(z + step, hint) for step in np.diag(steps)])
        return (moved - slack(z, hint)).T / steps

    with np.errstate(all="ignore"):
        result = optimize.minimize(
            cost,
            (start - origin) / unit,
            jac=True,
            method="SLSQP",
            bounds=((region.box - origin) / unit).T,
            constraints={"type": "ineq", "fun": slack, "jac": slopes},
            options={"maxiter": controls.max_iter, "ftol": tol},
        )
    theta = region.project(np.nan_to_num(point(result.x)))
    theta = np.where(theta - low < 1e-13, low, theta)
    return _ended(task, theta, int(result.nit), bool(result.success))
