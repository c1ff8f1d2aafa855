"""Weighted mixtures of several models' predictive distributions."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np
from scipy import special

from .._utils.lazy import cached_property
from .._utils.statistics import as_generator, check_levels
from .base import Law, as_series
from .paths import PathLaw, Sample

_NEWTON_STEPS = 12  # a smooth cdf needs about five; after these, the search only bisects
_STEPS = 100
_CLOSE = 1e-12  # the tolerance, relative to the tail probability and to the first bracket's width


def average(weights: np.ndarray, values: Iterable[np.ndarray]) -> np.ndarray:
    return np.asarray(sum(w * value for w, value in zip(weights, values, strict=True)))


def pooled_variance(
    weights: np.ndarray, means: Sequence[np.ndarray], variances: Iterable[np.ndarray]
) -> np.ndarray:
    """Return the members' mean variance, plus the variance of their means."""
    centre = average(weights, means)
    return average(weights, variances) + average(weights, ((m - centre) ** 2 for m in means))


def shares_of(total: int, weights: np.ndarray) -> list[int]:
    """Divide simulated paths among members by weight. Each gets one at least."""
    ends = np.rint(total * np.cumsum([0.0, *weights]))
    return np.maximum(np.diff(ends), 1).astype(int).tolist()


class _Mixed(Law):
    def __init__(self, laws: Sequence[Law], weights: np.ndarray) -> None:
        self._laws: Sequence[Any] = list(laws)
        self._weights = weights

    @property
    def discrete(self) -> bool:
        return self._laws[0].discrete

    def _mean_of(self, function: Callable[[Law], np.ndarray]) -> np.ndarray:
        return average(self._weights, map(function, self._laws))

    def mean(self) -> np.ndarray:
        return self._mean_of(lambda law: law.mean())

    def var(self) -> np.ndarray:
        means = [law.mean() for law in self._laws]
        return pooled_variance(self._weights, means, (law.var() for law in self._laws))


