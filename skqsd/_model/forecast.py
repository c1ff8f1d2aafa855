"""Forecasts several steps ahead: in closed form where the model has one, else by simulation."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from .._laws.base import check_draws
from .._laws.density import PredictiveDistribution
from .._laws.paths import PathLaw, Sample, Sampling
from .._trace.calculus import diff
from .._trace.graph import ZERO, leaves, parameter
from .._trace.parameters import Names
from .._utils.columns import anywhere, dot
from .._utils.lazy import cached_property
from .._utils.notices import Code, finding, report
from .expectation import expected_fills
from .process import Position, Process, Run
from .sample import Segment
from .simulation import LAWS, SERIES, STATES, Draws, Paths, of_law, simulate, sobol_draws
from .traced import TracedModel

_PMF_BUDGET = 1e7  # density evaluations for one step's pmf; a fifth if each is a sum
_SOBOL_STEPS = 64  # beyond it, Sobol points are hardly more even than random ones
_SOBOL_POINTS = 2_000_000  # paths times steps; the draws are kept for the next call


@lru_cache(maxsize=256)
def _closed_form(model: TracedModel) -> str:
    """Return as much of the recursion's promise as the density allows.

    A skewed law lets the variance move the mean. A user's law of counts or durations may have a
    mean that is not linear, or a variance that is not quadratic, in its parameter `mean`.
    """
    density, promise, p = model.density, model.closed_form, Names(parameter)
    if model.target.is_variance:
        return promise if diff(density.mean(p), p.variance) is ZERO else "none"
    if promise != "none" and "mean" in model.dynamic:
        if diff(diff(density.mean(p), p.mean), p.mean) is not ZERO:
            return "none"
        if diff(diff(diff(density.variance(p), p.mean), p.mean), p.mean) is not ZERO:
            return "mean"
    return promise


class ModelPaths(PathLaw):
    """A model's law of the rows of `future`, whose y is all NaN, seen from a position.

    Standardised `residuals`, if given, are resampled in place of the density.
    """

    def __init__(
        self,
        process: Process,
        position: Position,
        future: Segment,
        sampling: Sampling,
        residuals: np.ndarray | None = None,
    ) -> None:
        self.process, self.position, self.future = process, position, future
        self._sampling, self.n_paths, self.residuals = sampling, sampling.n_paths, residuals
        self.horizon, self.has_density = len(future.y), process.model.has_density
        self.ceiling: np.ndarray | None = None  # of a simulated count's mean, on each step
        self._simulated: dict[tuple[int, bool], Paths] = {}
        self._closed = "variance" if self.horizon == 1 else _closed_form(process.model)
        if self._closed == "variance" and future.offset is not None and np.ptp(future.offset):
            self._closed = "mean"  # the weights of errors then change with time

    @cached_property
    def _fills(self) -> dict[str, float]:
        if self.horizon == 1 or self._closed == "none":
            return dict(self.process.model.neutral_fills)
        if self.future.y.ndim == 1 or not self.process.model.row.fills:
            return expected_fills(self.process, self.residuals)
        own = [expected_fills(self.process.of(k)) for k in range(self.future.y.shape[1])]
        return {name: np.array([fills[name] for fills in own]) for name in own[0]}  # type: ignore[misc]

    @cached_property
    def expected(self) -> Run:
        return self.process.run(self.position, self.future, self._fills)

    @property
    def discrete(self) -> bool:
        return self.process.model.support.discrete

    @cached_property
    def first(self) -> PredictiveDistribution:
        moving = {name: values[:1] for name, values in self.expected.moving.items()}
        return self.process.law(moving, self.residuals)

    @cached_property
    def _is_even(self) -> bool:
        """Whether Sobol points can drive the paths: they take one innovation of one law a step."""
        model, size = self.process.model, self.n_paths * self.horizon
        if self.horizon > _SOBOL_STEPS or not 256 * self.horizon <= size <= _SOBOL_POINTS:
            return False
        if self.residuals is not None:
            return True
        plain = model.has_density and not (model.user_densities or model.measures)
        return plain and model.target.is_variance and model.dynamic.keys() <= {"mean", "variance"}

    def _simulate(
        self, n: int, generator: np.random.Generator, shocks: np.ndarray | None, details: int
    ) -> Paths:
        rows = self.process, self.position, self.future
        return simulate(*rows, n, generator, shocks, details, self.ceiling)

    def _paths(self, details: int = SERIES, for_sum: bool = False) -> Paths:
        """Return simulated paths, with at least so many `details`, and made for a sum's tails."""
        for_sum = for_sum and self._is_even
        if self._closed != "variance" or self._sampling.shared_seed is not None:
            details = max(details, LAWS)  # they will be asked for
        details = max([details, *(own for own, summed in self._simulated if summed == for_sum)])
        if (details, for_sum) not in self._simulated:
            check_draws(n_paths=self._sampling.in_all or self.n_paths, steps=self.horizon)
            generator, innovations, weights = self._sampling.generator(), self.residuals, None
            if self._is_even:
                seed = self._sampling.shared_seed
                seed = int(generator.integers(2**62)) if seed is None else seed
                draws = sobol_draws(self.n_paths, self.horizon, seed, for_sum)
                innovations, weights = self._innovations(draws), draws.weights
            paths = self._simulate(self.n_paths, generator, innovations, details)
            self._simulated[details, for_sum] = paths._replace(weights=weights)
        return self._simulated[details, for_sum]

    def _innovations(self, draws: Draws) -> np.ndarray:
        """Return the innovations, which all origins between two refits of a backtest share."""
        if self.future.y.ndim > 1:
            raise ValueError("Each series of a cohort has its own table of innovations.")
        if self.residuals is not None:
            return draws.of_sample(self.residuals)
        return of_law(draws, self.process.model.density, (*self.process.static.items(),))

    @property
    def is_simulated(self) -> bool:
        return bool(self._simulated)

    def sample(self) -> Sample:
        paths = self._paths(for_sum=self.summed)
        return Sample(paths.y, paths.weights)

    def draw(self, n: int, generator: np.random.Generator) -> np.ndarray:
        return self._simulate(n, generator, self.residuals, SERIES).y

    def draw_with_states(self, n: int, generator: np.random.Generator) -> tuple[np.ndarray, Any]:
        drawn = self._simulate(n, generator, self.residuals, STATES)
        return drawn.y, drawn.paths

    def driven(self, shocks: np.ndarray, generator: np.random.Generator) -> np.ndarray:
        return self._simulate(len(shocks), generator, shocks, SERIES).y

    def expected_states(self) -> Mapping[str, np.ndarray]:
        exact = "variance" if self.process.model.target.is_variance else self._closed
        if self._closed == exact != "none":
            return self.expected.paths
        return {name: values.mean(axis=0) for name, values in self._paths(STATES).paths.items()}

    def report_doubts(self) -> None:
        model = self.process.model
        if self.horizon > 1 and model.target.is_variance and model.closed_form != "variance":
            if (variances := self._paths(LAWS).moving.get("variance")) is not None:
                most = max(0.1, 50 / self.n_paths)  # of the mean, that one path may make up
                swayed = variances.max(axis=0) > most * variances.sum(axis=0)
                if swayed.any():
                    report(finding(Code.VARIANCE_ON_ONE_PATH, step=swayed.argmax() + 1))

    def mean(self) -> np.ndarray:
        if self._closed == "none":
            means = self.process.law(self._paths(LAWS).moving).mean().mean(axis=0)
        else:
            means = self.expected.law.mean()
        return means.cumsum(axis=0) if self.summed else means

    @np.errstate(all="ignore")
    def var(self) -> np.ndarray:
        if self._closed == "variance":
            errors, weights = self._errors()
            # Means that stay below a ceiling cannot vary by more than it times their average.
            most = np.inf if self.ceiling is None else self.ceiling * self.expected.law.mean()
            exact = self.ceiling is None or (_spread(errors, weights) - errors <= most).all(axis=0)
            if errors.ndim > 1 or exact:
                total = _spread(errors, weights.cumsum(axis=0) if self.summed else weights)
                return np.where(exact, total, np.nan)
        paths = self._paths(LAWS)
        law = self.process.law(paths.moving)
        means, errors = law.mean(), law.var().mean(axis=0)
        if not self.summed:
            return errors + means.var(axis=0)
        # A sum's variance is its errors' variances, known better than by sampling, and the rest.
        surprises = paths.y - means
        rest = paths.y.cumsum(axis=1).var(axis=0) - surprises.cumsum(axis=1).var(axis=0)
        rest[0] = 0.0
        return errors.cumsum(axis=0) + rest

    def _errors(self) -> tuple[np.ndarray, np.ndarray]:
        """Return each step's error variance, and the weights by which errors move later means."""
        process, law = self.process, self.expected.law
        errors, means, weights = law.var(), law.mean(), np.zeros(law.shape)
        weights[0] = 1.0
        if self.horizon == 1 or not process.model.mean_moves:
            return errors, weights
        y, size = self.future.y.copy(), np.ceil(np.sqrt(errors[0]) / process.units.scale)
        y[0] = means[0] + size * process.units.scale
        moved = process.run(self.position, self.future._replace(y=y), self._fills).law.mean()
        weights[1:] = (moved[1:] - means[1:]) / (y[0] - means[0])
        if not process.model.target.is_variance:  # then a variance is quadratic in a mean
            moving = {
                name: np.multiply.outer([0.5, 1.0, 1.5], values[0])
                for name, values in self.expected.moving.items()
            }
            probe = process.law(moving)
            bend = np.diff(probe.var(), 2, 0)[0] / (2 * np.diff(probe.mean(), 1, 0)[0] ** 2)
            feedback = bend * _trimmed(weights)[:0:-1] ** 2
            for h in range(1, self.horizon if anywhere(abs(bend) > 1e-12) and len(feedback) else 0):
                errors[h] += dot(feedback[-h:], errors[max(h - len(feedback), 0) : h])
        return errors, weights

    def later_pdf(self, step: int, values: np.ndarray) -> np.ndarray:
        """Average the law of that step over the paths up to it."""
        paths = self._paths(LAWS, self.summed)
        sample = Sample(paths.y, paths.weights)
        offsets = sample.at(step - 1, True) if self.summed else np.zeros(self.n_paths)
        table, masses = np.array([offsets, *(v[:, step] for v in paths.moving.values())]), None
        if self.discrete:
            table, counts = np.unique(table, axis=1, return_counts=True)
            cost = 5 if leaves([self.process.model.term], "total") else 1
            if cost * table.shape[1] * len(values) > _PMF_BUDGET:
                return super().later_pdf(step, values)
            masses = counts / self.n_paths
        masses = sample.masses if masses is None else masses
        law = self.process.law(dict(zip(paths.moving, table[1:], strict=True)))
        chunks = np.array_split(values, 1 + len(values) * len(masses) // 50_000)
        return np.concatenate([law.pdf(chunk[:, None] - table[0]) @ masses for chunk in chunks])

    def count_range(self) -> tuple[float, float]:
        low, high = self.first.ppf(np.array([1e-12, 1 - 1e-12]))
        if self.horizon > 1:
            y, moving, *_ = self._paths(LAWS)
            earlier = y.cumsum(axis=1) - y if self.summed else np.zeros(y.shape)
            means = earlier + self.process.law(moving).mean()
            for pick, level in ((np.argmin, 1e-7), (np.argmax, 1 - 1e-7)):
                at = pick(means, axis=0), np.arange(self.horizon)
                furthest = self.process.law({name: own[at] for name, own in moving.items()})
                ends = earlier[at] + furthest.ppf(level)
                low, high = np.minimum(low, ends.min()), np.maximum(high, ends.max())
        return low, high


def _trimmed(weights: np.ndarray) -> np.ndarray:
    return weights[: np.nonzero(np.abs(weights) > 1e-9)[0][-1] + 1]


def _spread(errors: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return the variances of weighted sums of uncorrelated errors."""
    if (weights == 1).all():
        return errors.cumsum(axis=0)
    if errors.ndim == 1:
        return np.convolve(errors, _trimmed(weights) ** 2)[: len(errors)]
    return np.array([dot(errors[: h + 1], weights[h::-1] ** 2) for h in range(len(errors))])
