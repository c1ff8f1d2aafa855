"""`PathLaw`: the law of the rows ahead, step by step or summed."""

from __future__ import annotations

import copy
from collections.abc import Callable, Hashable, Mapping, Sequence
from operator import methodcaller
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from .._utils.checks import whole
from .._utils.lazy import cached_property
from .._utils.notices import Code, finding, report
from .._utils.statistics import (
    as_generator,
    check_levels,
    sort_tails,
    tail_statistics,
    weighted_tail_statistics,
)
from .base import Law, as_series, check_draws
from .ranked import COARSE, FINE, crps_of_sample

DEFAULT_PATHS = 10_000
_KERNEL_WIDTH = 0.5  # interquartile ranges: Silverman's rule, for a kernel of variance 2
_RANKED_PATHS = 2048  # enough for a CRPS; the first so many Sobol points are evenly spread


def checked(values: np.ndarray) -> np.ndarray:
    """Return `values` unchanged, warning with the first row that is not finite, if any."""
    if not np.isfinite(values).all():
        first = int((~np.isfinite(values)).reshape(len(values), -1).any(axis=1).argmax())
        report(finding(Code.NOT_FINITE, first=first))
    return values


class Guard:
    """Warns if a law's results are not finite. `RangeGuard` also checks their size."""

    def finite(self, table: np.ndarray) -> np.ndarray:
        return checked(table)

    def checked(
        self, table: np.ndarray, powers: Sequence[int], cumulative: bool = False
    ) -> np.ndarray:
        """Return forecasts, a row for each step, after warning of any that cannot be trusted.

        `powers` has 1 for each column that is in the series' units, and 2 for a variance.
        """
        return self.finite(table)

    def checked_paths(self, paths: np.ndarray) -> np.ndarray:
        return checked(paths.T).T


class NoGuard(Guard):
    """A guard that allows NaN, for outputs such as a portfolio's before its first weights."""

    def finite(self, table: np.ndarray) -> np.ndarray:
        return table


class Sampling(NamedTuple):
    """How to simulate, where a law has no closed form."""

    n_paths: int = DEFAULT_PATHS
    seed: tuple[int, ...] = (0,)
    # Whether to resample the training residuals. None follows the model's `innovations`.
    bootstrap: bool | None = None
    # Laws with the same one use the same Sobol points, which are then made only once.
    shared_seed: int | None = None
    in_all: int | None = None  # the paths of the whole mixture, if these are one member's share

    def generator(self) -> np.random.Generator:
        """Return a new generator, so that no result depends on what was asked for before it."""
        return np.random.default_rng(self.seed)


class Sample(NamedTuple):
    """Simulated values as (paths, steps), with the paths' weights if they are not equal."""

    values: np.ndarray
    weights: np.ndarray | None = None

    @property
    def masses(self) -> np.ndarray:
        n = len(self.values)
        return np.full(n, 1 / n) if self.weights is None else self.weights

    def at(self, step: int, summed: bool) -> np.ndarray:
        if summed:
            return np.einsum("ij->i", self.values[:, : step + 1])  # `sum` is slow on a short axis
        return self.values[:, step]


