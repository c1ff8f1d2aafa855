"""The laws of a series, from those of the roots or the packs that its model sees."""

from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from .._utils.lazy import cached_property
from .base import Law, as_series
from .paths import PathLaw, Sample
from .ranked import tanh_sinh

_LEVELS, _WEIGHTS = tanh_sinh(0.25)
_OFF_PACK = 1e-12  # the relative chance of a value between two packs, so that it has a score
_KNOTS = 400  # a smoothed cdf is interpolated between so many points


class Scale(NamedTuple):
    """y = factor max(z, floor)^power + shift, rounded to a multiple of `pack` unless that is 0."""

    power: int
    floor: float
    pack: float
    factor: Any  # a number, or one for each row
    shift: Any = 0.0  # the same; only where there is no floor

    def unrounded(self, z: np.ndarray) -> np.ndarray:
        return self.factor * np.maximum(z, self.floor) ** self.power + self.shift

    def rounded(self, y: np.ndarray) -> np.ndarray:
        return self.pack * np.round(y / self.pack) if self.pack else y

    def __call__(self, z: np.ndarray) -> np.ndarray:
        return self.rounded(self.unrounded(z))

    def inverse(self, y: np.ndarray) -> np.ndarray:
        """Return the largest z that gives y or less."""
        top = self.pack * (np.floor(y / self.pack) + 0.5) if self.pack else y * (1 + 1e-14)
        z = ((np.maximum(top, self.floor) - self.shift) / self.factor) ** (1 / self.power)
        return np.where(y < self.floor, -np.inf, z)

    def on_packs(self, y: np.ndarray) -> np.ndarray:
        return np.where(self.rounded(y) == y, 1.0, _OFF_PACK)

    def taken(self, rows: Any) -> "Scale":
        return Scale(*self[:3], *(own[rows] if np.ndim(own) else own for own in self[3:]))


class Restored(Law):
    """A model's law on each row, taken through a `Scale`. Its moments ignore the rounding."""

    def __init__(self, law: Law, scale: Scale) -> None:
        self._law: Any = law
        self._scale, self.smooth = scale, law.smooth and not (law.discrete or scale.pack)

    @property
    def shape(self) -> tuple[int, ...]:
        return self._law.shape

    @property
    def discrete(self) -> bool:
        return bool(self._scale.pack)

    def parametric(self) -> Law:
        return Restored(self._law.parametric(), self._scale)

    def taken(self, rows: slice | np.ndarray | int) -> Law:
        return Restored(self._law.taken(rows), self._scale.taken(rows))

    def shifted(self, by: float) -> Law:
        return Restored(self, Scale(1, -np.inf, float(self.discrete and not by % 1), 1.0, by))

    def flat(self) -> Law:
        return Restored(self._law.flat(), self._scale)

    def _nodes(self, ndim: int) -> np.ndarray:
        return _LEVELS.reshape(-1, *[1] * ndim)

    @cached_property
    def _moments(self) -> tuple[np.ndarray, np.ndarray]:
        law, scale = self._law.parametric(), self._scale
        if law.discrete or scale.floor < 0:
            return scale.factor * law.mean() + scale.shift, scale.factor**2 * law.var()
        z = law.ppf(self._nodes(len(self.shape)))
        y, exact = scale.unrounded(z), law.mean() ** scale.power + (scale.power - 1) * law.var()
        clipped = np.tensordot(_WEIGHTS, y - scale.factor * z**scale.power, 1)
        mean = np.maximum(scale.factor * exact + clipped, scale.floor)
        return mean, np.tensordot(_WEIGHTS, (y - mean) ** 2, 1)

    def mean(self) -> np.ndarray:
        return self._moments[0]

    def var(self) -> np.ndarray:
        return self._moments[1]

    def cdf(self, x: Any) -> np.ndarray:
        return self._law.cdf(self._scale.inverse(self._per_row(np.asarray(x, float))))

    def ppf(self, q: Any) -> np.ndarray:
        return as_series(self._scale(self._law.ppf(q)), self.discrete)

    def rvs(self, size: int | None = None, random_state: Any = None) -> np.ndarray:
        return as_series(self._scale(self._law.rvs(size, random_state)), self.discrete)

    @np.errstate(all="ignore")
    def logpdf(self, x: Any) -> np.ndarray:
        """Return the log density or, at 0 and on whole numbers, the log probability."""
        law, scale, x = self._law.parametric(), self._scale, self._per_row(np.asarray(x, float))
        y = scale.rounded(x)
        z = scale._replace(pack=0.0).inverse(y)
        slope = (scale.pack or 1.0) / (scale.factor * scale.power * z ** (scale.power - 1))
        density = law.logpdf(np.round(z) if law.discrete else z) + np.log(slope)
        mass = law.cdf(scale.inverse(y))
        mass = mass - law.cdf(scale.inverse(y - scale.pack)) if scale.pack else mass
        # Far out, a difference of cdfs is lost to rounding, and the density stands in.
        has_mass = (mass > 1e-8) & ((slope >= law.discrete) if scale.pack else (y == scale.floor))
        found = np.where(has_mass | (y <= scale.floor), np.log(mass), density)
        return np.where(np.isnan(x), np.nan, found + np.log(scale.on_packs(x)))

    def partial_mean(self, x: np.ndarray) -> np.ndarray:
        """Integrate the quantiles over the smaller of the two tails."""
        if self._law.discrete:
            below = self._law.partial_mean(self._scale.inverse(x))
            return self._scale.factor * below + self._scale.shift * self.cdf(x)
        level = self.cdf(x)
        share, nodes = np.minimum(level, 1 - level), self._nodes(level.ndim)
        levels = np.where(level <= 0.5, share * nodes, 1 - share * nodes).clip(1e-15, 1 - 1e-15)
        tail = share * np.tensordot(_WEIGHTS, self.ppf(np.nan_to_num(levels, nan=0.5)), 1)
        return np.where(level <= 0.5, tail, self.mean() - tail)


