import math
from collections.abc import Mapping

import pandas as pd
from sklearn.base import BaseEstimator, RegressorMixin

from .._densities.base import Density
from .._densities.catalogue import DENSITIES
from .._densities.support import Support
from .._losses.robust import LOSSES
from .._losses.user import LossFunction, as_loss
from .._model.traced import trace
from .._recursions.base import Recursion
from .._scores.drivers import Driver, LossDriver, OtherDensity
from .._scores.moving import Moving
from .._trace.userland import frozen
from .._utils import checks
from .base import ObservationDriven


def choose_density(argument: str, value: object) -> Density:
    """Return the law of the series that a name or a user's density stands for."""
    if callable(value):
        raise ValueError(
            f"{argument} is a bare function. Say where it holds, as in "
            'skqsd.custom.density(function, support="real").'
        )
    return frozen(checks.choose(argument, value, DENSITIES, Density))


def _covers(wide: Support, narrow: Support) -> bool:
    """Whether every value of the support `narrow` lies in `wide`."""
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


class MovingModel(ObservationDriven, RegressorMixin, BaseEstimator):
    """A regressor whose `score` is the log predictive density, and not R^2."""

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
