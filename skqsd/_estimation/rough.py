"""Searching with an easier criterion first: a smoothed one, or a cheap approximation (a sketch).

Newton's method would stop at kinks and jumps, which a model marks with `ramp` and `indicator`. They
are rounded off, and sharpened by steps, each of which starts from the optima of the one before.
Where there are jumps, trial points around the result finish on the exact criterion.
"""

import math

import numpy as np
from scipy import optimize

from .._model.traced import trace
from .._trace.functions import SMOOTHING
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


def search_guided(task: Task, controls: Controls) -> Estimate:
    """Maximise a task, starting on a smoothed or cheaper criterion if the model has one."""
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
