"""Robust losses, each given by its derivative psi, which has slope 1 at 0. r is v/delta."""

import math
from dataclasses import replace
from typing import ClassVar

from .._trace.functions import absolute, clip, exp, expm1_ratio, minimum, power, sqrt, where
from .._trace.graph import Value
from .._trace.parameters import Names, Param
from .._utils.frozen import Frozen

DELTA = Param(3.0, 1e-4, 1e4, power=1, neutral=1e4)
"""At the upper bound the loss is the squared one, to eight digits."""


class Loss(Frozen):
    """A loss of an error v. Its parameters' `power` says how they scale with v."""

    is_odd: ClassVar[bool] = True
    """Whether psi(-v) = -psi(v)."""

    is_linear: ClassVar[bool] = False
    """Whether psi(v) = v."""

    @property
    def slope(self) -> float | None:
        return 1.0

    def parameters(self) -> dict[str, Param]:
        return {"delta": DELTA}

    def standardised_parameters(self) -> dict[str, Param]:
        """Return the parameters for an error of variance 1, as in a volatility model."""
        return self.parameters()

    def weight(self, v: Value, p: Names) -> Value:
        """Return psi(v)/v."""
        raise NotImplementedError

    def psi(self, v: Value, p: Names) -> Value:
        return v * self.weight(v, p)

    def weighted_square(self, v: Value, p: Names) -> Value:
        return v * v * self.weight(v, p)

    def bound(self, p: Names) -> Value:
        """Return a bound on the size of psi."""
        return math.inf

    def implied(self) -> dict[str, float | str]:
        """Return the values that a more general loss's parameters have in this one."""
        return {}

    def alternatives(self) -> list[dict[str, float | str]]:
        return [{"delta": 1.0}] if "delta" in self.parameters() else []


_WIDE_DELTA = replace(DELTA, low=1.0)
"""If psi turns down among ordinary errors, small ones raise a variance more than large ones."""


def _ratio(v: Value, p: Names) -> Value:
    return v * v * (1 / p.delta**2)


def _height(exponent: Value) -> Value:
    """Return the largest psi/delta of a `Charbonnier` loss whose power is below 1."""
    peak = 1 / (1 - exponent)  # r^2 where psi turns
    return sqrt(peak) * power(1 + peak, 0.5 * exponent - 1)


class Squared(Loss):
    """psi(v) = v."""

    is_linear = True

    def parameters(self) -> dict[str, Param]:
        return {}

    def weight(self, v: Value, p: Names) -> Value:
        return 1.0


class TScore(Loss):
    """psi(v) = v/(1 + xi (v/sigma)^2), with the xi and the sigma of the density."""

    def parameters(self) -> dict[str, Param]:
        return {}

    def psi(self, v: Value, p: Names) -> Value:
        return v / (1 + v * v * (p.xi / p.sigma**2))

    def bound(self, p: Names) -> Value:
        return 0.5 * p.sigma / sqrt(p.xi)


class Welsch(Loss):
    """psi(v) = v exp(-r^2/2)."""

    def standardised_parameters(self) -> dict[str, Param]:
        return {"delta": _WIDE_DELTA}

    def weight(self, v: Value, p: Names) -> Value:
        return exp(-0.5 * _ratio(v, p))

    def bound(self, p: Names) -> Value:
        return math.exp(-0.5) * p.delta


class Charbonnier(Loss):
    """psi(v) = v (1 + r^2)^(power/2 - 1). Power 2 is the squared loss."""

    def parameters(self) -> dict[str, Param]:
        return {"delta": DELTA, "power": Param(1.0, -20.0, 2.0, neutral=1.0)}

    def standardised_parameters(self) -> dict[str, Param]:
        return {"delta": _WIDE_DELTA, "power": replace(self.parameters()["power"], low=-2.0)}

    def weight(self, v: Value, p: Names) -> Value:
        return power(1 + _ratio(v, p), 0.5 * p.power - 1)

    def bound(self, p: Names) -> Value:
        return p.delta * where(p.power < 1, _height(p.power), where(p.power > 1, math.inf, 1.0))


class FixedPower(Loss):
    """`Charbonnier` at a set power: pseudo-Huber at 1, Cauchy at 0 and Geman-McClure at -2."""

    power: float

    def standardised_parameters(self) -> dict[str, Param]:
        return {"delta": _WIDE_DELTA if self.power < 1 else DELTA}

    def weight(self, v: Value, p: Names) -> Value:
        return 1 / power(1 + _ratio(v, p), 1 - 0.5 * self.power)

    def psi(self, v: Value, p: Names) -> Value:
        return v / power(1 + _ratio(v, p), 1 - 0.5 * self.power)

    def bound(self, p: Names) -> Value:
        return p.delta * (_height(self.power) if self.power < 1 else 1.0)

    def implied(self) -> dict[str, float | str]:
        return {"power": self.power}


class Huber(Loss):
    """psi(v) = v, clipped to [-delta, delta]."""

    def parameters(self) -> dict[str, Param]:
        return {"delta": replace(DELTA, start=1.5)}  # low enough for some errors to reach it

    def weight(self, v: Value, p: Names) -> Value:
        return where(absolute(v) > p.delta, p.delta / absolute(v), 1.0)

    def psi(self, v: Value, p: Names) -> Value:
        return clip(v, -p.delta, p.delta)

    def bound(self, p: Names) -> Value:
        return p.delta


class Linex(Loss):
    """psi(v) = (exp(delta v) - 1)/delta, for delta of either sign.

    The exponent is capped at 30, so that one wild row cannot overflow the filter.
    """

    is_odd = False

    def parameters(self) -> dict[str, Param]:
        return {"delta": Param(0.0, -math.inf, math.inf, power=-1)}

    def standardised_parameters(self) -> dict[str, Param]:
        return {"delta": Param(0.0, -1.0, 1.0)}  # beyond, the largest error alone sets alpha

    def weight(self, v: Value, p: Names) -> Value:
        exponent = p.delta * v
        return where(exponent > 30, math.expm1(30) / exponent, expm1_ratio(minimum(exponent, 30.0)))

    def alternatives(self) -> list[dict[str, float | str]]:
        return []


LOSSES: dict[str, Loss] = {
    "squared": Squared(),
    "cauchy": FixedPower(0.0),
    "geman_mcclure": FixedPower(-2.0),
    "welsch": Welsch(),
    "charbonnier": Charbonnier(),
    "pseudo_huber": FixedPower(1.0),
    "huber": Huber(),
    "linex": Linex(),
}
