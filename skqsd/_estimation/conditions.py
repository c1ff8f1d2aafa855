"""Estimation inside conditions that are not linear: `stationary=True`, and some of `bounds`.

A condition that the estimate breaks is replaced by its tangent plane, a *cut*, and the model is
estimated again. The cut moves with the estimate until the condition itself is just met.
"""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from .._model.process import Process
from .._stability.stationarity import settling_rates
from .methods.base import Method
from .problem import Problem, Values, as_constraints
from .search import Controls, Estimate

STATIONARY_MARGIN = 1e-4
"""`stationary=True` keeps each rate this far below 1."""

_MET = 1e-8  # how close to a condition an estimate must come, in standardised parameters
_ACTIVE = 1e-6  # within this, a condition binds
_SAME_SIDE = 0.95  # cuts whose normals have a larger cosine are on the same smooth edge
_ROUNDS = 40
_RADII = 0.02, 0.002  # of the boxes in which an estimate on a sharply curved edge is refined

_EMPTY = (
    "The restrictions are infeasible: no parameter values meet {} together with `fixed` and the "
    "model's own limits, which its documentation lists. Widen the bounds, or free a parameter."
)


def rate_constraints(problem: Problem, values: Values, names: Sequence[str]) -> np.ndarray:
    """Return `stationary=True` as linear constraints on `spec.free`, with slopes in `names`."""
    task = problem.own_task(values)
    theta = task.vector()
    here = _room(problem, task.settle(theta))
    table = np.column_stack([np.zeros((len(here), len(theta))), here])
    for name, slopes in zip(names, task.slopes(partial(_room, problem), names), strict=True):
        table[:, problem.spec.free.index(name)] = slopes
    table[:, :-1][np.abs(table[:, :-1]) < 1e-7] = 0.0  # rounding, not a slope
    return as_constraints(table, theta)


def _room(problem: Problem, values: Values) -> np.ndarray:
    typical = problem.segment.typical()
    rates = settling_rates(Process(problem.spec, problem.units, values), typical)
    return 1 - STATIONARY_MARGIN - np.minimum(rates, 1e6)


def _slack(problem: Problem, rows: np.ndarray, values: Values) -> np.ndarray:
    return rows @ [*(values[name] for name in problem.spec.free), 1.0]


def binds(problem: Problem, values: Values) -> bool:
    return bool(_room(problem, values).min() < _ACTIVE)


def active_constraints(problem: Problem, values: Values, stationary: bool) -> np.ndarray:
    """Return the gradients, in `spec.free`, of the user's constraints that bind."""
    rows = problem.limits_at(values)
    if stationary and binds(problem, values):
        rows = np.concatenate([rows, rate_constraints(problem, values, problem.spec.free)])
    return rows[_slack(problem, rows, values) < _ACTIVE, :-1]


def _is_empty(problem: Problem) -> bool:
    task = problem.own_task()
    rows = problem.linear_constraints(problem.defaults())
    if (rows[~rows[:, :-1].any(axis=1), -1] < -_MET).any():
        return True
    return not task.has_room(task.region())


def estimate_within(method: Method, problem: Problem, controls: Controls) -> Estimate:
    """Estimate inside the user's bounds and, if asked, the condition for stationarity."""
    spec = problem.spec
    if spec.limits and _is_empty(problem):
        raise ValueError(_EMPTY.format("`bounds`"))
    estimate = method.estimate(problem, controls)
    if not (controls.stationary or (spec.limits and not spec.limit_is_linear.all())):
        return estimate
    controls = controls._replace(searched=None)  # that search knew no cuts
    estimate, curves = _cut_until_met(method, problem, controls, estimate)
    for radius in _RADII if curves and estimate.converged else ():
        nearby = _boxed(method, problem, controls, estimate.values, radius)
        trial = method.estimate(nearby, controls._replace(warm=[estimate.values], explore=False))
        trial = _cut_until_met(method, nearby, controls, trial, curves)[0]
        estimate = trial if trial.converged and trial.criterion > estimate.criterion else estimate
    return estimate


def _tangents(problem: Problem, values: Values, steering: Sequence[str] | None) -> np.ndarray:
    """Return tangent planes of the nonlinear bounds and, given `steering`, of stationarity."""
    rows = problem.limits_at(values)[~problem.spec.limit_is_linear]
    if steering is None:
        return rows
    return np.concatenate([rows, rate_constraints(problem, values, steering)])


def _cut_until_met(
    method: Method, problem: Problem, controls: Controls, estimate: Estimate, curves: bool = False
) -> tuple[Estimate, bool]:
    """Add cuts and refit until the conditions hold. Also return whether their edge curves sharply.

    On such an edge the estimate would oscillate under a single tangent, so every cut is kept.
    """
    names, last = method.steering(problem.spec), -math.inf
    for _ in range(_ROUNDS):
        values = estimate.values
        tight = _slack(problem, problem.cuts, values) < _ACTIVE
        matters = controls.stationary and (tight.any() or binds(problem, values))
        tangents = _tangents(problem, values, names if matters else None)
        slack = _slack(problem, tangents, values)
        least = slack.min(initial=math.inf)
        if least > -_MET and (least < _MET or not tight.any()):
            return estimate, curves
        if least < 0:
            broken, curves, last = tangents[slack < 0], curves or least < 0.5 * last, least
            kept = problem.cuts if curves else _unlike(problem.cuts, broken)
            problem = _cut(problem, kept, broken, slack[slack < 0], controls)
        else:  # the binding cuts are stricter than the condition itself
            nearest = tangents[[slack.argmin()]]
            problem = problem.with_cuts(np.concatenate([problem.cuts[~tight], nearest]))
        estimate = method.estimate(problem, controls._replace(warm=[values], explore=False))
    return estimate._replace(converged=False), curves


def _boxed(
    method: Method, problem: Problem, controls: Controls, values: Values, radius: float
) -> Problem:
    """Return the problem with its cuts replaced by tangents at `values` and a small box."""
    steering = method.steering(problem.spec) if controls.stationary else None
    tangents = _tangents(problem, values, steering)
    tangents = tangents[_slack(problem, tangents, values) < _ACTIVE]
    sides = np.eye(len(problem.spec.free))[tangents[:, :-1].any(axis=0)]
    sides = np.concatenate([sides, -sides])
    ends = radius - sides @ [values[name] for name in problem.spec.free]
    return problem.with_cuts(np.concatenate([tangents, np.column_stack([sides, ends])]))


def _unlike(cuts: np.ndarray, new: np.ndarray) -> np.ndarray:
    """Return the cuts that are not nearly parallel to a new one. A corner needs several."""
    old, fresh = (
        rows[:, :-1] / np.linalg.norm(rows[:, :-1], axis=1, keepdims=True).clip(1e-300)
        for rows in (cuts, new)
    )
    return cuts[(old @ fresh.T < _SAME_SIDE).all(axis=1)]


def _cut(
    problem: Problem, kept: np.ndarray, new: np.ndarray, slack: np.ndarray, controls: Controls
) -> Problem:
    """Return the problem with `new` cuts added, relaxed if they leave no feasible point."""
    for share in (0.0, 0.5, 0.9) if np.isfinite(new).all() else ():
        eased = np.column_stack([new[:, :-1], new[:, -1] - share * slack])
        if not _is_empty(other := problem.with_cuts(np.concatenate([kept, eased]))):
            if not share or slack.min() < -0.01:
                return other
    asked = ["`bounds`"] * bool(problem.spec.limits) + ["stationary=True"] * controls.stationary
    raise ValueError(_EMPTY.format(" and ".join(asked)))
