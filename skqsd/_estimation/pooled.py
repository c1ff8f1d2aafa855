"""Parameters that many series share, estimated jointly with those that each has to itself.

The joint Hessian is block-diagonal, a block for each series, bordered by the shared parameters.
Each series' own parameters are profiled out, and Newton's method on the shared ones uses the sum of
the blocks' Schur complements. So a step costs time in proportion to the number of series.
"""

import math
from collections.abc import Sequence

import numpy as np

from .._optimize.newton import Optimum, Region, maximize
from .._recursions.linear import RECORD
from .._trace.parameters import Role
from .covariance import sandwich
from .problem import Problem, Values
from .search import Controls

_TRIAL_SERIES = 60  # every start is tried on so many series, and only the best on all
_MOST_STARTS = 4
_BINDING = 1e-9  # a constraint with less slack than this binds
_STIFF = 1e6  # the penalty that enforces a binding constraint, relative to the curvature across it
_FLAT = 1e-9  # a direction with less of the largest curvature is not identified
_OWN_TOLERANCE = 1e-9
_NOISE = 1e-8  # the error in log-likelihood that each series' inner optimisation adds


class Profile:
    """The profile log-likelihood of the shared parameters, summed over the series."""

    def __init__(self, problems: Sequence[Problem], shared: Sequence[str], max_iter: int) -> None:
        free, self._max_iter = problems[0].spec.free, max_iter
        self.shared = np.array([free.index(name) for name in shared])
        self.own = np.setdiff1d(np.arange(len(free)), self.shared)
        top = {}  # a shared level is limited by the largest series, and not by the smallest
        if any(problems[0].spec.roles[name] is Role.INTERCEPT for name in shared):
            top[RECORD.label] = max(p.constants.get(RECORD.label, 0.0) for p in problems)
        self.tasks = [problem.own_task(problem.defaults() | top) for problem in problems]
        self.regions = [task.region() for task in self.tasks]
        self.points = np.array([task.vector() for task in self.tasks])  # where the last step ended
        self.latest = self.points.copy()  # and where the last `value` left each series
        self.response = np.zeros((len(problems), len(free), len(shared)))

    @property
    def region(self) -> Region:
        """Where the shared parameters may lie, whatever the others are."""
        boxes = np.array([region.box[:, self.shared] for region in self.regions])
        rows = np.concatenate([region.constraints for region in self.regions])
        rows = rows[~rows[:, self.own].any(axis=1)][:, [*self.shared, -1]]
        box = np.array([boxes[:, 0].max(axis=0), boxes[:, 1].min(axis=0)])
        return Region(box, np.ascontiguousarray(np.unique(rows, axis=0)))

    def value(self, theta: np.ndarray) -> float:
        total = 0.0
        for i, (task, (box, constraints)) in enumerate(zip(self.tasks, self.regions, strict=True)):
            point = self.latest[i]
            point[:], point[self.shared] = self.points[i], theta
            if not len(self.own):
                total += task.objective.value(point)
                continue
            pinned = Region(box.copy(), constraints)
            pinned.box[:, self.shared] = theta
            start = pinned.project(point)
            if len(constraints) and pinned.slack(start).min() < -_BINDING:
                return -math.inf
            found = maximize(task.objective, start, pinned, _OWN_TOLERANCE, self._max_iter)
            point[:], total = found.theta, total + found.value
        return total if math.isfinite(total) else -math.inf

    def derivatives(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the gradient and the Hessian at the last `theta`, and set `response`.

        `response` holds the derivatives of each series' parameters by the shared ones.
        """
        self.points[:] = self.latest
        n, k = self.points.shape
        gradients, hessians, springs = np.empty((n, k)), np.empty((n, k, k)), np.zeros((n, k, k))
        moving = np.zeros((n, k), bool)
        for i, (task, region) in enumerate(zip(self.tasks, self.regions, strict=True)):
            point = self.points[i]
            task.objective.value(point)
            gradients[i], hessians[i] = task.objective.derivatives()
            moving[i] = (point > region.box[0]) & (point < region.box[1])
            if len(region.constraints):
                normals = region.constraints[region.slack(point) < _BINDING, :-1]
                normals = normals[normals[:, self.own].any(axis=1)]
                give = normals**2 @ (1 / np.maximum(np.abs(np.diag(hessians[i])), _FLAT))
                springs[i] = _STIFF * normals.T / give @ normals
        self.response[:, self.shared] = np.eye(len(self.shared))
        if len(self.own):
            rows = np.nan_to_num(springs - hessians)[:, self.own] * moving[:, self.own, None]
            block = rows[:, :, self.own] * moving[:, None, self.own]
            self.response[:, self.own] = -_solve(block, rows[:, :, self.shared])
        along = self.response.transpose(0, 2, 1)
        gradient = (along @ gradients[..., None]).sum(0)[:, 0]
        return gradient, (along @ hessians @ self.response).sum(0)


def _solve(blocks: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Solve many symmetric systems, leaving out the directions in which each is singular."""
    diagonal = np.abs(np.einsum("nii->ni", blocks))
    scale = np.where(diagonal > 0, diagonal, np.inf)[..., None] ** -0.5
    sizes, vectors = np.linalg.eigh(blocks * scale * scale.transpose(0, 2, 1))
    rotated = vectors.transpose(0, 2, 1) @ (scale * right)
    rotated /= np.where(sizes > _FLAT, sizes, np.inf)[..., None]
    return np.asarray(scale * (vectors @ rotated))


def _starts(profile: Profile, most: int) -> np.ndarray:
    own = [[*task.starts(), *[task.vector()] * most][:most] for task in profile.tasks]
    return np.array(own).swapaxes(0, 1)


def _climb(profile: Profile, points: np.ndarray, theta: np.ndarray, controls: Controls) -> Optimum:
    profile.points[:], region = points, profile.region
    tolerance = controls.tol + _NOISE * len(points)
    return maximize(profile, region.project(theta), region, tolerance, controls.max_iter)


def estimate_pooled(
    problems: Sequence[Problem], shared: Sequence[str], controls: Controls
) -> tuple[list[Values], bool, tuple[str, ...]]:
    """Maximise the summed likelihood of problems whose `shared` parameters have the same units.

    Return each series' standardised scalars, whether they converged, and the shared ones on bounds.
    """
    spread = problems[:: -(-len(problems) // _TRIAL_SERIES)]
    trial = Profile(spread, shared, controls.max_iter)
    found = [
        _climb(trial, points, np.median(points[:, trial.shared], axis=0), controls)
        for points in _starts(trial, _MOST_STARTS)
    ]
    k = int(np.argmax([optimum.value + 1e-3 * optimum.converged for optimum in found]))
    profile = Profile(problems, shared, controls.max_iter)
    best = _climb(profile, _starts(profile, k + 1)[k], found[k].theta, controls)
    if not math.isfinite(profile.value(best.theta)):
        raise ValueError(
            "The pooled likelihood is not finite: some series' filter overflows at every start. "
            "Look for wild values, or pool fewer parameters."
        )
    profile.derivatives()
    values = [task.settle(point) for task, point in zip(profile.tasks, profile.points, strict=True)]
    return values, best.converged, profile.region.touching(best.theta, shared)


def clustered_covariance(
    problems: Sequence[Problem],
    shared: Sequence[str],
    values: Sequence[Values],
    bound: Sequence[str],
    dates: Sequence[np.ndarray],
) -> np.ndarray:
    """Return the sandwich covariance of the shared parameters, NaN for those that have none.

    `dates` number each problem's used rows. The scores of one date are summed before they are
    squared, which allows for any dependence between the series on it.
    """
    profile = Profile(problems, shared, 1)
    profile.latest[:] = [task.vector(v) for task, v in zip(profile.tasks, values, strict=True)]
    for point, region in zip(profile.latest, profile.regions, strict=True):
        for end in region.box:  # a change of units may have rounded a parameter off its bound
            point[:] = np.where(np.abs(point - end) <= 1e-9 * np.abs(point) + 1e-300, end, point)
    hessian = profile.derivatives()[1]
    sums = np.zeros((max(int(at.max()) for at in dates) + 1, len(shared)))
    for i, (problem, task) in enumerate(zip(problems, profile.tasks, strict=True)):
        scores = task.objective.scores(profile.points[i])[: problem.n][problem.used]
        sums[dates[i]] += scores @ profile.response[i]
    return sandwich(hessian, sums, [name in bound for name in shared])
