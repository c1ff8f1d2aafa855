"""How a recursion, a density or a loss declares its parameters."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

from .graph import Value


class Param(NamedTuple):
    """A parameter's starting value and bounds, which refer to the standardised series.

    Attributes
    ----------
    start : float
        Where the search starts.
    low, high : float
        The bounds, which an estimate may reach.
    power : float
        Multiplying the series by c multiplies the parameter by ``c**power``.
    shifts : bool
        Whether adding a number to the series adds it to the parameter.
    neutral : float
        The value at which the parameter has no effect, so that a model without it is nested.
    """

    start: float = 0.0
    low: float = -math.inf
    high: float = math.inf
    power: float = 0.0
    shifts: bool = False
    neutral: float = 0.0


def nearby(param: Param, share: float) -> float:
    """Return a valid value that is further from the start the larger `share` is, from 0 to 1."""
    size = max(abs(param.start), 1.0)
    up, down = min(param.high - param.start, size), min(param.start - param.low, size)
    return param.start + share * (up if up >= down else -down)


class Names:
    """Values by name, as `p.omega` or `p["omega"]`."""

    def __init__(self, look_up: Callable[[str], Value]) -> None:
        self._look_up = look_up

    def __getitem__(self, name: str) -> Value:
        return self._look_up(name)

    def __getattr__(self, name: str) -> Value:
        if name.startswith("_"):
            raise AttributeError(name)
        return self._look_up(name)
