"""The covariance of any method's estimate, from the equations that it solved.

Each row has an influence on the estimate, and the sandwich is the sum of their outer products. A
later stage inherits the influences of the parameters that it took from earlier ones.
"""

from __future__ import annotations

from collections.abc import Collection, Sequence
from typing import NamedTuple

import numpy as np

from .._engine.graph import Array
from .._statistics.dependence import long_run_sum, newey_west_lags
from .base import Stage

KINDS = ("sandwich", "hessian", "opg", "hac")


class Linearised(NamedTuple):
    """One stage near its solution: each row's equations, and their slopes in its own parameters.

    The equations include the effect of the earlier stages' errors.
    """

    names: list[str]
    rows: Array
    jacobian: Array
    symmetric: bool


class Influence(NamedTuple):
    """Every stage linearised, and the influence of each row on each parameter."""

    stages: list[Linearised]
    rows: dict[str, Array]
    invalid: set[str]


def influence(stages: Sequence[Stage], bound: Collection[str]) -> Influence:
    """Linearise the stages in turn. `bound` names the parameters that lie on a constraint."""
    result = Influence([], {}, set())
    for stage in stages:
        own = [name for equation in stage.equations for name in equation.names]
        if not own:
            continue
        inherited = [name for name in result.rows if name not in own]
        rows, jacobian = _linearise(stage, (*own, *inherited))
        idle = np.flatnonzero(np.abs(rows).max(axis=0) < 1e-12)  # what has no effect on any row
        jacobian[idle], jacobian[:, idle] = 0.0, 0.0
        if inherited:
            rows = (
                rows
                + np.column_stack([result.rows[n] for n in inherited]) @ jacobian[:, len(own) :].T
            )
        symmetric = len(stage.equations) == 1 and not stage.equations[0].moment
        linear = Linearised(own, rows, jacobian[:, : len(own)], symmetric)
        inverse, valid = invert(-linear.jacobian, [name in bound for name in own], symmetric)
        result.stages.append(linear)
        result.rows.update(zip(own, inverse @ rows.T, strict=True))
        result.invalid.difference_update(own)
        result.invalid.update(name for name, ok in zip(own, valid, strict=True) if not ok)
    return result


def _linearise(stage: Stage, free: tuple[str, ...]) -> tuple[Array, Array]:
    problem, rows, slopes = stage.problem, [], []
    for term, names, moment, smooth in stage.equations:
        task = problem.task(term, free, stage.values)
        theta, at = task.vector(), [free.index(name) for name in names]
        by_row = (
            task.objective.terms(theta)[:, None] if moment else task.objective.scores(theta)[:, at]
        )
        rows.append(by_row[: problem.n][problem.used])
        objective = (
            task.objective if smooth is None else problem.task(smooth, free, stage.values).objective
        )
        objective.value(theta)
        gradient, hessian = objective.derivatives()
        slopes.append(gradient[None] if moment else hessian[at])
    return np.nan_to_num(np.concatenate(rows, axis=1)), np.concatenate(slopes)


def invert(matrix: Array, on_bound: Sequence[bool], symmetric: bool = True) -> tuple[Array, Array]:
    """Return a generalised inverse of an information matrix, and for which parameters it holds.

    At a boundary optimum the whole matrix need not be positive definite. The parameters on the
    boundary are then treated as known.
    """
    columns = rows = np.sqrt(np.abs(matrix.diagonal()))
    if not symmetric:  # an equation need not involve the parameter that it is there to settle
        columns, rows = (
            np.sqrt(np.abs(np.nan_to_num(matrix)).max(axis, initial=0)) for axis in (0, 1)
        )
    informative = np.isfinite(matrix).all(axis=0) & (columns > 1e-5) & (rows > 1e-5)
    for keep in (informative, informative & ~np.array(on_bound, bool)):
        block = np.ix_(keep, keep)
        units = np.outer(rows[keep], columns[keep])
        if symmetric:
            sizes, left = np.linalg.eigh(matrix[block] / units)
            right = left.T
        else:
            left, sizes, right = np.linalg.svd(matrix[block] / units)
        if (regular := sizes > 1e-10).all():
            break
    inverse, valid = np.zeros(matrix.shape), keep.copy()
    inverse[block] = (right[regular].T / sizes[regular]) @ left[:, regular].T / units.T
    valid[keep] = np.sum(right[~regular] ** 2, axis=0) < 1e-6
    return inverse, valid


def covariance(
    linear: Influence,
    names: Sequence[str],
    kind: str,
    bound: Collection[str],
    lags: int | None = None,
) -> tuple[Array, set[str]]:
    """Return the covariance of the standardised parameters, and those for which it is not valid."""
    if not names:
        return np.empty((0, 0)), set()
    rows = np.column_stack([linear.rows[name] for name in names])
    if kind in ("sandwich", "hac"):
        lags = 0 if kind == "sandwich" else newey_west_lags(len(rows)) if lags is None else lags
        return long_run_sum(rows, lags), linear.invalid & set(names)
    matrix, invalid = np.zeros((len(names),) * 2), set()
    for stage in linear.stages:
        information = -stage.jacobian if kind == "hessian" else stage.rows.T @ stage.rows
        inverse, valid = invert(information, [name in bound for name in stage.names])
        at = [names.index(name) for name in stage.names]
        matrix[np.ix_(at, at)] = inverse
        invalid |= {name for name, ok in zip(stage.names, valid, strict=True) if not ok}
    return matrix, invalid
