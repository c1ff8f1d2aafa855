"""A book's own tails, fitted to the returns that its holdings would have had.

Those returns, over the joint model's deviations, get a GJR-GARCH with Hansen's skewed t. It gives
the next row's law. The variance then moves on by `_DYNAMICS`, toward that of all those returns.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._densities.affine import LocationScale
from .._densities.catalogue import INNOVATIONS
from .._dependence.dynamic import Dependence
from .._dependence.laws import Moments
from .._dependence.recursion import Residuals
from .._fitting.fit import Fit
from .._fitting.training import train
from .._laws.density import PredictiveDistribution
from .._laws.paths import Sampling
from .._laws.serial import SerialPaths
from .._model.forecast import ModelPaths
from .._model.process import Position, Process
from .._model.sample import Segment
from .._rows.store import Rows
from .._rows.table import Table
from .._utils.lazy import cached_property
from .._utils.notices import Collected

_LAW = LocationScale(INNOVATIONS["hansen"])
_MEMORY = {"beta": 0.92}  # its estimate is often near 0 or 1, and forecasts worse
_LARGEST = 10.0  # deviations in the fit, so that one crash does not decide it
# The joint model answers a shock too, and the two answers multiply. So these limit the second.
_LARGEST_NEWS, _LARGEST_VARIANCE = 4.0, 4.0
_YEAR = 250  # rows; fewer cannot tell the tails and how they move, which are then held:
_USUAL_SHAPE = {"xi": 0.15, "skew": 0.0}
_STILL = {"alpha": 0.0, "gamma": 0.0, "beta": 0.0}
# Estimates of these, from a few years of one book, give worse ten-day quantiles than held values.
_DYNAMICS = {"alpha": 0.02, "gamma": 0.05, "beta": 0.942}
_CLEAR = 2.0  # standard errors; a smaller serial correlation counts as none
_CELLS = 4_000_000  # numbers held at once for the holdings of a book that changes


class Tails(NamedTuple):
    """What the calibration of one set of holdings makes of some rows."""

    shape: tuple[float, ...]  # in the order of `_USUAL_SHAPE`
    variances: np.ndarray  # on each row and the next, as a multiple of the joint model's
    residuals: Callable[[], np.ndarray]  # of the training rows


def laws_of(variances: np.ndarray, shapes: np.ndarray) -> PredictiveDistribution:
    """Return the laws of some rows, given a variance and a `Tails.shape` for each."""
    moving = {"mean": np.zeros(len(variances)), "variance": variances}
    return PredictiveDistribution(_LAW, moving | dict(zip(_USUAL_SHAPE, shapes.T, strict=True)), {})


class Calibration:
    """Fits the tails of any holdings on a book's training rows, when they are first needed.

    `dependence` stands before the first row. `model` makes the GJR-GARCH from some options.
    `units` has the return, in the book's units, that one unit held earns from a series' return of
    1. For shares it is at the last training row's prices, and of a share before any split.
    """

    def __init__(
        self,
        training: Callable[[], Moments],
        dependence: Dependence,
        units: np.ndarray,
        model: Callable[..., Any],
    ) -> None:
        self._training, self._dependence, self._model = training, dependence, model
        self.units, self._fits = units, dict[bytes, Process]()

    def __reduce__(self) -> tuple[Any, ...]:
        return Calibration, (self._training, self._dependence, self.units, self._model)

    @cached_property
    def training(self) -> Moments:
        return self._training()

    def _standardised(self, holdings: np.ndarray, moments: Moments) -> np.ndarray:
        """Return the returns of each row of holdings over their deviations.

        Both are of the series that have a return on a row, so a late listing leaves no hole.
        """
        weights, seen = holdings * self.units, ~np.isnan(moments.y)
        spreads = np.where(seen, moments.std, 0.0)
        variances = self._dependence.variances_of(Residuals(moments.z), spreads, weights)
        returns = weights @ np.where(seen, moments.y, 0.0)
        standardised = returns / np.sqrt(np.where(variances > 0, variances, np.nan))
        return standardised.clip(-_LARGEST, _LARGEST)

    def _fit(self, y: np.ndarray, **options: Any) -> Fit:
        setup = self._model(**options).setup()
        with Collected():  # the margins have reported what is odd in these rows
            return train(setup, setup.sample(Rows(Table(y))))

    def _process(self, y: np.ndarray) -> Process:
        if np.count_nonzero(y == y) >= _YEAR and (fit := self._fit(y, fixed=_MEMORY)).converged:
            return fit.process
        return self._fit(y, fixed=_USUAL_SHAPE | _STILL).process

    def tails(self, holdings: np.ndarray, moments: Moments) -> Iterator[Tails]:
        """Yield the tails of each row of holdings, on rows that start where training did."""
        size, n = (
            max(_CELLS // max(len(moments.y) ** 2, moments.y.shape[1]), 1),
            self.training.y.shape[1],
        )
        has_training = np.array_equal(np.array(moments)[:, :, :n], self.training, equal_nan=True)
        for first in range(0, len(holdings), size):
            some = holdings[first : first + size]
            histories = self._standardised(some, moments)
            samples = histories[:, :n] if has_training else self._standardised(some, self.training)
            for own, sample, y in zip(some, samples, histories, strict=True):
                if (key := own.tobytes()) not in self._fits:
                    self._fits[key] = self._process(sample)
                process = self._fits[key]
                news = Segment.of(np.append(y.clip(-_LARGEST_NEWS, _LARGEST_NEWS), np.nan))
                most = _LARGEST_VARIANCE * process.units.scale**2
                variances = np.minimum(process.run(process.start, news).law.var(), most)
                shape = tuple(process.static[name] for name in _USUAL_SHAPE)
                yield Tails(shape, variances, partial(_residuals, process, sample))

    def dynamics(self, holdings: np.ndarray, tails: Tails) -> "Dynamics":
        """Return how the risk of some holdings moves over several rows."""
        y, _, std = self.training
        weights, shape = holdings * self.units, dict(zip(_USUAL_SHAPE, tails.shape, strict=True))
        seen = np.abs(weights) @ np.where(np.isnan(y), 0.0, std)
        whole = np.abs(weights) @ std / np.where(seen > 0, seen, np.nan)  # for the series absent
        returns = weights @ np.nan_to_num(y) * whole
        process = self._fit(returns, fixed=shape | _DYNAMICS, targeting=True).process
        return Dynamics(process, residuals := tails.residuals(), _serial_correlation(residuals))


class Dynamics(NamedTuple):
    """The model of some holdings' own returns, with the shape of their `Tails`."""

    process: Process
    residuals: np.ndarray
    correlation: float  # between one row's return and the next

    def ahead(self, variance: float, sizes: np.ndarray, sampling: Sampling) -> SerialPaths:
        """Return the law of some rows, given the first one's variance. `sizes` multiply them."""
        process, (state,) = self.process, self.process.model.updates
        position = Position({state: np.array([variance / process.units.scale**2])}, None)
        future = Segment.of(np.full(len(sizes), np.nan))
        pool = self.residuals if sampling.bootstrap else None
        paths = ModelPaths(process, position, future, sampling, pool)
        return SerialPaths(paths, sizes, self.correlation)


def _residuals(process: Process, y: np.ndarray) -> np.ndarray:
    return process.run(process.start, Segment.of(y)).residuals()[y == y]


def _serial_correlation(residuals: np.ndarray) -> float:
    """Return the first autocorrelation, shrunk toward 0 by Breiman's (1995) garrote."""
    centred = residuals - residuals.mean()
    correlation = centred[1:] @ centred[:-1] / (centred @ centred)
    evidence = len(centred) * correlation**2 / _CLEAR**2
    return float(np.clip(correlation * (1 - 1 / evidence), -0.5, 0.5)) if evidence > 1 else 0.0
