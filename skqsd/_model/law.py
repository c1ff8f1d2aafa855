"""The predictive laws of a run of rows, vectorised and in the user's units."""

from __future__ import annotations

import math
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from .._densities.base import Density
from .._engine.runs import RowMap
from .._recursions.base import Row
from .._trace.functions import SMOOTHING
from .._trace.graph import Value, constant, row
from .._trace.parameters import Names
from .._utils.checks import whole
from .._utils.statistics.samples import as_generator, check_levels, tail_statistics
from .._utils.typing import Array
from .observation import Loss, TailLoss

MAX_DRAWS = 50_000_000  # paths times steps


def _symbols(moving: tuple[str, ...]) -> Names:
    return Names(lambda name: row(f"law:{name}") if name in moving else constant(name))


@lru_cache(maxsize=256)
def _log_density(density: Density, moving: tuple[str, ...]) -> RowMap:
    return RowMap([density.logpdf(row("y"), _symbols(moving))])


@lru_cache(maxsize=256)
def _sampler(density: Density, moving: tuple[str, ...]) -> RowMap | None:
    draw = density.draw(_symbols(moving))
    return None if draw is None else RowMap([draw])


class PredictiveDistribution:
    """One law for each row, as `predict_dist` returns them.

    Arguments broadcast against the rows: a number applies to every row, an array of their length
    gives each row its own, and a column of shape (m, 1) gives a result of shape (m, rows).
    """

    def __init__(
        self,
        density: Density,
        moving: Mapping[str, Array],
        static: Mapping[str, float],
        location: float = 0.0,
        scale: float = 1.0,
    ) -> None:
        self._density, self._moving, self._static = density, moving, static
        self._location, self._scale = location, scale
        self._shape = np.broadcast_shapes(*(np.shape(value) for value in moving.values()))

    @property
    def _p(self) -> Names:
        return Names({**self._static, **self._moving})

    def __len__(self) -> int:
        return self._shape[0]

    def __repr__(self) -> str:
        return f"<PredictiveDistribution of shape {self._shape}>"

    def _full(self, value: Value) -> Array:
        return np.array(
            np.broadcast_to(value, np.broadcast_shapes(np.shape(value), self._shape)), float
        )

    def _standard(self, x: Any) -> Array:
        return (self._per_row(np.asarray(x, float)) - self._location) / self._scale

    def _per_row(self, given: Array) -> Array:
        """Return an argument, unless it cannot be matched to the rows."""
        if given.ndim and self._shape and 1 != given.shape[-1] != self._shape[-1] != 1:
            raise ValueError(
                f"{given.shape[-1]} values cannot be matched to {self._shape[-1]} rows. To apply "
                "each to every row, pass them as a column, such as [[0.01], [0.025]]."
            )
        return given

    def _levels(self, q: Any, closed: bool = False) -> Array:
        return self._per_row(check_levels(q, "q", closed))

    def _rows(self) -> dict[str, Array]:
        return {f"law:{name}": value for name, value in self._moving.items()}

    @np.errstate(all="ignore")
    def mean(self) -> Array:
        """Return the means."""
        return self._full(self._location + self._scale * self._density.mean(self._p))

    @np.errstate(all="ignore")
    def var(self) -> Array:
        """Return the variances."""
        return self._full(self._scale**2 * self._density.variance(self._p))

    def std(self) -> Array:
        """Return the standard deviations."""
        return np.sqrt(self.var())

    @np.errstate(all="ignore")
    def _standardiser(self) -> tuple[Array, Array]:
        centre, spread = self._density.standardiser(self._p)
        return self._full(self._location + self._scale * centre), self._full(self._scale * spread)

    def logpdf(self, x: Any) -> Array:
        """Return the log densities, or log probabilities, of x."""
        z = self._standard(x)
        shape, inside = np.broadcast_shapes(z.shape, self._shape), self._density.support.contains(z)
        safe = z if inside.all() else np.where(inside, z, 1.0)
        function = _log_density(self._density, tuple(self._moving))
        value = function(self._rows() | {"y": safe}, self._static, shape)[0] - np.log(self._scale)
        return (
            value if safe is z else np.where(inside, value, np.where(np.isnan(z), np.nan, -np.inf))
        )

    def pdf(self, x: Any) -> Array:
        """Return the densities, or probabilities, of x."""
        return np.exp(self.logpdf(x))

    logpmf, pmf = logpdf, pdf

    def _terms(self, x: Array) -> Array:
        return self.logpdf(x)

    @np.errstate(all="ignore")
    def cdf(self, x: Any) -> Array:
        """Return the probabilities of a value of at most x."""
        z = self._standard(x)
        return self._full(np.where(np.isnan(z), np.nan, self._density.cdf(z, self._p)))

    @np.errstate(all="ignore")
    def ppf(self, q: Any) -> Array:
        """Return the quantiles. `ppf(0.01)` is the 1% value at risk, with the series' sign."""
        level = self._levels(q, closed=True)
        value = self._density.ppf(level, self._p)
        if self._density.support.discrete:
            value = np.maximum(value, self._density.support.low)
            if np.all(np.abs(value) < 2.0**62):
                return self._full(value).astype(np.int64)
        return self._full(self._location + self._scale * value)

    @np.errstate(all="ignore")
    def expected_shortfall(self, q: Any) -> Array:
        """Return the mean below the quantile at q, or for q > 0.5 the mean above it."""
        level, density, p = self._levels(q), self._density, self._p
        quantile = density.ppf(level, p)
        lower = density.partial_mean(quantile, p)
        if density.support.discrete:  # only part of the atom at the quantile lies in the tail
            lower = lower - quantile * (density.cdf(quantile, p) - level)
        value = np.where(level <= 0.5, lower / level, (density.mean(p) - lower) / (1 - level))
        return self._full(self._location + self._scale * value)

    def _drawn_shape(self, size: int | None) -> tuple[int, ...]:
        shape = self._shape if size is None else (whole("size", size, 0), *self._shape)
        if math.prod(shape) > MAX_DRAWS:
            raise ValueError(
                f"An array of shape {shape} is above the limit of {MAX_DRAWS:,} draws. Lower "
                "size, or work in batches."
            )
        return shape

    def rvs(self, size: int | None = None, random_state: Any = None) -> Array:
        """Draw one value for each row, or an array of shape (size, rows)."""
        generator = as_generator(random_state)
        shape = self._drawn_shape(size)
        if (sampler := _sampler(self._density, tuple(self._moving))) is None:
            return self.ppf(generator.random(shape))
        with generator.bit_generator.lock:
            draws = sampler(self._rows(), self._static, shape, generator)[0]
        if self._density.support.discrete and np.all(np.abs(draws) < 2.0**62):
            return draws.astype(np.int64)
        return self._location + self._scale * draws


