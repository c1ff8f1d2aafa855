"""Searches for which Newton's method alone will not do: rough criteria, and curved limits."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import optimize

from .._engine.tables import weights_at
from .._model.traced import trace
from .._trace.functions import SMOOTHING
from .invertibility import MARGIN, log_lipschitz
from .problem import Task, Values
from .search import Controls, Estimate, refine, search

_KINK_WIDTHS = (0.05, 0.01, 2e-3, 2e-4, 2e-5)
"""Smoothing widths, in the series' standard deviations. The last alters a row's loss by < 2e-5."""

_JUMP_WIDTHS = (0.2, 0.07, 0.02)
"""Smoothing widths for jumps. Any narrower, and Newton's method stops at the nearest jump."""

_ROUGHLY = 1e-2  # the tolerance on a criterion that is only a guide
_GUIDED_STEPS = 12  # the most Newton steps across jumps, after the first width
_CARRIED = 3  # rival optima taken on to the next width; their order can change as kinks sharpen
_RESTARTS = 3  # of Nelder-Mead, whose simplex collapses on a kink
_SIMPLEX = 0.05  # its first size, as a share of each parameter

_REACHES = (2.0, 1.0, 0.5, 0.25, 0.1)
"""The spreads of the rounds of trial points around the best one so far, in standard errors."""

_CLOSE = 1.5  # optima of the sketch within this log-likelihood of its best are refined too

_ROUNDING = 1e-9  # of a weight times its lag; one this far below 0 still counts as 0
_LARGEST_UNIT = 0.1  # the most that a unit of SLSQP's search moves a parameter
_STEP = 1e-6  # the finite-difference step, in those units
_RUNS = 3  # SLSQP runs, each restarted and rescaled where the last ended

_Room = Callable[[Values, Any], tuple[np.ndarray, Any]]
"""Takes values and a hint or None. Returns the constraints' slack, and a hint for nearby values."""


def search_guided(task: Task, controls: Controls) -> Estimate:
    """Maximise a task, starting on a smoothed or cheaper criterion (a sketch) if it has one.

    Newton's method would stop at kinks and jumps, which a model marks with `ramp` and `indicator`.
    They are rounded off, and sharpened by steps, each from the optima of the one before. Where
    there are jumps, trial points around the result finish on the exact criterion.
    """
    if not task.layout.free:
        return search(task, controls)
    if (roughness := task.problem.model.roughness) == "smooth":
        return _from_sketch(task, controls)
    explore = _across_jumps if roughness == "jumps" else _across_kinks
    return explore(task, controls._replace(exhaustive=True))


def _from_sketch(task: Task, controls: Controls) -> Estimate:
    """Try the starts on a cheap approximation of the model, then refine its best optima."""
    problem, model, free = task.problem, task.problem.model, task.layout.free
    if model.hints.sketch is None:
        return search(task, controls)
    cheap = problem.with_spec(problem.spec.for_model(trace(model.hints.sketch, model.observation)))
    values = cheap.constants | task.values
    sketch = cheap.with_cuts(problem.cuts).task(task.layout.term, free, values)
    rough = search(sketch, controls._replace(tol=_ROUGHLY))
    heights = [sketch.objective.value(sketch.vector(rival)) for rival in rough.rivals]
    close = [r for r, h in zip(rough.rivals, heights, strict=True) if h > rough.criterion - _CLOSE]
    best = {name: rough.values[name] for name in free}
    near = controls._replace(tol=math.sqrt(controls.tol))  # a last step leaves about its square
    found = refine(task.at(values | best), near, close)
    if not found.converged:
        return search(task.at(values), controls._replace(warm=[found.values]))
    return found._replace(n_iter=rough.n_iter + found.n_iter)


def _rounded(task: Task, values: Values, width: float) -> Task:
    return task.at(values | {SMOOTHING.label: width})


def _across_kinks(task: Task, controls: Controls) -> Estimate:
    widest, second, *others = _KINK_WIDTHS
    first = search(_rounded(task, task.values, widest), controls)
    again = controls._replace(warm=[first.values, *controls.warm])
    found = search(_rounded(task, task.values, second), again)  # some optima are new
    for width in others:
        found = refine(_rounded(task, found.values, width), controls, found.rivals[:_CARRIED])
    exact = _rounded(task, found.values, 0.0)
    theta, converged = exact.vector(), found.converged
    if first.converged and not converged:
        theta, converged = _finish(exact, theta, controls)
    return Estimate.at(exact, theta, first.n_iter + found.n_iter, converged)


