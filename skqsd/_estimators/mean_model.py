"""What the models of counts, durations and events share."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils import Tags

from .._densities.base import Density
from .._utils import checks
from .base import ObservationDriven

_TAKEN = {"omega", "alpha", "beta", "mean_logit", "mu", "logit", "previous"}


def law_with_mean(dist: str | Density, table: Mapping[str, Density]) -> Density:
    """Return the density for `dist`: a name in the table, or a density with the same support."""
    law, support = checks.choose("dist", dist, table, Density), next(iter(table.values())).support
    if law.support[1:] != support[1:] or "mean" not in law.parameters():
        raise ValueError(
            f"dist={dist!r} does not suit this model, which needs a law that has a parameter "
            f"`mean` and whose values are each {support.description}. Choose from "
            f"{checks.listing(None, table)}, or pass such a density."
        )
    if clash := sorted(_TAKEN & law.parameters().keys()):
        raise ValueError(
            f"dist={dist!r} has the parameters {clash}, as the model has. Rename them."
        )
    return law


class PositiveRegressor(ObservationDriven, RegressorMixin, BaseEstimator):
    """A regressor of a series that is never negative. `score` is the log predictive density."""

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        columns = self.exog, self.mean_exog, getattr(self, "offset", None)
        named = any(value is not None for value in columns)
        tags.target_tags.positive_only = self.series is None
        tags.input_tags.positive_only = self.series is not None and not named
        return tags


@dataclass(eq=False, repr=False)
class CountRegressor(PositiveRegressor):
    """A regressor of counts."""

    # Residuals of counts cannot be resampled, so `innovations` is fixed.
    innovations: str = field(default="density", init=False)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        # No tag means integers, but this one makes scikit-learn's checks supply them.
        tags.input_tags.categorical = tags.input_tags.positive_only
        return tags
