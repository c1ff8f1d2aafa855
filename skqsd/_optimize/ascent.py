"""One damped Newton ascent, as steps that each end by asking for the objective at a trial point.

`lanes` runs many of them side by side. The optima found are the rows of three arrays: `facts`,
`thetas` and `hessians`. A *gain* is the rise in log-likelihood that Newton's quadratic model
predicts for a step. These modules use only the Python that `_engine.translate` can compile.
"""

import numpy as np

from .._engine.native import Matrices, Matrix, Positions, Vector
from .._engine.translate import address_of, call
from .quadratic import Scratch, propose

# The fields of a `Handle`, which vectors of lanes have their derivatives already, this lane, and
# the two sums that it has reached at its trial point.
Lane = tuple[Positions, Matrix, Matrix, Vector, int, Vector]
Found = tuple[Matrix, Matrix, Matrices, Vector]  # facts, thetas, hessians, and their tally
Slot = tuple[Vector, Vector, Matrix]  # the first rows of those that are free, for an ascent
# The fields of a `Region`, the tolerance, the most steps, and whether the last is taken on trust.
Limits = tuple[Matrix, Matrix, float, int, bool]
# A lane's own state, gradient, trial point and curvature at kinks; then what all lanes share.
Memory = tuple[Vector, Vector, Vector, Matrix, Vector, Matrix, Scratch]

VALUE, STEPS, CONVERGED, EXTRA, N_FACTS = range(5)  # the columns of `facts`
COUNT, BEST, NESTED = range(3)  # a tally: how many optima, which is best, a nested model's value
CLIMBING, ARRIVED, KNOWN = range(3)  # how an ascent stands; the last is headed for a known optimum
# What a lane's state holds. The phase says what its trial point is.
PHASE, _GAIN, _EARLIER, _DAMPING, _LATER, _STALLED, _KINKED, _FADING, _ROUNDS, N_STATE = range(10)
START, _STEP, _LAST = range(3)

ROUNDING = 1e-14  # a constraint that is broken by less counts as met
_SUM_ROUNDING = 2e-14  # of a long sum, relative to its size; no smaller gain can be seen
_CONVERGED = 1e-3  # an ascent that stalls with a smaller gain still counts as converged
_STALLS = 3  # how often the damping may hide a gain before the ascent ends
_OUTSIDE = 1e-9  # a badly scaled model can step this far through a constraint
_REFLECTIONS = 200  # the most moves that may be used to bring a point inside the region
_FIRST_DAMPING, _LATER_DAMPING = 2e-2, 1e-3  # after a failed step; early ones go furthest astray
_NO_DAMPING = 1e-3  # damping below this share of its floor is dropped, to converge quadratically
_CRAWL, _RIDGE_DAMPING = 10, 1e-9  # after so many steps, damping may start this low
_SHORT_STEP = 0.05  # a step that promises less and still fails has met a kink

# An ascent is headed for a known optimum if little is left to gain, and the model puts its peak at
# that height (within a margin, plus a share of the gain) and at that place (within half a standard
# error, and a distance that keeps apart the optima of a parameter that is barely identified).
_LAST_GAIN, _HEIGHT_MARGIN, _HEIGHT_SHARE, _NEAR, _DISTANCE = 3.0, 0.02, 0.3, 0.3, 0.05


def copy(source: np.ndarray, target: np.ndarray) -> None:
    for i in range(len(source)):
        target[i] = source[i]


def _ask_for_derivatives(lane: Lane) -> None:
    """Have them worked out at the trial point, unless another lane of the vector has."""
    calls, values, results, asked, position, _ = lane
    part = position * len(asked) // len(values[0])
    if not asked[part]:
        call(calls[0], calls[2] + part, calls[3], address_of(values), address_of(results))
        asked[part] = 1.0


def _differentiate(lane: Lane, gradient: Vector, hessian: Matrix) -> bool:
    """Write the derivatives at the trial point, and return True, unless they are not finite."""
    _ask_for_derivatives(lane)
    results, position, n, total = lane[2], lane[4], len(gradient), 0.0
    for k in range(n * n):
        total += results[n + k, position]
    if not abs(total) < np.inf:
        return False
    for i in range(n):
        gradient[i] = results[i, position]
        for j in range(n):
            hessian[i, j] = results[n + i * n + j, position]
    return True


def move_inside(theta: Vector, box: Matrix, constraints: Matrix, allowed: float) -> bool:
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


def _headed_for(found: Found, n_known: int, trial: Vector, promised: float, gain: float) -> int:
    """Return the known optimum at which the quadratic model puts its peak, or -1."""
    facts, thetas, hessians, _ = found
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


def _stiffen_at_kink(lane: Lane, theta: Vector, hessian: Matrix, memory: Memory) -> bool:
    """Add the curvature that a kink hides, as in abs(y - mu); return whether there is one.

    The jump in the gradient shows its direction, and stiffening that alone leaves the others free.
    """
    _ask_for_derivatives(lane)
    state, gradient, trial, kinks, jump, _, _ = memory
    n, along = len(theta), 0.0
    for i in range(n):
        jump[i] = gradient[i] - lane[2][i, lane[4]]
        for j in range(n):
            jump[i] += (hessian[i, j] - kinks[i, j]) * (trial[j] - theta[j])
        along += jump[i] * (trial[i] - theta[i])
    for i in range(n if along > state[_GAIN] else 0):
        for j in range(n):
            kinks[i, j] += 2 * jump[i] * jump[j] / along
    return along > state[_GAIN]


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