def _across_jumps(task: Task, controls: Controls) -> Estimate:
    """Maximise a criterion with jumps. Convergence is judged on its smoothed versions."""
    widest, *others = _JUMP_WIDTHS
    controls = controls._replace(tol=max(controls.tol, _ROUGHLY))
    first = found = search(_rounded(task, task.values, widest), controls)
    brief, guides = controls._replace(max_iter=min(controls.max_iter, _GUIDED_STEPS)), [first]
    for width in others:
        found = refine(_rounded(task, found.values, width), brief, found.rivals[:1])
        guides.append(found)
    smooth, exact = task.at(first.values), _rounded(task, found.values, 0.0)
    points = [task.vector(guide.values) for guide in guides]
    points += [task.vector(task.values | dict(warm)) for warm in controls.warm]
    theta = _scatter(exact, points, _error_axes(smooth, smooth.vector()))
    converged = any(guide.converged for guide in guides)
    return Estimate.at(exact, theta, sum(guide.n_iter for guide in guides), converged)


def _error_axes(task: Task, theta: np.ndarray) -> np.ndarray:
    """Return columns that each move the parameters by a standard error, or by 1 at most."""
    task.objective.value(theta)
    signs = np.where(theta < 0, -1.0, 1.0)[:, None]  # a mirrored series gets mirrored trials
    sizes, axes = np.linalg.eigh(signs * np.nan_to_num(task.objective.derivatives()[1]) * signs.T)
    axes *= np.sign(axes[np.abs(axes).argmax(axis=0), np.arange(len(axes))])
    return signs * axes / np.sqrt(np.maximum(np.abs(sizes), 1.0))


def _height(task: Task, point: np.ndarray) -> float:
    value = task.objective.value(point)
    return value if math.isfinite(value) else -math.inf


def _scatter(task: Task, points: list[np.ndarray], axes: np.ndarray) -> np.ndarray:
    """Return the best point of a random search around the best of `points`, in shrinking steps."""
    region, trials = task.region(), task.problem.model.hints.trials * len(axes) // len(_REACHES)
    theta = max(map(region.project, points), key=lambda point: _height(task, point))
    best = _height(task, theta)
    generator = np.random.default_rng(0)  # a fixed pattern, so that fits repeat
    for reach in _REACHES:
        for step in reach * generator.standard_normal((trials, len(theta))) @ axes.T:
            if (value := _height(task, point := region.project(theta + step))) > best:
                best, theta = value, point
    return theta


def _finish(task: Task, theta: np.ndarray, controls: Controls) -> tuple[np.ndarray, bool]:
    """Return the best point that simplex searches find near `theta`, and whether they settled."""
    region = task.region()

    def cost(point: np.ndarray) -> float:
        return -_height(task, region.project(point))

    best, converged = cost(theta), False
    for _ in range(_RESTARTS):
        simplex = np.vstack([theta, theta + np.diag(_SIMPLEX * np.abs(theta) + 1e-4)])
        options = {"initial_simplex": simplex, "xatol": 1e-4, "fatol": 1e-3}
        options["maxiter"] = controls.max_iter * len(theta)
        result = optimize.minimize(cost, theta, method="Nelder-Mead", options=options)
        gain, best = best - result.fun, result.fun
        theta, converged = region.project(result.x), bool(result.success)
        if gain < 1e-3:
            break
    return theta, converged


def keep_positive(task: Task, solution: Estimate, controls: Controls) -> Estimate:
    """Return `solution` if no lag weight is negative, as FIGARCH needs, or the best such point."""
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
    """Maximise from `start`, in units of the errors at `origin`, keeping `room` at 0 or above.

    It takes SLSQP, as no such constraint is linear, nor is its region convex.
    """
    objective, region = task.objective, task.region()
    height, (low, high) = np.nan_to_num(objective.value(origin)), region.box
    curvatures = np.abs(np.nan_to_num(objective.derivatives()[1].diagonal()))
    unit = np.minimum(1 / np.sqrt(curvatures + 1e-12), _LARGEST_UNIT)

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
