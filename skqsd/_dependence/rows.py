"""The joint one-step law of several series on some rows."""

from collections.abc import Hashable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from .._densities.affine import LocationScale
from .._densities.student import StudentT
from .._laws.base import Law
from .._laws.density import PredictiveDistribution
from .._laws.several import SeriesLaws
from .._rows.weights import fixed_weights
from .._utils.lazy import cached_property
from .._utils.several import Arrangement
from .dynamic import Dependence, refuse_size
from .gaps import Residuals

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
