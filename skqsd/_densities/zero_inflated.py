import numpy as np

from .._trace import draws
from .._trace.functions import exp, log, log1p, where
from .._trace.graph import Value
from .._trace.parameters import Names, Param
from .base import COUNT, Density, override
from .poisson import Counting


class ZeroInflated(Counting):
    """0 with probability `inflation`, and otherwise a draw from `base`.

    `mean` is the mean of the mixture, so `base` has the mean ``mean / (1 - inflation)``.
    """

    base: Density

    def __post_init__(self) -> None:
        known = self.base.parameters() if isinstance(self.base, Density) else {}
        if "mean" not in known or "inflation" in known or self.base.support != COUNT:
            raise ValueError(
                f"ZeroInflated needs a law of counts with a parameter `mean` and none called "
                f"`inflation`, such as Poisson(); got {self.base!r}."
            )

    def inner(self, p: Names) -> Names:
        return override(p, mean=p.mean * (1 / (1 - p.inflation)))

    def parameters(self) -> dict[str, Param]:
        return self.base.parameters() | {"inflation": Param(0.1, 0.0, 0.9999)}

    def logpdf(self, y: Value, p: Names) -> Value:
        drawn = log1p(-p.inflation) + self.base.logpdf(y, self.inner(p))
        # The second test keeps a zero's probability finite where exp underflows.
        alone = (y > 0) | ((p.inflation <= 0) & (drawn < -300))
        return where(alone, drawn, log(p.inflation + exp(drawn)))

    def variance(self, p: Names) -> Value:
        kept = 1 - p.inflation
        return kept * self.base.variance(self.inner(p)) + p.mean * p.mean * p.inflation / kept

    def draw(self, p: Names) -> Value:
        count = self.base.draw(self.inner(p))
        return where(draws.uniform() < p.inflation, 0.0, count)

    def cdf(self, y: np.ndarray, p: Names) -> np.ndarray:
        return (y >= 0) * p.inflation + (1 - p.inflation) * self.base.cdf(y, self.inner(p))

    def ppf(self, q: np.ndarray, p: Names) -> np.ndarray:
        level = np.maximum(q - p.inflation, 0.0) / (1 - p.inflation)
        return np.maximum(self.base.ppf(level, self.inner(p)), 0.0)

    def partial_mean(self, y: np.ndarray, p: Names) -> np.ndarray:
        return np.asarray((1 - p.inflation) * self.base.partial_mean(y, self.inner(p)))
