import math
from typing import NamedTuple

import numpy as np


class Support(NamedTuple):
    """An interval: open for a continuous law, closed and whole-numbered for a discrete one."""

    description: str
    low: float = -math.inf
    high: float = math.inf
    discrete: bool = False

    def contains(self, y: np.ndarray) -> np.ndarray:
        if self.discrete:
            return (y >= self.low) & (y <= self.high) & (y == np.floor(y)) & np.isfinite(y)
        return (y > self.low) & (y < self.high)


REAL = Support("a finite number")
POSITIVE = Support("a number above 0", 0.0)
UNIT = Support("a number strictly between 0 and 1", 0.0, 1.0)
COUNT = Support("a whole number, 0 or more", 0.0, discrete=True)
INTEGER = Support("a whole number", discrete=True)
BINARY = Support("0 or 1", 0.0, 1.0, discrete=True)
