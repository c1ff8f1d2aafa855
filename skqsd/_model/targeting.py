"""Variance targeting: the intercept at which the expected step rests at the sample's variance."""

import math
from typing import TYPE_CHECKING

import numpy as np

from .._densities.base import override
from .._recursions.base import STATE, Row, Y
from .._recursions.volatility import MEAN_STATES
from .._trace.calculus import Formulas, diff, substitute, substitute_each
from .._trace.functions import clip, exp, held, sqrt, where
from .._trace.graph import ZERO, Expr, Value, leaves, lift, parameter, row
from .._trace.parameters import Names, Role, nearby, with_role
from .._trace.windows import Weights, lag_dot

if TYPE_CHECKING:
    from .traced import TracedModel

MEAN_SQUARE = parameter("average:0")
"""The mean of u^2 at the current parameters."""

# The double-exponential rule on each half line, from 1e-9 to 1e6.
_FIRST, _STEP, _NODES = -3.25, 1 / 32, 196
_FAR = 1e4  # where a shock's ratio to e^2 is read off
_SAME = 1e-6  # an expectation this close to its plug-in at several parameters equals it


def _expectation(model: "TracedModel", p: Names, shock: Expr, e: Expr) -> Expr:
    """Return the mean of an expression of the innovation e.

    Only what a multiple of e^2 leaves of it is integrated, as heavy tails reach beyond any rule.
    """
    law, density = override(p, mean=0.0, variance=1.0), model.density

    def at(point: Value) -> Expr:
        return substitute([shock], {e: point})[0]

    ratio = held(clip((at(_FAR) + at(-_FAR)) / (2 * _FAR**2), 0.0, 2.0))

    def term(j: Value) -> Value:
        t = _FIRST + _STEP * j
        size, total = exp(0.5 * math.pi * np.sinh(t)), ZERO
        for point in (-size, size):
            height = exp(density.logpdf(lift(point), law))
            total += where(height > 0, height * (at(point) - ratio * size * size), 0.0)
        return total * size * 0.5 * math.pi * np.cosh(t) * _STEP

    square = density.variance(law) + density.mean(law) ** 2
    return lift(lag_dot(Weights.of(_NODES, term), 1.0) + ratio * square)


def _simplest(model: "TracedModel", expected: Expr, plug_in: Expr) -> Expr:
    """Return the plug-in if it is the expectation, which keeps GARCH's intercept linear."""
    both = Formulas([expected, plug_in])
    for share in (0.1, 0.25):
        values = {name: nearby(param, share) for name, param in model.parameters.items()}
        if not abs(np.subtract(*both(values | {MEAN_SQUARE.label: 1.0}))) < _SAME:
            return expected
    return plug_in


def targeted(model: "TracedModel", p: Names, first: Expr) -> dict[str, Expr]:
    """Return the intercept by name. `first` is the symbol for the first variance."""
    if model.user_densities:
        raise ValueError("targeting=True needs a built-in dist, whose moments are known.")
    name = model.effects["x"].intercept
    assert name is not None
    roles = Role.MEAN, Role.PREMIUM
    no_mean: dict[Expr, Value] = {parameter(n): 0.0 for n in with_role(model.parameters, *roles)}
    resting = [STATE + state for state in MEAN_STATES]
    # The standardised series has variance 1, which is that of u unless the mean moves.
    variance = MEAN_SQUARE if model.targeting == "errors" else 1.0
    level = variance / model.density.variance(override(p, mean=0.0, variance=1.0))
    states = substitute_each(model.initial, {first: level})
    states |= {state: lift(0.0) for state in resting if state in states}
    e, fills = row("innovation"), {}
    swap = no_mean | {row(s): v for s, v in states.items()} | {Row.mean_x: 0.0, Y: sqrt(level) * e}
    for filled, pair in model.row.fills.items():
        shock, plug_in = substitute(pair, swap)
        fills[filled] = _simplest(model, _expectation(model, p, shock, e), plug_in)
    for value, (memory, _) in model.row.lagged.items():
        states[memory.label[0]] = model.before_start(value, states, fills)
    main, own = next(iter(states)), parameter(name)
    gap = model.before_start(model.updates[main], states, fills) - states[main]
    assert not leaves([gap], "row")
    # The step is linear in the intercept, but for a floor at 0.
    at_zero, slope = substitute([gap], {own: 0.0})[0], substitute([diff(gap, own)], {own: 1.0})[0]
    return {name: -at_zero / slope}
