import numpy as np

from .._trace import draws
from .._trace.functions import log, where
from .._trace.graph import Value
from .._trace.parameters import Names, Param
from .base import BINARY, Density


class Bernoulli(Density):
    support = BINARY

    def parameters(self) -> dict[str, Param]:
        return {"mean": Param(0.5, 1e-12, 1 - 1e-12)}

    def logpdf(self, y: Value, p: Names) -> Value:
        return log(where(y > 0, p.mean, 1 - p.mean))

    def variance(self, p: Names) -> Value:
        return self.mean(p) * (1 - self.mean(p))

    def draw(self, p: Names) -> Value:
        return where(draws.uniform() < self.mean(p), 1.0, 0.0)

    def cdf(self, y: np.ndarray, p: Names) -> np.ndarray:
        return np.where(y < 0, 0.0, np.where(y >= 1, 1.0, 1 - self.mean(p) + 0 * y))

    def ppf(self, q: np.ndarray, p: Names) -> np.ndarray:
        return np.heaviside(q - (1 - self.mean(p)), 0.0)

    def partial_mean(self, y: np.ndarray, p: Names) -> np.ndarray:
        return (y >= 1) * self.mean(p)
