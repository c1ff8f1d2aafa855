"""Damped Newton ascent from a batch of starts, in compiled code. Call it through `newton`.

The optima found are the rows of three arrays: `facts`, `thetas` and `hessians`. A *gain* is the
rise in log-likelihood that Newton's quadratic model predicts for a step. This module and
`quadratic` use only the Python that `_engine.translate` can compile.
"""

import numpy as np

from .._engine.native import Matrices, Matrix, Positions, Vector, native
from .._engine.translate import address_of, call
from .._utils.typing import Array
from .quadratic import Scratch, propose
from .region import ROUNDING

Compiled = tuple[Array, Array, Array]  # the fields of a `Handle`
Found = tuple[Array, Array, Array]  # facts, thetas, hessians
Limits = tuple[Array, Array]  # the fields of a `Region`
Memory = tuple[Array, Array, Array, Array, Array, Scratch]

VALUE, STEPS, CONVERGED = range(3)  # the columns of `facts`

_SUM_ROUNDING = 2e-14  # of a long sum, relative to its size; no smaller gain can be seen
_CONVERGED = 1e-3  # an ascent that stalls with a smaller gain still counts as converged
_STALLS = 3  # how often the damping may hide a gain before the ascent ends
_OUTSIDE = 1e-9  # a badly scaled model can step this far through a constraint
_REFLECTIONS = 200  # the most moves that may be used to bring a point inside the region
_FIRST_DAMPING, _LATER_DAMPING = 2e-2, 1e-3  # after a failed step; early ones go furthest astray
_NO_DAMPING = 1e-3  # damping below this share of its floor is dropped, to converge quadratically
_CRAWL, _RIDGE_DAMPING = 10, 1e-9  # after so many steps, damping may start this low
_SHORT_STEP = 0.05  # a step that promises less and still fails has met a kink
_NESTED_TOL = 1e-3  # a nested model is only a start for the full one
_TIE = 1e-3  # when optima are compared, one that converged counts this much higher
_LOST_STEPS, _SHARPER = 20, 100.0  # the steps and the curvature ratio that mark a spike

# An ascent is headed for a known optimum if little is left to gain, and the model puts its peak at
# that height (within a margin, plus a share of the gain) and at that place (within half a standard
# error, and a distance that keeps apart the optima of a parameter that is barely identified).
_LAST_GAIN, _HEIGHT_MARGIN, _HEIGHT_SHARE, _NEAR, _DISTANCE = 3.0, 0.02, 0.3, 0.3, 0.05


def _copy(source: Array, target: Array) -> None:
    for i in range(len(source)):
        target[i] = source[i]


def _ask(objective: Compiled, what: int) -> None:
    calls, values, results = objective
    call(calls[0], what, calls[3], address_of(values), address_of(results))


def _value(objective: Compiled, theta: Array) -> float:
    calls, values, results = objective
    _copy(theta, values)
    _ask(objective, calls[1])
    return results[0]


def _differentiate(objective: Compiled, gradient: Array, hessian: Array) -> bool:
    """Write the derivatives at the last point, and return True, unless they are not finite."""
    _ask(objective, objective[0][2])
    results, n, total = objective[2], len(gradient), 0.0
    for k in range(n * n):
        total += results[n + k]
    if not abs(total) < np.inf:
        return False
    for i in range(n):
        gradient[i] = results[i]
        for j in range(n):
            hessian[i, j] = results[n + i * n + j]
    return True


def _move_inside(theta: Array, box: Array, constraints: Array, allowed: float) -> bool:
    """Bring a point into the region if it is further out than `allowed`; return whether it was."""
    n = len(theta)
    for reflection in range(_REFLECTIONS):
        for i in range(n):
            low, high = box[0, i], box[1, i]
            theta[i] = low if theta[i] < low else high if theta[i] > high else theta[i]
        worst, least, size = -1, -(ROUNDING if reflection else allowed), 0.0
        for c in range(len(constraints)):
            slack = constraints[c, n]
            for i in range(n):
                slack += constraints[c, i] * theta[i]
            if slack < least:
                worst, least = c, slack
        if worst < 0 or reflection == _REFLECTIONS - 1:
            return reflection > 0
        for i in range(n):
            size += constraints[worst, i] * constraints[worst, i]
        for i in range(n):
            theta[i] -= 1.5 * least * constraints[worst, i] / size
    return True


def _headed_for(found: Found, n_known: int, trial: Array, promised: float, gain: float) -> int:
    """Return the known optimum at which the quadratic model puts its peak, or -1."""
    facts, thetas, hessians = found
    for k in range(n_known if gain <= _LAST_GAIN else 0):
        missed = abs(promised - facts[k, VALUE]) > _HEIGHT_MARGIN + _HEIGHT_SHARE * gain
        far, square = missed or not facts[k, CONVERGED], 0.0
        for i in range(len(trial)):
            gap = trial[i] - thetas[k, i]
            far = far or abs(gap) >= _DISTANCE
            for j in range(len(trial)):
                square += gap * hessians[k, i, j] * (trial[j] - thetas[k, j])
        if not far and abs(square) < _NEAR:
            return k
    return -1


