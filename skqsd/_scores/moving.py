import math
from collections.abc import Collection

import numpy as np

from .._densities.base import Density
from .._densities.support import BINARY, COUNT, POSITIVE
from .._recursions.base import Recursion
from .._recursions.capabilities import LongRun, Screen
from .._recursions.target import DURATION, LEVEL, PROBABILITY, RATE, Target
from .._trace.parameters import Param
from .constant import ConstantFit, constant_fit

_TARGETS = {BINARY: PROBABILITY, COUNT: RATE, POSITIVE: DURATION}


class Moving(Recursion):
    """The parameters of `density` that are named in `dynamic` move, and the others are constant."""

    density: Density
    dynamic: tuple[str, ...]

    @property
    def target(self) -> Target:  # type: ignore[override]
        """The mean of whatever kind of series the density has."""
        return _TARGETS.get(self.density.support, LEVEL)

    @property
    def lead(self) -> Param:
        return self.density.parameters()[self.dynamic[0]]

    def constant_fit(self, y: np.ndarray) -> ConstantFit:
        """Return the estimate from which first states and starting values come."""
        return constant_fit(self.density, self.dynamic, y)

    def first_limits(self) -> tuple[float, float]:
        low, high = self.lead.low, self.lead.high
        return (0.0 if low >= 0 else -math.inf, math.inf) if self.lead.power else (low, high)

    def static(self, names: Collection[str]) -> list[str]:
        return [n for n in self.density.parameters() if n in names and n not in self.dynamic]

    def long_run(self) -> LongRun:
        return LongRun(state_power=lambda p: self.lead.power or 1.0)

    def screen(self) -> Screen:
        return Screen(separable=self.target.is_probability)
