"""Finding the correlations' parameters."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg

from .._optimize.newton import Optimum, Region, maximize, region_of
from .likelihood import Likelihood, Sample
from .recursion import Correlations, Parameters

LIMITS = {
    "alpha": (0.0, 1.0),
    "beta": (0.0, 1.0),
    "gamma": (0.0, 1.0),
    "zeta": (0.0, 0.49),
    "xi": (0.0, 0.49),
}
MOST_PERSISTENT = 0.9999  # at 1 the target drops out, and Q can turn singular

# The likelihood is flat in beta where alpha is 0, and often has one peak of short memory and one of
# long. So every start has alpha above 0, and they span half-lives from 1 row to 700.
_MEMORIES = (0.4, 0.8, 0.93, 0.975, 0.992, 0.998)
_SHARE = 0.2  # each start tries alpha at this share of 1 - beta, and at twice that
_REACH = (0.1, 4.0)  # limits on the multiple of `_SHARE` that a fitted parabola may choose
_OTHERS = {"gamma": 0.0, "zeta": 0.03, "xi": 0.12}
_RIVALRY = 10.0  # a start this far below the best, in log-likelihood, is not worth a climb
_TRIAL_PAIRS = 40  # the search uses about this many pairs; its result is refined on all
_TOLERANCE, _MAX_ITER = 1e-5, 100


class SecondStep(NamedTuple):
    """The estimate of the correlation model, which is the second step of a `DCC` fit."""

    correlations: Correlations
    shrinkage: float
    converged: bool
    n_iter: int
    bound: tuple[str, ...]


def is_ewma(held: Mapping[str, float]) -> bool:
    """Whether alpha and beta are held so that Q is an exponentially weighted average."""
    alpha, beta = held.get("alpha", 0.0), held.get("beta", 0.0)
    return min(alpha, beta) > 0 and abs(alpha + beta - 1) < 1e-12 and not held.get("gamma")


def estimate(
    sample: Sample, method: str, free: Sequence[str], held: Mapping[str, float]
) -> SecondStep:
    """Maximise the full or the composite likelihood."""
    objective = Likelihood(sample, sample.groups(method), free, held)
    weight = _asymmetry_weight(sample, held.get("zeta", 0.0))
    region = _region(free, held, weight)
    best, bound = Optimum(np.empty(0), 0.0, np.empty((0, 0)), 0, True), set()
    if free:
        best = _search(objective, held, region)
        for _ in range(3):  # gamma's weight depends a little on zeta
            needed = _asymmetry_weight(sample, objective.parameters(best.theta).zeta)
            if _persistence(objective.parameters(best.theta), needed) < 1 or is_ewma(held):
                break
            region = _region(free, held, needed)
            best = maximize(objective, region.project(best.theta), region, _TOLERANCE, _MAX_ITER)
        bound = set(region.touching(best.theta, free))
    p = objective.parameters(best.theta)
    if "beta" in free and not (p.alpha or p.gamma):  # beta is then not identified
        p, bound = p._replace(beta=0.0), bound | {"beta"}
    if (total := _persistence(p, _asymmetry_weight(sample, p.zeta))) >= 1 and not is_ewma(held):
        raise ValueError(
            f"fixed={dict(held)} gives the correlations a persistence of {total:.4f}, but it must "
            "be below 1. Lower alpha, beta or gamma."
        )
    names = tuple(name for name in free if name in bound)
    return SecondStep(
        sample.correlations(p), sample.at(p.zeta)[1], best.converged, best.n_iter, names
    )


def _asymmetry_weight(sample: Sample, zeta: float) -> float:
    """Return w such that Q's intercept is positive definite if alpha + beta + w gamma < 1."""
    if sample.nbar is None:
        return 0.0
    return float(linalg.eigvalsh(sample.nbar, sample.at(zeta)[0])[-1])


def _persistence(p: Parameters, weight: float) -> float:
    return p.alpha + p.beta + weight * p.gamma


def _region(free: Sequence[str], held: Mapping[str, float], weight: float) -> Region:
    slopes = [-_persistence(Parameters(**{name: 1.0}), weight) for name in free]
    room = max(MOST_PERSISTENT - _persistence(Parameters(**held), weight), 0.0)
    box = np.array([[LIMITS[name][side] for name in free] for side in (0, 1)], float)
    return region_of(box, np.array([[*slopes, room]]))


def _search(objective: Likelihood, held: Mapping[str, float], region: Region) -> Optimum:
    """Climb from each start, and return the highest optimum."""
    groups, trial = objective.groups, objective
    if len(groups) > 2 * _TRIAL_PAIRS:
        some = groups[:: len(groups) // _TRIAL_PAIRS].copy()
        trial = Likelihood(objective.sample, some, objective.free, held)
    starts = _starts(trial, held, region)
    found = [maximize(trial, start, region, _TOLERANCE, _MAX_ITER) for start in starts]
    best = max(found, key=lambda o: o.value + 1e-3 * o.converged)
    if trial is objective:
        return best
    return maximize(objective, best.theta, region, _TOLERANCE * len(groups), _MAX_ITER)


def _starts(objective: Likelihood, held: Mapping[str, float], region: Region) -> list[np.ndarray]:
    """Return a start on each peak of the likelihood along beta, the highest first."""

    def point(multiple: float, beta: float) -> np.ndarray:
        values = _OTHERS | {"alpha": multiple * _SHARE * (1 - beta), "beta": beta}
        return region.project(np.array([values[name] for name in objective.free]))

    ridge, heights, floor = [], [], objective.value(point(0.0, 0.0))
    for beta in _MEMORIES if "beta" in objective.free else (held.get("beta", 0.0),):
        once, twice = (objective.value(point(multiple, beta)) - floor for multiple in (1, 2))
        slope, bend = 2 * once - twice / 2, 2 * once - twice
        top = float(np.clip(slope / bend, *_REACH)) if bend > 0 else 2.0 if twice > once else 1.0
        ridge.append(point(top, beta))
        heights.append(np.nan_to_num(max(slope * top - bend * top**2 / 2, once), nan=-1e300))
    padded = np.array([-np.inf, *heights, -np.inf])
    peaks = (padded[1:-1] >= padded[:-2]) & (padded[1:-1] >= padded[2:])
    # Where every start is about as good, the grid is too coarse to show the peaks.
    peaks |= max(heights) - min(heights) < _RIVALRY
    order = np.argsort(heights)[::-1]
    return [ridge[i] for i in order if peaks[i] and heights[i] >= max(heights) - _RIVALRY]
