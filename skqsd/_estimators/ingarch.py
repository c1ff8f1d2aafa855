from collections.abc import Hashable, Sequence

from .._densities.base import Density
from .._densities.catalogue import COUNT_LAWS
from .._recursions.linear import Ingarch, Linear, LogIngarch
from .._utils import checks
from .base import CountRegressor, law_with_mean


class INGARCH(CountRegressor):
    """Counts whose conditional mean follows past counts, its own past and covariates.

    Parameters
    ----------
    p, q : int or list of int, default=1
        The orders, or the lags, of the count and of the mean. ``[1, 52]`` suits weekly data.
    link : {"identity", "log"}, default="identity"
        The log link allows negative dependence, and makes covariates act as factors.
    dist : {"poisson", "negbin", "zip", "zinb"} or Density, default="poisson"
        The law of a count given its mean m. "negbin" has the variance ``m + dispersion m^2``.
        "zip" and "zinb" add a further zero with probability `inflation`, and still have mean m.
    offset : str or int, optional
        The column of exposures E, such as a population or a number of days, not its logarithm.
        The mean is then ``E m``, and `transform` gives m too, as `rate`.

    Notes
    -----
    Under the identity link ``m' = omega + alpha y/E + beta m``, with omega > 0 and alpha,
    beta >= 0. Under the log link ``log m' = omega + alpha log((1 + y)/E) + beta log m``, with
    ``abs(beta) <= 1``. Without an offset, E is 1. An estimate has alpha + beta < 1, and its
    forecasts settle at no more than twice the largest count.

    References
    ----------
    Ferland, Latour and Oraichi (2006); Fokianos and Tjostheim (2011); Douc, Fokianos and Moulines
    (2017).

    Examples
    --------
    >>> from skqsd import INGARCH, datasets
    >>> model = INGARCH(dist="negbin", series="moves", offset="days")
    >>> model.fit(datasets.load_large_moves()).params_.round(2).to_dict()
    {'omega': 0.05, 'alpha': 0.47, 'beta': 0.35, 'dispersion': 0.17}
    """

    p: int | Sequence[int] = 1
    q: int | Sequence[int] = 1
    link: str = "identity"
    dist: str | Density = "poisson"
    offset: Hashable | None = None

    def _parts(self) -> tuple[Linear, Density]:
        kind = checks.choose("link", self.link, {"identity": Ingarch, "log": LogIngarch})
        recursion = kind(**checks.orders(self), exposed=self.offset is not None)
        return recursion, law_with_mean(self.dist, COUNT_LAWS)