class RestoredPaths(PathLaw):
    """A model's law of the rows ahead, taken through a `Scale`."""

    def __init__(self, law: PathLaw, scale: Scale) -> None:
        self._steps, self._laws, self._scale, self.horizon = law, [law], scale, law.horizon

    @property
    def discrete(self) -> bool:
        return bool(self._scale.pack)

    @cached_property
    def first(self) -> Law | None:
        first = self._steps.first
        return None if first is None else Restored(first, self._scale.taken(slice(1)))

    def mean(self) -> np.ndarray:
        return self._means.cumsum(axis=0) if self.summed else self._means

    @cached_property
    def _means(self) -> np.ndarray:
        """The steps' means: the model's moments, less what the floor takes from its paths."""
        law, (power, floor, _, factor, shift) = self._steps, self._scale
        means = law.mean() if power == 1 else law.mean() ** 2 + law.var()
        if self.horizon > 1 and not law.discrete and floor == 0:
            lost = np.minimum(law.sample().values, 0.0) ** power
            means = np.maximum(means - lost.mean(axis=0), 0.0)
        means = factor * means + shift
        means[:1] = means[:1] if self.first is None else self.first.mean()
        return means

    def var(self) -> np.ndarray:
        if self.horizon == 1 and self.first is not None:
            return self.first.var()
        y = self._scale.unrounded(self._steps.sample().values)
        variances = (y.cumsum(axis=1) if self.summed else y).var(axis=0)
        variances[:1] = variances[:1] if self.first is None else self.first.var()
        return variances

    def sample(self) -> Sample:
        values, weights = self._steps.sample()
        return Sample(self._scale(values), weights)

    def draw(self, n: int, generator: np.random.Generator) -> np.ndarray:
        return self._scale(self._steps.draw(n, generator))

    def later_pdf(self, step: int, values: np.ndarray) -> np.ndarray:
        """Smooth the simulated whole numbers above 0, which are too few to count each one."""
        scale, pack = self._scale, self._scale.pack
        if not pack:
            return super().later_pdf(step, values)
        y = scale.rounded(values)
        if self._steps.discrete and not np.ndim(scale.factor):
            return self._laws[0].pdf_at(step, y / pack) * scale.on_packs(values)
        sample, edges = self.sample(), np.array([y - pack / 2, y + pack / 2])
        drawn = sample.at(step, self.summed)
        widths = np.where(drawn == scale.floor, 0.0, _width(drawn)) + 0.01 * pack
        knots = np.unique(edges)
        knots = np.append(knots[:: 1 + len(knots) // _KNOTS], knots[-1])
        levels = stats.t.cdf(knots[:, None], 4, drawn, widths) @ sample.masses
        low, high = np.where(edges < scale.floor, 0.0, np.interp(edges, knots, levels))
        return np.maximum(high - low, 1e-16) * scale.on_packs(values)

    def count_range(self) -> tuple[float, float]:
        if self._steps.discrete and not np.ndim(self._scale.factor):
            return tuple(self._scale(np.array(self._laws[0].count_range())))
        ends: Any = [] if self.first is None else self.first.ppf(np.array([1e-7, 1 - 1e-7]))
        if self.horizon > 1 or self.first is None:
            y = self.sample().values.cumsum(axis=1) if self.summed else self.sample().values
            ends = [*ends, y.min() - 10 * _width(y), y.max() + 10 * _width(y)]
        return max(min(ends), self._scale.floor), max(ends)

    def report_doubts(self) -> None:
        self._steps.report_doubts()


def _width(values: np.ndarray) -> float:
    return float(0.25 * stats.iqr(values) * len(values) ** -0.2)
