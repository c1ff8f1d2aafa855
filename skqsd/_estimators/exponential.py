from collections.abc import Sequence

from .._densities.base import Density
from .._densities.skew_t import SkewT
from .._densities.student import StudentT
from .._recursions.exponential import BetaTEgarch, Egarch, ScoreShock
from .._recursions.garch import TShock
from .._utils import checks
from .volatility import VolatilityModel, lag_fields


class EGARCH(VolatilityModel):
    """Nelson's exponential GARCH model.

    Parameters
    ----------
    p, q : int or list of int, default=1
        The orders, or the lags, of the innovation and of the log variance.
    leverage : bool, default=True
        Whether the innovation's sign matters, through `gamma`.
    dist : str or Density, default="normal"
        The law of the innovation, as in `GARCH`.

    Notes
    -----
    ``log f' = omega + alpha (abs(e) - sqrt(2/pi)) + gamma e + beta log f``, with the same constant
    under every density, as in the arch package. The alphas' sum is not negative, since the filter
    would then amplify its own errors; the betas are not negative and sum to 1 at most.
    ``invertible=True`` also imposes alpha >= abs(gamma).

    Under a t law the variance two or more steps ahead is infinite in theory, so its simulated
    forecast can be thrown by one path; `forecast` warns when it is. The quantiles are sound, and
    `BetaTEGARCH` has no such flaw.

    References
    ----------
    Nelson (1991); Wintenberger (2013) for invertibility.

    Examples
    --------
    >>> from skqsd import EGARCH, datasets
    >>> model = EGARCH().fit(datasets.load_sp500())
    >>> model.params_[["alpha", "gamma", "beta"]].round(2).to_dict()
    {'alpha': 0.13, 'gamma': -0.15, 'beta': 0.97}
    """

    p: int | Sequence[int] = 1
    q: int | Sequence[int] = 1
    leverage: bool = True
    dist: str | Density = "normal"

    def _recursion(self) -> Egarch:
        return Egarch(**lag_fields(self), monotone=checks.flag("invertible", self.invertible))


class BetaTEGARCH(VolatilityModel):
    """The Beta-t-EGARCH model, whose log scale is driven by the score of its density.

    Parameters
    ----------
    leverage : bool, default=True
        Whether the error's sign matters, through `gamma`.
    dist : {"t", "skewt", "hansen", "ged", "normal"} or Density, default="t"
        The law of the innovation, which also gives the score.

    Notes
    -----
    ``l' = omega + beta (l - omega) + alpha s + gamma sign(-u) (s + 1)``, where s is the score of
    the log scale l, alpha >= 0 and 0 <= beta <= 0.9999. Under "t", ``u/exp(l)`` is an ordinary t,
    so that ``f = exp(2 l)/(1 - 2 xi)`` and ``s = (1 + xi) e^2/(1 - 2 xi + xi e^2) - 1``. Under any
    other law ``f = exp(2 l)``.

    R's betategarch calls alpha, gamma, beta and 1/xi ``kappa1``, ``kappastar``, ``phi1`` and
    ``df``. A method without a density cannot tie the score's shape to the density's. It estimates
    `zeta` for xi, `tau` for kappa and `driver_<name>` for others, and fits the density afterwards.

    References
    ----------
    Harvey and Chakravarty (2008); Harvey and Sucarrat (2014).

    Examples
    --------
    >>> from skqsd import BetaTEGARCH, datasets
    >>> model = BetaTEGARCH().fit(datasets.load_sp500())
    >>> list(model.params_.index)
    ['mu', 'omega', 'alpha', 'gamma', 'beta', 'xi']
    """

    leverage: bool = True
    dist: str | Density = "t"

    def _recursion(self) -> BetaTEgarch:
        law = self._innovation()
        known = law in (StudentT(), SkewT())  # their scores, written out, need no logarithm
        score = TShock(skewed=law == SkewT(), tied=True) if known else ScoreShock(law)
        return BetaTEgarch(
            shock=self._driven_by(score, law.parameters()),
            leverage=checks.flag("leverage", self.leverage),
        )
