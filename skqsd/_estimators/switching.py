from dataclasses import field

from .._densities.affine import Standardised
from .._densities.base import Density
from .._densities.normal import Standard
from .._losses import LossFunction
from .._recursions.switching import Switching
from .._utils import checks
from .garch import choose_shock
from .volatility import VolatilityModel


class SwitchingGARCH(VolatilityModel):
    """GARCH with two or three regimes that follow a Markov chain.

    `transform` gives the variance, then each regime's variance and its predicted probability.
    `inference.smoothed_probabilities` gives the regimes in hindsight.

    Parameters
    ----------
    n_regimes : {2, 3}, default=2
    leverage : bool, default=False
        Whether falls have a further coefficient in each regime, `gamma_1` and so on.
    dist : {"normal", "t", "ged", "hansen", "skewt", "jsu", "sged"} or Density, default="normal"
        The law of the innovation, at variance 1. Each regime has its own parameters of it.
    driver : str or callable, default="squared"
        The weight w, as in `QSDGARCH`. The regimes share its parameters.

    Notes
    -----
    Every regime k runs on every row::

        f_k' = omega_k + (alpha_k + gamma_k [u <= 0]) w u^2 + beta_k f_k

    `p_12` is the probability of moving from regime 1 to 2. Regime 1 has the lowest variance on
    average over the training rows, unless `fixed` or `bounds` name regimes. A regime may be
    explosive on its own, but not narrow enough to fit only the returns of exactly 0. The chain
    starts at its stationary law, and every f_k at the variance of the first rows.
    ``initial_state="unconditional"`` starts each f_k at ``omega_k/(1 - alpha_k - gamma_k/2 -
    beta_k)`` as R's MSGARCH does, and keeps that divisor positive. The method is "mle". Forecasts
    beyond one step are simulated.

    References
    ----------
    Haas, Mittnik and Paolella (2004).

    Examples
    --------
    >>> from skqsd import SwitchingGARCH, datasets
    >>> SwitchingGARCH().fit(datasets.load_sp500()).get_feature_names_out().tolist()
    ['variance', 'variance_1', 'variance_2', 'probability_1', 'probability_2']
    """

    n_regimes: int = 2
    leverage: bool = False
    dist: str | Density = "normal"
    driver: str | LossFunction = "squared"

    # Each regime has its own omega, and the only method is "mle".
    targeting: bool = field(default=False, init=False)
    variance_function: str = field(default="optimal", init=False)
    ngqmle_df: float = field(default=7, init=False)

    def _innovation(self) -> Density:
        law = super()._innovation()
        if law.on_median_scale:
            raise ValueError(
                f"SwitchingGARCH mixes its regimes' variances, which dist={self.dist!r} need not "
                'have. Use dist="t".'
            )
        return law if isinstance(law, Standard) else Standardised(law)

    def _recursion(self) -> Switching:
        return Switching(
            law=self._innovation(),
            size=checks.whole("n_regimes", self.n_regimes, 2, 3),
            leverage=checks.flag("leverage", self.leverage),
            shock=choose_shock(self.driver, self._innovation()),
            unconditional=isinstance(self.initial_state, str)
            and self.initial_state == "unconditional",
        )

    def _parts(self) -> tuple[Switching, Density]:
        recursion = super()._parts()[0]
        assert isinstance(recursion, Switching)
        return recursion, recursion.mixture
