from collections.abc import Hashable
from dataclasses import field

from .._densities.base import Density
from .._losses import LossFunction
from .._recursions.midas import Midas
from .._utils import checks
from .garch import choose_shock
from .volatility import VolatilityModel

_MOST_LAGS = 400  # each is a state of the filter


class GARCHMIDAS(VolatilityModel):
    """GARCH around a level that a weekly, monthly or quarterly covariate moves.

    `transform` gives the variance, `tau` and `g`.

    Parameters
    ----------
    covariate : str or int
        The column of X that holds each period's own value, not lagged. It repeats within a period,
        or is NaN on some of its rows.
    period : str or int
        The column that labels the periods, or for dated rows a pandas frequency such as "W" or "M".
    lags : int, default=12
        How many past periods move the level. So many first periods only fill the lags.
    leverage : bool, default=True
        Whether falls have a further coefficient, `gamma`.
    hump : bool, default=False
        Whether `w1` is estimated, which lets the weights rise before they fall. Otherwise it is 1.
    dist : str or Density, default="normal"
        The law of the innovation, as in `GARCH`.
    driver : str or callable, default="squared"
        The weight w, as in `QSDGARCH`.

    Notes
    -----
    In period j, with X the covariate::

        f       = tau g
        log tau = level + theta (sum over k = 1 ... lags of b_k X[j - k])
        g'      = 1 - alpha - gamma/2 - beta + (alpha + gamma [u <= 0]) w u^2/tau + beta g

    The b_k sum to 1, in proportion to ``v^(w1 - 1) (1 - v)^(w2 - 1)`` at v = k/(lags + 1). g is 1
    on the first row that has all its lags; a number as `initial_state` is that row's variance. A
    period's covariate is first used when a row of a later period comes. `exog` adds to log tau.

    References
    ----------
    Engle, Ghysels and Sohn (2013); Conrad and Kleen (2020).

    Examples
    --------
    >>> from skqsd import GARCHMIDAS, datasets
    >>> frame = datasets.load_sp500(vix=True)
    >>> frame["vix"] = frame["vix"].groupby(frame.index.to_period("M")).transform("mean")
    >>> GARCHMIDAS("vix", "M", lags=6).fit(frame).get_feature_names_out().tolist()
    ['variance', 'tau', 'g']
    """

    covariate: Hashable | None = None
    period: Hashable | None = None
    lags: int = 12
    leverage: bool = True
    hump: bool = False
    dist: str | Density = "normal"
    driver: str | LossFunction = "squared"

    # Targeting and "ngqmle" both set omega, which this model does not have.
    targeting: bool = field(default=False, init=False)
    ngqmle_df: float = field(default=7, init=False)

    def _recursion(self) -> Midas:
        if self.covariate is None or self.period is None:
            raise ValueError(
                "GARCHMIDAS needs `covariate`, the column of the slow variable, and `period`, a "
                'column that labels its periods or a pandas frequency: GARCHMIDAS("cpi", "M").'
            )
        lags, hump = checks.whole("lags", self.lags, 1, _MOST_LAGS), checks.flag("hump", self.hump)
        if hump and lags < 3:
            raise ValueError(f"hump=True needs 3 lags or more; got lags={lags}.")
        return Midas(
            lags=lags,
            leverage=checks.flag("leverage", self.leverage),
            hump=hump,
            shock=choose_shock(self.driver, self._innovation()),
        )
