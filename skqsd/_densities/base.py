"""What every density provides, and the facts that are read off any."""

import math
from functools import lru_cache
from typing import ClassVar, NamedTuple

import numpy as np

from .._trace.functions import sqrt
from .._trace.graph import Value
from .._trace.parameters import Names, Param, nearby
from .._utils.frozen import Frozen

_STEP = 1 / 64
_T = np.arange(-4.0, 4.6, _STEP)
HALF_LINE = np.exp(0.5 * math.pi * np.sinh(_T))
"""Nodes of the double-exponential rule on (0, inf), which copes with heavy tails and poles."""
HALF_LINE_WEIGHTS = HALF_LINE * 0.5 * math.pi * np.cosh(_T) * _STEP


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


def sample_points(support: Support) -> np.ndarray:
    if support.discrete:
        return np.clip([-2.0, 0.0, 1.0, 4.0], support.low, support.high)
    if math.isfinite(support.high):
        return np.array([0.15, 0.35, 0.6, 0.85])
    return np.array([-1.3, 0.4, 1.1, 2.7] if math.isinf(support.low) else [0.3, 0.7, 1.4, 2.7])


@lru_cache(maxsize=256)
def follows_units(density: Density, location: float, scale: float, level: str = "") -> bool:
    """Whether `Param.power` and `Param.shifts` give the law of ``location + scale * y``.

    The parameter named by `level` is taken to have a power of 1, whatever it declares.
    """
    support, parameters = density.support, density.parameters()
    if support.discrete or math.isfinite(support.high) or (location and support.low == 0):
        return False
    at = {name: nearby(param, 0.2) for name, param in parameters.items()}
    moved = {n: at[n] * scale**p.power + location * p.shifts for n, p in parameters.items()}
    moved |= {level: at[level] * scale} if level in at else {}
    y = sample_points(support)
    with np.errstate(all="ignore"):
        before = density.logpdf(y, Names(at))
        after = density.logpdf(location + scale * y, Names(moved)) + math.log(scale)
    return bool(np.allclose(before, after, 1e-9, 1e-9) and np.isfinite(before).any())


def level_parameters(law: Density) -> dict[str, float]:
    """Return the parameters that follow a change of level, each with the power that it takes.

    On the real line that change is a shift, and on the positive one a factor. A law that declares
    no units has only its `mean`, if that.
    """
    parameters = law.parameters()
    if math.isinf(law.support.low):
        found = {name: 1.0 for name, param in parameters.items() if param.shifts}
    else:
        found = {name: float(param.power) for name, param in parameters.items() if param.power}
    return found or {name: 1.0 for name in parameters if name == "mean"}
