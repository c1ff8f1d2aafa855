"""The joint law of several series, row by row or on the rows ahead, and that of a weighted sum."""

import copy
from collections.abc import Hashable, Iterator, Mapping, Sequence
from functools import partial
from operator import methodcaller
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._densities.affine import LocationScale
from .._densities.student import StudentT
from .._laws.base import Law
from .._laws.density import EmpiricalDistribution, PredictiveDistribution
from .._laws.paths import PathLaw, Sample, Sampling, SomeSteps, checked
from .._laws.several import SeriesLaws, SeriesPaths
from .._laws.tables import forecast_table
from .._rows.markets import fixed_weights
from .._utils.lazy import cached_property
from .._utils.notices import Collected, Finding, report
from .._utils.several import Arrangement, generators
from .dynamic import Dependence, refuse_size
from .recursion import Residuals

_STUDENT = LocationScale(StudentT())  # which is the normal where xi is 0
_FEWER_ROWS = (
    "Pass fewer rows at a time: dated rows find their place. For the variance of a weighted sum, "
    "use Portfolio."
)


def law_of_sum(mean: np.ndarray, variance: np.ndarray, xi: float) -> PredictiveDistribution:
    """Return a weighted sum's law: t with 1/xi degrees of freedom, or normal at xi = 0."""
    return PredictiveDistribution(_STUDENT, {"mean": mean, "variance": variance}, {"xi": xi})


class Moments(NamedTuple):
    """Returns with their one-step means and standard deviations, each as (series, rows)."""

    y: np.ndarray  # NaN where a margin has no density
    mean: np.ndarray
    std: np.ndarray

    @property
    def z(self) -> np.ndarray:
        return np.asarray((self.y - self.mean) / self.std)


class JointLaws(SeriesLaws):
    """Each row's joint distribution. Inherited methods give each series' marginal law.

    The filter of `dependence` stands before the first row. The columns of `arrangement` include the
    series without a fit. `shown` lists the rows that are in the outputs.
    """

    def __init__(
        self, moments: Moments, dependence: Dependence, arrangement: Arrangement, shown: np.ndarray
    ) -> None:
        self.moments, self.dependence, self.shown = moments, dependence, shown
        self._arrangement = arrangement

    @cached_property
    def _laws(self) -> Mapping[Hashable, Law]:  # type: ignore[override]
        mean, std = self.moments.mean[:, self.shown], self.moments.std[:, self.shown]
        names, xi = self.dependence.names, self.dependence.xi
        return {name: law_of_sum(mean[i], std[i] ** 2, xi) for i, name in enumerate(names)}

    @cached_property
    def _residuals(self) -> Residuals:
        return Residuals(self.moments.z)

    @property
    def _series(self) -> pd.Index:
        assert self._arrangement.columns is not None
        return self._arrangement.columns

    def project(self, weights: Any) -> Law:
        """Return each row's law of a weighted sum of the series. `weights` are by name."""
        held = fixed_weights(weights, list(self._series), self.dependence.names)
        return self.of_sum(np.broadcast_to(held[:, None], self.moments.y.shape))

    def of_sum(self, weights: np.ndarray) -> Law:
        """Return each row's law of a weighted sum, for weights as (fitted series, rows)."""
        self.dependence.check_known(weights[:, self.shown] != 0)
        mean, exposures = (np.where(weights != 0, weights * own, 0.0) for own in self.moments[1:])
        ones = np.ones((1, len(mean)))
        (variance,) = self.dependence.variances_of(self._residuals, exposures, ones)
        return law_of_sum(mean.sum(axis=0), variance, self.dependence.xi).taken(self.shown)

    def joint_logpdf(self) -> np.ndarray:
        """Return each row's log density of the returns observed on it; NaN if there are none."""
        seen = self._residuals.seen > 0
        terms = self.dependence.correlations.terms(self._residuals, self.dependence.q)
        terms -= np.log(np.where(seen, self.moments.std, 1.0)).sum(axis=0)
        return np.where(seen.any(axis=0), terms, np.nan)[self.shown]

    def correlation_blocks(self) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield some rows' positions and the fitted series' correlations on them, in blocks."""
        for at, matrices in self.dependence.correlations.path(self._residuals, self.dependence.q):
            rows = np.intersect1d(np.arange(at.start, at.stop), self.shown)
            yield rows, matrices[rows - at.start]

    def covariance(self) -> np.ndarray:
        """Return each row's covariance matrix, as (rows, series, series)."""
        n, std = len(self._series), self.moments.std.T
        refuse_size(len(self) * n * n, "These covariance matrices", _FEWER_ROWS)
        out = np.empty((len(self), n, n))
        for rows, matrices in self.correlation_blocks():
            matrices = matrices * (std[rows, :, None] * std[rows, None, :])
            out[self.shown.searchsorted(rows)] = self.dependence.in_full(matrices, self._series)
        return out

    def correlations(self) -> np.ndarray:
        """Return each row's correlations, with a column for each pair."""
        i, j = np.triu_indices(len(self._series), 1)
        refuse_size(len(self) * len(i), "These correlations", _FEWER_ROWS)
        out = np.empty((len(self), len(i)))
        for rows, matrices in self.correlation_blocks():
            full = self.dependence.in_full(matrices, self._series)
            out[self.shown.searchsorted(rows)] = full[:, i, j]
        return out


