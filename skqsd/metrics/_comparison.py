"""Whether one forecast's losses are really lower than another's."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from .._utils.checks import real, whole
from .._utils.statistics.dependence import mean_statistic, newey_west_lags
from .._utils.statistics.result import TestResult
from .._utils.statistics.samples import as_generator
from ._inputs import complete


def diebold_mariano_test(
    loss_a: Any, loss_b: Any, *, horizon: int = 1, lags: int | None = None
) -> TestResult:
    """Test whether two forecasts have the same expected loss (Diebold and Mariano, 1995).

    The statistic is negative where `loss_a` is the lower, and the p-value is two-sided. The result
    has `difference`, the mean of `loss_a - loss_b`.

    Parameters
    ----------
    loss_a, loss_b : array-like of shape (n,)
        Each row's loss. Rows where either is NaN are left out.
    horizon : int, default=1
        How far ahead the forecasts look; overlapping ones need more lags.
    lags : int, optional
        For the Newey-West variance; by default floor(4 (n/100)^(2/9)) + 2 (horizon - 1).

    Examples
    --------
    >>> from skqsd import metrics
    >>> metrics.diebold_mariano_test([1, 2, 3, 2], [2, 2, 5, 3]).difference
    -1.0
    """
    a, b = complete(loss_a=loss_a, loss_b=loss_b)
    default = newey_west_lags(len(a)) + 2 * (whole("horizon", horizon, 1) - 1)
    z = mean_statistic(a - b, default if lags is None else whole("lags", lags, 0))
    details = {"difference": float(np.mean(a - b))}
    return TestResult("Diebold-Mariano", z, float(2 * special.ndtr(-abs(z))), None, details)


def model_confidence_set(
    losses: pd.DataFrame | Mapping[Any, Any] | np.ndarray,
    size: float = 0.1,
    *,
    block: int | None = None,
    n_bootstrap: int = 1000,
    random_state: Any = 0,
) -> pd.DataFrame:
    """Find the models that cannot be told from the best (Hansen, Lunde and Nason, 2011).

    It uses the range statistic and the circular block bootstrap.

    Parameters
    ----------
    losses : DataFrame, dict or array of shape (n, models)
        Each row's loss. Rows with a NaN are left out.
    size : float, default=0.1
        The set holds the best model with probability 1 - `size`.
    block : int, optional
        The bootstrap's block length; by default the square root of n, and at most n/5.
    n_bootstrap : int, default=1000
    random_state : int or Generator, default=0

    Returns
    -------
    DataFrame
        A row for each model: its mean `loss`, its `pvalue`, and whether it is `included`.

    Examples
    --------
    >>> from skqsd import metrics
    >>> losses = {"a": [1, 2, 3] * 20, "b": [3, 3, 4] * 20}
    >>> metrics.model_confidence_set(losses)["included"].tolist()
    [True, False]
    """
    columns = dict(losses) if isinstance(losses, Mapping) else dict(pd.DataFrame(losses).items())
    if not isinstance(losses, Mapping) and len(columns) < pd.DataFrame(losses).shape[1]:
        raise ValueError("losses has two columns of one name. Rename one.")
    table = np.column_stack(complete(**{f"losses[{k!r}]": v for k, v in columns.items()}))
    (n, k), means = table.shape, table.mean(axis=0)
    length = math.isqrt(n) if block is None else whole("block", block, 1, max(n // 5, 1))
    draws = whole("n_bootstrap", n_bootstrap, 10, 50_000_000 // k**2)
    errors = _resampled_means(table - means, length, draws, as_generator(random_state))
    gaps, resampled = means[:, None] - means, errors[:, :, None] - errors[:, None, :]
    spreads = np.sqrt(np.mean(resampled**2, axis=0)) + 1e-12 * np.abs(means).max() + 1e-300
    gaps, resampled = gaps / spreads, resampled / spreads
    left, pvalues, reached = list(range(k)), np.ones(k), 0.0
    while len(left) > 1:
        worst = gaps[np.ix_(left, left)].max(axis=1)
        ranges = resampled[:, left][:, :, left].max(axis=(1, 2))
        reached = max(reached, float(np.mean(ranges >= worst.max())))
        pvalues[left.pop(int(worst.argmax()))] = reached
    result = {"loss": means, "pvalue": pvalues, "included": pvalues > real("size", size, 0, 1)}
    return pd.DataFrame(result, list(columns))


def _resampled_means(
    table: np.ndarray, length: int, draws: int, generator: np.random.Generator
) -> np.ndarray:
    n = len(table)
    totals = np.concatenate([np.zeros_like(table[:1]), table, table[:length]]).cumsum(axis=0)
    blocks, count = totals[length : length + n] - totals[:n], max(round(n / length), 1)
    sums = [blocks[generator.integers(n, size=count)].sum(axis=0) for _ in range(draws)]
    return np.array(sums) / (count * length)
