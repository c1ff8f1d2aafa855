from dataclasses import KW_ONLY

from .._densities.base import Density
from .._recursions.garch import Shock, TShock
from .._recursions.garch_variants import AcceleratedGarch
from .._utils import checks
from .volatility import VolatilityModel


class AcceleratedGARCH(VolatilityModel):
    """GARCH that responds more strongly to news while its errors keep one sign.

    `transform` has a second column, ``gain``: the logistic(g) of the step that led to each row.

    Parameters
    ----------
    driver : {"normal", "t"}, default="normal"
        Whose score moves the variance. "t" takes its tails from `dist`, which must then be "t",
        "skewt" or "hansen". A method without a density estimates its own `zeta` and `tau`.
    dist : str or Density, default="normal"
        The law of the innovation, as in `GARCH`.
    negative_gain : bool, default=False
        Whether `alpha_gain` and `beta_gain` may be negative, as in Gorgi's thesis.

    Notes
    -----
    With ``s = w e^2 - 1``, where w is 1 or the weight of `BetaTGARCH`::

        g' = mean_gain (1 - beta_gain) + beta_gain g + alpha_gain s s[-1]
        f' = omega + beta f (1 + logistic(g') s)

    g starts at mean_gain and s[-1] at 0. At alpha_gain = 0 this is GARCH, with beta its whole
    persistence and ``beta logistic(mean_gain)`` its alpha. The likelihood has many local optima, so
    every fit searches from several starts.

    References
    ----------
    Gorgi (2016), chapter 4; Blasques, Gorgi and Koopman (2019).

    Examples
    --------
    >>> from skqsd import AcceleratedGARCH, datasets
    >>> model = AcceleratedGARCH(dist="t").fit(datasets.load_sp500())
    >>> model.get_feature_names_out().tolist()
    ['variance', 'gain']
    """

    driver: str = "normal"
    dist: str | Density = "normal"
    _: KW_ONLY
    negative_gain: bool = False

    def _recursion(self) -> AcceleratedGarch:
        signed = checks.flag("negative_gain", self.negative_gain)
        if checks.one_of("driver", self.driver, ("normal", "t")) == "normal":
            return AcceleratedGarch(shock=Shock(), negative_gain=signed)
        names = self._innovation().parameters()
        if "xi" not in names:
            raise ValueError(
                f'driver="t" takes xi from the density, and dist={self.dist!r} has none. Pass '
                'dist="t", "skewt" or "hansen", or driver="normal".'
            )
        score = TShock(skewed="kappa" in names, tied=True)
        return AcceleratedGarch(shock=self._driven_by(score, ("xi", "kappa")), negative_gain=signed)
