"""Tests of whether a value at risk is passed as it should be. Rows with a NaN are left out."""

import math
from typing import Any

import numpy as np
import pandas as pd
from scipy import special, stats

from .._rows.calendar import stored
from .._rows.table import Table
from .._utils.checks import whole
from .._utils.statistics import TestResult, as_generator, chi_squared, explained, lag_matrix
from ._inputs import aligned, complete, hits_of, tail

BASEL_ROWS = 250
_DRAWS = 999
_SHAPES = 0.01, 10.0  # the range searched; evenly spaced hits would take it to infinity
_BISECTIONS = 24


def _bernoulli(hits: float, n: float, probability: float | None = None) -> float:
    """Return the log-likelihood of some hits, by default at their own rate."""
    p = hits / max(n, 1) if probability is None else probability
    return float(special.xlogy(hits, p) + special.xlog1py(n - hits, -p))


def _unconditional(hits: np.ndarray, probability: float) -> float:
    return 2 * (_bernoulli(hits.sum(), len(hits)) - _bernoulli(hits.sum(), len(hits), probability))


def kupiec_test(observed: Any, var: Any, level: float) -> TestResult:
    """Test whether the value at risk is exceeded at the right rate (Kupiec, 1995).

    The result has `hits`, `expected` and `n`.

    Parameters
    ----------
    observed, var : array-like of shape (n,)
        The series and its forecast quantile. A hit is a row below it, or above if level > 0.5.
    level : float

    Examples
    --------
    >>> from skqsd.metrics import kupiec_test
    >>> kupiec_test([-3.0] * 5 + [0.0] * 95, -2.0, 0.01)
    Kupiec: statistic=8.258, pvalue=0.004057, df=1, hits=5, expected=1, n=100
    """
    hits, probability = hits_of(complete(observed=observed, var=var), level)
    counts = {"hits": int(hits.sum()), "expected": probability * len(hits), "n": len(hits)}
    return chi_squared("Kupiec", _unconditional(hits, probability), 1, **counts)


def christoffersen_test(observed: Any, var: Any, level: float) -> TestResult:
    """Test conditional coverage: the right rate, and no clustering (Christoffersen, 1998).

    The arguments are those of `kupiec_test`. The result is the joint test, with that of
    independence alone as `independence`.

    Examples
    --------
    >>> from skqsd import metrics
    >>> observed = [-3.0] * 6 + [0.0] * 244
    >>> metrics.christoffersen_test(observed, -2.0, 0.01).independence.pvalue < 0.001
    True
    """
    hits, probability = hits_of(complete(observed=observed, var=var), level)
    last, following = hits[:-1], hits[1:]
    apart = sum(_bernoulli(following[after].sum(), after.sum()) for after in (last, ~last))
    independence = chi_squared(
        "Independence", 2 * (apart - _bernoulli(following.sum(), len(last))), 1
    )
    statistic = _unconditional(hits, probability) + independence.statistic
    return chi_squared("Christoffersen", statistic, 2, independence=independence)


def dq_test(
    observed: Any, var: Any, level: float, lags: int = 4, *, regressors: Any = None
) -> TestResult:
    """Test whether hits can be predicted (Engle and Manganelli, 2004).

    They are regressed on a constant, the value at risk, `lags` lags of themselves and the
    `regressors`. The degrees of freedom are the rank of all those.

    Parameters
    ----------
    observed, var, level
        As in `kupiec_test`.
    lags : int, default=4
    regressors : array-like of shape (n,) or (n, k), optional
        What was known before each row, so lag it yourself. The default is the last squared
        observation, and an empty list gives the paper's own test.

    Examples
    --------
    >>> from skqsd import metrics
    >>> observed = [-3.0] * 6 + [0.0] * 244
    >>> metrics.dq_test(observed, -2.0, 0.01).pvalue < 0.001
    True
    """
    observed, var, *own = complete(observed=observed, var=var, **_columns_of(regressors))
    hits, probability = hits_of([observed, var], level)
    first = max(whole("lags", lags, 0, 1000), int(regressors is None))
    if len(hits) <= first:
        raise ValueError(
            f"{len(hits)} rows are too few for lags={lags}. Pass more rows or fewer lags."
        )
    if any(np.array_equal(column, observed) for column in own):
        raise ValueError("A regressor is the series itself, which gives the hits away. Lag it.")
    own = [observed[first - 1 : -1] ** 2] if regressors is None else [x[first:] for x in own]
    return chi_squared("Dynamic quantile", *_dq(hits, probability, [var[first:], *own], lags))


def _dq(
    hits: np.ndarray, probability: float, regressors: list[np.ndarray], lags: int
) -> tuple[float, int]:
    """Return the dynamic quantile statistic and its rank. The regressors lack the first rows."""
    excess, first = hits - probability, len(hits) - len(regressors[0])
    columns = [np.ones(len(hits) - first), *regressors, lag_matrix(excess, first)[:, :lags]]
    total, rank = explained(excess[first:], np.column_stack(columns))
    return total / (probability * (1 - probability)), rank


