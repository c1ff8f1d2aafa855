"""A weighted sum over a window of lags, as one node however long the window is."""

from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple

from .graph import Expr, Value, leaves, lift, node, row
from .parameters import Names

INDEX = row("weights:index")
"""Inside `Weights`, the position j of the weight."""


class Weights:
    """Numbers w_0, w_1, ... that depend on parameters, given by a recursion in j.

    `first` holds its states at j = 0, of which "weight" is w_j. `following` takes those at j - 1,
    and j, and returns those at j. If `positive`, estimation keeps every weight from being negative.
    """

    def __init__(
        self,
        length: int,
        first: Mapping[str, Value],
        following: Callable[[Names, Value], Mapping[str, Value]],
        positive: bool = False,
    ) -> None:
        self.length, self.positive = length, positive
        self.first = {name: lift(value) for name, value in first.items()}
        later = following(Names(lambda name: row(f"weights:{name}")), INDEX)
        self.following = {name: lift(later[name]) for name in first}
        roots = [*self.first.values(), *self.following.values()]
        self.scalars = leaves(roots, "parameter", "constant")

    @classmethod
    def of(cls, length: int, weight: Callable[[Value], Value]) -> "Weights":
        return cls(length, {"weight": weight(0.0)}, lambda s, j: {"weight": weight(j)})


class Window(NamedTuple):
    """The label of a `lag_dot` node."""

    weights: Weights
    order: tuple[int, ...] = ()  # the scalars, by position, that the weights are differentiated by
    ahead: bool = False  # whether w_j multiplies the series j rows later, and not earlier


def lag_dot(weights: Weights, series: Value, *, ahead: bool = False) -> Expr:
    """Return the sum of w_j times a row of the filter, j steps earlier, or later if `ahead`.

    Anything but a row is the same at every lag, so ``lag_dot(weights, 1)`` is the weights' sum.
    """
    return node("lag_dot", series, *weights.scalars, label=Window(weights, ahead=ahead))


def windows_in(roots: Iterable[Expr]) -> list[Expr]:
    return [e for e in leaves(roots, "lag_dot") if e.args[0].op == "row"]


def slope(e: Expr, *args_and_slopes: Expr) -> Value:
    """Return a `lag_dot`'s derivative. That by a row's past is left to the plan's chain rule."""
    series, *scalars = args_and_slopes[len(e.args) :]
    total: Value = 0.0
    if e.args[0].op != "row":
        total = node("lag_dot", series, *e.args[1:], label=e.label)
    for i, inner in enumerate(scalars):
        label = e.label._replace(order=tuple(sorted((*e.label.order, i))))
        total += inner * node("lag_dot", *e.args, label=label)
    return total
