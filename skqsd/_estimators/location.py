"""The location models, whose `predict` is the conditional mean."""

from dataclasses import KW_ONLY, field

from .._densities.affine import LocationScale, Standardised
from .._densities.base import REAL, Density
from .._densities.catalogue import INNOVATIONS
from .._densities.ged import GED
from .._densities.normal import Normal, Standard
from .._densities.student import OrdinaryT, StudentT
from .._losses import LOSSES, LossFunction, TScore, as_loss
from .._recursions.base import Recursion
from .._recursions.location import AcceleratedLevel, Location, MovingAutoregression
from .._utils import checks
from .base import Regressor

_ERRORS: dict[str, Density] = INNOVATIONS | {"t": OrdinaryT()}
_SYMMETRIC = (Normal(), OrdinaryT(), StudentT(), GED())


def _error_law(dist: str | Density) -> Density:
    """Return the law of e, which has mean 0 so that f is the conditional mean."""
    law = checks.choose("dist", dist, _ERRORS, Density)
    if law.support != REAL or {"mean", "sigma"} & law.parameters().keys():
        raise ValueError(
            "A location model's dist is the law of the innovation e: it lies on the whole real "
            "line, and has no parameter named mean or sigma."
        )
    return law if isinstance(law, Standard | OrdinaryT) else Standardised(law)


def _with_sigma(law: Density) -> Density:
    return LocationScale(law, spread="sigma", squared=False)


class QSDLocation(Regressor):
    """The quasi score-driven location model: a moving mean that outliers need not drag along.

    Parameters
    ----------
    driver : str or callable, default="t"
        "t", a loss ("squared", "cauchy", "geman_mcclure", "welsch", "charbonnier", "pseudo_huber",
        "huber", "linex"), or your own loss as a function of the error. Its keyword arguments
        become parameters, which start at their defaults.
    dist : {"t", "normal", "ged", "hansen", "skewt"} or Density, default="t"
        The law of the innovation. "t" has scale 1, and the others mean 0 and variance 1.

    Notes
    -----
    ``y = f + sigma e`` and ``f' = omega + alpha psi(y - f) + beta f``, where psi is the loss's
    derivative, ``abs(beta) <= 1`` and ``abs(beta - alpha) <= 1``. The squared loss makes it an
    ARMA(1, 1) model.

    The driver "t" is the density's score, ``psi(v) = v/(1 + xi (v/sigma)^2)``. That needs
    ``dist="t"`` and ``method="mle"``. Otherwise it is the same curve with a parameter of its own:
    the Cauchy loss, whose `delta` stands for ``sigma/sqrt(xi)``.

    References
    ----------
    Harvey and Luati (2014); Blasques, Francq and Laurent (2021), Quasi score-driven models.

    Examples
    --------
    >>> from skqsd import QSDLocation, datasets
    >>> model = QSDLocation().fit(datasets.load_us_macro()["inflation"])
    >>> model.params_.round(1).to_dict()
    {'omega': 0.2, 'alpha': 0.7, 'beta': 0.9, 'sigma': 1.6, 'xi': 0.2}
    """

    driver: str | LossFunction = "t"
    dist: str | Density = "t"

    def _parts(self) -> tuple[Recursion, Density]:
        law, driver = _error_law(self.dist), self.driver
        if isinstance(driver, str) and checks.one_of("driver", driver, ("t", *LOSSES)) == "t":
            loss = TScore() if self.method == "mle" and law == OrdinaryT() else LOSSES["cauchy"]
        else:
            loss = as_loss(driver, scaled=True, taken=law.parameters())
        return Location(driver=loss, symmetric=law in _SYMMETRIC), _with_sigma(law)


class AcceleratedLocation(Regressor):
    """A local level that speeds up when its errors keep one sign, with a moving variance.

    `transform` gives the `mean` m, the `gain` exp(g/2) and the `scale` exp(l/2).

    Parameters
    ----------
    dist : {"t", "normal"}, default="t"
        The law of the innovation, which has variance 1.
    accelerate : bool, default=True
        Whether g moves. If not, it is `mean_gain`.
    dynamic_scale : bool, default=True
        Whether l moves. If not, it is `mean_scale`.
    negative_gain : bool, default=False
        Whether `alpha_gain` and `beta_gain` may be negative, as in Gorgi's thesis.

    Notes
    -----
    With ``e = (y - m)/exp(l/2)`` and ``s = (1 + xi) e/(1 - 2 xi + xi e^2)``::

        g' = mean_gain (1 - beta_gain) + beta_gain g + alpha_gain s s[-1]
        m' = m + exp(g'/2) s
        l' = mean_scale (1 - beta_scale) + beta_scale l + alpha_scale (s e - 1)

    The defaults are Gorgi's model t.1; t.2 has a constant scale, t.3 a constant gain and t.4
    both. Under "qmle" and "qle", m cannot borrow from the density, so the s of the first two lines
    is ``v/(1 + (v/delta)^2)`` for "t" and v for "normal", where v = y - m.

    References
    ----------
    Gorgi's thesis on observation-driven time series models, chapter 4.

    Examples
    --------
    >>> from skqsd import AcceleratedLocation, datasets
    >>> model = AcceleratedLocation().fit(datasets.load_us_macro()["inflation"])
    >>> list(model.get_feature_names_out())
    ['mean', 'gain', 'scale']
    """

    dist: str = "t"
    accelerate: bool = True
    dynamic_scale: bool = True
    _: KW_ONLY
    negative_gain: bool = False

    # The level has a unit root.
    stationary: bool = field(default=False, init=False)

    def _parts(self) -> tuple[Recursion, Density]:
        recursion = AcceleratedLevel(
            robust=checks.one_of("dist", self.dist, ("t", "normal")) == "t",
            accelerate=checks.flag("accelerate", self.accelerate),
            dynamic_scale=checks.flag("dynamic_scale", self.dynamic_scale),
            borrows=self.method == "mle",
            negative_gain=checks.flag("negative_gain", self.negative_gain),
        )
        return recursion, LocationScale(INNOVATIONS[self.dist])


class DynamicAR(Regressor):
    """A first-order autoregression, without an intercept, whose coefficient moves.

    `transform` gives the `coefficient`.

    Parameters
    ----------
    dist : {"t", "normal"}, default="t"
        The law of the innovation, which has scale 1.

    Notes
    -----
    ``y = f y[-1] + sigma e``, and with ``v = y - f y[-1]``::

        f' = omega + beta f + alpha v y[-1]/(1 + xi (v/sigma)^2)

    Row 0 and the row after a missing one only condition. Under "qmle" and "qle", `delta` stands
    for ``sigma/sqrt(xi)`` in the recursion.

    References
    ----------
    Gorgi's thesis on observation-driven time series models, chapter 2.

    Examples
    --------
    >>> from skqsd import DynamicAR, datasets
    >>> growth = datasets.load_us_macro()["growth"]
    >>> DynamicAR().fit(growth - growth.mean()).n_obs_
    201
    """

    dist: str = "t"

    def _parts(self) -> tuple[Recursion, Density]:
        name = checks.one_of("dist", self.dist, ("t", "normal"))
        robust = TScore() if self.method == "mle" else LOSSES["cauchy"]
        driver = robust if name == "t" else LOSSES["squared"]
        return MovingAutoregression(driver=driver), _with_sigma(_ERRORS[name])