def small_sample_pvalues(observed: np.ndarray, var: np.ndarray, level: float) -> np.ndarray:
    """Return the p-values of `kupiec_test` and `dq_test` among simulated hits.

    Where only a few hits are expected, their chi-squared laws reject two or three times too often.
    """
    hits, probability = hits_of([observed, var], level)
    drawn = np.random.default_rng(0).random((_DRAWS, len(hits))) < probability
    regressors = [var[4:], observed[3:-1] ** 2]

    def statistics(own: np.ndarray) -> tuple[float, float]:
        dq = _dq(own, probability, regressors, 4)[0] if len(own) > 4 else 0.0
        return _unconditional(own, probability), dq

    as_large = np.array([statistics(own) for own in drawn]) >= np.array(statistics(hits)) - 1e-9
    return (as_large.sum(axis=0) + 1) / (_DRAWS + 1)


def _columns_of(regressors: Any) -> dict[str, Any]:
    if regressors is None or not np.size(regressors):
        return {}
    table = Table(regressors, "regressors")
    columns = {f"regressors[{j}]": table.numbers(j) for j in range(table.shape[1])}
    return columns if table.index is None else dict(pd.DataFrame(columns, table.index).items())


def has_zones(level: float, n: int, observed: Any) -> bool:
    """Whether Basel defines zones for n of a series' rows. Without dates they count as days."""
    dates, days = getattr(observed, "index", None), 1.0
    if isinstance(dates, pd.DatetimeIndex | pd.PeriodIndex) and len(dates) > 1:
        days = np.median(np.diff(stored(dates)[0]) / np.timedelta64(1, "D"))
    return math.isclose(tail(level)[0], 0.01) and n >= BASEL_ROWS and 0.5 < days < 4


def exceptions(observed: Any, var: Any, level: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the positions of the days that are judged, and which of them are exceptions.

    A day without a value at risk is one. The days before the first forecast are not judged, if a
    year follows it.
    """
    observed, var = aligned(observed=observed, var=var)
    days = np.flatnonzero(~np.isnan(observed))
    if not (known := ~np.isnan(var[days])).any():
        raise ValueError("No row has a value for each of ['observed', 'var'].")
    days = days[known.argmax() :] if len(days) - known.argmax() >= BASEL_ROWS else days
    return days, hits_of([observed[days], var[days]], level)[0] | np.isnan(var[days])


def traffic_light(observed: Any, var: Any, level: float = 0.01) -> TestResult:
    """Return the Basel zone of some hits. The arguments are those of `kupiec_test`.

    The zone turns yellow when so few hits or fewer have probability 95%, and red at 99.99%: for
    250 days, from 5 and from 10 hits. A day without a value at risk counts as a hit. Basel defines
    zones for the daily 99% value at risk on a year or more, so otherwise the zone is None.

    The `TestResult` has `zone` and `cumulative_probability`. Its statistic is the number of hits,
    and its p-value the chance of as many or more.

    Examples
    --------
    >>> from skqsd import metrics
    >>> observed = [-3.0] * 6 + [0.0] * 244
    >>> metrics.traffic_light(observed, -2.0).zone
    'yellow'
    """
    hits = exceptions(observed, var, level)[1]
    count, law = int(hits.sum()), stats.binom(len(hits), tail(level)[0])
    zone = str(zones_of(count, len(hits))) if has_zones(level, len(hits), observed) else None
    details = {"zone": zone, "cumulative_probability": float(law.cdf(count))}
    return TestResult("Traffic light", float(count), float(law.sf(count - 1)), None, details)


def zones_of(counts: Any, n: int) -> np.ndarray:
    below = stats.binom.cdf(counts, n, 0.01)
    worse = np.where(below < 0.9999, "yellow", "red")
    return np.where(below < 0.95, "green", worse)


def rolling_traffic_light(
    observed: Any, var: Any, level: float = 0.01, window: int = BASEL_ROWS
) -> pd.DataFrame:
    """Return the Basel zone that each run of `window` rows would have had. See `traffic_light`.

    Returns
    -------
    DataFrame
        `hits` and `zone`, indexed by each run's last row, from the first full run on.

    Examples
    --------
    >>> from skqsd import metrics
    >>> observed = [-3.0] * 6 + [0.0] * 246
    >>> metrics.rolling_traffic_light(observed, -2.0)["zone"].tolist()
    ['yellow', 'yellow', 'green']
    """
    days, hits = exceptions(observed, var, level)
    if len(hits) < whole("window", window, 1):
        raise ValueError(f"{len(hits)} rows are fewer than window={window}. Lower it.")
    labelled = isinstance(observed, pd.Series | pd.DataFrame)
    index = observed.index[days] if labelled else pd.Index(days)
    counts = np.convolve(hits, np.ones(window, np.int64), "valid")
    zones = zones_of(counts, window) if has_zones(level, window, observed) else None
    return pd.DataFrame({"hits": counts, "zone": zones}, index[window - 1 :])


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
