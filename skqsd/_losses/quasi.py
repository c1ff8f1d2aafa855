"""Quasi-likelihoods: functions q of z and its mean f with dq/df = (z - f)/V(f)."""

from collections.abc import Callable

import numpy as np

from .._trace.functions import log, power, where
from .._trace.graph import Value

_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(4)


def power_variance(z: Value, f: Value, p: float) -> Value:
    """Return q for V = f^p."""
    if p == 0:
        return -0.5 * (z - f) ** 2
    if p == 1:
        return z * log(f) - f
    if p == 2:
        return -log(f) - z / f
    return power(f, 1 - p) * (z / (1 - p) - f / (2 - p))


def overdispersed(z: Value, f: Value, dispersion: Value) -> Value:
    """Return q for V = f + dispersion f^2."""
    return z * log(f) - (z + 1 / dispersion) * log(1 + dispersion * f)


def binary(z: Value, f: Value) -> Value:
    """Return q for V = f (1 - f), where z is 0 or 1."""
    return log(where(z > 0.5, f, 1 - f))


def by_quadrature(z: Value, f: Value, anchor: Value, variance: Callable[[Value], Value]) -> Value:
    """Return q for any V, integrated from `anchor`. Its derivatives are exact at f = anchor."""
    half = 0.5 * (f - anchor)
    points = [anchor + half * (1 + node) for node in _NODES.tolist()]
    return half * sum(
        w * (z - s) / variance(s) for w, s in zip(_WEIGHTS.tolist(), points, strict=True)
    )