def _move(trial: Vector, reached: Vector, theta: Vector, fact: Vector) -> None:
    copy(trial, theta)
    fact[VALUE], fact[EXTRA] = reached[0], reached[1]


def _begin(lane: Lane, slot: Slot, memory: Memory) -> bool:
    """Take in the value at a start, and return whether there is anything to climb."""
    (fact, _, hessian), (state, gradient, trial, kinks, _, _, _), reached = slot, memory, lane[5]
    n, finite = len(trial), abs(reached[0]) < np.inf
    fact[VALUE], fact[EXTRA], fact[STEPS] = reached[0] if finite else -np.inf, reached[1], 0.0
    fact[CONVERGED] = finite and n == 0
    for k in range(N_STATE):
        state[k] = _LATER_DAMPING if k == _LATER else 0.0
    for i in range(n):
        for j in range(n):
            hessian[i, j] = kinks[i, j] = 0.0
    return finite and n > 0 and _differentiate(lane, gradient, hessian)


def _judge_step(lane: Lane, limits: Limits, slot: Slot, memory: Memory) -> bool:
    """Accept or reject a trial point, adapt the damping, and return whether to go on."""
    (fact, theta, hessian), reached = slot, lane[5]
    state, gradient, trial, _, _, _, _ = memory
    gain, damping, rise = state[_GAIN], state[_DAMPING], reached[0] - fact[VALUE]
    is_plain = not (damping or state[_KINKED] or len(limits[1]))
    if is_plain and _is_foreseen(gain, state[_EARLIER], rise, limits[2]):
        _move(trial, reached, theta, fact)
        fact[STEPS], fact[CONVERGED] = fact[STEPS] + 1, 1.0
        return False
    if rise > 0:
        state[_EARLIER] = 0.0 if damping else gain
        if _differentiate(lane, gradient, hessian):
            _move(trial, reached, theta, fact)
            fact[STEPS] += 1
            state[_DAMPING] = _adapted(damping, rise / gain, state[_LATER])
            state[_FADING] = 0.3 if rise / gain > 0.5 else 1.0
            return True
    elif gain < _SHORT_STEP and rise > -1 and _stiffen_at_kink(lane, theta, hessian, memory):
        state[_KINKED] = 1.0
        return True
    state[_DAMPING], state[_LATER] = _raised(damping, state[_LATER], fact[STEPS])
    return True


def _next_trial(limits: Limits, slot: Slot, found: Found, n_known: int, memory: Memory) -> int:
    """Choose the next trial point, and return how the ascent stands."""
    fact, theta, hessian = slot
    (box, constraints, tol, max_iter, trusting), value = limits, fact[VALUE]
    state, gradient, trial, kinks, spare, model, scratch = memory
    visible = tol if tol > _SUM_ROUNDING * abs(value) else _SUM_ROUNDING * abs(value)
    for i in range(len(model)):
        for j in range(len(model)):
            kinks[i, j] *= state[_FADING]
            model[i, j] = hessian[i, j] - kinks[i, j]
    state[_FADING] = 1.0
    for _ in range(int(state[_ROUNDS]), 5 * max_iter + 50):
        state[_ROUNDS] += 1
        damping = state[_DAMPING]
        gain, damping = propose(theta, gradient, model, box, constraints, damping, trial, scratch)
        if gain != gain or (gain >= visible and fact[STEPS] >= max_iter):
            break
        move_inside(trial, box, constraints, _OUTSIDE)
        if gain >= visible:
            state[PHASE], state[_GAIN], state[_DAMPING] = _STEP, gain, damping
            if damping < 1e-2 and _headed_for(found, n_known, trial, value + gain, gain) >= 0:
                return KNOWN
            return CLIMBING
        if damping:  # that hides gains along a ridge, so the least damped model decides
            gain, damping = propose(theta, gradient, model, box, constraints, 0.0, spare, scratch)
        state[_DAMPING], state[_STALLED] = damping, state[_STALLED] + 1
        if gain < 10 * visible or state[_STALLED] > _STALLS:
            # One more step costs a value, and doubles the correct digits.
            move_inside(trial, box, constraints, 10 * ROUNDING)  # rounding overshoots in a corner
            state[PHASE], fact[CONVERGED] = _LAST, gain < _CONVERGED or gain < 10 * tol
            if not trusting or state[_STALLED] > 1 or state[_KINKED] or damping or gain >= visible:
                return CLIMBING
            copy(trial, theta)
            fact[VALUE], fact[STEPS] = value + gain, fact[STEPS] + 1
            break
    return ARRIVED


def advance(lane: Lane, limits: Limits, found: Found, n_known: int, memory: Memory) -> int:
    """Take in the sums reached at the trial point, and return how the ascent stands.

    It is given up if it is headed for one of the first `n_known` optima.
    """
    k, phase, reached = int(found[3][COUNT]), memory[0][PHASE], lane[5]
    slot = fact, theta, _ = found[0][k], found[1][k], found[2][k]
    if phase == _LAST:
        if reached[0] >= fact[VALUE] - 5 * _SUM_ROUNDING * abs(fact[VALUE]):
            _move(memory[2], reached, theta, fact)
        fact[STEPS] += fact[STEPS] == 0
        return ARRIVED
    if phase == START:
        goes_on = _begin(lane, slot, memory)
    else:
        goes_on = _judge_step(lane, limits, slot, memory)
    return _next_trial(limits, slot, found, n_known, memory) if goes_on else ARRIVED
