"""The ways in which covariates can act on a row's mean, and a first estimate of their effect."""

from typing import ClassVar

import numpy as np

from .._densities.binary_links import Logit
from .._trace.functions import clip, exp
from .._trace.graph import Value
from .._utils.frozen import Frozen

_LOG_LIMIT = 100.0  # the square of a factor or a mean, and so a variance, stays finite
_MOST_DEPENDENCE = 0.98  # an intercept must survive the differencing


def bounded_exp(x: Value) -> Value:
    return exp(clip(x, -_LOG_LIMIT, _LOG_LIMIT))


class Additive(Frozen):
    power: ClassVar[int] = 1
    """The power of the series' scale that the effect has."""

    def apply(self, value: Value, effect: Value) -> Value:
        """Return a mean, or an observation, with the effect. Minus the effect undoes that."""
        return value + effect

    def linear(self, y: np.ndarray) -> np.ndarray | None:
        """Return the series on a scale on which the effect adds, if there is one."""
        return y


class Multiplicative(Additive):
    """The mean is multiplied by exp(effect)."""

    power = 0

    def apply(self, value: Value, effect: Value) -> Value:
        return value * bounded_exp(effect)

    def linear(self, y: np.ndarray) -> np.ndarray:
        """Return the logarithm. A count of 0 stands for half the least of the others."""
        return np.log(np.maximum(y, 0.5 * y[y > 0].min()))


class OnIndex(Additive):
    """The effect adds to the index of a probability or a share."""

    power = 0

    link: Logit

    def apply(self, value: Value, effect: Value) -> Value:
        return self.link.probability(self.link.index(value) + effect)

    def linear(self, y: np.ndarray) -> np.ndarray | None:
        return None if (y == 0).any() else np.asarray(self.link.index(y))


def regress(z: np.ndarray, covariates: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Return the coefficients of `covariates` by least squares with AR(1) errors.

    This is Cochrane and Orcutt's method. z may have gaps, and `others` are further regressors;
    both they and the covariates have a column for each row.
    """
    centred = covariates - covariates.mean(axis=1, keepdims=True)
    sizes = np.where(np.ptp(covariates, axis=1) > 0, centred.std(axis=1), np.inf)
    table = np.vstack([centred / sizes[:, None], np.ones(len(z)), others, z]).T[~np.isnan(z)]
    errors = table[:, -1] - table[:, :-1] @ _least_squares(table)
    for _ in range(2):
        rho = errors[1:] @ errors[:-1] / (errors[:-1] @ errors[:-1] or 1.0)
        found = _least_squares(table[1:] - np.clip(rho, 0.0, _MOST_DEPENDENCE) * table[:-1])
        errors = table[:, -1] - table[:, :-1] @ found
    return found[: len(covariates)] / sizes


def _least_squares(table: np.ndarray) -> np.ndarray:
    """Regress the last column on the others, which may be collinear."""
    products = table[:, :-1].T @ table
    return np.linalg.lstsq(products[:, :-1], products[:, -1], rcond=1e-12)[0]
