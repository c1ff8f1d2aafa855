"""The constant model, whose estimate gives any density its starting values and first states."""

import itertools
import math
from collections.abc import Sequence
from functools import lru_cache

import numpy as np

from .._densities.base import Density
from .._engine.runs import RowMap
from .._optimize.newton import maximize
from .._optimize.region import Region
from .._trace.calculus import Derivatives
from .._trace.graph import row
from .._trace.parameters import Names
from .._utils.memo import cached_by_content
from .links import limits

LAW = Names(lambda name: row(f"law:{name}"))
_EARLY = 0.94 ** np.arange(75)
_SAMPLE = 400


@lru_cache(maxsize=128)
def _log_density(density: Density) -> RowMap:
    return RowMap([density.logpdf(row("y"), LAW)])


@lru_cache(maxsize=128)
def _derivatives(density: Density) -> RowMap:
    value, diff, names = density.logpdf(row("y"), LAW), Derivatives(), density.parameters()
    pairs = itertools.combinations_with_replacement(names, 2)
    return RowMap(
        [diff(value, LAW[a]) for a in names] + [diff(diff(value, LAW[a]), LAW[b]) for a, b in pairs]
    )


class _Likelihood:
    """The weighted log-likelihood of independent rows."""

    def __init__(self, density: Density, y: np.ndarray, weights: np.ndarray) -> None:
        self.density, self.y, self.weights = density, y, weights
        self.names = [f"law:{name}" for name in density.parameters()]

    def value(self, theta: np.ndarray) -> float:
        self.rows = dict(zip(self.names, theta, strict=True)) | {"y": self.y}
        return float(_log_density(self.density)(self.rows, {}, self.y.shape)[0] @ self.weights)

    def derivatives(self) -> tuple[np.ndarray, np.ndarray]:
        sums = np.array(_derivatives(self.density)(self.rows, {}, self.y.shape)) @ self.weights
        k = len(self.names)
        hessian = np.empty((k, k))
        pairs = itertools.combinations_with_replacement(range(k), 2)
        for (i, j), value in zip(pairs, sums[k:], strict=True):
            hessian[i, j] = hessian[j, i] = value
        return sums[:k].copy(), hessian


def _guess(density: Density, y: np.ndarray, box: np.ndarray) -> np.ndarray:
    """Return the best point on a grid of declared starts and of the data's mean and spread."""
    level, spread = float(y.mean()), float(y.std()) or 1.0
    sizes = (level, spread, spread**2, 1 / (abs(level) or 1.0))
    choices = [
        [param.start, *(size for size in sizes if low < size < high)]
        for param, (low, high) in zip(density.parameters().values(), box.T, strict=True)
    ]
    grid = np.array(list(itertools.islice(itertools.product(*choices), 4000)))
    points = np.sort(y)[np.linspace(0, len(y) - 1, 24).astype(int)]
    rows = {f"law:{name}": grid[:, [j]] for j, name in enumerate(density.parameters())}
    values = _log_density(density)(rows | {"y": points}, {}, (len(grid), 24))[0].sum(axis=1)
    values[0] += 5  # the declared starts stand unless they are clearly off
    return grid[np.where(values < np.inf, values, -np.inf).argmax()]


class ConstantFit:
    """A density fitted to a sample `y` of the rows, and again with most weight on the first ones.

    The estimates are `overall` and `early`. In the second, only the `moving` parameters differ.
    """

    def __init__(self, density: Density, moving: Sequence[str], y: np.ndarray) -> None:
        parameters, self.y = density.parameters(), y
        box = np.array([limits(param) for param in parameters.values()]).T.copy()
        constraints = np.empty((0, len(parameters) + 1))

        def climb(theta: np.ndarray, weights: np.ndarray) -> np.ndarray:
            with np.errstate(all="ignore"):
                objective = _Likelihood(density, y, weights)
                return maximize(objective, theta, Region(box, constraints), 1e-2, 100).theta

        def inside(theta: np.ndarray) -> dict[str, float]:
            """Keep moving parameters off their bounds, where a link has no slope."""
            values = dict(zip(parameters, theta.tolist(), strict=True))
            for name in moving:
                param = parameters[name]
                for end in (param.low, param.high):
                    if math.isfinite(end) and abs(values[name] - end) < 1e-11 * (1 + abs(end)):
                        values[name] = 0.9 * end + 0.1 * param.start if end < 3 else 0.1 * end
            return values

        with np.errstate(all="ignore"):
            theta = _guess(density, y, box).clip(*box)
        self.overall = inside(climb(theta, np.ones(len(y))))
        theta = np.array(list(self.overall.values()))
        still = [name not in moving for name in parameters]
        box[:, still] = theta[still]
        weights = np.full(len(y), 0.5 / len(y))  # so that a run of zeros has an estimate too
        weights[: len(_EARLY)] += _EARLY[: len(y)]
        early = inside(climb(theta, weights))
        # So few rows tell a level and a spread, but not a shape.
        told = [name for i, name in enumerate(parameters) if i == 0 or parameters[name].power]
        self.early = self.overall | {name: early[name] for name in told}


_fit = cached_by_content(maxsize=16)(ConstantFit)


def constant_fit(density: Density, moving: tuple[str, ...], y: np.ndarray) -> ConstantFit:
    """Fit to the first rows and an even sample of the rest."""
    rest = y[len(_EARLY) :]
    if len(rest) > _SAMPLE:
        rest = np.sort(rest)[((np.arange(_SAMPLE) + 0.5) * len(rest) / _SAMPLE).astype(int)]
    return _fit(density, moving, np.concatenate([y[: len(_EARLY)], rest]))
