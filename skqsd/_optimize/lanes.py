"""Many ascents in step, in compiled code. Call it through `newton`.

A *job* is one problem with some of its starts, which a lane climbs from in turn. A lane that has
finished takes the next job, so a result never depends on the others. One lane serves any objective.
"""

import numpy as np

from .._engine.compiler import LANES
from .._engine.native import Counts, Matrices, Matrix, Positions, Tables, Vector, native
from .._engine.translate import address_of, call
from .ascent import (
    ARRIVED,
    CLIMBING,
    CONVERGED,
    N_STATE,
    PHASE,
    START,
    VALUE,
    Found,
    Lane,
    Limits,
    Memory,
    advance,
    best_of,
    copy,
    move_inside,
    place_start,
)
from .region import ROUNDING

COUNT, BEST, NESTED = range(3)  # a tally: how many optima, which is best, a nested model's value
# A lane's job; whether it is holding some parameters still; and whether an ascent is under way.
_PROBLEM, _START, _STOP, _HOLDS, _CLIMBS = range(5)
_NESTED_TOL = 1e-3  # a nested model is only a start for the full one
_FOR_EVER = 2**62  # the subset has no `while`


def _load(
    data: np.ndarray, scalars: np.ndarray, rows: np.ndarray, values: np.ndarray, lane: int
) -> None:
    """Put a problem's data and constants in a lane."""
    for j in range(len(data)):
        for t in range(len(data[j])):
            rows[j, t, lane] = data[j, t]
    for i in range(len(scalars)):
        values[i, lane] = scalars[i]


def _own(table: np.ndarray, problem: int) -> int:
    return problem if len(table) > 1 else 0


def _set_out(
    start: np.ndarray,
    defaults: np.ndarray,
    limits: tuple[np.ndarray, np.ndarray],
    found: Found,
    tally: np.ndarray,
    job: np.ndarray,
    pinned: np.ndarray,
) -> None:
    """Place the next start or, if some of its parameters have been held still, free them."""
    box, theta, holds = limits[0], found[1][int(tally[COUNT])], False
    if not job[_HOLDS]:
        place_start(start, defaults, found, int(tally[BEST]), theta)
        move_inside(theta, box, limits[1], ROUNDING)
        for i in range(len(theta)):
            holds = holds or start[2, i] > 0
            for side in range(2):
                pinned[side, i] = theta[i] if start[2, i] > 0 else box[side, i]
    job[_HOLDS], job[_CLIMBS] = holds, 1


def _step(
    lane: Lane,
    reached: np.ndarray,
    limits: Limits,
    found: Found,
    tally: np.ndarray,
    spiky: bool,
    job: np.ndarray,
    pinned: np.ndarray,
    memory: Memory,
) -> None:
    """Advance a lane's ascent, and take note if it ends."""
    slot = int(tally[COUNT])
    if job[_HOLDS]:
        nested, fact = (pinned, limits[1], _NESTED_TOL, limits[3], False), found[0][slot]
        job[_CLIMBS] = advance(lane, reached, nested, found, slot, 0, memory) == CLIMBING
        if not job[_CLIMBS] and fact[CONVERGED] and fact[VALUE] > tally[NESTED]:
            tally[NESTED] = fact[VALUE]
        return
    stands = advance(lane, reached, limits, found, slot, slot, memory)
    if stands != CLIMBING:
        tally[COUNT] += stands == ARRIVED
        tally[BEST] = best_of(found, int(tally[COUNT]), spiky, tally[NESTED])
        job[_START], job[_CLIMBS] = job[_START] + 1, 0


def working_memory(width: int, n: int, n_constraints: int) -> list[np.ndarray]:
    own = (width, N_STATE), (width, 2), (width + 2, 2, n), (width, 2, n), (width + 2, n, n)
    shapes = *own, (2 * n + 1, 2 * n + 1), (2 * n + n_constraints,), (-(-width // LANES),)
    return [*map(np.empty, shapes), np.empty(n, np.int64), np.zeros((width, 5), np.int64)]


@native
def climb_all(
    calls: Positions,
    values: Matrix,
    results: Matrix,
    context: Positions,
    rows: Matrices,
    data: Matrices,
    lengths: Positions,
    scalars: Matrix,
    boxes: Matrices,
    constraints: Matrices,
    tol: float,
    max_iter: int,
    trusting: bool,
    spiky: bool,
    queue: Counts,
    starts: Tables,
    defaults: Matrix,
    facts: Matrices,
    thetas: Matrices,
    hessians: Tables,
    tallies: Matrix,
    states: Matrix,
    reached: Matrix,
    vectors: Matrices,
    pinned: Matrices,
    matrices: Matrices,
    equations: Matrix,
    room: Vector,
    asked: Vector,
    active: Positions,
    jobs: Counts,
) -> None:
    """Do the jobs in `queue`, and add the new optima to those found.

    The first five arguments are a `Handle`, and the next three its `Problems`. Those after
    `tallies` come from `working_memory`.
    """
    width, taken = len(jobs), 0
    spare, step, stiff = vectors[width, 0], vectors[width, 1], vectors[width + 1, 0]
    scratch = matrices[width], equations, step, stiff, room, active, equations[-1]
    for _ in range(_FOR_EVER):
        n_rows = 0
        for k in range(width):  # each lane gets its next trial point
            job = jobs[k]
            if job[_START] == job[_STOP] and taken < len(queue):
                copy(queue[taken], job)
                _load(data[job[_PROBLEM]], scalars[job[_PROBLEM]], rows, values, k)
                taken += 1
            if job[_START] == job[_STOP]:
                continue
            p = job[_PROBLEM]
            if not job[_CLIMBS]:
                region = boxes[_own(boxes, p)], constraints[_own(constraints, p)]
                start = starts[_own(starts, p), job[_START]]
                found = facts[p], thetas[p], hessians[p]
                _set_out(start, defaults[p], region, found, tallies[p], job, pinned[k])
                copy(thetas[p, int(tallies[p, COUNT])], vectors[k, 1])
                states[k, PHASE] = START
            for i in range(len(step)):
                values[i, k] = vectors[k, 1, i]
            n_rows = lengths[p] if lengths[p] > n_rows else n_rows
        if not n_rows:
            break
        context[0] = n_rows
        call(calls[0], calls[1], calls[3], address_of(values), address_of(results))
        for k in range(width):  # the derivatives will overwrite these
            reached[k, 0], reached[k, 1] = results[0, k], results[int(len(results) > 1), k]
            asked[k * len(asked) // width] = 0.0
        for k in range(width):
            if jobs[k, _CLIMBS]:
                p, lane = jobs[k, _PROBLEM], (calls, values, results, asked, k)
                box, walls = boxes[_own(boxes, p)], constraints[_own(constraints, p)]
                limits = box, walls, tol, max_iter, trusting
                found, model = (facts[p], thetas[p], hessians[p]), matrices[width + 1]
                own = states[k], vectors[k, 0], vectors[k, 1], matrices[k], spare, model, scratch
                _step(lane, reached[k], limits, found, tallies[p], spiky, jobs[k], pinned[k], own)