class JointPaths(SeriesPaths):
    """The joint forecast of several series. Inherited methods give each series' marginal law.

    `margins` holds each fitted series' own law, and `series` also names those without a fit.
    `trades` marks the steps on which each fitted series has a return; on the others it earns 0.
    `shown` lists the steps that are in the outputs, if not all are.
    """

    def __init__(
        self,
        margins: Mapping[Hashable, PathLaw],
        dependence: Dependence,
        series: Sequence[Hashable],
        sampling: Sampling,
        trades: np.ndarray,
        shown: np.ndarray | None = None,
    ) -> None:
        super().__init__({name: partial(self._alone, i) for i, name in enumerate(margins)}, series)
        self.dependence, self.sampling, self._margins = dependence, sampling, list(margins.values())
        self.horizon, self._trades, self._shown = self._margins[0].horizon, trades, shown
        self._moments: dict[tuple[int, bool], np.ndarray] = {}

    def some_steps(self, steps: np.ndarray) -> "JointPaths":
        margins = dict(zip(self.dependence.names, self._margins, strict=True))
        trades = self._trades & np.isin(np.arange(self.horizon), steps)
        return JointPaths(margins, self.dependence, self._names, self.sampling, trades, steps)

    def of_sum(self, weights: np.ndarray, doubts: Sequence[Finding] = ()) -> PathLaw:
        """Return the law of a weighted sum of the fitted series, on the steps that are shown."""
        law = SumPaths(self, weights, doubts)
        return law if self._shown is None else SomeSums(law, self._shown)

    def _alone(self, i: int) -> PathLaw:
        return self.of_sum(np.eye(1, len(self._margins), i)[0])

    def project(self, weights: Any) -> PathLaw:
        """Return the law of a weighted sum of the series. `weights` are by name."""
        law = self.of_sum(fixed_weights(weights, self._names, self.dependence.names))
        law.summed, law.index = self.summed, self.index
        law.made_by = methodcaller("project", copy.copy(weights)), (self,)
        return law

    def moments(self, which: np.ndarray, summed: bool) -> tuple[np.ndarray, np.ndarray]:
        """Return some series' means and the standard deviation of each step's contribution."""
        for i in which.tolist():
            if (i, summed) not in self._moments:
                law = self._margins[i].cumulative() if summed else self._margins[i]
                with Collected() as findings:
                    law.report_doubts()
                    self._moments[i, summed] = forecast_table(law, np.empty(0))
                report(*(found.about(self.dependence.names[i]) for found in findings))
        means, variances = np.array([self._moments[i, summed] for i in which.tolist()]).T
        if summed:  # a step's share of the sum's variance, with any ARMA effects
            means, variances = (np.diff(own, axis=0, prepend=0.0) for own in (means, variances))
        trades = self._trades[which].T
        means, variances = np.where(trades, means, 0.0), np.where(trades, variances, 0.0)
        return means.cumsum(axis=0) if summed else means, np.sqrt(variances.clip(min=0.0))

    def covariance(self) -> np.ndarray:
        """Return the covariance matrix of each step, or sum, as (steps, series, series)."""
        series = pd.Index(self._names)
        refuse_size(self.horizon * len(series) ** 2, "These matrices", "Shorten the horizon.")
        stds = self.moments(np.arange(len(self._margins)), self.summed)[1]
        out = np.empty((self.horizon, len(series), len(series)))
        for step, matrix in enumerate(self.dependence.ahead(self.horizon)):
            out[step] = self.dependence.in_full(matrix * np.outer(stds[step], stds[step]), series)
        out = np.cumsum(out, axis=0, out=out) if self.summed else out
        return out if self._shown is None else out[self._shown]

    def returns(self, n: int, generator: np.random.Generator) -> list[np.ndarray]:
        """Draw each fitted series' returns, as (paths, steps)."""
        drawn = self.dependence.draw((n, self.horizon), bool(self.sampling.bootstrap), generator)
        own = generators(generator)
        for i, (name, shocks) in enumerate(zip(self.dependence.names, drawn, strict=True)):
            shocks[:] = np.where(self._trades[i], self._margins[i].driven(shocks, own(name)), 0.0)
        return list(drawn)

    @cached_property
    def simulated(self) -> list[np.ndarray]:
        return self.returns(self.sampling.n_paths, self.sampling.generator())

    def _draw(self, n: int, generator: np.random.Generator) -> Mapping[Hashable, np.ndarray]:
        drawn = zip(self.dependence.names, self.returns(n, generator), strict=True)
        at = slice(None) if self._shown is None else self._shown
        return {name: checked((y.cumsum(axis=1) if self.summed else y)[:, at]) for name, y in drawn}


