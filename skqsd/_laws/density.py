"""The predictive laws of a run of rows, vectorised and in the user's units."""

import copy
import math
from collections.abc import Mapping, Sequence
from functools import lru_cache
from typing import Any, Self

import numpy as np

from .._densities.base import Density
from .._densities.user import UserDensity
from .._engine.runs import RowMap
from .._trace.graph import Value, constant, row
from .._trace.parameters import Names
from .._trace.userland import components
from .._utils.checks import whole
from .._utils.statistics import as_generator, check_levels, tail_statistics
from .base import Law, as_series, check_draws


def symbols(moving: tuple[str, ...]) -> Names:
    """Return a symbol for each parameter: a row if it moves, and else a constant."""
    return Names(lambda name: row(f"law:{name}") if name in moving else constant(name))


@lru_cache(maxsize=256)
def _log_density(density: Density, moving: tuple[str, ...]) -> RowMap:
    return RowMap([density.logpdf(row("y"), symbols(moving))])


@lru_cache(maxsize=256)
def _sampler(density: Density, moving: tuple[str, ...]) -> RowMap | None:
    draw = density.draw(symbols(moving))
    return None if draw is None else RowMap([draw])


@lru_cache(maxsize=256)
def _takes_arrays(density: Density) -> bool:
    """Whether constant parameters may differ by row, as they cannot for counts or users' laws."""
    by_user = any(isinstance(part, UserDensity) for part in components(density))
    return not (density.support.discrete or by_user)


class PredictiveDistribution(Law):
    """One density's `Law` on each row, as a model's `predict_dist` returns it."""

    def __init__(
        self,
        density: Density,
        moving: Mapping[str, np.ndarray],
        static: Mapping[str, float],
        location: float | np.ndarray = 0.0,
        scale: float | np.ndarray = 1.0,
    ) -> None:
        self._density, self._moving, self._static = density, moving, static
        self._location, self._scale = location, scale
        shapes = {np.shape(value) for value in moving.values()}
        self._shape = shapes.pop() if len(shapes) == 1 else np.broadcast_shapes(*shapes)

    @property
    def _p(self) -> Names:
        return Names({**self._static, **self._moving})

    @property
    def shape(self) -> tuple[int, ...]:
        return self._shape

    @property
    def discrete(self) -> bool:
        return self._density.support.discrete

    def taken(self, rows: slice | np.ndarray | int) -> Self:
        law = copy.copy(self)
        law._moving = {name: values[rows] for name, values in self._moving.items()}
        law._shape = next(iter(law._moving.values())).shape
        return law

    def shifted(self, by: float) -> Self:
        law = copy.copy(self)
        law._location = self._location + by
        return law

    def scaled(self, by: float) -> Self:
        """Return the law of the value times a constant of 0 or more."""
        law = copy.copy(self)
        law._location, law._scale = by * self._location, by * self._scale
        return law

    def joins(self, other: Law) -> bool:
        if type(self) is not PredictiveDistribution or type(other) is not PredictiveDistribution:
            return False
        same = self._density is other._density and self._moving.keys() == other._moving.keys()
        return same and (_takes_arrays(self._density) or self._static == other._static)

    def joined(self, others: Sequence[Any]) -> Law:
        laws = [self, *others]
        sizes, static = [law._shape[0] for law in laws], self._static
        moving = {
            name: np.concatenate([law._moving[name] for law in laws]) for name in self._moving
        }
        if any(law._static != static for law in laws):
            moving |= {n: np.repeat([law._static[n] for law in laws], sizes) for n in static}
            static = {}
        location, scale = np.repeat([(law._location, law._scale) for law in laws], sizes, axis=0).T
        return PredictiveDistribution(self._density, moving, static, location, scale)

    def flat(self) -> "PredictiveDistribution":
        """Return a cohort's laws along one axis, row after row."""

        def spread(value: Any) -> np.ndarray:
            return np.broadcast_to(value, self._shape).ravel()

        by_series = {name: own for name, own in self._static.items() if np.ndim(own)}
        if by_series and not _takes_arrays(self._density):
            raise ValueError("This density takes one value of each constant parameter at a time.")
        moving = {name: spread(own) for name, own in {**self._moving, **by_series}.items()}
        static = {name: own for name, own in self._static.items() if name not in by_series}
        units = spread(self._location), spread(self._scale)
        return PredictiveDistribution(self._density, moving, static, *units)

    def _full(self, value: Value) -> np.ndarray:
        return np.full(np.broadcast_shapes(np.shape(value), self._shape), value, float)

    def _standard(self, x: Any) -> np.ndarray:
        return (self._per_row(np.asarray(x, float)) - self._location) / self._scale

    def _levels(self, q: Any, closed: bool = False) -> np.ndarray:
        return self._per_row(check_levels(q, "q", closed))

    def _rows(self) -> dict[str, np.ndarray]:
        return {f"law:{name}": value for name, value in self._moving.items()}

    @np.errstate(all="ignore")
    def mean(self) -> np.ndarray:
        return self._full(self._location + self._scale * self._density.mean(self._p))

    @np.errstate(all="ignore")
    def var(self) -> np.ndarray:
        return self._full(self._scale**2 * self._density.variance(self._p))

    @np.errstate(all="ignore")
    def standardiser(self) -> tuple[np.ndarray, np.ndarray]:
        centre, spread = self._density.standardiser(self._p)
        return self._full(self._location + self._scale * centre), self._full(self._scale * spread)

    def logpdf(self, x: Any) -> np.ndarray:
        z = self._standard(x)
        shape, inside = np.broadcast_shapes(z.shape, self._shape), self._density.support.contains(z)
        safe = z if inside.all() else np.where(inside, z, 1.0)
        function = _log_density(self._density, tuple(self._moving))
        value = function(self._rows() | {"y": safe}, self._static, shape)[0] - np.log(self._scale)
        if safe is z:
            return value
        return np.where(inside, value, np.where(np.isnan(z), np.nan, -np.inf))

    @np.errstate(all="ignore")
    def cdf(self, x: Any) -> np.ndarray:
        z = self._standard(x)
        return self._full(np.where(np.isnan(z), np.nan, self._density.cdf(z, self._p)))

    @np.errstate(all="ignore")
    def ppf(self, q: Any) -> np.ndarray:
        level = self._levels(q, closed=True)
        value = self._density.ppf(level, self._p)
        if self._density.support.discrete:
            value = np.maximum(value, self._density.support.low)
        return as_series(self._full(self._location + self._scale * value), self.discrete)

    @np.errstate(all="ignore")
    def expected_shortfall(self, q: Any) -> np.ndarray:
        level, density, p = self._levels(q), self._density, self._p
        quantile = density.ppf(level, p)
        lower = density.partial_mean(quantile, p)
        if density.support.discrete:  # only part of the atom at the quantile lies in the tail
            lower = lower - quantile * (density.cdf(quantile, p) - level)
        value = np.where(level <= 0.5, lower / level, (density.mean(p) - lower) / (1 - level))
        value = np.where(density.variance(p) == 0, quantile, value)  # as for a flat book
        return self._full(self._location + self._scale * value)

    @np.errstate(all="ignore")
    def partial_mean(self, x: np.ndarray) -> np.ndarray:
        below = self._density.partial_mean(self._standard(x), self._p)
        return self._location * self.cdf(x) + self._scale * below

    def _drawn_shape(self, size: int | None) -> tuple[int, ...]:
        check_draws(size=1 if size is None else whole("size", size, 0), rows=math.prod(self._shape))
        return self._shape if size is None else (size, *self._shape)

    def rvs(self, size: int | None = None, random_state: Any = None) -> np.ndarray:
        generator = as_generator(random_state)
        shape = self._drawn_shape(size)
        if (sampler := _sampler(self._density, tuple(self._moving))) is None:
            return self.ppf(generator.random(shape))
        with generator.bit_generator.lock:
            draws = sampler(self._rows(), self._static, shape, generator)[0]
        return as_series(self._location + self._scale * draws, self.discrete)


