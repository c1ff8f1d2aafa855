"""The moving gain that every accelerated model shares (Gorgi, chapter 4)."""

from __future__ import annotations

from dataclasses import replace

from .._trace.graph import Value
from .._trace.parameters import Param


def signed_gain(param: Param, negative_gain: bool) -> Param:
    """Return a gain's coefficient, which if `negative_gain` may go as far below 0 as above it."""
    return replace(param, low=-param.high) if negative_gain else param


def next_gain(g: Value, s: Value, last_s: Value, mean: Value, alpha: Value, beta: Value) -> Value:
    """Return the next g, which rises when consecutive scores share a sign."""
    return mean * (1 - beta) + beta * g + alpha * s * last_s
