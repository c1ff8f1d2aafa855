import numpy as np
from scipy import special

from .._trace import draws
from .._trace.functions import LOG_2PI, exp, expm1, log
from .._trace.graph import Value
from .._trace.parameters import Names, Param
from .base import POSITIVE, Density


class Lognormal(Density):
    """log y is normal, with mean log(`median`) and standard deviation `sigma`."""

    support = POSITIVE

    def parameters(self) -> dict[str, Param]:
        return {"median": Param(1.0, 1e-40, power=1), "sigma": Param(1.0, 1e-8, 15.0)}

    def _median(self, p: Names) -> Value:
        return p.median

    def _normal_score(self, y: np.ndarray, p: Names) -> np.ndarray:
        return np.log(np.maximum(y, 0.0) / self._median(p)) / p.sigma

    def logpdf(self, y: Value, p: Names) -> Value:
        z = (log(y) - log(self._median(p))) / p.sigma
        return -0.5 * (LOG_2PI + z * z) - log(p.sigma) - log(y)

    def mean(self, p: Names) -> Value:
        return self._median(p) * exp(0.5 * p.sigma**2)

    def variance(self, p: Names) -> Value:
        return self.mean(p) ** 2 * expm1(p.sigma**2)

    def draw(self, p: Names) -> Value:
        return self._median(p) * exp(p.sigma * draws.normal())

    def cdf(self, y: np.ndarray, p: Names) -> np.ndarray:
        return special.ndtr(self._normal_score(y, p))

    def ppf(self, q: np.ndarray, p: Names) -> np.ndarray:
        return self._median(p) * np.exp(p.sigma * special.ndtri(q))

    def partial_mean(self, y: np.ndarray, p: Names) -> np.ndarray:
        return self.mean(p) * special.ndtr(self._normal_score(y, p) - p.sigma)


class MeanLognormal(Lognormal):
    """The same law by its `mean`, for the models that move a mean."""

    def parameters(self) -> dict[str, Param]:
        return {"mean": Param(1.0, 1e-12, power=1), "sigma": super().parameters()["sigma"]}

    def _median(self, p: Names) -> Value:
        return p.mean * exp(-0.5 * p.sigma**2)

    def mean(self, p: Names) -> Value:
        return p.mean
