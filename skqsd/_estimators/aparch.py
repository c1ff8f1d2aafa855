from collections.abc import Sequence

from .._densities.base import Density
from .._recursions.garch_variants import Aparch
from .._utils import checks
from .volatility import VolatilityModel, lag_fields


class APARCH(VolatilityModel):
    """The asymmetric power ARCH model.

    Parameters
    ----------
    p, q : int or list of int, default=1
        The orders, or the lags, of the shock (one at least) and of the state.
    leverage : bool, default=True
        Whether the error's sign matters, through `gamma`.
    dist : str or Density, default="normal"
        The law of the innovation, as in `GARCH`.

    Notes
    -----
    ``v' = omega + alpha (abs(u) - gamma u)^delta + beta v``, where ``v = f^(delta/2)``, omega > 0,
    alpha and beta >= 0, abs(gamma) <= 0.9999 and 0.5 <= delta <= 4. ``fixed={"delta": 1}`` gives
    Zakoian's threshold GARCH, and ``fixed={"delta": 2}`` the GJR model.

    References
    ----------
    Ding, Granger and Engle (1993); Laurent (2004).

    Examples
    --------
    >>> from skqsd import APARCH, datasets
    >>> model = APARCH().fit(datasets.load_sp500())
    >>> model.params_[["gamma", "delta"]].round(1).to_dict()
    {'gamma': 1.0, 'delta': 1.0}
    """

    p: int | Sequence[int] = 1
    q: int | Sequence[int] = 1
    leverage: bool = True
    dist: str | Density = "normal"

    def _recursion(self) -> Aparch:
        if not checks.lags("p", self.p):
            raise ValueError(
                f"p={self.p!r} leaves APARCH without a shock, so that delta is not identified. "
                "Pass p=1, or use GARCH(p=0)."
            )
        return Aparch(**lag_fields(self))
