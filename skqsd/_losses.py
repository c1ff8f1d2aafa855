"""The losses of a filter, each given by its derivative psi: the robust ones, and a user's.

A robust loss's psi has slope 1 at 0, and r is v/delta.
"""

import inspect
import math
import re
import traceback
from collections.abc import Callable, Collection
from dataclasses import field, replace
from typing import ClassVar

import numpy as np

from ._trace.calculus import Formulas, diff, substitute
from ._trace.functions import (
    absolute,
    clip,
    exp,
    expm1_ratio,
    log,
    logaddexp,
    minimum,
    power,
    sqrt,
    where,
)
from ._trace.graph import Expr, TraceError, Value, constant, leaves, names_in, parameter, walk
from ._trace.parameters import Names, Param
from ._trace.userland import call_traced, keyword_parameters
from ._utils.frozen import Frozen
from ._utils.lazy import cached_property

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


_ERROR = constant("loss:error")
_PROBES = np.array([-7.3, -1.9, -0.4, 0.2, 0.8, 3.1])
_RESERVED = re.compile(
    r"mu|omega|sigma|mean|variance|first|(alpha|beta|gamma)\d*|(ar|ma)\d+|(mean_)?exog_.*"
    r"|unit_(scale|location)|y_mean|(lowest|highest)_x"
)

LossFunction = Callable[..., Value]
"""A user's loss: it takes the error, and then its own parameters by name."""


class UserLoss(Loss):
    """psi is the `derivative` of a function that has been traced. Get one from `as_loss`.

    Two of these are equal if their arithmetic is, whichever functions it came from. So a function
    whose globals have changed is a new loss, and a copy of a lambda is the old one.

    If `scaled`, errors are standardised, but the function gets them in the user's units: nothing
    says that its shape, or its parameters' starting values, would carry over to other units.
    """

    derivative: Expr = field(compare=False)
    identity: int  # of `derivative`, which is built once and whose == is symbolic
    declared: tuple[tuple[str, Param], ...]
    scaled: bool

    is_odd = False  # not known to be

    @cached_property
    def slope(self) -> float | None:
        curvature = Formulas([diff(self.derivative, _ERROR)])
        slopes = [
            float(curvature({_ERROR.label: v} | {n: f * p.start for n, p in self.declared})[0])
            for v, f in ((1e-9, 1.0), (-1e-9, 1.0), (1e-9, 0.77))
        ]
        steady = 0 < slopes[0] < math.inf and np.allclose(slopes, slopes[0], rtol=1e-6, atol=0)
        return float(f"{slopes[0]:.6g}") if steady else None

    def parameters(self) -> dict[str, Param]:
        return {name: self._one_sided(name, param) for name, param in self.declared}

    def _one_sided(self, name: str, param: Param) -> Param:
        """Keep a parameter positive if psi does not depend on its sign, as with a threshold."""
        if param.start <= 0 or param.low > -math.inf:
            return param
        at = {n: p.start for n, p in self.declared} | {_ERROR.label: _PROBES * param.start}
        plus, minus = (self._psi(at | {name: sign * param.start})[0] for sign in (1, -1))
        even = np.allclose(plus, minus, rtol=1e-9, atol=0)
        return replace(param, low=1e-12 * param.start) if even else param

    @cached_property
    def _psi(self) -> Formulas:
        return Formulas([self.derivative])

    def psi(self, v: Value, p: Names) -> Value:
        unit = p.unit_scale if self.scaled else 1.0
        own = {parameter(name): p[name] * unit**param.power for name, param in self.declared}
        return substitute([self.derivative], own | {_ERROR: v * unit})[0] * (1 / unit)

    def weighted_square(self, v: Value, p: Names) -> Value:
        return v * self.psi(v, p)

    def alternatives(self) -> list[dict[str, float | str]]:
        """Also start each positive parameter at a typical error, in case it is a threshold."""
        return [{name: "unit_scale"} for name, p in self.declared if p.start > 0 and not p.power]


def as_loss(driver: object, scaled: bool, taken: Collection[str] = ()) -> Loss:
    """Return the loss that a name or a function stands for. `taken` are names in use."""
    if isinstance(driver, str) and driver in LOSSES:
        return LOSSES[driver]
    if not callable(driver):
        raise ValueError(
            f"driver={driver!r} is not valid. Pass a function, or one of {list(LOSSES)}."
        )
    declared = _declared(driver)
    if clashes := [name for name in declared if name in taken or _RESERVED.fullmatch(name)]:
        raise ValueError(
            f"The loss's arguments {clashes} are names of the model's own parameters. Rename them."
        )
    loss = _traced(driver, declared)
    if not isinstance(loss, Expr):
        raise ValueError("A loss must return one number: the loss of the error that it is given.")
    derivative = diff(_without_overflow(loss), _ERROR)
    if not leaves([derivative], "constant"):
        raise ValueError(
            "The loss's slope does not depend on the error, so it cannot drive a filter. Return "
            "the loss itself, such as 0.5 * v**2, and not its derivative."
        )
    if idle := sorted(declared.keys() - names_in([derivative])):
        raise ValueError(
            f"The loss's slope does not depend on its arguments {idle}, so they cannot be "
            "estimated. Remove them."
        )
    return UserLoss(derivative, id(derivative), tuple(declared.items()), scaled)


def _declared(function: Callable[..., object]) -> dict[str, Param]:
    if isinstance(function, np.ufunc) and function.nin == 1:
        return {}
    try:
        inspect.signature(function).bind_partial(0.0)
    except (TypeError, ValueError):
        raise ValueError(
            f"driver={function!r} must take the error as its first argument, as in "
            "`lambda v, delta=1.0: ...`."
        ) from None
    return keyword_parameters(function, 1)


def _traced(function: Callable[..., object], names: Collection[str]) -> Value:
    try:
        return call_traced(function, _ERROR, **{name: parameter(name) for name in names})
    except TraceError as error:  # name scipy's function, also where no source line can be shown
        for frame, _ in traceback.walk_tb((error.__cause__ or error).__traceback__):
            if frame.f_globals.get("__name__", "").startswith("scipy."):
                raise TraceError(
                    f"{error} scipy's `{frame.f_code.co_name}` works on arrays: write its formula "
                    "with numpy's functions."
                ) from error
        raise


def _without_overflow(loss: Expr) -> Expr:
    """Rewrite log(cosh(x)), whose slope is tame but would be computed as inf/inf."""
    arguments = [e.args[0] for e in walk([loss]) if e.op == "exp"]
    stable = {log(0.5 * (exp(x) + exp(-x))): logaddexp(x, -x) - math.log(2) for x in arguments}
    return substitute([loss], stable)[0]
