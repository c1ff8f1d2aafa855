"""A density's moving parameters: their links, and the constant model from which they start."""

import itertools
import math
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from .._densities.base import BINARY, COUNT, POSITIVE, Density
from .._engine.runs import RowMap
from .._optimize.newton import Region, maximize
from .._recursions.base import Recursion
from .._recursions.capabilities import LongRun, Screen
from .._recursions.target import DURATION, LEVEL, PROBABILITY, RATE, Target
from .._trace.calculus import Derivatives
from .._trace.functions import clip, exp, log, logistic, maximum, minimum
from .._trace.graph import Value, row
from .._trace.parameters import Names, Param
from .._utils.memo import cached_by_content

LINKS = ("identity", "log", "logit")


def valid_links(param: Param) -> list[str]:
    bounded, positive = math.isfinite(param.high - param.low), param.low >= 0
    links = ["logit"] * bounded + ["log"] * positive + ["identity"]
    return sorted(links, key=lambda link: link == "logit" and param.high > 2)


def limits(param: Param) -> tuple[float, float]:
    """Return a parameter's bounds, moved just inside 0 and 1, where a density may not exist."""
    return param.low or 1e-40, 1 - 1e-12 if param.high == 1 else param.high


def confine(value: Value, low: float, high: float) -> Value:
    """Clip a value, with no work for an infinite limit."""
    value = maximum(value, low) if low > -math.inf else value
    return minimum(value, high) if high < math.inf else value


@dataclass(frozen=True)
class Link:
    """A parameter as a function of its state. "logit" spans the parameter's bounds."""

    name: str
    param: Param
    ceiling: float = 100.0  # of a logarithm

    @property
    def range(self) -> tuple[float, float]:
        """Where the state is kept, so that the parameter stays in bounds and nothing overflows."""
        low, high = limits(self.param)
        if self.name == "log":
            return math.log(low), min(math.log(high), self.ceiling)
        return (-30.0, 30.0) if self.name == "logit" else (low, high)

    def __call__(self, f: Value) -> Value:
        if self.name == "logit":
            return self.param.low + (self.param.high - self.param.low) * logistic(f)
        return exp(f) if self.name == "log" else f

    def state(self, value: Value) -> Value:
        """Return the state at which the parameter has a value, or is nearest to it."""
        low, high = self.param.low, self.param.high
        if self.name == "logit":
            share = clip((value - low) / (high - low), 1e-13, 1 - 1e-13)
            return log(share / (1 - share))
        value = confine(value, *limits(self.param))
        return log(value) if self.name == "log" else value


LAW = Names(lambda name: row(f"law:{name}"))
_EARLY = 0.94 ** np.arange(75)
_SAMPLE = 400


@lru_cache(maxsize=128)
def _log_density(density: Density) -> tuple[RowMap, RowMap]:
    """Return the log density, and its first and second derivatives."""
    value, diff, names = density.logpdf(row("y"), LAW), Derivatives(), density.parameters()
    pairs = map(sorted, itertools.product(names, names))  # each mixed derivative is built once
    second = [diff(diff(value, LAW[a]), LAW[b]) for a, b in pairs]
    return RowMap([value]), RowMap([diff(value, LAW[a]) for a in names] + second)


class _Likelihood:
    def __init__(self, density: Density, y: np.ndarray, weights: np.ndarray) -> None:
        (self._value, self._derivatives), self.y, self.weights = _log_density(density), y, weights
        self.names = [f"law:{name}" for name in density.parameters()]

    def value(self, theta: np.ndarray) -> float:
        self.rows = dict(zip(self.names, theta, strict=True)) | {"y": self.y}
        return float(self._value(self.rows, {}, self.y.shape)[0] @ self.weights)

    def derivatives(self) -> tuple[np.ndarray, np.ndarray]:
        sums = np.array(self._derivatives(self.rows, {}, self.y.shape)) @ self.weights
        k = len(self.names)
        return sums[:k].copy(), sums[k:].reshape(k, k).copy()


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
    values = _log_density(density)[0](rows | {"y": points}, {}, (len(grid), 24))[0].sum(axis=1)
    values[0] += 5  # the declared starts stand unless they are clearly off
    return grid[np.where(values < np.inf, values, -np.inf).argmax()]


class ConstantFit:
    """A density fitted to a sample `y` of the rows, and again with most weight on the first ones.

    The estimates, `overall` and `early`, give any density its starting values and first states.
    In the second, only the `moving` parameters differ.
    """

    @np.errstate(all="ignore")
    def __init__(self, density: Density, moving: Sequence[str], y: np.ndarray) -> None:
        parameters, self.y = density.parameters(), y
        box = np.array([limits(param) for param in parameters.values()]).T.copy()
        constraints = np.empty((0, len(parameters) + 1))

        def climb(theta: np.ndarray, weights: np.ndarray) -> np.ndarray:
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

        self.overall = inside(climb(_guess(density, y, box).clip(*box), np.ones(len(y))))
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
_TARGETS = {BINARY: PROBABILITY, COUNT: RATE, POSITIVE: DURATION}


class Moving(Recursion):
    """The parameters of `density` that are named in `dynamic` move, and the others are constant."""

    density: Density
    dynamic: tuple[str, ...]

    @property
    def target(self) -> Target:  # type: ignore[override]
        return _TARGETS.get(self.density.support, LEVEL)

    @property
    def lead(self) -> Param:
        return self.density.parameters()[self.dynamic[0]]

    def constant_fit(self, y: np.ndarray) -> ConstantFit:
        """Fit the constant model to the first rows and an even sample of the rest."""
        rest = y[len(_EARLY) :]
        if len(rest) > _SAMPLE:
            rest = np.sort(rest)[((np.arange(_SAMPLE) + 0.5) * len(rest) / _SAMPLE).astype(int)]
        return _fit(self.density, self.dynamic, np.concatenate([y[: len(_EARLY)], rest]))

    def first_limits(self) -> tuple[float, float]:
        low, high = self.lead.low, self.lead.high
        return (0.0 if low >= 0 else -math.inf, math.inf) if self.lead.power else (low, high)

    def static(self, names: Collection[str]) -> list[str]:
        return [n for n in self.density.parameters() if n in names and n not in self.dynamic]

    def long_run(self) -> LongRun:
        return LongRun(state_power=lambda p: self.lead.power or 1.0)

    def screen(self) -> Screen:
        return Screen(separable=self.target.is_probability)
