"""The step of Newton's method: the best point of a quadratic model inside linear constraints.

This is a primal active-set method. Constraint c is the lower bound of parameter c, the upper bound
of parameter c - n, or row c - 2n of `constraints`, where (a, d) demands a @ theta + d >= 0. A
constraint's *room* is its slack, and its *price* is its Lagrange multiplier.
"""

import numpy as np

from .._engine.native import Matrix, Positions, Vector

Scratch = tuple[Matrix, Matrix, Vector, Vector, Vector, Positions, Vector]
"""The model, the equations, the step, the stiffnesses, the room, the active set, and a move,
which the active constraints' prices follow."""

_ON_EDGE = 1e-13  # with less room than this, a constraint may hold the parameters
_STIFF = 1e5  # times its own curvature, this stops a direction from moving
_LEAST_CURVATURE = 1e-3  # so that damping also acts on a parameter without curvature
_LEAST_DAMPING = 1e-12  # keeps a flat direction solvable
_PIVOT_SHARE = 0.3  # of the damping, which each pivot must keep: a barely concave model leaps far
_ATTEMPTS = 80  # each triples the damping, which by then exceeds any finite curvature
_PROGRESS = 1e-3  # an unfinished step that gains less must not pass for an optimum
_PARALLEL = 1e-7  # a move that nears a constraint by less of its own size runs along it


def _normal(constraints: Matrix, n: int, c: int, i: int) -> float:
    """Return constraint c's slope in parameter i."""
    if c >= 2 * n:
        return constraints[c - 2 * n, i]
    return 1.0 if c == i else -1.0 if c == n + i else 0.0


def _measure_room(theta: Vector, box: Matrix, constraints: Matrix, room: Vector) -> None:
    n = len(theta)
    for i in range(n):
        room[i], room[n + i] = theta[i] - box[0, i], box[1, i] - theta[i]
    for c in range(len(constraints)):
        total = constraints[c, n]
        for i in range(n):
            total += constraints[c, i] * theta[i]
        room[2 * n + c] = total


def _pin(gradient: Vector, constraints: Matrix, damping: float, scratch: Scratch) -> None:
    """Stiffen the directions that press on a constraint, in which the model need not be concave."""
    n, (model, _, _, stiff, room, _, _) = len(gradient), scratch
    for i in range(n):
        # A parameter on a bound leaves the model. No finite stiffness would do where it multiplies
        # another, which then has no curvature of its own.
        low, high = room[i] < _ON_EDGE, room[n + i] < _ON_EDGE
        if (low and (high or gradient[i] < 0)) or (high and gradient[i] > 0):
            for j in range(n):
                model[i, j] = model[j, i] = 0.0
            model[i, i] = (_STIFF + damping) * stiff[i]
    for c in range(len(constraints)):
        if room[2 * n + c] < _ON_EDGE:
            push, give = 0.0, 0.0
            for i in range(n):
                push += constraints[c, i] * gradient[i] / stiff[i]
                give += constraints[c, i] * constraints[c, i] / stiff[i]
            for i in range(n if push < 0 else 0):
                for j in range(n):
                    model[i, j] += _STIFF * constraints[c, i] * constraints[c, j] / give


def _back_substitute(work: Matrix, size: int, result: Vector) -> None:
    """Solve the first equations in `work`, once they are triangular. Column `size` is their sum."""
    for i in range(size - 1, -1, -1):
        total = work[i, size]
        for k in range(i + 1, size):
            total -= work[i, k] * result[k]
        result[i] = total / work[i, i]


def _lacking_damping(gradient: Vector, damping: float, scratch: Scratch) -> float:
    """Make the model's equations triangular, and return -1 if every pivot is safely positive.

    Otherwise return a lower bound on the further damping that it takes.
    """
    model, work, _, stiff, _, _, move = scratch
    n = len(stiff)
    for i in range(n):
        work[i, n] = gradient[i]
        for j in range(n):
            work[i, j] = model[i, j]
    for i in range(n):
        if not work[i, i] > _PIVOT_SHARE * damping * stiff[i]:
            _back_substitute(work, i, move)
            slope = stiff[i]  # the pivot is concave in the damping
            for k in range(i):
                slope += stiff[k] * move[k] * move[k]
            return -work[i, i] / slope if work[i, i] < 0 else 0.0
        for j in range(i + 1, n):
            factor = work[i, j] / work[i, i]
            for k in range(j, n + 1):
                work[j, k] -= factor * work[i, k]
    return -1.0


def _eliminate(gradient: Vector, constraints: Matrix, scratch: Scratch, n_active: int) -> None:
    """Make triangular the equations of the best move along the active constraints."""
    model, work, step, _, _, active, _ = scratch
    n = len(gradient)
    size = n + n_active
    for i in range(n):
        work[i, size] = gradient[i]
        for j in range(n):
            work[i, j] = model[i, j]
            work[i, size] -= model[i, j] * step[j]
        for a in range(n_active):
            work[i, n + a] = _normal(constraints, n, active[a], i)
    for i in range(n, size):
        for j in range(i, size + 1):
            work[i, j] = 0.0
    for i in range(size):
        for j in range(i + 1, size):
            factor = work[i, j] / work[i, i]
            for k in range(j, size + 1):
                work[j, k] -= factor * work[i, k]


