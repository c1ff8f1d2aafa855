from collections.abc import Sequence

from .._densities.base import Density
from .._densities.catalogue import DURATION_LAWS
from .._recursions.linear import Acd, Duration, LogAcd
from .._utils import checks
from .base import PositiveRegressor, law_with_mean


class ACD(PositiveRegressor):
    """The autoregressive conditional duration model, for waiting times and other positive series.

    Parameters
    ----------
    p, q : int or list of int, default=1
        The orders, or the lags, of the duration and of the mean.
    dist : str or Density, default="exponential"
        The law of a duration given its mean m. "gamma" and "weibull" have a parameter `shape`, and
        are "exponential" at a shape of 1. "burr" adds to Weibull's a tail that has moments below
        the order 1/`xi`. "gengamma" has `shape` and `power`, and "lognormal" has `sigma`.
    link : {"identity", "log"}, default="identity"
        The log link allows negative dependence, and makes covariates act as factors.

    Notes
    -----
    Under the identity link ``m' = omega + alpha y + beta m``, with omega > 0 and alpha, beta >= 0.
    Under the log link ``log m' = omega + alpha log(y/m) + beta log m``, with ``abs(beta) <= 1``
    and ``abs(beta - alpha) <= 1``. Under the identity link an estimate has alpha + beta < 1.

    References
    ----------
    Engle and Russell (1998); Bauwens and Giot (2000); Douc, Fokianos and Moulines (2017).

    Examples
    --------
    >>> from skqsd import ACD, datasets
    >>> model = ACD(dist="gamma").fit(datasets.load_move_durations())
    >>> model.params_.round(2).to_dict()
    {'omega': 0.23, 'alpha': 0.24, 'beta': 0.73, 'shape': 1.62}
    """

    p: int | Sequence[int] = 1
    q: int | Sequence[int] = 1
    dist: str | Density = "exponential"
    link: str = "identity"

    def _parts(self) -> tuple[Duration, Density]:
        kind = checks.choose("link", self.link, {"identity": Acd, "log": LogAcd})
        return kind(**checks.orders(self)), law_with_mean(self.dist, DURATION_LAWS)
