"""The covariance of any method's estimate, from the equations that it solved.

Each row has an influence on the estimate, and the sandwich is the sum of their outer products. A
later stage inherits the influences of the parameters that it took from earlier ones.
"""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from .._utils.statistics import long_run_sum, newey_west_lags
from .methods.base import Stage

KINDS = ("sandwich", "hessian", "opg", "hac")


class Linearised(NamedTuple):
    """One stage near its solution: each row's equations, and their slopes in its own parameters.

    The equations include the effect of the earlier stages' errors.
    """

    names: list[str]
    rows: np.ndarray
    jacobian: np.ndarray
    normals: np.ndarray  # the gradients of the user's constraints that bind


class Influence(NamedTuple):
    """Every stage linearised, and the influence of each row on each parameter."""

    stages: list[Linearised]
    rows: dict[str, np.ndarray]
    invalid: set[str]


def influence(
    stages: Sequence[Stage], bound: Collection[str], active: Mapping[str, np.ndarray] | None = None
) -> Influence:
    """Linearise the stages in turn.

    `bound` names the parameters that lie on a constraint. `active` has each parameter's slopes in
    the user's conditions that bind, along which alone the estimate can then move.
    """
    result = Influence([], {}, set())
    for stage in stages:
        own = [name for equation in stage.equations for name in equation.names]
        if not own:
            continue
        inherited = [name for name in result.rows if name not in own]
        rows, jacobian = _linearise(stage, (*own, *inherited))
        idle = np.flatnonzero(np.abs(rows).max(axis=0) < 1e-12)  # parameters with no effect
        jacobian[idle], jacobian[:, idle] = 0.0, 0.0
        if inherited:
            errors = np.column_stack([result.rows[name] for name in inherited])
            rows = rows + errors @ jacobian[:, len(own) :].T
        symmetric = len(stage.equations) == 1 and not stage.equations[0].moment
        normals = np.empty((0, len(own)))
        if active:
            flat = 0 * next(iter(active.values()))
            normals = np.column_stack([active.get(name, flat) for name in own])
        linear = Linearised(own, rows, jacobian[:, : len(own)], normals)
        inverse, valid = _invert_along(-linear.jacobian, linear, bound, symmetric)
        result.stages.append(linear)
        result.rows.update(zip(own, inverse @ rows.T, strict=True))
        result.invalid.difference_update(own)
        result.invalid.update(name for name, ok in zip(own, valid, strict=True) if not ok)
    return result


def _linearise(stage: Stage, free: tuple[str, ...]) -> tuple[np.ndarray, np.ndarray]:
    problem, rows, slopes = stage.problem, [], []
    for equation in stage.equations:
        task, moment = problem.task(equation.term, free, stage.values), equation.moment
        theta, at = task.vector(), [free.index(name) for name in equation.names]
        if moment:
            terms = task.objective.terms(theta)[: problem.n][problem.used]
            rows.append((terms * problem.weights)[:, None])
        else:
            rows.append(task.objective.scores(theta)[: problem.n, at][problem.used])
        if equation.slopes is None:
            gradient, hessian = stage.derivatives(equation, free)
            slopes.append(gradient[None] if moment else hessian[at])
        else:
            slopes.append(equation.slopes)
    return np.nan_to_num(np.concatenate(rows, axis=1)), np.concatenate(slopes)


def _invert_along(
    matrix: np.ndarray, stage: Linearised, bound: Collection[str], symmetric: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Invert as `invert` does, but only in directions that keep binding constraints met."""
    basis, left = np.eye(len(matrix)), list(stage.names)
    for normal in stage.normals:  # each constraint eliminates one parameter
        slopes = normal @ basis
        if np.abs(slopes).max(initial=0.0) > 1e-9:
            settled = int(np.abs(slopes).argmax())
            basis -= np.outer(basis[:, settled], slopes / slopes[settled])
            basis = np.delete(basis, settled, 1)
            del left[settled]
    on_bound = [name in bound for name in left]
    if len(left) == len(matrix):
        return invert(matrix, on_bound, symmetric)
    inverse, valid = invert(basis.T @ matrix @ basis, on_bound, symmetric)
    return basis @ inverse @ basis.T, np.count_nonzero(basis[:, ~valid], axis=1) == 0


def invert(
    matrix: np.ndarray, on_bound: ArrayLike = False, symmetric: bool = True
) -> tuple[np.ndarray, np.ndarray]:
    """Return a generalised inverse of an information matrix, and which parameters it identifies.

    At a boundary optimum the whole matrix need not be positive definite. The parameters on the
    boundary are then treated as known.
    """
    columns = rows = np.sqrt(np.abs(matrix.diagonal()))
    if not symmetric:  # the diagonal may then be 0, so scale by the largest entries
        sizes = np.sqrt(np.abs(np.nan_to_num(matrix)))
        columns, rows = sizes.max(axis=0, initial=0), sizes.max(axis=1, initial=0)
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


def sandwich(hessian: np.ndarray, scores: np.ndarray, on_bound: Sequence[bool]) -> np.ndarray:
    """Return the sandwich covariance, NaN where not identified. Scores are (rows, parameters)."""
    inverse, valid = invert(-hessian, on_bound)
    rows = scores @ inverse
    return np.where(np.outer(valid, valid), rows.T @ rows, np.nan)


def covariance(
    linear: Influence,
    names: Sequence[str],
    kind: str,
    bound: Collection[str],
    lags: int | None = None,
) -> tuple[np.ndarray, set[str]]:
    """Return the covariance of the standardised parameters, and those for which it is not valid."""
    if not names:
        return np.empty((0, 0)), set()
    rows = np.column_stack([linear.rows[name] for name in names])
    if kind in ("sandwich", "hac"):
        lags = 0 if kind == "sandwich" else newey_west_lags(len(rows)) if lags is None else lags
        return long_run_sum(rows, lags), linear.invalid & set(names)
    matrix, invalid = np.zeros((len(names),) * 2), linear.invalid & set(names)
    for stage in linear.stages:
        information = -stage.jacobian if kind == "hessian" else stage.rows.T @ stage.rows
        inverse, valid = _invert_along(information, stage, bound, True)
        at = [names.index(name) for name in stage.names]
        matrix[np.ix_(at, at)] = inverse
        invalid |= {name for name, ok in zip(stage.names, valid, strict=True) if not ok}
    return matrix, invalid
