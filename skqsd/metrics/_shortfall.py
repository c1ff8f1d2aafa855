"""Tests of forecasts beyond a quantile: shortfalls and densities. Rows with a NaN are left out."""

import math
from typing import Any

import numpy as np
from scipy import optimize, special

from .._utils.statistics import TestResult, as_generator, chi_squared
from ._inputs import check_transforms, complete, hits_of, tail

_DRAWS = 1999
_FURTHEST = 1e-12  # a transform of 0 or 1, as from simulated paths, is moved this far inside


def es_test(observed: Any, var: Any, es: Any, level: float, *, random_state: Any = 0) -> TestResult:
    """Test whether the hits go deeper than the expected shortfall (McNeil and Frey, 2000).

    Each hit's depth beyond `var` is divided by that of `es`, so that it has mean 1. The statistic
    is the t ratio of their excess over 1, and the one-sided p-value is bootstrapped. With under 10
    hits the depths are taken as exponential instead; with none, the p-value is 1. The result has
    `hits`, and `depth`, the mean of those ratios.

    Parameters
    ----------
    observed, var, es : array-like of shape (n,)
    level : float
    random_state : int or Generator, default=0

    Examples
    --------
    >>> from skqsd import metrics
    >>> observed = [-3.0] * 6 + [0.0] * 244
    >>> metrics.es_test(observed, -2.0, -2.5, 0.01).depth
    2.0
    """
    observed, var, es = complete(observed=observed, var=var, es=es)
    hits, sign = hits_of([observed, var], level)[0], tail(level)[1]
    if (sign * (var - es) < 0).any() or (var[hits] == es[hits]).any():
        raise ValueError("`es` must lie further into the tail than `var`, with the series' sign.")
    depths = (var - observed)[hits] / (var - es)[hits]
    n, mean = len(depths), float(depths.mean()) if hits.any() else math.nan
    if n < 10 or not np.ptp(depths):
        statistic = (mean - 1) * math.sqrt(n) if n else 0.0
        pvalue = special.gammaincc(n, depths.sum()) if n else 1.0
    else:
        statistic = (mean - 1) * math.sqrt(n) / float(depths.std(ddof=1))
        pvalue = special.ndtr(-statistic)
        if n <= 5000:  # beyond that the normal law is as good
            draws = as_generator(random_state).choice(depths - mean, (_DRAWS, n))
            beyond = draws.mean(axis=1) * math.sqrt(n) >= statistic * draws.std(axis=1, ddof=1)
            pvalue = (1 + beyond.sum()) / (1 + _DRAWS)
    details = {"hits": n, "depth": mean}
    return TestResult("Expected shortfall", statistic, float(pvalue), None, details)


def acerbi_szekely_test(
    observed: Any, var: Any, es: Any, level: float, *, random_state: Any = 0
) -> TestResult:
    """Test whether the tail's losses add up to more than forecast (Acerbi and Szekely, 2014).

    The statistic is their Z2: 1, less the sum of the hits over their expected shortfalls, divided
    by the expected number of hits. It is 0 on average, and negative if hits are too many or too
    deep. Its one-sided p-value is simulated. As the whole laws are not at hand, a hit's depth
    beyond `var` is then exponential. The arguments are those of `es_test`. The result has `hits`,
    and `z1`, their statistic for the depth alone.

    Examples
    --------
    >>> from skqsd import metrics
    >>> metrics.acerbi_szekely_test([-3.0] * 5 + [0.0] * 95, -2.0, -2.5, 0.025).statistic
    -1.4
    """
    observed, var, es = complete(observed=observed, var=var, es=es)
    (hits, probability), sign = hits_of([observed, var], level), tail(level)[1]
    if (sign * (var - es) < 0).any() or (sign * es >= 0).any():
        raise ValueError(
            "`es` must lie further into the tail than `var`, and be below 0 in the lower tail or "
            "above 0 in the upper."
        )
    ratios, expected = observed[hits] / es[hits], probability * len(hits)
    generator, shares = as_generator(random_state), var / es
    sums = [
        (edges + (1 - edges) * generator.standard_exponential(count)).sum()
        for count in generator.binomial(len(hits), probability, _DRAWS)
        for edges in [shares[generator.integers(len(shares), size=count)]]
    ]
    pvalue = (1 + np.sum(np.array(sums) >= ratios.sum())) / (1 + _DRAWS)
    details = {"hits": len(ratios), "z1": float(1 - ratios.mean()) if hits.any() else math.nan}
    statistic = float(1 - ratios.sum() / expected)
    return TestResult("Acerbi-Szekely", statistic, float(pvalue), None, details)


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
