"""Many ascents in step, in compiled code. Call it through `newton`.

A *job* is one problem with some of its starts, which a lane climbs from in turn. A lane that has
finished takes the next job, so a result never depends on the others. One lane serves any objective.
"""

import numpy as np

from .._engine.compiler import LANES
from .._engine.native import Counts, Matrices, Matrix, Positions, Tables, Vector, native
from .._engine.translate import address_of, allocated, call, release
from . import ascent
from .ascent import BEST, CONVERGED, COUNT, NESTED, STEPS, VALUE, Found, Lane, Limits, Memory

_Region = tuple[Matrix, Matrix]
# A lane's job; whether it is holding some parameters still; and whether an ascent is under way.
_PROBLEM, _START, _STOP, _HOLDS, _CLIMBS = range(5)
_NESTED_TOL = 1e-3  # a nested model is only a start for the full one
_FOR_EVER = 2**62  # the subset has no `while`
_TIE = 1e-3  # when optima are compared, one that converged counts this much higher
_LOST_STEPS, _SHARPER = 20, 100.0  # the steps and the curvature ratio that mark a spike


def _load(data: Matrix, scalars: Vector, rows: Matrices, values: Matrix, lane: int) -> None:
    for j in range(len(data)):
        for t in range(len(data[j])):
            rows[j, t, lane] = data[j, t]
    for i in range(len(scalars)):
        values[i, lane] = scalars[i]


def _own(table: np.ndarray, problem: int) -> int:
    return problem if len(table) > 1 else 0


def _sharpness(hessian: Matrix) -> float:
    largest = 0.0
    for i in range(len(hessian)):
        for j in range(len(hessian)):
            largest = abs(hessian[i, j]) if abs(hessian[i, j]) > largest else largest
    return largest


def mark_best(found: Found, spiky: bool) -> None:
    """Note the highest point in the tally, or -1.

    If the criterion is `spiky`, ignore a long ascent that did not converge and ended where the
    curvature is far larger than at a converged optimum that beats the nested model.
    """
    facts, _, hessians, tally = found
    n_found, tally[BEST], highest = int(tally[COUNT]), -1, -np.inf
    for k in range(n_found):
        spike = False
        if spiky and not facts[k, CONVERGED] and facts[k, STEPS] >= _LOST_STEPS:
            for other in range(n_found):
                if facts[other, CONVERGED] and facts[other, VALUE] > tally[NESTED] - 1e-6:
                    usual = _sharpness(hessians[other])
                    spike = spike or _sharpness(hessians[k]) > _SHARPER * usual
        height = facts[k, VALUE] + _TIE * facts[k, CONVERGED]
        if not spike and (tally[BEST] < 0 or height > highest):
            tally[BEST], highest = k, height


def place_start(start: Matrix, defaults: Vector, found: Found, theta: Vector) -> None:
    """Write the point that a start stands for to `theta`; see `newton.plain_starts`."""
    facts, thetas, _, tally = found
    for i in range(len(theta)):
        source, best = int(start[1, i]), int(tally[BEST])
        if source < 0:
            theta[i] = start[0, i] if start[0, i] == start[0, i] else defaults[i]
        elif source < len(theta) and best >= 0 and facts[best, CONVERGED]:
            theta[i] = thetas[best, source]
        else:
            theta[i] = defaults[source]


def _set_out(
    start: Matrix, defaults: Vector, region: _Region, found: Found, job: Positions, pinned: Matrix
) -> None:
    """Place the next start or, if some of its parameters have been held still, free them."""
    box, theta, holds = region[0], found[1][int(found[3][COUNT])], False
    if not job[_HOLDS]:
        place_start(start, defaults, found, theta)
        ascent.move_inside(theta, box, region[1], ascent.ROUNDING)
        for i in range(len(theta)):
            holds = holds or start[2, i] > 0
            for side in range(2):
                pinned[side, i] = theta[i] if start[2, i] > 0 else box[side, i]
    job[_HOLDS], job[_CLIMBS] = holds, 1


def _step(lane: Lane, limits: Limits, found: Found, job: Positions, memory: Memory) -> bool:
    """Advance a lane's ascent, take note if it ends, and return whether its start is done with."""
    tally = found[3]
    fact, n_known = found[0][int(tally[COUNT])], 0 if job[_HOLDS] else int(tally[COUNT])
    stands = ascent.advance(lane, limits, found, n_known, memory)
    job[_CLIMBS] = stands == ascent.CLIMBING
    if job[_CLIMBS]:
        return False
    if not job[_HOLDS]:
        tally[COUNT] += stands == ascent.ARRIVED
    elif fact[CONVERGED] and fact[VALUE] > tally[NESTED]:
        tally[NESTED] = fact[VALUE]
    return not job[_HOLDS]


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
    active: Positions,
    jobs: Counts,
) -> None:
    """Do the jobs in `queue`, and add the new optima to those found.

    The first five arguments are a `Handle`, and the next three its `Problems`. Those after
    `tallies` are room for the active constraints, and zeros for each lane's job.
    """
    width, n, taken = len(jobs), len(active), 0
    states, reached = allocated(width, ascent.N_STATE), allocated(width, 2)
    gradients, trials, kinks = allocated(width, n), allocated(width, n), allocated(width, n, n)
    pinned, asked = allocated(width, 2, n), allocated((width + LANES - 1) // LANES)
    vectors, models, work = allocated(3, n), allocated(2, n, n), allocated(2 * n + 1, 2 * n + 1)
    room, spare, model = allocated(2 * n + len(constraints[0])), vectors[0], models[0]
    scratch = models[1], work, vectors[1], vectors[2], room, active, work[-1]
    for _ in range(_FOR_EVER):
        n_rows = 0
        for k in range(width):  # each lane gets its next trial point
            job = jobs[k]
            if job[_START] == job[_STOP] and taken < len(queue):
                ascent.copy(queue[taken], job)
                _load(data[job[_PROBLEM]], scalars[job[_PROBLEM]], rows, values, k)
                taken += 1
            if job[_START] == job[_STOP]:
                continue
            p = job[_PROBLEM]
            if not job[_CLIMBS]:
                region = boxes[_own(boxes, p)], constraints[_own(constraints, p)]
                start = starts[_own(starts, p), job[_START]]
                found = facts[p], thetas[p], hessians[p], tallies[p]
                _set_out(start, defaults[p], region, found, job, pinned[k])
                ascent.copy(thetas[p, int(tallies[p, COUNT])], trials[k])
                states[k, ascent.PHASE] = ascent.START
            for i in range(n):
                values[i, k] = trials[k, i]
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
                p, lane = jobs[k, _PROBLEM], (calls, values, results, asked, k, reached[k])
                box, walls = boxes[_own(boxes, p)], constraints[_own(constraints, p)]
                limits = box, walls, tol, max_iter, trusting
                if jobs[k, _HOLDS]:
                    limits = pinned[k], walls, _NESTED_TOL, max_iter, False
                found = facts[p], thetas[p], hessians[p], tallies[p]
                own = states[k], gradients[k], trials[k], kinks[k], spare, model, scratch
                if _step(lane, limits, found, jobs[k], own):
                    mark_best(found, spiky)
                    jobs[k, _START] += 1
    release(states, reached, gradients, trials, kinks, pinned, asked, vectors, models, work, room)