def _stiffen_at_kink(
    objective: Compiled,
    theta: Array,
    trial: Array,
    gradient: Array,
    model: Array,
    kinks: Array,
    gain: float,
) -> bool:
    """Add the curvature that a kink hides, as in abs(y - mu); return whether there is one.

    The jump in the gradient shows its direction, and stiffening that alone leaves the others free.
    """
    _ask(objective, objective[0][2])
    jump, n, along = objective[2], len(theta), 0.0
    for i in range(n):
        jump[i] = gradient[i] - jump[i]
        for j in range(n):
            jump[i] += model[i, j] * (trial[j] - theta[j])
        along += jump[i] * (trial[i] - theta[i])
    for i in range(n if along > gain else 0):
        for j in range(n):
            kinks[i, j] += 2 * jump[i] * jump[j] / along
    return along > gain


def _is_foreseen(gain: float, earlier: float, achieved: float, tol: float) -> bool:
    """Whether the next gain is negligible: near a smooth optimum each is the square of the last."""
    small = gain < _CONVERGED and gain * gain * gain < 1e-4 * tol * earlier * earlier
    return small and abs(achieved - gain) < 0.01 * gain


def _adapted(damping: float, ratio: float, floor: float) -> float:
    """Return the damping after a step that achieved this share of its promise."""
    damping *= 0.1 if ratio > 0.5 else 0.5 if ratio > 0.2 else 2.0
    return damping if damping > _NO_DAMPING * floor else 0.0


def _raised(damping: float, later: float, steps: float) -> tuple[float, float]:
    """Return the damping after a failed step, and the least that later failures will set."""
    if not damping and steps > _CRAWL:  # on a narrow ridge, it needs far less
        later = 0.03 * later if 0.03 * later > _RIDGE_DAMPING else _RIDGE_DAMPING
    floor = _FIRST_DAMPING if steps < 3 else later
    return 5 * damping if 5 * damping > floor else floor, later


def _begin(objective: Compiled, theta: Array, fact: Array, hessian: Array, memory: Memory) -> bool:
    """Evaluate a start and its derivatives, and return whether there is anything to climb."""
    gradient, _, _, _, kinks, _ = memory
    n, value = len(theta), _value(objective, theta)
    finite = abs(value) < np.inf
    fact[VALUE], fact[STEPS] = value if finite else -np.inf, 0.0
    fact[CONVERGED] = finite and n == 0
    for i in range(n):
        for j in range(n):
            hessian[i, j] = kinks[i, j] = 0.0
    return finite and n > 0 and _differentiate(objective, gradient, hessian)


def _with_kinks(hessian: Array, kinks: Array, fading: float, model: Array) -> None:
    """Shrink the curvature added at kinks by `fading`, and write the total Hessian to `model`."""
    for i in range(len(model)):
        for j in range(len(model)):
            kinks[i, j] *= fading
            model[i, j] = hessian[i, j] - kinks[i, j]


def _last_step(
    objective: Compiled, theta: Array, trial: Array, region: Limits, fact: Array
) -> None:
    """Take one more step after convergence. It costs one value, and doubles the correct digits."""
    _move_inside(trial, region[0], region[1], 10 * ROUNDING)  # rounding overshoots in a corner
    last = _value(objective, trial)
    if last >= fact[VALUE] - 5 * _SUM_ROUNDING * abs(fact[VALUE]):
        _copy(trial, theta)
        fact[VALUE] = last
    fact[STEPS] += fact[STEPS] == 0


def _ascend(
    objective: Compiled,
    region: Limits,
    tol: float,
    max_iter: int,
    found: Found,
    slot: int,
    n_known: int,
    memory: Memory,
) -> bool:
    """Climb from the point in `slot`, in place. Return False if headed for a known optimum."""
    fact, theta, hessian = found[0][slot], found[1][slot], found[2][slot]
    box, constraints = region
    gradient, trial, spare, model, kinks, scratch = memory
    if not _begin(objective, theta, fact, hessian, memory):
        return True
    damping, stalls, earlier, kinked, fading = 0.0, 0, 0.0, False, 1.0
    later = _LATER_DAMPING
    for _ in range(5 * max_iter + 50):
        _with_kinks(hessian, kinks, fading, model)
        value, fading = fact[VALUE], 1.0
        gain, damping = propose(theta, gradient, model, box, constraints, damping, trial, scratch)
        if gain != gain:
            break
        _move_inside(trial, box, constraints, _OUTSIDE)
        visible = tol if tol > _SUM_ROUNDING * abs(value) else _SUM_ROUNDING * abs(value)
        if gain < visible:
            least, needed = gain, 0.0
            if damping:  # that hides gains along a ridge, so the least damped model decides
                least, needed = propose(
                    theta, gradient, model, box, constraints, needed, spare, scratch
                )
            damping, stalls = needed, stalls + 1
            if least < 10 * visible or stalls > _STALLS:
                _last_step(objective, theta, trial, region, fact)
                fact[CONVERGED] = least < _CONVERGED or least < 10 * tol
                break
            continue
        if fact[STEPS] >= max_iter:
            break
        if damping < 1e-2 and _headed_for(found, n_known, trial, value + gain, gain) >= 0:
            return False
        reached = _value(objective, trial)
        if not (damping or kinked or len(constraints)) and _is_foreseen(
            gain, earlier, reached - value, tol
        ):
            _copy(trial, theta)
            fact[VALUE], fact[STEPS] = reached, fact[STEPS] + 1
            fact[CONVERGED] = 1.0
            break
        if reached > value:
            earlier, ratio = 0.0 if damping else gain, (reached - value) / gain
            if _differentiate(objective, gradient, hessian):
                _copy(trial, theta)
                fact[VALUE], fact[STEPS] = reached, fact[STEPS] + 1
                damping, fading = _adapted(damping, ratio, later), 0.3 if ratio > 0.5 else 1.0
                continue
        elif gain < _SHORT_STEP and reached > value - 1:
            if _stiffen_at_kink(objective, theta, trial, gradient, model, kinks, gain):
                kinked = True
                continue
        damping, later = _raised(damping, later, fact[STEPS])
    return True