class MixtureDistribution(_Mixed):
    """Each row's weighted mixture of several laws, as an `Ensemble` predicts it."""

    @property
    def shape(self) -> tuple[int, ...]:
        return self._laws[0].shape

    @property
    def smooth(self) -> bool:  # type: ignore[override]
        return all(law.smooth for law in self._laws)

    def parametric(self) -> Law:
        return MixtureDistribution([law.parametric() for law in self._laws], self._weights)

    def taken(self, rows: slice | np.ndarray | int) -> Law:
        return MixtureDistribution([law.taken(rows) for law in self._laws], self._weights)

    def joins(self, other: Law) -> bool:
        if not isinstance(other, MixtureDistribution) or [*self._weights] != [*other._weights]:
            return False
        return all(ours.joins(theirs) for ours, theirs in zip(self._laws, other._laws, strict=True))

    def joined(self, others: Sequence[Any]) -> Law:
        laws = [law.joined([own._laws[k] for own in others]) for k, law in enumerate(self._laws)]
        return MixtureDistribution(laws, self._weights)

    def flat(self) -> Law:
        return MixtureDistribution([law.flat() for law in self._laws], self._weights)

    def shifted(self, by: float) -> Law:
        return MixtureDistribution([law.shifted(by) for law in self._laws], self._weights)

    def partial_mean(self, x: np.ndarray) -> np.ndarray:
        return self._mean_of(lambda law: law.partial_mean(x))

    def standardiser(self) -> tuple[np.ndarray, np.ndarray]:
        centres, spreads = zip(*(law.standardiser() for law in self._laws), strict=True)
        variance = pooled_variance(self._weights, centres, (s * s for s in spreads))
        return average(self._weights, centres), np.sqrt(variance)

    @np.errstate(invalid="ignore")
    def logpdf(self, x: Any) -> np.ndarray:
        pairs = zip(self._laws, self._weights, strict=True)
        return np.asarray(special.logsumexp([law.logpdf(x) + np.log(w) for law, w in pairs], 0))

    def pdf(self, x: Any) -> np.ndarray:
        return self._mean_of(lambda law: law.pdf(x))

    def cdf(self, x: Any) -> np.ndarray:
        return np.minimum(self._mean_of(lambda law: law.cdf(x)), 1.0)

    @np.errstate(all="ignore")
    def ppf(self, q: Any) -> np.ndarray:
        """Return the quantiles, which lie between the members' own."""
        level = check_levels(q, "q", closed=True)
        own = np.array([law.ppf(level) for law in self._laws], float)
        low, high = own.min(axis=0), own.max(axis=0)
        low, high = np.where(level == 1, high, low), np.where(level == 0, low, high)
        if not self.discrete:
            return self._solve(level, average(self._weights, own), low, high)
        for _ in range(_STEPS):
            if not (unsettled := low < high).any():
                break
            middle = np.floor(0.5 * (low + high))
            reached = self.cdf(middle) >= level
            high = np.where(unsettled & reached, middle, high)
            low = np.where(unsettled & ~reached, middle + 1, low)
        return as_series(high, True)

    def _solve(
        self, level: np.ndarray, x: np.ndarray, low: np.ndarray, high: np.ndarray
    ) -> np.ndarray:
        """Invert the cdf by Newton's method from x, or where that leaves the bracket, bisection."""
        narrow = _CLOSE * (high - low) + 1e-15 * np.abs(high)
        smooth = self.smooth
        for step in range(_STEPS):
            gap = self.cdf(x) - level
            met = smooth & (np.abs(gap) <= _CLOSE * np.minimum(level, 1 - level))
            low, high = np.where(met | (gap < 0), x, low), np.where(met | (gap >= 0), x, high)
            if not (high - low > narrow).any():
                break
            trial = x - gap / self.pdf(x) if smooth and step < _NEWTON_STEPS else low
            x = np.where((low < trial) & (trial < high), trial, 0.5 * (low + high))
        return high

    def tails(self, levels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        column = levels.reshape(-1, *[1] * len(self.shape))
        return (quantiles := self.ppf(column)), self._beyond(quantiles, column)

    def rvs(self, size: int | None = None, random_state: Any = None) -> np.ndarray:
        generator = as_generator(random_state)
        draws = np.array([law.rvs(size, generator) for law in self._laws])
        chosen = generator.choice(len(draws), draws.shape[1:], p=self._weights)
        return np.take_along_axis(draws, chosen[None], axis=0)[0]


def mixture(laws: Sequence[Law], weights: np.ndarray) -> Law:
    return laws[0] if len(laws) == 1 else MixtureDistribution(laws, weights)


class MixedPaths(_Mixed, PathLaw):
    """A mixture of multi-step forecasts, in which each whole path comes from one member.

    Each member should have been given its `shares_of` the paths.
    """

    def __init__(self, laws: Sequence[PathLaw], weights: np.ndarray) -> None:
        super().__init__(laws, weights)
        self.horizon, self.summed, self.guard = laws[0].horizon, laws[0].summed, laws[0].guard

    @cached_property
    def first(self) -> Law | None:
        firsts = [law.first for law in self._laws if law.first is not None]
        return mixture(firsts, self._weights) if len(firsts) == len(self._laws) else None

    def sample(self) -> Sample:
        samples = [law.sample() for law in self._laws]
        sizes = np.array([len(sample.values) for sample in samples])
        in_proportion = np.abs(sizes - self._weights * sizes.sum()).max() <= 1
        if in_proportion and all(sample.weights is None for sample in samples):
            return Sample(np.concatenate([sample.values for sample in samples]))
        return self._weighted(samples)

    def thinned(self) -> Sample:
        return self._weighted([law.thinned() for law in self._laws])

    def _weighted(self, samples: Sequence[Sample]) -> Sample:
        pairs = zip(self._weights, (sample.masses for sample in samples), strict=True)
        masses = np.concatenate([weight * own / own.sum() for weight, own in pairs])
        return Sample(np.concatenate([sample.values for sample in samples]), masses)

    def later_pdf(self, step: int, values: np.ndarray) -> np.ndarray:
        return average(self._weights, (law.pdf_at(step, values) for law in self._laws))

    def count_range(self) -> tuple[float, float]:
        lows, highs = zip(*(law.count_range() for law in self._laws), strict=True)
        return min(lows), max(highs)

    def draw(self, n: int, generator: np.random.Generator) -> np.ndarray:
        counts = zip(self._laws, generator.multinomial(n, self._weights).tolist(), strict=True)
        parts = [law.draw(count, generator) for law, count in counts if count]
        return generator.permutation(np.concatenate(parts))

    def driven(self, shocks: np.ndarray, generator: np.random.Generator) -> np.ndarray:
        chosen = generator.choice(len(self._laws), len(shocks), p=self._weights)
        paths = np.empty(shocks.shape)
        for k in np.unique(chosen).tolist():
            paths[chosen == k] = self._laws[k].driven(shocks[chosen == k], generator)
        return paths

    def report_doubts(self) -> None:
        for law in self._laws:
            law.report_doubts()
