import math
from typing import Any

import numpy as np
from scipy import special

from .._utils.statistics.result import TestResult
from .._utils.statistics.samples import as_generator
from ._inputs import complete, hits_of

_DRAWS = 999
_SHAPES = 0.01, 10.0  # the range searched; evenly spaced hits would take it to infinity
_BISECTIONS = 24


def duration_test(observed: Any, var: Any, level: float, *, random_state: Any = 0) -> TestResult:
    """Test whether the times between hits have no memory (Christoffersen and Pelletier, 2004).

    It finds clusters that are not on adjacent rows. The statistic is the likelihood ratio of a
    Weibull law against the exponential, with the first and last times censored. Times are whole
    numbers, for which the chi-squared law rejects far too often, so the p-value comes from placing
    as many hits at random. With fewer than 3 hits it is NaN.

    The result has `hits`; `shape`, which is below 1 if they cluster; and `asymptotic_pvalue`.

    Parameters
    ----------
    observed, var, level
        As in `kupiec_test`.
    random_state : int or Generator, default=0

    Examples
    --------
    >>> from skqsd import metrics
    >>> observed = [0.0] * 200 + [-3.0, 0.0] * 6 + [0.0] * 300
    >>> metrics.duration_test(observed, -2.0, 0.01).pvalue < 0.01
    True
    """
    hits = hits_of(complete(observed=observed, var=var), level)[0]
    n, count = len(hits), int(hits.sum())
    if count < 3:
        details = {"hits": count, "shape": math.nan, "asymptotic_pvalue": math.nan}
        return TestResult("Duration", math.nan, math.nan, 1, details)
    generator = as_generator(random_state)
    places = [np.sort(generator.choice(n, count, replace=False)) for _ in range(_DRAWS)]
    ratios, shapes = _weibull_ratios(np.array([np.flatnonzero(hits), *places]), n)
    statistic = max(float(ratios[0]), 0.0)
    details = {"hits": count, "shape": float(shapes[0])}
    details["asymptotic_pvalue"] = float(special.chdtrc(1, statistic))
    return TestResult("Duration", statistic, float(np.mean(ratios >= ratios[0])), 1, details)


def _weibull_ratios(places: np.ndarray, n: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the likelihood ratio and the shape for each row of the hits' positions."""
    between = np.diff(places)
    censored = np.where(places[:, :1] > 0, places[:, :1] + 1, 0), n - 1 - places[:, -1:]
    times = np.hstack([between, *censored])
    logs, counted = np.log(np.maximum(times, 1)), times > 0
    k, total = between.shape[1], np.log(between).sum(axis=1)

    def powers(shape: np.ndarray) -> np.ndarray:
        return np.exp(shape[:, None] * logs) * counted

    def loglik(shape: np.ndarray) -> np.ndarray:
        """Return it up to a constant, at the best scale."""
        return k * np.log(shape / powers(shape).sum(axis=1)) + (shape - 1) * total

    low, high = (np.full(len(places), end) for end in _SHAPES)
    for _ in range(_BISECTIONS):
        shape = 0.5 * (low + high)
        weights = powers(shape)
        rises = k / shape + total > k * (weights * logs).sum(axis=1) / weights.sum(axis=1)
        low, high = np.where(rises, shape, low), np.where(rises, high, shape)
    return 2 * (loglik(shape) - loglik(np.ones(len(places)))), shape
