"""Links from a state on the real line to a parameter within its bounds."""

import math
from dataclasses import dataclass

from .._trace.functions import clip, exp, log, logistic, maximum, minimum
from .._trace.graph import Value
from .._trace.parameters import Param

LINKS = ("identity", "log", "logit")


def valid_links(param: Param) -> list[str]:
    bounded, positive = math.isfinite(param.high - param.low), param.low >= 0
    links = ["logit"] * bounded + ["log"] * positive + ["identity"]
    return sorted(links, key=lambda link: link == "logit" and param.high > 2)


def limits(param: Param) -> tuple[float, float]:
    """Return a parameter's bounds, moved just inside 0 and 1, where a density may not exist."""
    return param.low or 1e-40, 1 - 1e-12 if param.high == 1 else param.high


def confine(value: Value, low: float, high: float) -> Value:
    """Clip a value, with no work for an infinite limit."""
    value = maximum(value, low) if low > -math.inf else value
    return minimum(value, high) if high < math.inf else value


@dataclass(frozen=True)
class Link:
    """A parameter as a function of its state. "logit" spans the parameter's bounds."""

    name: str
    param: Param
    ceiling: float = 100.0  # of a logarithm

    @property
    def range(self) -> tuple[float, float]:
        """Where the state is kept, so that the parameter stays in bounds and nothing overflows."""
        low, high = limits(self.param)
        if self.name == "log":
            return math.log(low), min(math.log(high), self.ceiling)
        return (-30.0, 30.0) if self.name == "logit" else (low, high)

    def __call__(self, f: Value) -> Value:
        if self.name == "logit":
            return self.param.low + (self.param.high - self.param.low) * logistic(f)
        return exp(f) if self.name == "log" else f

    def state(self, value: Value) -> Value:
        """Return the state at which the parameter has a value, or is nearest to it."""
        low, high = self.param.low, self.param.high
        if self.name == "logit":
            share = clip((value - low) / (high - low), 1e-13, 1 - 1e-13)
            return log(share / (1 - share))
        value = confine(value, *limits(self.param))
        return log(value) if self.name == "log" else value
