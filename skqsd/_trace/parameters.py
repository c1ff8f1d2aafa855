"""How a recursion, a density or a loss declares its parameters."""

import math
from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass
from enum import StrEnum

from .._utils.checks import one_of
from .graph import Value


class Role(StrEnum):
    """What a parameter does. Code asks for this, and never tests a parameter's name."""

    MEAN = "mean"  # the constant of a mean that has no recursion of its own
    AR = "ar"
    MA = "ma"
    PREMIUM = "premium"  # the variance's coefficient in the mean
    INTERCEPT = "intercept"  # the constant of a recursion
    NEWS = "news"  # a coefficient of the latest observations
    MEMORY = "memory"  # a coefficient of the state's own past
    SCALE = "scale"
    TAIL = "tail"  # one over the degrees of freedom of a t law
    PEAK = "peak"  # a shape below 1 of which a density is a spike at its mode
    COVARIATE = "covariate"


@dataclass(frozen=True)
class Param:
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
    role : str, optional
        What it does: "intercept", "news" or "memory" in a recursion; "mean", "ar", "ma" or
        "premium" in a mean; "scale" or "tail" in a density; or "covariate". Keyword-only.
    """

    start: float = 0.0
    low: float = -math.inf
    high: float = math.inf
    power: float = 0.0
    shifts: bool = False
    neutral: float = 0.0
    _: KW_ONLY
    role: str | None = None

    def __post_init__(self) -> None:
        if self.role is not None and not isinstance(self.role, Role):
            role = Role(one_of("role", self.role, [known.value for known in Role]))
            object.__setattr__(self, "role", role)


def nearby(param: Param, share: float) -> float:
    """Return a value within the bounds, from the start at `share` 0 to well away from it at 1."""
    size = max(abs(param.start), 1.0)
    up, down = min(param.high - param.start, size), min(param.start - param.low, size)
    return param.start + share * (up if up >= down else -down)


class Names:
    """Values by name, as `p.omega` or `p["omega"]`."""

    def __init__(self, values: Mapping[str, Value] | Callable[[str], Value]) -> None:
        self._look_up = values if callable(values) else values.__getitem__

    def __getitem__(self, name: str) -> Value:
        return self._look_up(name)

    def __getattr__(self, name: str) -> Value:
        if name.startswith("_"):
            raise AttributeError(name)
        return self._look_up(name)


def with_role(parameters: Mapping[str, Param], *roles: Role | None) -> list[str]:
    return [name for name, param in parameters.items() if param.role in roles]