class EmpiricalDistribution(PredictiveDistribution):
    """Laws whose quantiles and draws are those of some standardised residuals.

    The mean, the variance and the density remain the fitted density's.
    """

    def __init__(self, residuals: Array, *args: Any) -> None:
        super().__init__(*args)
        self._residuals = np.sort(residuals)

    def _restore(self, residual: Array) -> Array:
        centre, spread = self._standardiser()
        return centre + spread * residual

    def cdf(self, x: Any) -> Array:
        """Return the probabilities of a value of at most x."""
        centre, spread = self._standardiser()
        z = (np.asarray(x, float) - centre) / spread
        below = np.searchsorted(self._residuals, z + 1e-12, side="right") / len(self._residuals)
        return np.where(np.isnan(z), np.nan, below)

    def ppf(self, q: Any) -> Array:
        """Return the quantiles."""
        return self._restore(tail_statistics(self._residuals, check_levels(q, "q", closed=True))[0])

    def expected_shortfall(self, q: Any) -> Array:
        """Return the mean below the quantile at q, or for q > 0.5 the mean above it."""
        return self._restore(tail_statistics(self._residuals, check_levels(q, "q"))[1])

    def rvs(self, size: int | None = None, random_state: Any = None) -> Array:
        """Draw one value for each row, or an array of shape (size, rows)."""
        shape = self._drawn_shape(size)
        return self._restore(as_generator(random_state).choice(self._residuals, shape))


class TailForecast(PredictiveDistribution):
    """What a model without a density knows of each row: its loss, and perhaps one tail."""

    def __init__(
        self,
        loss: Loss,
        moving: Mapping[str, Array],
        static: Mapping[str, float],
        location: float,
        scale: float,
    ) -> None:
        self._loss, self._moving, self._static = loss, moving, static
        self._location, self._scale = location, scale
        self._shape = np.shape(next(iter(moving.values())))

    @property
    def _density(self) -> Density:  # type: ignore[override]
        raise self._loss.refusal()

    def _own(self, name: str, q: Any) -> Array:
        level = self._loss.level if isinstance(self._loss, TailLoss) else math.nan
        if name not in self._moving or not np.allclose(q, level, rtol=1e-9, atol=0):
            raise self._loss.refusal()
        return self._location + self._scale * self._moving[name] + np.zeros(np.shape(q))

    def ppf(self, q: Any) -> Array:
        """Return the quantiles, at the model's own level."""
        return self._own("quantile", q)

    def expected_shortfall(self, q: Any) -> Array:
        """Return the expected shortfalls, at the model's own level, if it has them."""
        return self._own("shortfall", q)

    def _terms(self, x: Array) -> Array:
        rows, exact = (
            self._rows() | {"y": self._standard(x)},
            {**self._static, SMOOTHING.label: 0.0},
        )
        terms = _loss_terms(self._loss, tuple(self._moving))(rows, exact, x.shape)[0]
        return np.where(np.isnan(x), np.nan, -self._loss.in_user_units(-terms, 1.0, self._scale))


@lru_cache(maxsize=64)
def _loss_terms(loss: Loss, moving: tuple[str, ...]) -> RowMap:
    return RowMap([loss.term(Row(lambda: math.nan), _symbols(moving))])
