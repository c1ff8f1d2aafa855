import numpy as np

from .._trace.functions import log, sqrt
from .._trace.graph import Value
from .._trace.parameters import Names, Param, Role
from .base import Density
from .normal import Standard


class Affine(Density):
    """The law of location + scale * e, where e follows `base` on the whole real line."""

    base: Density

    def parts(self, p: Names) -> tuple[Names, Value, Value]:
        raise NotImplementedError

    def parameters(self) -> dict[str, Param]:
        return self.base.parameters()

    def logpdf(self, y: Value, p: Names) -> Value:
        p, location, scale = self.parts(p)
        return self.base.logpdf((y - location) / scale, p) - log(scale)

    def mean(self, p: Names) -> Value:
        p, location, scale = self.parts(p)
        return location + scale * self.base.mean(p)

    def variance(self, p: Names) -> Value:
        p, _, scale = self.parts(p)
        return scale * scale * self.base.variance(p)

    def tail_index(self, p: Names) -> float:
        return self.base.tail_index(self.parts(p)[0])

    def draw(self, p: Names) -> Value:
        p, location, scale = self.parts(p)
        return location + scale * self.base.draw(p)

    def cdf(self, y: np.ndarray, p: Names) -> np.ndarray:
        p, location, scale = self.parts(p)
        return self.base.cdf((y - location) / scale, p)

    def ppf(self, q: np.ndarray, p: Names) -> np.ndarray:
        p, location, scale = self.parts(p)
        return np.asarray(location + scale * self.base.ppf(q, p))

    def partial_mean(self, y: np.ndarray, p: Names) -> np.ndarray:
        p, location, scale = self.parts(p)
        e = (y - location) / scale
        shift = location * self.base.cdf(e, p) if np.any(location) else 0.0  # a cdf is costly
        return np.asarray(shift + scale * self.base.partial_mean(e, p))


class Standardised(Standard, Affine):
    def parts(self, p: Names) -> tuple[Names, Value, Value]:
        scale = 1 / sqrt(self.base.variance(p))
        return p, -self.base.mean(p) * scale, scale


class LocationScale(Affine):
    """`base` with two more parameters: a location, and a scale or, if `squared`, its square."""

    location: str = "mean"
    spread: str = "variance"
    squared: bool = True

    @property
    def on_median_scale(self) -> bool:  # type: ignore[override]
        return self.base.on_median_scale

    def parameters(self) -> dict[str, Param]:
        low, power = (1e-12, 2) if self.squared else (1e-8, 1)
        own = {
            self.location: Param(power=1, shifts=True, role=Role.MEAN),
            self.spread: Param(1.0, low, power=power, role=Role.SCALE),
        }
        return own | self.base.parameters()

    def parts(self, p: Names) -> tuple[Names, Value, Value]:
        return p, p[self.location], sqrt(p[self.spread]) if self.squared else p[self.spread]

    def standardiser(self, p: Names) -> tuple[Value, Value]:
        (_, location, scale), (centre, spread) = self.parts(p), self.base.standardiser(p)
        return location + scale * centre, scale * spread

    def nodes(self, p: Names) -> tuple[np.ndarray, np.ndarray]:
        (_, location, scale), (points, widths) = self.parts(p), self.base.nodes(p)
        return np.asarray(location + scale * points), np.asarray(scale * widths)