class EmpiricalDistribution(PredictiveDistribution):
    """Laws whose quantiles and draws are those of some standardised residuals.

    The mean, the variance and the density remain the fitted density's.
    """

    smooth = False

    def __init__(self, residuals: np.ndarray, *args: Any) -> None:
        super().__init__(*args)
        self._residuals = np.sort(residuals)

    @classmethod
    def like(cls, law: PredictiveDistribution, residuals: np.ndarray) -> "EmpiricalDistribution":
        return cls(residuals, law._density, law._moving, law._static, law._location, law._scale)

    def parametric(self) -> Law:
        parts = self._moving, self._static, self._location, self._scale
        return PredictiveDistribution(self._density, *parts)

    @np.errstate(all="ignore")
    def partial_mean(self, x: np.ndarray) -> np.ndarray:
        level, (centre, spread), n = self.cdf(x), self.standardiser(), len(self._residuals)
        sums = np.cumsum([0.0, *self._residuals]) / n
        return centre * level + spread * sums[np.rint(n * np.nan_to_num(level)).astype(int)]

    def _restore(self, residual: np.ndarray) -> np.ndarray:
        centre, spread = self.standardiser()
        return centre + spread * residual

    def cdf(self, x: Any) -> np.ndarray:
        centre, spread = self.standardiser()
        z = (np.asarray(x, float) - centre) / spread
        below = np.searchsorted(self._residuals, z + 1e-12, side="right") / len(self._residuals)
        return np.where(np.isnan(z), np.nan, below)

    def ppf(self, q: Any) -> np.ndarray:
        return self._restore(tail_statistics(self._residuals, check_levels(q, "q", closed=True))[0])

    def expected_shortfall(self, q: Any) -> np.ndarray:
        return self._restore(tail_statistics(self._residuals, check_levels(q, "q"))[1])

    def rvs(self, size: int | None = None, random_state: Any = None) -> np.ndarray:
        shape = self._drawn_shape(size)
        return self._restore(as_generator(random_state).choice(self._residuals, shape))