class SumPaths(PathLaw):
    """The law of a weighted sum on the rows ahead, with the same weights throughout.

    `doubts` are findings that `report_doubts` turns into warnings.
    """

    def __init__(
        self, joint: JointPaths, weights: np.ndarray, doubts: Sequence[Finding] = ()
    ) -> None:
        self._joint, self._all, self._doubts = joint, weights.copy(), doubts
        self._held = np.flatnonzero(weights) if weights.any() else np.zeros(1, int)
        self.horizon = joint.horizon
        self._weights = weights[self._held]
        joint.dependence.check_known(weights[:, None] != 0)

    def some_steps(self, steps: np.ndarray) -> PathLaw:
        return self._joint.some_steps(steps).of_sum(self._all, self._doubts)

    @property
    def discrete(self) -> bool:
        return False

    def mean(self) -> np.ndarray:
        return np.asarray(self._joint.moments(self._held, self.summed)[0] @ self._weights)

    def _covariances(self, steps: int) -> np.ndarray:
        """Return each position's covariance with the sum, as (steps, positions)."""
        exposures = self._joint.moments(self._held, self.summed)[1][:steps] * self._weights
        if len(self._held) == 1:
            return np.asarray(exposures**2)
        at = np.ix_(self._held, self._held) if len(self._held) < len(self._all) else ...
        pairs = zip(exposures, self._joint.dependence.ahead(steps), strict=True)
        return np.array([own * (matrix[at] @ own) for own, matrix in pairs])

    def var(self) -> np.ndarray:
        steps = self._covariances(self.horizon).sum(axis=1)
        return steps.cumsum() if self.summed else steps

    @cached_property
    def first(self) -> Law:
        mean, variance = self.mean()[:1], self._covariances(1).sum(axis=1)
        law = law_of_sum(mean, variance, self._joint.dependence.xi)
        if not (self._joint.sampling.bootstrap and variance.all()):
            return law
        residuals = (self._every_date().sum(axis=0) - mean) / variance**0.5
        return EmpiricalDistribution.like(law, residuals)

    def _every_date(self) -> np.ndarray:
        """Return each position's next return under each bootstrap date: (positions, dates)."""
        means, stds = self._joint.moments(self._held, self.summed)
        returns = means[0] + stds[0] * self._joint.dependence.next_residuals()[:, self._held]
        return np.asarray(returns * self._weights).T

    def _summed_over(self, returns: Sequence[np.ndarray]) -> np.ndarray:
        return np.asarray(sum(self._all[i] * returns[i] for i in self._held.tolist()))

    @cached_property
    def _sample(self) -> Sample:
        return Sample(self._summed_over(self._joint.simulated))

    def sample(self) -> Sample:
        return self._sample

    thinned = sample

    def draw(self, n: int, generator: np.random.Generator) -> np.ndarray:
        return self._summed_over(self._joint.returns(n, generator))

    def report_doubts(self) -> None:
        report(*self._doubts)

    def contributions(self, level: float) -> np.ndarray:
        """Return each series' contribution to the expected shortfall over the whole horizon."""
        parts = np.zeros(len(self._all))
        if self.horizon == 1 and not self._joint.sampling.bootstrap:
            means = self._joint.moments(self._held, self.summed)[0][0] * self._weights
            shares, beyond = self._covariances(1)[0], self.first.expected_shortfall(level)[0]
            parts[self._held] = means + shares / (shares.sum() or 1.0) * (beyond - means.sum())
            return parts
        if self.horizon == 1:
            results = self._every_date()
        else:
            totals = [self._joint.simulated[i].sum(axis=1) for i in self._held]
            results = self._weights[:, None] * np.array(totals)
        order = np.argsort(results.sum(axis=0))[:: 1 if level <= 0.5 else -1]
        size = min(level, 1 - level) * len(order)  # the outcome on the edge counts in part
        parts[self._held] = results[:, order] @ np.clip(size - np.arange(len(order)), 0, 1) / size
        return parts


class SomeSums(SomeSteps):
    """Some steps of a `SumPaths`, which earns 0 on the others."""

    def __init__(self, law: SumPaths, steps: np.ndarray) -> None:
        super().__init__(law, steps)
        self.contributions, self._others_count = law.contributions, False
