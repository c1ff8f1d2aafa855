"""Each row's loss, NaN where an input is, and the scorers that average it through pipelines."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._estimators.wrappers import on_each_series
from .._fitted.base import Fitted
from .._fitted.walking import outlooks, refuse_unknown
from .._laws.base import Law
from .._laws.paths import Sampling
from .._rows.reading import keys_in
from .._rows.store import Rows
from .._utils.checks import MAX_HORIZON, one_of, real, whole
from ._inputs import aligned, tail

_HUB_LEVELS = np.r_[0.01, 0.025, np.arange(1, 20) / 20, 0.975, 0.99]  # Bracher et al. (2021)
_SAMPLING = Sampling(2048, shared_seed=0)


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


def weighted_interval_score(observed: Any, quantiles: Any, levels: Iterable[float]) -> np.ndarray:
    """Return Bracher et al.'s (2021) score of central intervals, with the median if it is given.

    It equals twice the mean pinball loss of their ends.
    """
    losses = [pinball_loss(observed, var, q) for var, q in zip(quantiles, levels, strict=True)]
    return np.asarray(2 * np.mean(losses, axis=0))


_LOSSES: dict[str, Callable[[np.ndarray, Law, float], Any]] = {
    "log_score": lambda y, law, q: -law.logpdf(y),
    "crps": lambda y, law, q: law.crps(y),
    "qlike": lambda y, law, q: qlike_loss((y - law.mean()) ** 2, law.var()),
    "pinball": lambda y, law, q: pinball_loss(y, law.ppf([q]), q),
    "fz": lambda y, law, q: fz_loss(y, law.ppf([q]), law.expected_shortfall([q]), q),
    "mae": lambda y, law, q: np.abs(y - law.mean()),
    "wis": lambda y, law, q: weighted_interval_score(y, law.ppf(_HUB_LEVELS[:, None]), _HUB_LEVELS),
}


@dataclass(frozen=True)
class Scorer:
    name: str
    level: float
    horizon: int = 1
    known_ahead: Any = ()

    def __call__(self, estimator: Any, X: Any, y: Any = None) -> float:
        losses = on_each_series(estimator, X, y, self._mean_losses, to_score=True)
        if not losses:
            return -np.inf
        if not (means := [loss for own in losses.values() for loss in own]):
            raise ValueError(
                f"There is nothing to score: no observed row lies horizon={self.horizon} rows into "
                "these. Pass the series, or give the folds a larger test_size."
            )
        return -float(np.mean(means))

    def _mean_losses(self, fitted: Fitted, rows: Rows) -> list[Any]:
        """Return the mean loss of each series that has an observed row to score."""
        losses: dict[Any, list[np.ndarray]] = {}
        if self.horizon == 1:
            for name, own in fitted.filter(rows).by_series().items():
                losses[name] = [self._losses(own.scored, own.law)]
        elif rows.n >= self.horizon:
            refuse_unknown(fitted, rows, self.horizon, self.known_ahead)
            origins = range(rows.n - self.horizon + 1)
            for laws in outlooks(fitted, rows, origins, self.horizon, _SAMPLING):
                for name, (law, outcomes) in laws.items():
                    losses.setdefault(name, []).append(self._losses(outcomes[-1:], law.taken(-1)))
        return [np.mean(own) for own in map(np.concatenate, losses.values()) if len(own)]

    def _losses(self, observed: np.ndarray, law: Law) -> np.ndarray:
        return np.asarray(_LOSSES[self.name](observed, law, self.level))[~np.isnan(observed)]


def get_scorer(name: str, level: float = 0.01, *, horizon: int = 1, known_ahead: Any = ()) -> Any:
    """Return a scorer, for `scoring=`, of any of skqsd's estimators, or a pipeline around one.

    Unlike scikit-learn's own scorers, it hands the series to the model, whose filter
    sees each row as it comes. Higher is better: losses are negated.

    Parameters
    ----------
    name : {"log_score", "crps", "qlike", "pinball", "fz", "mae", "wis"}
        "qlike" takes the squared error as its proxy, and "fz" is the joint VaR and ES loss.
        "mae" is the mean's absolute error, and "wis" the weighted interval score on 23 quantiles.
    level : float, default=0.01
        The quantile's probability, for "pinball" and "fz".
    horizon : int, default=1
        How many steps ahead to score. Every row of the fold is an origin, if its target is in the
        fold too.
    known_ahead : list of str or int, or True, default=()
        As in `backtest`, for a horizon above 1: any other covariate that would be read past an
        origin is refused. At horizon 1 a row's own covariates explain it, as in `score`.

    Examples
    --------
    >>> from sklearn.model_selection import GridSearchCV, TimeSeriesSplit
    >>> from skqsd import GARCH, datasets, metrics
    >>> scoring, folds = metrics.get_scorer("pinball", 0.01), TimeSeriesSplit()
    >>> search = GridSearchCV(GARCH(), {"dist": ["normal", "hansen"]}, scoring=scoring, cv=folds)
    >>> search.fit(datasets.load_sp500()).best_params_
    {'dist': 'hansen'}
    """
    steps = whole("horizon", horizon, 1, MAX_HORIZON)
    known = known_ahead is True or tuple(keys_in(known_ahead))
    return Scorer(one_of("name", name, _LOSSES), real("level", level, 0, 1), steps, known)
