"""Each row's loss or score, NaN where an input is."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._laws.base import Law
from .._utils.checks import real
from ._inputs import aligned, tail


def _observations(observed: Any, dist: Law) -> np.ndarray:
    if not isinstance(dist, Law):
        raise TypeError(f"dist must come from a model's predict_dist; got {type(dist).__name__}.")
    return aligned(observed=observed, dist=np.zeros(len(dist)))[0]


def log_score(observed: Any, dist: Law) -> np.ndarray:
    """Return each row's log predictive density. Higher is better.

    Parameters
    ----------
    observed : array-like of shape (n,)
    dist : Law
        From `predict_dist` on the same rows.
    """
    return dist.logpdf(_observations(observed, dist))


def crps(observed: Any, dist: Law) -> np.ndarray:
    """Return each row's continuous ranked probability score, in the series' units. Lower is better.

    The arguments are those of `log_score`.

    Examples
    --------
    >>> from skqsd import GARCH, datasets, metrics
    >>> returns = datasets.load_sp500()
    >>> metrics.crps(returns, GARCH().fit(returns).predict_dist(returns)).mean().round(2)
    np.float64(0.59)
    """
    return dist.crps(_observations(observed, dist))


def qlike_loss(proxy: Any, variance: Any) -> np.ndarray:
    """Return log(variance) + proxy/variance, which ranks variance forecasts even by a noisy proxy.

    This form (Patton, 2011) stays finite where the proxy is 0. Lower is better.

    Parameters
    ----------
    proxy : array-like of shape (n,)
        Squared errors, or a realised variance.
    variance : array-like of shape (n,)

    Examples
    --------
    >>> from skqsd import metrics
    >>> metrics.qlike_loss([0.0, 4.0], 1.0)
    array([0., 4.])
    """
    proxy, variance = aligned(proxy=proxy, variance=variance)
    if (proxy < 0).any() or (variance <= 0).any():
        raise ValueError(
            "QLIKE needs a proxy of 0 or more and a variance above 0. Pass squared returns, not "
            "returns, as the proxy."
        )
    return np.log(variance) + proxy / variance


def pinball_loss(observed: Any, var: Any, level: float) -> np.ndarray:
    """Return the loss of a forecast `var` of the quantile at `level`. Lower is better.

    Examples
    --------
    >>> from skqsd import metrics
    >>> metrics.pinball_loss([-3.0, 0.0], -2.0, 0.25)
    array([0.75, 0.5 ])
    """
    observed, var = aligned(observed=observed, var=var)
    return (real("level", level, 0, 1) - (observed < var)) * (observed - var)


def fz_loss(observed: Any, var: Any, es: Any, level: float) -> np.ndarray:
    """Return the joint loss of value at risk and expected shortfall. Lower is better.

    It is the FZ0 loss of Patton, Ziegel and Chen (2019), whose differences have no units. It needs
    a shortfall below 0, or for the upper tail above 0.

    Examples
    --------
    >>> from skqsd import metrics
    >>> metrics.fz_loss([0.0], -0.5, -1.0, 0.05)
    array([-0.5])
    """
    probability, sign = tail(level)
    observed, var, es = (sign * column for column in aligned(observed=observed, var=var, es=es))
    if (es >= 0).any():
        raise ValueError(
            "The joint loss needs a signed shortfall: below 0 in the lower tail, above 0 in the "
            "upper. For other series use pinball_loss."
        )
    return np.minimum(observed - var, 0.0) / (probability * es) + var / es + np.log(-es) - 1


def weighted_interval_score(observed: Any, quantiles: Mapping[float, Any]) -> np.ndarray:
    """Return Bracher et al.'s (2021) score of central intervals, with the median if it is given.

    It equals twice the mean pinball loss of their ends.
    """
    return np.asarray(2 * np.mean([pinball_loss(observed, v, q) for q, v in quantiles.items()], 0))