def _sharpness(hessians: Array, k: int) -> float:
    largest = 0.0
    for i in range(len(hessians[k])):
        for j in range(len(hessians[k])):
            largest = abs(hessians[k, i, j]) if abs(hessians[k, i, j]) > largest else largest
    return largest


def best_of(found: Found, n_found: int, spiky: bool, nested: float) -> int:
    """Return the highest point, or -1.

    If the criterion is `spiky`, ignore a long ascent that did not converge and ended where the
    curvature is far larger than at a converged optimum that beats the `nested` model.
    """
    facts, _, hessians = found
    best, highest = -1, -np.inf
    for k in range(n_found):
        spike = False
        if spiky and not facts[k, CONVERGED] and facts[k, STEPS] >= _LOST_STEPS:
            for other in range(n_found):
                if facts[other, CONVERGED] and facts[other, VALUE] > nested - 1e-6:
                    spike = spike or _sharpness(hessians, k) > _SHARPER * _sharpness(
                        hessians, other
                    )
        height = facts[k, VALUE] + _TIE * facts[k, CONVERGED]
        if not spike and (best < 0 or height > highest):
            best, highest = k, height
    return best


def place_start(start: Array, defaults: Array, found: Found, best: int, theta: Array) -> None:
    """Write the point that a start stands for to `theta`; see `newton.plain_starts`."""
    facts, thetas, _ = found
    for i in range(len(theta)):
        source = int(start[1, i])
        if source < 0:
            theta[i] = start[0, i] if start[0, i] == start[0, i] else defaults[i]
        elif source < len(theta) and best >= 0 and facts[best, CONVERGED]:
            theta[i] = thetas[best, source]
        else:
            theta[i] = defaults[source]


def working_memory(n: int, n_constraints: int) -> list[Array]:
    """Return the arrays in which `climb_all` works, for n parameters."""
    shapes = (6, n), (3, n, n), (2 * n, 2 * n + 1), (2, n), (2 * n + n_constraints,)
    return [*map(np.empty, shapes), np.empty(n, np.int64)]


@native
def climb_all(
    calls: Positions,
    values: Vector,
    results: Vector,
    box: Matrix,
    constraints: Matrix,
    tol: float,
    max_iter: int,
    spiky: bool,
    starts: Matrices,
    defaults: Vector,
    facts: Matrix,
    thetas: Matrix,
    hessians: Matrices,
    tally: Vector,
    vectors: Matrix,
    matrices: Matrices,
    equations: Matrix,
    pinned: Matrix,
    room: Vector,
    active: Positions,
) -> None:
    """Climb from each start in turn, and add the new optima to those found.

    `tally` holds how many there are, which is best, and the best value of a nested model. The
    arguments after it come from `working_memory`.
    """
    objective, found, n_found = (calls, values, results), (facts, thetas, hessians), int(tally[0])
    scratch = matrices[2], equations, vectors[3], vectors[4], room, active, vectors[5]
    memory = vectors[0], vectors[1], vectors[2], matrices[0], matrices[1], scratch
    for s in range(len(starts)):
        theta, holds = thetas[n_found], False
        place_start(starts[s], defaults, found, int(tally[1]), theta)
        _move_inside(theta, box, constraints, ROUNDING)
        for i in range(len(theta)):
            held = starts[s, 2, i] > 0
            holds = holds or held
            for side in range(2):
                pinned[side, i] = theta[i] if held else box[side, i]
        if holds:
            _ascend(
                objective, (pinned, constraints), _NESTED_TOL, max_iter, found, n_found, 0, memory
            )
            if facts[n_found, CONVERGED] and facts[n_found, VALUE] > tally[2]:
                tally[2] = facts[n_found, VALUE]
        n_found += _ascend(
            objective, (box, constraints), tol, max_iter, found, n_found, n_found, memory
        )
        tally[0], tally[1] = n_found, best_of(found, n_found, spiky, tally[2])
