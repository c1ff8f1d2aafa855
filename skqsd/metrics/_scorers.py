"""Scorers for searches and cross-validation, which see the series through pipelines."""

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
from ._losses import fz_loss, pinball_loss, qlike_loss, weighted_interval_score

_NAMES = ("log_score", "crps", "qlike", "pinball", "fz", "mae", "wis")
_HUB_LEVELS = (0.01, 0.025, *(k / 20 for k in range(1, 20)), 0.975, 0.99)  # Bracher et al. (2021)
_SAMPLING = Sampling(2048, shared_seed=0)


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
        level = np.array([self.level])
        if self.name == "log_score":
            losses = -law.logpdf(observed)
        elif self.name == "crps":
            losses = law.crps(observed)
        elif self.name == "qlike":
            losses = qlike_loss((observed - law.mean()) ** 2, law.var())
        elif self.name == "mae":
            losses = np.abs(observed - law.mean())
        elif self.name == "wis":
            quantiles = dict(zip(_HUB_LEVELS, law.ppf(np.array(_HUB_LEVELS)[:, None]), strict=True))
            losses = weighted_interval_score(observed, quantiles)
        elif self.name == "pinball":
            losses = pinball_loss(observed, law.ppf(level), self.level)
        else:
            losses = fz_loss(observed, law.ppf(level), law.expected_shortfall(level), self.level)
        return np.asarray(losses)[~np.isnan(observed)]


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
    return Scorer(one_of("name", name, _NAMES), real("level", level, 0, 1), steps, known)
