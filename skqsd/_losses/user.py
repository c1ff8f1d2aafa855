"""A user's loss: a plain function whose keyword arguments are its parameters."""

from __future__ import annotations

from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any

from .._engine.calculus import derivative
from .._engine.graph import Value
from .._engine.parameters import Names, Param
from .._engine.userland import call_traced, keyword_parameters
from .robust import LOSSES, Loss

_RESERVED = ("mu", "omega", "alpha", "beta", "gamma", "sigma")


@dataclass(frozen=True)
class UserLoss(Loss):
    """psi is the derivative of `function`.

    If `scaled`, errors are standardised, but the function gets them in the user's units: nothing
    says that its shape, or its parameters' starting values, would carry over to other units.
    """

    function: Callable[..., Any]
    scaled: bool

    def parameters(self) -> dict[str, Param]:
        return keyword_parameters(self.function, 1)

    def psi(self, v: Value, p: Names) -> Value:
        unit, own = (
            p.unit_scale if self.scaled else 1.0,
            {name: p[name] for name in self.parameters()},
        )
        return derivative(lambda x: call_traced(self.function, x, **own), at=v * unit) / unit

    def weighted_square(self, v: Value, p: Names) -> Value:
        return v * self.psi(v, p)


def as_loss(driver: Any, scaled: bool, taken: Collection[str] = ()) -> Loss:
    """Return the loss that a name or a function stands for. `taken` are names in use."""
    if isinstance(driver, str) and driver in LOSSES:
        return LOSSES[driver]
    if not callable(driver):
        raise ValueError(
            f"driver={driver!r} is not valid. Pass a function, or one of {list(LOSSES)}."
        )
    loss = UserLoss(driver, scaled)
    if clashes := sorted(loss.parameters().keys() & {*_RESERVED, *taken}):
        raise ValueError(
            f"The loss's arguments {clashes} are names of the model's own parameters. Rename them."
        )
    return loss
