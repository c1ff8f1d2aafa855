import numpy as np

from .._densities.binary_links import Logit
from .._trace.graph import Value
from .._trace.parameters import Names
from .base import Origin, Path, Row, Rows
from .capabilities import LongRun, Screen
from .linear import Linear, radius
from .target import PROBABILITY


class Binary(Linear):
    """g' = omega + alpha y + beta g. The density reads g as `index`, or if not `direct` a mean."""

    target = PROBABILITY
    proportional_to = None
    guesses = (0.5, 0.4), (0.15, 0.93), (0.3, -0.6), (-0.3, 0.7)

    link: Logit
    direct: bool = True

    def initial(self, first: Value, p: Names, origin: Origin) -> dict[str, Value]:
        return {"f": self.link.index(first)}

    def observe(self, s: Names, row: Row, p: Names) -> dict[str, Value]:
        return {"index": s.f} if self.direct else {"mean": self.link.probability(s.f)}

    def paths(self, s: Names, row: Row, p: Names) -> dict[str, Path]:
        return {"probability": Path(self.link.probability(s.f))}

    def first_values(self, y: np.ndarray, rows: Rows) -> dict[str, float]:
        return {"first": float(y.mean())}

    def levels(self, y: np.ndarray) -> tuple[float, float]:
        share = float(y.mean())
        return float(self.link.index(share)), share

    def guess(self, y: np.ndarray) -> tuple[float, float]:
        (gain, beta), share = super().guess(y), float(y.mean())
        after_one, after_zero = share + gain * (1 - share), share * (1 - gain)
        return float(self.link.index(after_one) - self.link.index(after_zero)), beta

    def long_run(self) -> LongRun:
        return LongRun(contraction=lambda p: radius({k: p[n] for k, n in self.betas.items()}))

    def screen(self) -> Screen:
        return Screen(separable=True)
