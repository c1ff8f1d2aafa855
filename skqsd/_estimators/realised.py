from collections.abc import Hashable, Sequence
from dataclasses import field
from typing import ClassVar

from .._densities.base import Density
from .._model.observation import Likelihood, Realised
from .._recursions.exponential import RealisedGarch
from .._utils import checks
from .volatility import VolatilityModel


class RealizedGARCH(VolatilityModel):
    """The log-linear GARCH model whose variance follows a realised measure.

    `loglik_` is joint, of the series and the log measure. `score` is that of the series alone, so
    that it compares with GARCH's.

    Parameters
    ----------
    measure : str or int
        The column x of X that holds a realised variance, in any units. It is positive, and NaN
        where it is missing. If X has just one other column, that is the series.
    p, q : int or list of int, default=1
        The orders, or the lags, of the measure (one at least) and of the variance.
    dist : str or Density, default="normal"
        The law of the innovation, as in `GARCH`.

    Notes
    -----
    With v standard normal::

        log f' = omega + alpha log x + beta log f
        log x  = measure_mean + measure_slope log f + tau1 e + tau2 (e^2 - 1) + measure_sd v

    A missing x is replaced by its mean under the second line, and forecasts draw it, so they need
    no future x. The methods are "mle" and "qmle".

    References
    ----------
    Hansen, Huang and Shek (2012).

    Examples
    --------
    >>> from skqsd import RealizedGARCH, datasets
    >>> frame = datasets.load_sp500(vix=True)
    >>> frame["vix"] = frame["vix"] ** 2 / 252
    >>> list(RealizedGARCH("vix").fit(frame).forecast(5).columns)
    ['mean', 'variance']
    """

    measure: Hashable | None = None
    p: int | Sequence[int] = 1
    q: int | Sequence[int] = 1
    dist: str | Density = "normal"

    # Fixed, since they belong to methods other than "mle" and "qmle", which this model lacks.
    variance_function: str = field(default="optimal", init=False)
    ngqmle_df: float = field(default=7, init=False)

    _observation: ClassVar[type[Likelihood]] = Realised

    def _recursion(self) -> RealisedGarch:
        if self.measure is None:
            raise ValueError('measure must name the column of realised variances, such as "rv".')
        if not (lags := checks.lags("p", self.p)):
            raise ValueError(f"p={self.p!r} leaves the measure out of the variance. Pass p=1.")
        return RealisedGarch(news_lags=lags, state_lags=checks.lags("q", self.q))