def _along(constraints: Matrix, n: int, c: int, move: Vector) -> float:
    """Return by how much a move changes constraint c's room. Two sums run side by side."""
    if c < 2 * n:
        return move[c] if c < n else -move[c - n]
    row, even, odd = c - 2 * n, 0.0, 0.0
    for pair in range(n // 2):
        even += constraints[row, 2 * pair] * move[2 * pair]
        odd += constraints[row, 2 * pair + 1] * move[2 * pair + 1]
    return even + odd + (constraints[row, n - 1] * move[n - 1] if n % 2 else 0.0)


def _first_in_the_way(constraints: Matrix, scratch: Scratch, n_active: int) -> tuple[float, int]:
    """Return the share of the move that can be made, and the constraint that stops it, or -1.

    Where thousands meet in one point, it takes the one that the move breaks fastest. By Harris's
    rule, that is the first to be reached if each is given a little more room.
    """
    _, _, step, _, room, active, move = scratch
    n, reach, eased, blocking = len(step), 1.0, np.inf, -1
    for c in range(len(room) if n_active < n else 0):
        rate = -_along(constraints, n, c, move)
        if rate <= 1e-18:
            continue
        left, magnitude, known = room[c] + _along(constraints, n, c, step), 0.0, False
        left = left if left > 0 else 0.0
        if not (left < rate and left + _ON_EDGE < eased * rate):
            continue
        for i in range(n):
            magnitude += abs(_normal(constraints, n, c, i) * move[i])
        for a in range(n_active):
            known = known or active[a] == c
        if rate > _PARALLEL * magnitude + 1e-18 and not known:
            reach, eased, blocking = left / rate, (left + _ON_EDGE) / rate, c
    return reach, blocking


def _best_step(gradient: Vector, constraints: Matrix, scratch: Scratch) -> tuple[int, bool]:
    """Leave the model's best feasible step in the scratch, whose equations must be triangular.

    Return how many constraints hold it, and whether it is known to be the best.
    """
    _, work, step, _, _, active, move = scratch
    n, n_active = len(step), 0
    for i in range(n):
        step[i] = 0.0
    for attempt in range(10 * n + 10):
        if attempt:
            _eliminate(gradient, constraints, scratch, n_active)
        _back_substitute(work, n + n_active, move)
        for a in range(n_active):
            if active[a] < 2 * n:
                move[active[a] % n] = 0.0
        reach, blocking = _first_in_the_way(constraints, scratch, n_active)
        for i in range(n):
            step[i] += reach * move[i]
        if blocking >= 0:
            active[n_active] = blocking
            n_active += 1
            continue
        worst, price = -1, 0.0  # a constraint with a positive price would be better left
        for a in range(n_active):
            if move[n + a] > price:
                worst, price = a, move[n + a]
        if worst < 0:
            return n_active, True
        n_active -= 1
        active[worst] = active[n_active]
    return n_active, False


def propose(
    theta: Vector,
    gradient: Vector,
    hessian: Matrix,
    box: Matrix,
    constraints: Matrix,
    damping: float,
    trial: Vector,
    scratch: Scratch,
) -> tuple[float, float]:
    """Write a damped Newton step's end to `trial`; return its predicted gain and the damping.

    The model need only be concave along the constraints that hold it, and damping is raised until
    it is. The gain is NaN if no step is found.
    """
    model, _, step, stiff, room, active, _ = scratch
    n = len(theta)
    _measure_room(theta, box, constraints, room)
    for attempt in range(_ATTEMPTS + 1):
        for i in range(n):
            stiff[i] = abs(hessian[i, i]) + _LEAST_CURVATURE / (1 + theta[i] * theta[i])
            for j in range(n):
                model[i, j] = -hessian[i, j]
            model[i, i] += (damping + _LEAST_DAMPING) * stiff[i]
        if attempt > 0:
            _pin(gradient, constraints, damping, scratch)
        lacking = _lacking_damping(gradient, damping, scratch)
        if lacking < 0:
            break
        least = damping + lacking
        if attempt == _ATTEMPTS:
            return np.nan, damping
        for _ in range(_ATTEMPTS if attempt else 0):
            damping = 3 * damping + 1e-7
            if damping > least:
                break
    n_active, solved = _best_step(gradient, constraints, scratch)
    gain = 0.0
    for i in range(n):
        point = theta[i] + step[i]
        trial[i] = box[0, i] if point < box[0, i] else box[1, i] if point > box[1, i] else point
        gain += step[i] * gradient[i]
        for j in range(n):
            gain -= 0.5 * step[i] * model[i, j] * step[j]
    for a in range(n_active):  # a bound is met exactly
        c = active[a]
        if c < 2 * n:
            trial[c % n] = box[c // n, c % n]
    return gain if solved or gain > _PROGRESS else np.nan, damping
