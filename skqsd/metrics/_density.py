import math
from typing import Any

import numpy as np
from scipy import optimize, special

from .._utils.statistics.result import TestResult, chi_squared
from ._inputs import check_transforms, complete, tail

_FURTHEST = 1e-12  # a transform of 0 or 1, as from simulated paths, is moved this far inside


def berkowitz_test(pit: Any, level: float | None = None) -> TestResult:
    """Test whether the transforms' normal scores are independent and standard (Berkowitz, 2001).

    It is a likelihood-ratio test. The result has the scores' `mean` and `std`, and without `level`
    `rho`.

    Parameters
    ----------
    pit : array-like of shape (n,)
        Out-of-sample probability integral transforms, such as a backtest's column `pit`.
    level : float, optional
        If given, only the tail beyond that probability is judged, by its mean and spread.
        Otherwise the alternative is a Gaussian AR(1).

    Examples
    --------
    >>> from skqsd import metrics
    >>> metrics.berkowitz_test([0.4, 0.5, 0.6, 0.45, 0.55] * 20).pvalue < 0.001
    True
    """
    (levels,) = complete(pit=pit)
    check_transforms(levels)
    if len(levels) < 5 or not np.ptp(levels):
        raise ValueError("pit needs 5 rows or more, which are not all equal.")
    z = special.ndtri(levels.clip(_FURTHEST, 1 - _FURTHEST))
    return _whole(z) if level is None else _censored(z, level)


def _whole(z: np.ndarray) -> TestResult:
    def fitted(rho: float) -> tuple[float, float, float]:
        """Return -2 times the exact log-likelihood, with its best mean and variance."""
        root = math.sqrt(1 - rho * rho)
        target, ones = np.append(root * z[0], z[1:] - rho * z[:-1]), np.full(len(z), 1 - rho)
        ones[0] = root
        mean = ones @ target / (ones @ ones)
        variance = np.mean((target - mean * ones) ** 2)
        return len(z) * (math.log(variance) + 1) - 2 * math.log(root), mean, variance

    rho = optimize.minimize_scalar(lambda r: fitted(r)[0], bounds=(-0.9999, 0.9999)).x
    deviance, mean, variance = fitted(rho)
    details = {"mean": float(mean), "std": math.sqrt(variance / (1 - rho * rho)), "rho": float(rho)}
    return chi_squared("Berkowitz", z @ z - deviance, 3, **details)


def _censored(z: np.ndarray, level: float) -> TestResult:
    probability, sign = tail(level)
    edge = special.ndtri(probability)
    beyond = (sign * z)[sign * z < edge]

    def deviance(point: np.ndarray) -> float:
        mean, log_std = point
        inside = (len(z) - len(beyond)) * special.log_ndtr((mean - edge) / math.exp(log_std))
        squares = ((beyond - mean) / math.exp(log_std)) ** 2
        return float(squares.sum() + 2 * len(beyond) * log_std - 2 * inside)

    best = optimize.minimize(deviance, np.zeros(2), bounds=[(-100, 100), (-5, 5)])
    details = {"mean": float(sign * best.x[0]), "std": math.exp(best.x[1])}
    return chi_squared("Berkowitz, tail", deviance(np.zeros(2)) - best.fun, 2, **details)
