from dataclasses import field

from .._densities.base import Density
from .._losses import LossFunction
from .._recursions.figarch import Figarch
from .._utils import checks
from .garch import choose_shock
from .volatility import VolatilityModel

_LONGEST = 100_000  # a row costs time in proportion to the truncation


class FIGARCH(VolatilityModel):
    """The fractionally integrated GARCH model, in which shocks fade like a power of their age.

    Parameters
    ----------
    truncation : int, default=1000
        How many past shocks the variance sums.
    dist : str or Density, default="normal"
        The law of the innovation, as in `GARCH`.
    driver : str or callable, default="squared"
        The weight w, as in `QSDGARCH`.

    Notes
    -----
    With L the lag operator, and ``sum of lambda_k L^k = 1 - (1 - phi L) (1 - L)^d/(1 - beta L)``::

        f = omega/(1 - beta) + sum over k = 1 ... truncation of lambda_k (w u^2)[-k]

    No lambda_k may be negative, which allows more than the usual bounds on phi and beta do. At
    d = 0 it is GARCH, with phi = alpha + beta. Every shock before the first row is the mean of the
    first 75 squared errors, with weights 0.94^t.

    References
    ----------
    Baillie, Bollerslev and Mikkelsen (1996).

    Examples
    --------
    >>> from skqsd import FIGARCH, datasets
    >>> list(FIGARCH().fit(datasets.load_sp500()).params_.index)
    ['mu', 'omega', 'phi', 'd', 'beta']
    """

    truncation: int = 1000
    dist: str | Density = "normal"
    driver: str | LossFunction = "squared"

    # `invertible` is fixed: the squared driver always is, and the others have no known condition.
    invertible: bool = field(default=False, init=False)

    def _recursion(self) -> Figarch:
        truncation = checks.whole("truncation", self.truncation, 2, _LONGEST)
        shock = choose_shock(self.driver, self._innovation())
        return Figarch(truncation=truncation, shock=shock)
