from collections.abc import Sequence
from dataclasses import replace

from .._densities.base import Density
from .._losses import LOSSES, LossFunction, as_loss
from .._recursions.garch import Garch, LossShock, Shock, TShock
from .._utils import checks
from .volatility import VolatilityModel, lag_fields


def choose_shock(driver: str | LossFunction, law: Density) -> Shock:
    """Return the shock w u^2 for a driver's name or function. `law` is the innovation's."""
    if isinstance(driver, str):
        checks.one_of("driver", driver, ("t", "skewt", *LOSSES))
        if driver == "squared":
            return Shock()
        if driver in ("t", "skewt"):
            return TShock(skewed=driver == "skewt", rescaled=False)
    return LossShock(as_loss(driver, scaled=False, taken=law.parameters()))


class GARCH(VolatilityModel):
    """The GARCH model, and with leverage the GJR model.

    Parameters
    ----------
    p, q : int or list of int, default=1
        The orders, or the lags, of the squared error and of the variance.
    leverage : bool, default=False
        Whether falls have a further coefficient, `gamma`.
    dist : str or Density, default="normal"
        The law of the innovation: "normal", "t", "ged", "hansen", "skewt", "jsu", "sged" or
        "median_t".

    Notes
    -----
    ``f' = omega + (alpha + gamma [u <= 0]) u^2 + beta f``, with omega > 0 and alpha, beta and
    alpha + gamma >= 0. The persistence may reach or exceed 1.

    References
    ----------
    Bollerslev (1986); Glosten, Jagannathan and Runkle (1993).

    Examples
    --------
    >>> from skqsd import GARCH, datasets
    >>> model = GARCH(dist="t").fit(datasets.load_sp500())
    >>> model.params_.round(2).to_dict()
    {'mu': 0.06, 'omega': 0.01, 'alpha': 0.1, 'beta': 0.9, 'xi': 0.15}
    """

    p: int | Sequence[int] = 1
    q: int | Sequence[int] = 1
    leverage: bool = False
    dist: str | Density = "normal"

    def _recursion(self) -> Garch:
        return Garch(shock=Shock(), **lag_fields(self))


class QSDGARCH(VolatilityModel):
    """The quasi score-driven GARCH model, whose update is chosen apart from its density.

    Parameters
    ----------
    driver : str or callable, default="t"
        "t", "skewt", a loss ("squared", "cauchy", "geman_mcclure", "welsch", "charbonnier",
        "pseudo_huber", "huber", "linex"), or your own loss as a function.
    dist : str or Density, default="t"
        The law of the innovation, as in `GARCH`.
    negative_zeta : bool, default=False
        Whether `zeta` may be negative. The likelihood is jagged there.
    leverage, p, q
        As in `GARCH`.

    Notes
    -----
    ``f' = omega + (alpha + gamma [u <= 0]) w u^2 + beta f``, where the weight w is

    - ``(1 + zeta)/(1 - 2 zeta + zeta e^2)`` for "t": GARCH at zeta = 0, Beta-t-GARCH at zeta = xi;
    - ``(1 + zeta)/(4 tau_t^2 + zeta e^2)`` for "skewt", with tau_t = tau if u <= 0, else 1 - tau;
    - ``psi(e)/e`` for a loss with derivative psi.

    References
    ----------
    Blasques, Francq and Laurent (2021), Quasi score-driven models.

    Examples
    --------
    >>> from skqsd import QSDGARCH, datasets
    >>> model = QSDGARCH(leverage=True).fit(datasets.load_sp500())
    >>> list(model.forecast(5, quantiles=[0.01]).columns)
    ['mean', 'variance', 'q0.01', 'es0.01']
    """

    driver: str | LossFunction = "t"
    leverage: bool = False
    dist: str | Density = "t"
    negative_zeta: bool = False
    p: int | Sequence[int] = 1
    q: int | Sequence[int] = 1

    def _recursion(self) -> Garch:
        signed = checks.flag("negative_zeta", self.negative_zeta)
        shock = choose_shock(self.driver, self._innovation())
        if isinstance(shock, TShock):
            shock = replace(shock, signed=signed, rescaled=True)
        elif signed:
            raise ValueError('negative_zeta=True needs driver="t" or "skewt"; a loss has no zeta.')
        return Garch(shock=shock, **lag_fields(self))


class BetaTGARCH(VolatilityModel):
    """The Beta-t-GARCH model, which is driven by the score of its own density.

    Parameters
    ----------
    dist : {"t", "skewt"}, default="t"
        The law of the innovation.
    leverage, p, q
        As in `GARCH`.

    Notes
    -----
    This is `QSDGARCH` with zeta = xi, and under "skewt" tau = kappa. A method without a density
    cannot tie the two, unless `fixed` holds the density's: it estimates zeta and tau, and fits the
    density afterwards.

    References
    ----------
    Harvey and Chakravarty (2008); Creal, Koopman and Lucas (2013).

    Examples
    --------
    >>> from skqsd import BetaTGARCH, datasets
    >>> BetaTGARCH().fit(datasets.load_sp500()).converged_
    True
    """

    leverage: bool = False
    dist: str = "t"
    p: int | Sequence[int] = 1
    q: int | Sequence[int] = 1

    def _recursion(self) -> Garch:
        skewed = checks.one_of("dist", self.dist, ("t", "skewt")) == "skewt"
        held = {"xi", "kappa"}.intersection(getattr(self.fixed, "keys", set)())
        tied = self.method == "mle" or len(held) == 1 + skewed
        return Garch(shock=TShock(skewed=skewed, tied=tied), **lag_fields(self))
