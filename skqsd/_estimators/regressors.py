"""The bases of the models that predict a mean, and the checks of their `dist` and `driver`."""

import math
from collections.abc import Mapping
from dataclasses import field

import pandas as pd
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils import Tags

from .._densities.base import Density
from .._densities.catalogue import DENSITIES
from .._densities.support import Support
from .._losses import LOSSES, LossFunction, as_loss
from .._model.traced import trace
from .._recursions.base import Recursion
from .._scores.drivers import Driver, LossDriver, OtherDensity
from .._scores.moving import Moving
from .._trace.userland import frozen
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


class Regressor(ObservationDriven, RegressorMixin, BaseEstimator):
    """A regressor whose `score` is the log predictive density, and not R^2."""


class PositiveRegressor(Regressor):
    """A regressor of a series that is never negative."""

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.target_tags.positive_only = self.series is None
        tags.input_tags.positive_only = tags.input_tags.allow_nan  # both hold of the series alone
        return tags


class CountRegressor(PositiveRegressor):
    # Residuals of counts cannot be resampled, so `innovations` is fixed.
    innovations: str = field(default="density", init=False)

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        # No tag means integers, but this one makes scikit-learn's checks supply them.
        tags.input_tags.categorical = tags.input_tags.positive_only
        return tags


def choose_density(argument: str, value: object) -> Density:
    """Return the law of the series that a name or a user's density stands for."""
    if callable(value):
        raise ValueError(
            f"{argument} is a bare function. Say where it holds, as in "
            'skqsd.custom.density(function, support="real").'
        )
    return frozen(checks.choose(argument, value, DENSITIES, Density))


def _covers(wide: Support, narrow: Support) -> bool:
    if wide.discrete != narrow.discrete:
        return narrow.discrete and wide.low < narrow.low and wide.high == math.inf
    return wide.low <= narrow.low and narrow.high <= wide.high


def choose_driver(
    driver: str | Density | LossFunction | None,
    dist: str | Density,
    density: Density,
    dynamic: tuple[str, ...],
) -> Driver:
    """Return the score that moves the `dynamic` parameters. `dist` is only for messages."""
    if driver is None:
        return Driver(density)
    if not isinstance(driver, Density) and not callable(driver):
        checks.one_of("driver", driver, [*DENSITIES, *LOSSES])
    if callable(driver) or driver in LOSSES:
        return LossDriver(density, as_loss(driver, False, density.parameters()))
    other = choose_density("driver", driver)
    if missing := [name for name in dynamic if name not in other.parameters()]:
        raise ValueError(
            f"driver={driver!r} has no score for {missing}: its parameters are "
            f"{list(other.parameters())}. Choose a density that has them, or a loss."
        )
    if not _covers(other.support, density.support):
        raise ValueError(
            f"driver={driver!r} needs {other.support.description}, which a value of "
            f"dist={dist!r} need not be. Choose a driver with a wider support, or a loss."
        )
    return OtherDensity(density, other, dynamic)


class MovingModel(Regressor):
    def _recursion(self) -> Moving:
        raise NotImplementedError

    def _parts(self) -> tuple[Recursion, Density]:
        recursion = self._recursion()
        if self.method in ("qmle", "qle") and not recursion.target.is_variance:
            self._check_mean_suffices(recursion)
        return recursion, recursion.density

    def _check_mean_suffices(self, recursion: Moving) -> None:
        """Refuse a method that fits the mean alone, if the mean cannot identify the model."""
        model, start = trace(recursion, recursion.density), f"method={self.method!r} fits the"
        level = next(iter(recursion.density.parameters()))
        if recursion.dynamic != (level,) or not model.mean_moves:
            raise ValueError(
                f"{start} conditional mean alone, so it cannot estimate how "
                f"{[name for name in recursion.dynamic if name != level] or [level]} move. Use "
                'method="mle", which with dist="normal" is the Gaussian quasi-likelihood.'
            )
        held = self.fixed.keys() if isinstance(self.fixed, Mapping | pd.Series) else ()
        if read := [n for n in recursion.static(model.reaching([*model.moment])) if n not in held]:
            raise ValueError(
                f"{start} conditional mean alone, but here that depends on the density's {read}, "
                'which it cannot estimate. Use method="mle", hold them with `fixed`, or choose a '
                'step without them, such as GAS(driver="squared", scaling=1).'
            )
