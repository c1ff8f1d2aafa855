from collections.abc import Iterator, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any, Self

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.pipeline import make_pipeline
from sklearn.utils import Tags, get_tags

from .._fitted.base import Failure, Fitted, attempt
from .._fitted.weighing import WEIGHTS, Rule, information_criteria, mixed
from .._rows.store import Rows, Span
from .._utils import checks
from .estimator import Estimator, holding


class Mixed(Estimator):
    """The attributes of `Ensemble` and `AutoStructural`, which differ in their members."""

    def _tags_of(self, member: Estimator) -> Tags:
        tags = get_tags(member)
        if tags.estimator_type == "classifier":  # `predict` gives the event's probability
            tags.estimator_type, tags.classifier_tags = None, None
        return tags

    @property
    def named_estimators_(self) -> dict[str, Any]:
        """The fitted members that have a weight, by name. Each is a copy."""
        timeline = self._fitted
        return {name: holding(timeline.of_part(name)) for name in timeline.start.members}

    @property
    def estimators_(self) -> list[Any]:
        """The fitted members that have a weight."""
        return list(self.named_estimators_.values())

    @property
    def weights_(self) -> np.ndarray:
        """The weights of `estimators_`, which sum to 1."""
        return self._fitted.start.shares

    @property
    def failures_(self) -> dict[str, str]:
        """Why each member that was left out failed, by name."""
        return dict(self._fitted.start.failures)

    def summary(self) -> pd.DataFrame:
        """Return a table of the members, with their weights and the criteria that set them.

        Its columns are `weight`; `loglik`, `aic` and `bic` on the rows that all members score;
        under ``weights="log_score"`` the held-out `log_score`; the `error`, if `AutoStructural`
            weighs by it; and the `failure`, if any.
        """
        mixture, failures = self._fitted.start, self.failures_
        criteria = dict(mixture.criteria)
        if "aic" not in criteria:
            criteria |= information_criteria([*mixture.parts.values()], self._fitted.training)
        table = pd.DataFrame({"weight": mixture.weights, **criteria}, list(mixture.parts))
        table = table.reindex([*table.index, *failures]).fillna({"weight": 0.0})
        return table.assign(failure=[failures.get(name, "") for name in table.index])


@dataclass(eq=False, repr=False)
class Ensemble(Mixed):
    """Several models of one series, whose predictive laws are mixed, or among which one is chosen.

    It has a model's methods, and works in searches, scorers and `backtest`. A member that raises
    or does not converge is left out with a warning, and listed in `failures_`.

    Parameters
    ----------
    estimators : list of models, or of (name, model) pairs
        Estimators of one series with a density, all discrete or all continuous: models, other
        ensembles or portfolios. Each finds the series and its own covariates in the same X. A
        search sets their hyperparameters as ``<name>__<parameter>``;
        without names they are called "garch", or "garch-1", "garch-2" and so on.
    weights : {"equal", "aic", "bic", "log_score"}, default="equal"
        "aic" and "bic" are proportional to exp(-criterion/2), on the rows that all members score.
        A member with a longer season than the others is charged for its first pattern.
        "log_score" fits each member without the last fifth of the rows, and takes the weights
        whose mixture scores best on those.
    top : int, optional
        How many of the best members to keep: by that criterion, or for "equal" by AIC.

    Attributes
    ----------
    estimators_ : list
        The fitted members that have a weight; `named_estimators_` has them by name.
    weights_ : ndarray
    failures_ : dict

    References
    ----------
    Burnham and Anderson (2002); Geweke and Amisano (2011), Optimal prediction pools.

    Examples
    --------
    >>> from skqsd import EGARCH, GARCH, Ensemble, datasets
    >>> model = Ensemble([GARCH(dist="t"), EGARCH(dist="t")], weights="bic", top=1)
    >>> model.fit(datasets.load_sp500()).estimators_
    [EGARCH(dist='t')]
    """

    estimators: Any
    _: KW_ONLY
    weights: str = "equal"
    top: int | None = None

    def _pairs(self) -> list[tuple[str, Any]]:
        """Return the members, unchecked. Those without a name get the one that a pipeline gives."""
        items = self.estimators if isinstance(self.estimators, list | tuple) else []
        pairs = make_pipeline(*items).steps
        return [(str(own[0]), own[1]) if _is_named(own) else (name, own) for name, own in pairs]

    def _members(self) -> dict[str, Estimator]:
        members = dict(pairs := self._pairs())
        if not pairs or not all(isinstance(m, Estimator) for m in members.values()):
            raise TypeError(
                "estimators must be a list of skqsd models, such as [GARCH(), EGARCH()], or of "
                f"(name, model) pairs; got {self.estimators!r}. Put shared steps in a pipeline "
                "before the ensemble."
            )
        taken = self.get_params(deep=False)
        if len(members) < len(pairs) or any("__" in name or name in taken for name in members):
            raise ValueError(
                f"The members' names, {[name for name, _ in pairs]}, must differ from each other "
                f"and from {list(taken)}, and hold no double underscore. Rename them."
            )
        return members

    def column_namers(self) -> list[Any]:
        return [namer for member in self._members().values() for namer in member.column_namers()]

    def __sklearn_tags__(self) -> Tags:
        try:
            return self._tags_of(next(iter(self._members().values())))
        except (TypeError, ValueError):  # `fit` will say what is wrong
            return super().__sklearn_tags__()

    def fit_many(
        self, rows: Rows, spans: Sequence[Span], previous: Any = None, stride: int = 1
    ) -> Iterator[Fitted | Failure]:
        top = None if self.top is None else checks.whole("top", self.top, 1)
        rule, members = Rule(checks.one_of("weights", self.weights, WEIGHTS), top), self._members()
        template, before = self.unfitted(), getattr(previous, "parts", {})
        each = [own.fit_many(rows, spans, before.get(n), stride) for n, own in members.items()]
        for span, *outcomes in zip(spans, *each, strict=True):
            by_name = dict(zip(members, outcomes, strict=True))
            yield attempt(mixed, template, by_name, rows.cut(span), rule)

    def get_params(self, deep: bool = True) -> dict[str, Any]:
        """Return the hyperparameters; if `deep`, also the members and their hyperparameters."""
        params = super().get_params(deep=False)
        for name, model in self._pairs() if deep else ():
            own = model.get_params() if isinstance(model, BaseEstimator) else {}
            params |= {name: model} | {f"{name}__{key}": value for key, value in own.items()}
        return dict(params)

    def set_params(self, **params: Any) -> Self:
        """Set hyperparameters. ``<name>`` replaces a member; ``<name>__<key>`` edits it."""
        self.estimators = params.pop("estimators", self.estimators)
        if params.keys() & dict(pairs := self._pairs()).keys():
            self.estimators = [(name, params.pop(name, model)) for name, model in pairs]
        super().set_params(**params)
        return self


def _is_named(item: Any) -> bool:
    return isinstance(item, list | tuple) and len(item) == 2 and isinstance(item[0], str)