class PathLaw(Law):
    """The law of the rows ahead, with a row for each step.

    A subclass gives the moments, a sample and new draws. Quantiles, shortfalls and probabilities
    are worked out here: exactly on the first step, and from the sample on later ones. If `summed`,
    a row is of the sum up to its step. `index` labels the steps.
    """

    horizon: int
    index: pd.Index | None = None
    summed = False
    _laws: Sequence[PathLaw] = ()  # those that it is made of, and which are summed with it
    guard = Guard()
    # If the data say nothing of some steps: the positions of the others, and their own law.
    known: tuple[np.ndarray, PathLaw] | None = None

    @property
    def first(self) -> Law | None:
        """The exact law of the first step, as one row, if it is known."""
        raise NotImplementedError

    @property
    def shape(self) -> tuple[int, ...]:
        return (self.horizon,)

    @property
    def is_simulated(self) -> bool:
        return any(own.is_simulated for own in self._laws)

    @property
    def is_consecutive(self) -> bool:
        """Whether no step of the model passes between the rows."""
        return not isinstance(self, SomeSteps) and all(own.is_consecutive for own in self._laws)

    def sample(self) -> Sample:
        """Return the paths from which the tails are read. It is the same on every call."""
        raise NotImplementedError

    def draw(self, n: int, generator: np.random.Generator) -> np.ndarray:
        """Return n new, equally likely paths of single steps, as (paths, steps)."""
        raise NotImplementedError

    def cumulative(self) -> PathLaw:
        """Return the law of the sum up to each step."""
        law = copy.copy(self)
        law.summed, law._laws = True, [own.cumulative() for own in self._laws]
        law.made_by = methodcaller("cumulative"), (self,)
        return law

    def paths(self, n: int, random_state: Any = None) -> np.ndarray:
        """Draw n whole paths, as an array of shape (n, steps)."""
        check_draws(n_paths=whole("n_paths", n, 1), steps=self.horizon)
        values = self.guard.checked_paths(self.draw(n, as_generator(random_state)))
        return as_series(values.cumsum(axis=1) if self.summed else values, self.discrete)

    def rvs(self, size: int | None = None, random_state: Any = None) -> np.ndarray:
        """Draw one path, or an array of shape (size, steps)."""
        drawn = self.paths(1 if size is None else size, random_state)
        return drawn[0] if size is None else drawn

    def shifted(self, by: float) -> PathLaw:
        """Return the law of the paths with a constant added to every step."""
        law = SomeSteps(self, np.arange(self.horizon), by)
        law.index = self.index
        return law

    def some_steps(self, steps: np.ndarray) -> PathLaw:
        """Return the law of some of the steps. The others pass, but count in no sum."""
        return SomeSteps(self, steps)

    def ppf(self, q: Any) -> np.ndarray:
        return as_series(self._by_level(q, 0), self.discrete)

    def expected_shortfall(self, q: Any) -> np.ndarray:
        return self._by_level(q, 1)

    def _by_level(self, q: Any, which: int) -> np.ndarray:
        wanted = self._by_row(check_levels(q, "q"))
        levels, at = np.unique(wanted, return_inverse=True)
        return self.tails(levels)[which][at.reshape(wanted.shape), np.arange(self.horizon)]

    def cdf(self, x: Any) -> np.ndarray:
        return self._by_step(self.cdf_at, x)

    def pdf(self, x: Any) -> np.ndarray:
        return self._by_step(self.pdf_at, x)

    @np.errstate(divide="ignore")
    def logpdf(self, x: Any) -> np.ndarray:
        return np.log(self.pdf(x))

    def _by_row(self, given: np.ndarray) -> np.ndarray:
        return np.broadcast_to(given, np.broadcast_shapes(self._per_row(given).shape, self.shape))

    def _by_step(self, function: Callable[[int, np.ndarray], np.ndarray], x: Any) -> np.ndarray:
        x = self._by_row(np.asarray(x, float))
        table = x.reshape(-1, self.horizon)
        found = np.full(table.shape, np.nan)
        for step, values in enumerate(table.T):
            if (known := ~np.isnan(values)).any():
                found[known, step] = function(step, values[known])
        return found.reshape(x.shape)

    # What follows serves the library's own functions of a law.

    def tails(
        self, levels: np.ndarray, steps: Sequence[int] | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the quantiles and the shortfalls of some steps, each as (levels, steps)."""
        steps = range(self.horizon) if steps is None else steps
        tails = np.empty((2, len(levels), len(steps)))
        exact = self.first if len(levels) and steps[0] == 0 else None
        if exact is not None:
            tails[:, :, :1] = exact.tails(levels)
        if len(levels) and len(later := steps[exact is not None :]):
            tails[:, :, -len(later) :] = self._sampled_tails(levels, later)
        return tails[0], tails[1]

    def _sampled_tails(self, levels: np.ndarray, steps: Sequence[int]) -> np.ndarray:
        sample = self.sample()
        if sample.weights is not None:
            own = [sample.at(step, self.summed) for step in steps]
            return np.dstack([weighted_tail_statistics(v, sample.weights, levels) for v in own])
        values = np.ascontiguousarray(sample.values.T)
        ordered = (values.cumsum(axis=0) if self.summed else values)[list(steps)]
        sort_tails(ordered, levels)
        return np.swapaxes(tail_statistics(ordered, levels), 1, 2)

    def cdf_at(self, step: int, values: np.ndarray) -> np.ndarray:
        if step == 0 and self.first is not None:
            return self.first.cdf(values)
        sample = self.sample()
        drawn, masses = sample.at(step, self.summed), sample.masses
        return np.minimum([masses @ (drawn <= value) for value in values], 1.0)

    def pdf_at(self, step: int, values: np.ndarray) -> np.ndarray:
        if step == 0 and self.first is not None:
            return self.first.pdf(values)
        return self.later_pdf(step, values)

    def later_pdf(self, step: int, values: np.ndarray) -> np.ndarray:
        """Estimate a step's density from the simulated paths, by frequencies or a kernel.

        The kernel is a t with 4 degrees of freedom. A normal one would give an outcome beyond
        every path no chance at all.
        """
        sample = self.sample()
        drawn, masses = sample.at(step, self.summed), sample.masses
        if self.discrete:
            order = drawn.argsort()
            below, drawn = np.append(0.0, masses[order].cumsum()), drawn[order]
            return below[drawn.searchsorted(values, "right")] - below[drawn.searchsorted(values)]
        width = _KERNEL_WIDTH * stats.iqr(drawn) * len(drawn) ** -0.2
        return np.array([masses @ stats.t.pdf(value, 4, drawn, width) for value in values])

    def crps_at(self, step: int, values: np.ndarray) -> np.ndarray:
        if step == 0 and self.first is not None:
            return self.first.taken(np.zeros(len(values), int)).crps(values, COARSE)
        sample = self.thinned()
        return crps_of_sample(sample.at(step, self.summed), values, sample.weights)

    def thinned(self) -> Sample:
        """Return the first paths of the sample, which are quicker to sort than all."""
        values, weights = self.sample()
        return Sample(values[:_RANKED_PATHS], None if weights is None else weights[:_RANKED_PATHS])

    def count_range(self) -> tuple[float, float]:
        """Return the smallest and the largest count that is worth a place in a pmf."""
        values = self.sample().values
        values = values.cumsum(axis=1) if self.summed else values
        ends: Any = [] if self.first is None else self.first.ppf(np.array([1e-12, 1 - 1e-12]))
        return min(values.min(), *ends, np.inf), max(values.max(), *ends, -np.inf)

    def expected_states(self) -> Mapping[str, np.ndarray]:
        return {}

    def draw_with_states(self, n: int, generator: np.random.Generator) -> tuple[np.ndarray, Any]:
        raise ValueError("paths=True needs one model. Simulate the members of this one apart.")

    def driven(self, shocks: np.ndarray, generator: np.random.Generator) -> np.ndarray:
        """Return the paths that some standardised residuals make. Both are (paths, steps)."""
        return self.mean() + self.std() * shocks

    def report_doubts(self) -> None:
        """Warn if a forecast that a user has asked for rests on too little."""

    def taken(self, rows: slice | np.ndarray | int) -> Law:
        return AtSteps(self, np.atleast_1d(np.arange(self.horizon)[rows]).tolist())

    def frames(self, make: Callable[[PathLaw], pd.DataFrame]) -> pd.DataFrame:
        return make(self)

    def by_series(self) -> Mapping[Hashable, PathLaw]:
        """Return each series' law. A lone series has the name None."""
        return {None: self}


class AtSteps(PathLaw):
    """Some steps of a `PathLaw`, each alone and without paths, as a backtest judges them."""

    def __init__(self, law: PathLaw, steps: Sequence[int]) -> None:
        self._law, self._steps, self.horizon = law, steps, len(steps)

    @property
    def discrete(self) -> bool:
        return self._law.discrete

    @cached_property
    def _moments(self) -> np.ndarray:
        law = self._law
        table = law.guard.checked(np.column_stack([law.mean(), law.var()]), [1, 2], law.summed)
        return table[self._steps]

    def mean(self) -> np.ndarray:
        return self._moments[:, 0]

    def var(self) -> np.ndarray:
        return self._moments[:, 1]

    def tails(self, levels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:  # type: ignore[override]
        return self._law.tails(levels, self._steps)

    def ppf(self, q: Any) -> np.ndarray:
        return self.tails(np.ravel(q))[0].reshape(*np.shape(q)[:-1], -1)

    def cdf_at(self, step: int, values: np.ndarray) -> np.ndarray:
        return self._law.cdf_at(self._steps[step], values)

    def pdf_at(self, step: int, values: np.ndarray) -> np.ndarray:
        return self._law.pdf_at(self._steps[step], values)

    def crps(self, x: np.ndarray, step: float = FINE) -> np.ndarray:
        return self._by_step(lambda k, values: self._law.crps_at(self._steps[k], values), x)


class SomeSteps(PathLaw):
    """A selection of another `PathLaw`'s steps, such as the open days, shifted by a constant."""

    def __init__(self, law: PathLaw, steps: np.ndarray, by: float = 0.0) -> None:
        self._law, self._steps, self._by, self.horizon = law, steps, by, len(steps)
        self.summed, self.guard = law.summed, Guard() if by else law.guard
        self._are_all = len(steps) == law.horizon
        self._others_count = not self._are_all  # if not, the other law can do its own sums

    @property
    def _source(self) -> PathLaw:
        return self._law.cumulative() if self.summed and not self._others_count else self._law

    @property
    def first(self) -> Law | None:
        first = None if self._steps[0] else self._law.first
        return first.shifted(self._by) if first is not None and self._by else first

    @property
    def discrete(self) -> bool:
        return self._law.discrete

    def mean(self) -> np.ndarray:
        means = self._source.mean()[self._steps]
        means = means.cumsum() if self.summed and self._others_count else means
        return means + self._by * (np.arange(self.horizon) * self.summed + 1)

    def var(self) -> np.ndarray:
        variances = self._source.var()[self._steps]
        if not (self.summed and self._others_count):
            return variances
        values = self.sample().values  # only the covariances are taken from the sample
        return variances.cumsum() + values.cumsum(axis=1).var(axis=0) - values.var(axis=0).cumsum()

    def sample(self) -> Sample:
        values, weights = self._source.sample()
        return Sample(values[:, self._steps] + self._by, weights)

    def later_pdf(self, step: int, values: np.ndarray) -> np.ndarray:
        if self.summed and step and self._others_count:
            return super().later_pdf(step, values)
        values = values - self._by * (step * self.summed + 1)
        return self._source.later_pdf(int(self._steps[step]), values)

    def draw(self, n: int, generator: np.random.Generator) -> np.ndarray:
        return self._law.draw(n, generator)[:, self._steps] + self._by

    def driven(self, shocks: np.ndarray, generator: np.random.Generator) -> np.ndarray:
        if not self._are_all:
            return super().driven(shocks, generator)
        return self._law.driven(shocks, generator) + self._by

    def draw_with_states(self, n: int, generator: np.random.Generator) -> tuple[np.ndarray, Any]:
        values, states = self._law.draw_with_states(n, generator)
        picked = {name: own[:, self._steps] for name, own in states.items()}
        return values[:, self._steps] + self._by, picked

    def expected_states(self) -> Mapping[str, np.ndarray]:
        return {name: own[self._steps] for name, own in self._law.expected_states().items()}

    def report_doubts(self) -> None:
        self._law.report_doubts()
