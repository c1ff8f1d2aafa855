"""The generalised error distribution, skewed as by Fernandez and Steel (1998)."""

from .._trace.functions import log, where
from .._trace.graph import Value
from .._trace.parameters import Names, Param
from .affine import Standardised
from .base import Density
from .ged import GED, mean_size
from .skew_t import TwoPiece


class TwoPieceGED(TwoPiece):
    """The GED, stretched by `skew` above 0 and by its inverse below."""

    symmetric = GED()

    def parameters(self) -> dict[str, Param]:
        return {"skew": Param(1.0, 0.1, 10.0, neutral=1.0)} | self.symmetric.parameters()

    def halves(self, p: Names) -> tuple[Value, Value, Value]:
        return -1 / p.skew, p.skew, 1 / (1 + p.skew * p.skew)

    def logpdf(self, y: Value, p: Names) -> Value:
        height = log(2 / (p.skew + 1 / p.skew))
        return height + self.symmetric.logpdf(y * where(y <= 0, p.skew, 1 / p.skew), p)

    def mean(self, p: Names) -> Value:
        return mean_size(p.shape) * (p.skew - 1 / p.skew)

    def variance(self, p: Names) -> Value:
        return p.skew**2 + 1 / p.skew**2 - 1 - self.mean(p) ** 2


class SkewGED(Standardised):
    """`TwoPieceGED` at mean 0 and variance 1. A `skew` of 1 is the GED."""

    base: Density = TwoPieceGED()
