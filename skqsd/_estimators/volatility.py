from collections.abc import Collection, Sequence
from dataclasses import KW_ONLY, replace
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from .._densities.affine import LocationScale, Standardised
from .._densities.base import REAL, Density
from .._densities.catalogue import INNOVATIONS
from .._densities.median_t import MedianT
from .._densities.normal import Standard
from .._fitting.uncertainty import median_scale
from .._model.observation import Likelihood, Observation
from .._recursions.base import Recursion
from .._recursions.garch import OwnShape, Shock
from .._recursions.target import MEAN_METHODS
from .._recursions.volatility import PREMIUMS, Volatility
from .._utils import checks
from .base import ObservationDriven

SHARED_SHAPE = "shared_shape"  # a setting that only fits which were saved in format 1 have
_LAWS = INNOVATIONS | {"median_t": MedianT()}
_WITHOUT_VARIANCE = ("mle", "lse", "lse0", "lad")  # the other methods need a finite variance


def lag_fields(model: Any) -> dict[str, Any]:
    return checks.orders(model) | {"leverage": checks.flag("leverage", model.leverage)}


class MedianScaleMixin:
    def median_params(self: Any) -> pd.Series:
        """Return a log criterion's estimates on the scale where e^2 has median 1.

        These stay accurate when the innovation has no fourth moment. The density's parameters,
        which belong to the unit-variance scale, are left out.
        """
        fit = self._fit
        params = fit.in_user_units(median_scale(fit)[0])
        own = fit.model.reaching(list(fit.model.moment))
        return pd.Series({k: v for k, v in params.items() if k in own or k not in fit.model.static})


class VolatilityModel(ObservationDriven, MedianScaleMixin):
    """The base of the volatility models: y = mu + ARMA terms + u, with u = sqrt(f) e.

    `predict` gives the conditional variance.

    Parameters
    ----------
    mean : {"constant", "zero"}, default="constant"
        Whether the mean has the intercept `mu`.
    ar, ma : int or list of int, default=0
        The orders, or the lags, of the mean's ARMA terms.
    in_mean : {"variance", "volatility", "log"}, optional
        Adds `premium` times f, its square root or its logarithm to the mean. Forecasts are then
        simulated, and the methods are "mle" and "qmle".
    targeting : bool, default=False
        Whether `omega` follows from the other parameters, so that the long-run variance is that of
        the training rows. A model of log f, or of a power of f, matches that of the variance.
        Standard errors take the sample's variance as known. `fixed` can still hold omega.
    ngqmle_df : float, default=7
        The degrees of freedom of the t likelihood that ``method="ngqmle"`` maximises.
    """

    _observation: ClassVar[type[Likelihood]] = Likelihood

    _: KW_ONLY
    mean: str = "constant"
    ar: int | Sequence[int] = 0
    ma: int | Sequence[int] = 0
    in_mean: str | None = None
    targeting: bool = False
    ngqmle_df: float = 7

    if TYPE_CHECKING:  # each model declares it, with its own default
        dist: str | Density = "normal"

    def _recursion(self) -> Volatility:
        """Return the recursion for the variance, to which `_parts` adds the mean."""
        raise NotImplementedError

    def _innovation(self) -> Density:
        """Return the law of e."""
        law = checks.choose("dist", self.dist, _LAWS, Density)
        if law.support != REAL or {"mean", "variance"} & law.parameters().keys():
            raise ValueError(
                "A volatility model's dist is the law of the innovation e: it lies on the whole "
                "real line, and has no parameter named mean or variance."
            )
        if law.on_median_scale:
            self._check_needs_no_variance()
            return law
        if self.method != "mle" and not isinstance(law, Standard):
            return Standardised(law)  # without a density, f is the conditional variance
        return law

    def _check_needs_no_variance(self) -> None:
        asked = [f"{name}=True" for name in ("targeting", "stationary") if getattr(self, name)]
        asked += [f"method={self.method!r}"] * (self.method not in _WITHOUT_VARIANCE)
        if asked:
            raise ValueError(
                f"{asked[0]} needs errors that have a variance, and those of dist={self.dist!r} "
                f'need not. Use dist="t", or one of the methods {list(_WITHOUT_VARIANCE)} without '
                "targeting or stationary."
            )

    def _driven_by(self, score: Shock, used: Collection[str]) -> Shock:
        """Return `score`, with separate shape parameters if the method fits no density."""
        held: Collection[str] = getattr(self.fixed, "keys", set)()
        shape = {n: p for n, p in self._innovation().parameters().items() if n in used}
        if self.method == "mle" or shape.keys() <= set(held) or vars(self).get(SHARED_SHAPE):
            return score
        return OwnShape(score, tuple((n, p) for n, p in shape.items() if n not in held))

    def _targeting(self) -> str | None:
        """Return whether omega targets the variance of the "series" or the "errors", or None."""
        if not checks.flag("targeting", self.targeting):
            return None
        if self.method not in MEAN_METHODS:
            raise ValueError(
                f"method={self.method!r} sets the variance's level in a step of its own, so it "
                f"cannot take targeting=True. Choose from {checks.listing(None, MEAN_METHODS)}."
            )
        has_covariates = self.mean_exog is not None and np.size(self.mean_exog)
        moves = checks.lags("ar", self.ar) or checks.lags("ma", self.ma) or has_covariates
        if moves and self.in_mean:
            raise ValueError(
                "targeting=True needs the errors' variance before f is known, which in_mean beside "
                "ar, ma or mean_exog does not allow. Leave one of them out."
            )
        return "errors" if moves else "series"

    def _parts(self) -> tuple[Recursion, Density | Observation]:
        law = self._innovation()
        recursion = replace(
            self._recursion(),
            constant=checks.one_of("mean", self.mean, ("constant", "zero")) == "constant",
            ar=checks.lags("ar", self.ar),
            ma=checks.lags("ma", self.ma),
            in_mean=checks.one_of("in_mean", self.in_mean, (None, *PREMIUMS)),
            targeting=self._targeting(),
            by_medians=law.on_median_scale,
            label="variance" if isinstance(law, Standard) else "squared_scale",
        )
        return recursion, self._observation(LocationScale(law))
