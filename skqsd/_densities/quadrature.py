"""Expectations, tails and draws from a log density alone, as expressions that compile.

The nodes are placed by `peak`, which has no derivative. So the derivative of an expectation is the
quadrature of the integrand's derivative, as it should be.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

from .._trace.functions import (
    absolute,
    clip,
    exp,
    floor,
    log,
    logistic,
    maximum,
    minimum,
    peak,
    softplus,
    total,
    where,
)
from .._trace.graph import Value
from .base import Support

Function = Callable[[Value], Value]

MAX_TERMS = 2**17
"""The most values over which a discrete law is summed."""
TOLERANCE = 1e-3
"""How far from 1 the computed mass may be. Beyond it, results are NaN."""

_STEP, _FIRST = 1 / 16, -3.25  # the double-exponential rule, in units of the law's width
_NEAR, _FAR = 104, 136  # its nodes reach e^20 widths for a probability, and e^140 for a moment


def _one(y: Value) -> Value:
    return 1.0


def _weighted(height: Value, value: Value) -> Value:
    """Return exp(height) times a value. Subnormal numbers, which are slow, count as 0."""
    return where(height > -600, exp(maximum(height, -600.0)) * value, 0.0)


def _doubling(k: Value, first: int) -> Value:
    return exp((k + first) * math.log(2))


def _best(height: Function, point: Function, last: int) -> tuple[Value, Value]:
    top = peak(lambda k: height(point(k)), last)
    near = top - 1e-13 * absolute(top)
    return peak(lambda k: where(height(point(k)) >= near, point(k), -math.inf), last), top


def _mode(height: Function) -> tuple[Value, Value]:
    """Find the mode: try the powers of two of either sign, then refine a grid eight times."""
    mode, top = _best(height, lambda k: where(k < 48, -_doubling(k, -14), _doubling(k, -62)), 95)
    step = maximum(absolute(mode), 2e-4) / 8
    for _ in range(8):
        mode, top = _best(height, lambda k, m=mode, h=step: m + (k - 8) * h, 15)  # type: ignore[misc]
        step = step / 8
    return mode, top


class Line(NamedTuple):
    """A continuous law, mapped onto the real line, with its mode there and a width on each side."""

    logpdf: Function
    support: Support
    mode: Value = 0.0
    left: Value = 1.0
    right: Value = 1.0

    def located(self) -> "Line":
        """Find the mode, and how far from it the density has fallen by a factor of e."""
        mode, top = _mode(self.height)

        def width(side: float) -> Value:
            def reach(k: Value) -> Value:
                distance = _doubling(k, -30)
                return where(self.height(mode + side * distance) > top - 1, distance, 1e-10)

            return peak(reach, 63)

        return self._replace(mode=mode, left=width(-1.0), right=width(1.0))

    def point(self, z: Value) -> Value:
        """Return the value of the series that z stands for."""
        if math.isinf(self.support.low):
            return z
        return exp(z) if math.isinf(self.support.high) else logistic(z)

    def position(self, y: Value) -> Value:
        if math.isinf(self.support.low):
            return y
        y = clip(y, 0.0, self.support.high)
        return log(y) if math.isinf(self.support.high) else log(y / (1 - y))

    def height(self, z: Value) -> Value:
        """Return the log density of z, which is -inf wherever it cannot be computed."""
        y, (_, low, high, _) = self.point(z), self.support
        value = self.logpdf(y)
        if not math.isinf(low):
            value += z if math.isinf(high) else z - 2 * softplus(z)
        return where((y > low) & (y < high) & (value < math.inf), value, -math.inf)

    def beyond(self, z: Value, side: Value, function: Function = _one) -> Value:
        """Integrate `function` against the density from z on, to the right if `side` is 1."""
        width = where(side > 0, self.right, self.left) + 0.05 * absolute(z - self.mode)

        def term(k: Value) -> Value:
            grown = exp(_FIRST + _STEP * k)
            distance = width * exp(0.25 * math.pi * (grown - 1 / grown))
            weight = distance * (0.25 * math.pi * _STEP) * (grown + 1 / grown)
            height = self.height(node := z + side * distance)
            return _weighted(height, weight * function(self.point(node)))

        return total(term, (_NEAR if function is _one else _FAR) - 1)

    def integral(self, function: Function = _one) -> Value:
        return self.beyond(self.mode, -1.0, function) + self.beyond(self.mode, 1.0, function)

    def below(self, y: Value, function: Function = _one) -> Value:
        """Integrate `function` against the density up to y."""
        z = self.position(y)
        tail = self.beyond(z, where(z > self.mode, 1.0, -1.0), function)
        return where(z > self.mode, self.integral(function) - tail, tail)

    def quantile(self, level: Value, steps: int) -> Value:
        """Solve for the cumulative hazard from the mode outward, which is near linear in logs.

        These are Newton's steps, kept inside a bracket.
        """
        left, right = self.beyond(self.mode, -1.0), self.beyond(self.mode, 1.0)
        upper = level * (left + right) > left
        side, mass = where(upper, 1.0, -1.0), where(upper, right, left)
        target = maximum(log(mass / (where(upper, 1 - level, level) * (left + right))), 1e-9)
        x = log(where(upper, self.right, self.left) * log(1 + target))
        low: Value = -math.inf
        high: Value = math.inf
        for _ in range(steps):
            z = self.mode + side * exp(x)
            tail = self.beyond(z, side)
            hazard = log(mass / tail)
            low, high = where(hazard < target, x, low), where(hazard < target, high, x)
            slope = exp(x + self.height(z)) / (tail * hazard)
            trial = x - clip(log(hazard / target) / slope, -3.0, 3.0)
            middle = 0.5 * (
                where(low > -math.inf, low, x - 1) + where(high < math.inf, high, x + 1)
            )
            x = where((trial >= low) & (trial <= high), trial, middle)
        inner = self.point(self.mode + side * exp(x))
        return where(level <= 0, self.support.low, where(level >= 1, self.support.high, inner))


class Lattice(NamedTuple):
    """A discrete law, with its mode and the range outside which its mass is negligible."""

    logpdf: Function
    support: Support
    mode: Value = 0.0
    first: Value = 0.0
    last: Value = 1.0

    def located(self) -> "Lattice":
        """Find the mode and the range, which is NaN if it has more than `MAX_TERMS` values."""
        if math.isfinite(self.support.high):
            return self._replace(first=self.support.low, last=self.support.high)
        mode, top = _mode(lambda z: self._height(self.point(z)))
        mode = self.point(mode)

        def reach(side: float) -> Value:
            def term(k: Value) -> Value:
                distance = floor(_doubling(0.25 * k, 0) + 0.5)
                return where(self._height(mode + side * distance) > top - 36, distance, 0.0)

            return floor(1.2 * peak(term, 71)) + 2

        first, last = maximum(mode - reach(-1.0), self.support.low), mode + reach(1.0)
        last = where(last - first < MAX_TERMS, last, math.nan)
        return self._replace(mode=mode, first=first, last=last)

    def point(self, z: Value) -> Value:
        return maximum(floor(z + 0.5), self.support.low)

    def _height(self, y: Value) -> Value:
        value = self.logpdf(y)
        return where((y >= self.support.low) & (value < math.inf), value, -math.inf)

    def _sum(self, first: Value, last: Value, function: Function) -> Value:
        def term(k: Value) -> Value:
            return _weighted(self._height(first + k), function(first + k))

        return total(term, last - first)

    def integral(self, function: Function = _one) -> Value:
        return self._sum(self.first, self.last, function)

    def below(self, y: Value, function: Function = _one) -> Value:
        return self._sum(self.first, minimum(self.last, floor(y)), function)

    def quantile(self, level: Value, steps: int) -> Value:
        """Bisect, which is exact whatever `steps` is. Each value is summed about once."""
        low, high, wanted = self.first, self.last, level * self.integral()
        for _ in range(1 if math.isfinite(self.support.high) else MAX_TERMS.bit_length() - 1):
            middle = floor(0.5 * (low + high))
            mass = self._sum(low, middle, _one)
            enough = (mass >= wanted) | (middle >= high)
            low, high = where(enough, low, middle + 1), where(enough, middle, high)
            wanted = where(enough, wanted, wanted - mass)
        return where(level <= 0, self.support.low, where(level >= 1, self.support.high, low))


def rule(logpdf: Function, support: Support) -> Line | Lattice:
    """Return the rule for a support, not yet located."""
    return (Lattice if support.discrete else Line)(logpdf, support)


def normalised(value: Value, mass: Value) -> Value:
    """Divide an integral by the computed total mass, or return NaN if that is not about 1."""
    return where(absolute(mass - 1) < TOLERANCE, value / mass, math.nan)


def expectation(law: Line | Lattice, function: Function) -> Value:
    return normalised(law.integral(function), law.integral())
