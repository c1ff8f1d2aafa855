from collections.abc import Sequence
from dataclasses import field
from typing import Any

import numpy as np
from sklearn.base import BaseEstimator, ClassifierMixin
from sklearn.utils import Tags

from .._densities.base import Density
from .._densities.bernoulli import Bernoulli
from .._densities.binary_links import Cloglog, Logit, Probit
from .._fitting.setup import Traits
from .._recursions.linear import Binary
from .._utils import checks
from .base import ObservationDriven, law_with_mean

_LINKS = {"logit": Logit(), "probit": Probit(), "cloglog": Cloglog()}


class BinaryAR(ObservationDriven, ClassifierMixin, BaseEstimator):
    """A classifier of events whose probability follows past events, its own past and covariates.

    The series may hold any two labels. The later in sorted order, ``classes_[1]``, is the event:
    `forecast`, `forecast_pmf`, `simulate` and `predict_dist` write it as 1 and the other as 0.
    `score` is the mean log probability, not the accuracy.

    Parameters
    ----------
    link : {"logit", "probit", "cloglog"}, default="logit"
        The function that turns the probability into the index g. "cloglog" is
        ``log(-log(1 - probability))``, under which covariates act as factors on a hazard.
    p, q : int or list of int, default=1
        The orders, or the lags, of the event and of the index. With ``q=0`` it is a logit or
        probit regression on past events.
    dist : "bernoulli" or Density, default="bernoulli"
        The law of an event given its probability.

    Notes
    -----
    ``g' = omega + alpha y + beta g``, with ``abs(beta) <= 1``. If the past or a covariate predicts
    some rows without error, no estimate exists: `fit` then warns and sets `converged_` to False.

    References
    ----------
    Kauppi and Saikkonen (2008); Douc, Fokianos and Moulines (2017).

    Examples
    --------
    >>> from skqsd import BinaryAR, datasets
    >>> model = BinaryAR(link="probit").fit(datasets.load_us_macro()["contraction"])
    >>> model.params_.round(2).to_dict()
    {'omega': -0.66, 'alpha': 0.85, 'beta': 0.55}
    """

    link: str = "logit"
    p: int | Sequence[int] = 1
    q: int | Sequence[int] = 1
    dist: str | Density = "bernoulli"

    # Residuals of a binary series cannot be resampled, so `innovations` is fixed.
    innovations: str = field(default="density", init=False)

    def _traits(self) -> Traits:
        return Traits(categorical=True)

    def _parts(self) -> tuple[Binary, Density]:
        link = checks.choose("link", self.link, _LINKS)
        law = law_with_mean(self.dist, {"bernoulli": Bernoulli()})
        recursion = Binary(**checks.orders(self), link=link, direct=law == Bernoulli())
        return recursion, link if recursion.direct else law

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.classifier_tags.multi_class = False
        return tags

    @property
    def classes_(self) -> np.ndarray:
        """The two labels, sorted."""
        classes = self._fit.design.classes
        assert classes is not None
        return classes.copy()

    def predict_proba(self, X: Any, y: Any = None) -> np.ndarray:
        """Return each row's probabilities of `classes_`, given the series before it, as (n, 2).

        X and y are read as in `predict`.
        """
        probability = self._by_row(X, y, lambda rows: rows.moment(variance=False))
        return np.column_stack([1 - probability, probability])
