import math
from typing import ClassVar

import numpy as np

from .._trace.functions import sqrt
from .._trace.graph import Value
from .._trace.parameters import Names, Param
from .._utils.frozen import Frozen
from .support import REAL, Support

_STEP = 1 / 64
_T = np.arange(-4.0, 4.6, _STEP)
HALF_LINE = np.exp(0.5 * math.pi * np.sinh(_T))
"""Nodes of the double-exponential rule on (0, inf), which copes with heavy tails and poles."""
HALF_LINE_WEIGHTS = HALF_LINE * 0.5 * math.pi * np.cosh(_T) * _STEP


class Density(Frozen):
    """A law with named parameters, which every method reads from `p`.

    `logpdf`, `mean`, `variance` and `draw` are plain arithmetic, which is traced and compiled.
    `cdf`, `ppf` and `partial_mean` get numpy arrays and may call scipy.
    """

    support: ClassVar[Support] = REAL

    on_median_scale: ClassVar[bool] = False
    """Whether the innovation's square has median 1, and may have no mean."""

    def parameters(self) -> dict[str, Param]:
        """Return the parameters, whether a model holds them constant or moves them."""
        return {}

    def logpdf(self, y: Value, p: Names) -> Value:
        """Return the log density, constants included, at a point of the support."""
        raise NotImplementedError

    def mean(self, p: Names) -> Value:
        """Return the mean, which is by default the parameter of that name."""
        return p.mean

    def variance(self, p: Names) -> Value:
        raise NotImplementedError

    def draw(self, p: Names) -> Value:
        """Return a draw built from `draws`."""
        raise NotImplementedError

    def cdf(self, y: np.ndarray, p: Names) -> np.ndarray:
        """Return P(Y <= y), for any real y."""
        raise NotImplementedError

    def ppf(self, q: np.ndarray, p: Names) -> np.ndarray:
        """Return the smallest y with P(Y <= y) >= q."""
        raise NotImplementedError

    def partial_mean(self, y: np.ndarray, p: Names) -> np.ndarray:
        """Return E[Y; Y <= y]."""
        raise NotImplementedError

    def standardiser(self, p: Names) -> tuple[Value, Value]:
        """Return the centre and the spread by which residuals are standardised."""
        return self.mean(p), sqrt(self.variance(p))

    def tail_index(self, p: Names) -> float:
        """Return the order from which moments are infinite."""
        return math.inf

    def nodes(self, p: Names) -> tuple[np.ndarray, np.ndarray]:
        """Return points and widths that turn an integral under a continuous law into a sum."""
        low, high = self.support.low, self.support.high
        line = np.concatenate([-HALF_LINE[::-1], HALF_LINE])
        widths = np.concatenate([HALF_LINE_WEIGHTS[::-1], HALF_LINE_WEIGHTS])
        if math.isinf(low):
            return line, widths  # split at 0, where a leverage term has its kink
        quartiles = self.ppf(np.array([0.25, 0.5, 0.75]), p) - low
        free = np.log(quartiles if math.isinf(high) else quartiles / (high - low - quartiles))
        z = free[1] + (free[2] - free[0]) * line
        keep = (z > -300) & (z < (150 if math.isinf(high) else 36))
        odds, widths = np.exp(z[keep]), (free[2] - free[0]) * widths[keep]
        if math.isinf(high):
            return low + odds, widths * odds
        points = low + (high - low) * odds / (1 + odds)
        return points, widths * (high - low) * odds / (1 + odds) ** 2


def override(p: Names, /, **values: Value) -> Names:
    return Names(lambda name: values[name] if name in values else p[name])
