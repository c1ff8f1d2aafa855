"""`Law`, the one type that every estimator forecasts."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from .._utils.statistics import check_levels
from .ranked import FINE, crps_of_law

MAX_DRAWS = 50_000_000  # paths times steps


class Copyable:
    """Gives a law a quick shallow copy, and lets a forecast be pickled.

    A forecast is worked out on demand from compiled code. Its pickle holds the call that made it.
    """

    made_by: tuple[Any, tuple[Any]] | None = None  # a function, and its argument

    def __copy__(self) -> Self:
        law = object.__new__(type(self))
        vars(law).update(vars(self))
        return law

    def __reduce_ex__(self, protocol: Any) -> Any:
        return self.made_by or super().__reduce_ex__(protocol)


class Law(Copyable):
    """One probability law for each of some rows.

    Arguments broadcast against the rows: a number applies to every row, an array of their length
    gives each row its own, and a column of shape (m, 1) gives a result of shape (m, rows).
    """

    has_density = True  # if not, it has only the quantile that its model was fitted to
    smooth = True  # whether `pdf` is the slope of `cdf`, as it is not for resampled residuals

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of the rows."""
        raise NotImplementedError

    @property
    def discrete(self) -> bool:
        """Whether the values are whole numbers."""
        raise NotImplementedError

    def __len__(self) -> int:
        return self.shape[0]

    def __repr__(self) -> str:
        return f"<{type(self).__name__} of shape {self.shape}>"

    def mean(self) -> np.ndarray:
        """Return the means."""
        raise NotImplementedError

    def var(self) -> np.ndarray:
        """Return the variances."""
        raise NotImplementedError

    def std(self) -> np.ndarray:
        """Return the standard deviations."""
        return np.sqrt(self.var())

    def logpdf(self, x: Any) -> np.ndarray:
        """Return the log densities, or log probabilities, of x."""
        raise NotImplementedError

    def pdf(self, x: Any) -> np.ndarray:
        return np.exp(self.logpdf(x))

    def logpmf(self, x: Any) -> np.ndarray:
        return self.logpdf(x)

    def pmf(self, x: Any) -> np.ndarray:
        return self.pdf(x)

    def cdf(self, x: Any) -> np.ndarray:
        """Return the probabilities of a value of at most x."""
        raise NotImplementedError

    def ppf(self, q: Any) -> np.ndarray:
        """Return the quantiles. `ppf(0.01)` is the 1% value at risk, with the series' sign."""
        raise NotImplementedError

    def expected_shortfall(self, q: Any) -> np.ndarray:
        """Return the mean below the quantile at q, or for q > 0.5 the mean above it."""
        return self._beyond(self.ppf(level := check_levels(q, "q")), level)

    def rvs(self, size: int | None = None, random_state: Any = None) -> np.ndarray:
        """Draw one value for each row, or an array of shape (size, rows)."""
        raise NotImplementedError

    def shifted(self, by: float) -> Law:
        """Return the law of the value plus a constant."""
        raise NotImplementedError

    # What follows serves the library's own functions of a law.

    def _per_row(self, given: np.ndarray) -> np.ndarray:
        """Return `given`, or raise if it does not broadcast against the rows."""
        if given.ndim and self.shape and 1 != given.shape[-1] != self.shape[-1] != 1:
            raise ValueError(
                f"{given.shape[-1]} values cannot be matched to {self.shape[-1]} rows. To apply "
                "each to every row, pass them as a column, such as [[0.01], [0.025]]."
            )
        return given

    def _beyond(self, quantile: np.ndarray, level: np.ndarray) -> np.ndarray:
        """Return the shortfalls. A point mass at the quantile lies only partly in the tail."""
        below = quantile - 1 if self.discrete else np.nextafter(quantile, -np.inf)
        edge = np.where(level <= 0.5, below, quantile)
        lower = self.partial_mean(edge) + quantile * (level - self.cdf(edge))
        # The mean of resampled residuals is not quite the density's.
        mean = self.mean() if self.smooth else self.partial_mean(np.asarray(np.inf))
        return np.where(level <= 0.5, lower / level, (mean - lower) / (1 - level))

    def tails(self, levels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the quantiles and the expected shortfalls, each as (levels, rows)."""
        column = levels.reshape(-1, *[1] * len(self.shape))
        return self.ppf(column), self.expected_shortfall(column)

    def terms(self, x: np.ndarray) -> np.ndarray:
        """Return what `score` averages: the log density of x, or minus a loss."""
        return self.logpdf(x)

    def crps(self, x: np.ndarray, step: float = FINE) -> np.ndarray:
        """Return the continuous ranked probability scores. `step` is that of the integration."""
        return crps_of_law(self, np.broadcast_to(np.asarray(x, float), len(self)), step)

    def standardiser(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the centres and the spreads by which residuals are standardised."""
        return self.mean(), self.std()

    def partial_mean(self, x: np.ndarray) -> np.ndarray:
        """Return E[Y; Y <= x], from which a mixture works out its shortfall."""
        raise NotImplementedError

    def parametric(self) -> Law:
        return self

    def taken(self, rows: slice | np.ndarray | int) -> Law:
        """Return the laws of some of the rows."""
        raise NotImplementedError

    def joins(self, other: Law) -> bool:
        """Whether `joined` can put another law's rows after these."""
        return False

    def joined(self, others: Sequence[Any]) -> Law:
        """Return one law of these rows and the others', which is faster to evaluate than many."""
        raise NotImplementedError


def as_series(values: np.ndarray, discrete: bool) -> np.ndarray:
    """Return values of a series as integers, if they are counts that an integer can hold."""
    integers = discrete and (np.abs(values) < 2.0**62).all() and not (values % 1).any()
    return np.asarray(values, np.int64 if integers else float, order="C")


def check_draws(**sizes: int) -> None:
    """Refuse more draws than the limit. Their number is the product of some named sizes."""
    if math.prod(sizes.values()) > MAX_DRAWS:
        raise ValueError(
            f"{' times '.join(f'{name}={n:,}' for name, n in sizes.items())} is above the limit of "
            f"{MAX_DRAWS:,} draws. Lower one of them, or work in batches."
        )
