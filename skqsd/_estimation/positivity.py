"""Estimation under the constraint that no lag weight is negative, as FIGARCH needs.

The constraint is not linear and its region is not convex, so SLSQP is used to impose it.
"""

from typing import Any

import numpy as np
from scipy import optimize

from .._engine.tables import weights_at
from .._trace.windows import Weights
from .problem import Task
from .rough import error_axes
from .search import Controls, Estimate, refine

_ROUNDING = 1e-9  # of a weight times its lag; one this far below 0 still counts as 0
_REACH = 0.05  # the most that a unit of the search moves the parameters
_STEP = 1e-6  # the finite-difference step, in those units
_RUNS = 3  # SLSQP runs, each restarted and rescaled where the last ended


def keep_positive(task: Task, solution: Estimate, controls: Controls) -> Estimate:
    """Return `solution` if no lag weight is negative, or else the best such point found."""
    problem, free = task.problem, task.layout.free
    window = problem.model.system(False).window
    if window is None or not window.weights.positive:
        return solution
    weights = window.weights

    def is_allowed(found: Estimate) -> bool:
        return bool(_room(weights, found.values).min() > -_ROUNDING)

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
        other = _climb(task, weights, task.region().project(task.vector(usual)), controls)
    found = _climb(task, weights, task.vector(), controls), other
    best = max(found, key=lambda s: (is_allowed(s), s.converged, s.criterion))
    return best._replace(converged=best.converged and is_allowed(best))


def _room(weights: Weights, values: dict[str, float]) -> np.ndarray:
    """Return the constraints' slack: each weight times its lag, to offset the decay."""
    return weights_at(weights, values) * np.arange(1, weights.length + 1)


def _climb(task: Task, weights: Weights, theta: np.ndarray, controls: Controls) -> Estimate:
    n_iter, converged = 0, False
    for _ in range(_RUNS):
        theta, result = _run(task, weights, theta, controls)
        n_iter, lowest = n_iter + result.nit, _room(weights, task.settle(theta)).min()
        if converged := bool(result.success and lowest > -_ROUNDING):
            break
    found = Estimate.at(task, theta, n_iter, converged)
    held = {*found.bound, *(e.label for e in weights.scalars if lowest < 1e3 * _ROUNDING)}
    bound = tuple(name for name in task.layout.free if name in held)
    return found._replace(criterion=np.nan_to_num(found.criterion, nan=-np.inf), bound=bound)


def _run(
    task: Task, weights: Weights, origin: np.ndarray, controls: Controls
) -> tuple[np.ndarray, Any]:
    """Run SLSQP in units of standard errors around `origin`."""
    objective, region, axes = task.objective, task.region(), error_axes(task, origin, _REACH)
    height, identity = np.nan_to_num(objective.value(origin)), np.eye(len(origin))
    low, high = region.box
    slopes = np.vstack([region.constraints[:, :-1], identity, -identity])
    offsets = np.concatenate([region.constraints[:, -1], -low, high])
    slopes, offsets = slopes[np.isfinite(offsets)], offsets[np.isfinite(offsets)]

    def cost(z: np.ndarray) -> float:
        return float(np.nan_to_num(height - objective.value(origin + axes @ z), nan=1e10))

    def gradient(z: np.ndarray) -> np.ndarray:
        objective.value(origin + axes @ z)
        return np.asarray(-np.nan_to_num(objective.derivatives()[0]) @ axes)

    def room(z: np.ndarray) -> np.ndarray:
        theta = origin + axes @ z
        return np.concatenate([_room(weights, task.settle(theta)), slopes @ theta + offsets])

    def room_slopes(z: np.ndarray) -> np.ndarray:
        return np.array([room(z + h) - room(z - h) for h in _STEP * identity]).T / (2 * _STEP)

    with np.errstate(all="ignore"):
        result = optimize.minimize(
            cost,
            np.zeros(len(origin)),
            jac=gradient,
            method="SLSQP",
            constraints={"type": "ineq", "fun": room, "jac": room_slopes},
            options={"maxiter": controls.max_iter, "ftol": _ROUNDING},
        )
    return region.project(np.nan_to_num(origin + axes @ result.x)), result
