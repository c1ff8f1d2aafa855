import numpy as np
from scipy import special

from .._trace.graph import Value
from .._trace.parameters import Names, Param
from .generalised_gamma import GeneralisedGamma


class Weibull(GeneralisedGamma):
    """Durations whose hazard falls (`shape` below 1) or rises. 1 is the exponential law."""

    def parameters(self) -> dict[str, Param]:
        return {"mean": super().parameters()["mean"], "shape": Param(1.0, 0.05, 1e3, neutral=1.0)}

    def _shapes(self, p: Names) -> tuple[Value, Value]:
        return 1.0, p.shape

    def cdf(self, y: np.ndarray, p: Names) -> np.ndarray:
        return -np.expm1(-self._as_gamma(y, p))

    def ppf(self, q: np.ndarray, p: Names) -> np.ndarray:
        return np.exp(self._log_scale(p)) * (-special.log1p(-q)) ** (1 / p.shape)
