"""Random numbers inside compiled loops, from numpy's own samplers and the caller's generator.

Each call makes a new node, so two calls are independent and one node used twice is one draw.
"""

import ctypes
import math
import sys
from functools import cache

import numpy as np

from .functions import where
from .graph import Expr, Value, leaves, node

_LARGEST = 1e15  # beyond it a float no longer counts exactly


def uniform() -> Value:
    """Draw from the uniform law on [0, 1)."""
    return node("draw", label=("random_standard_uniform", object()))


def normal() -> Value:
    return node("draw", label=("random_standard_normal", object()))


def gamma(shape: Value) -> Value:
    """Draw from the gamma law of scale 1."""
    return _guarded("random_standard_gamma", (shape >= 0) & (shape < math.inf), shape)


def poisson(mean: Value) -> Value:
    return _guarded("random_poisson", (mean >= 0) & (mean < _LARGEST), mean)


def binomial(trials: Value, probability: Value) -> Value:
    valid = (trials >= 0) & (trials < _LARGEST) & (probability >= 0) & (probability <= 1)
    return _guarded("random_binomial", valid, probability, trials)


def uniforms_in(e: Expr) -> list[Expr] | None:
    """Return an expression's draws if they are all uniform, and so can be made beforehand."""
    found = leaves([e], "draw")
    return found if all(draw.label[0] == "random_standard_uniform" for draw in found) else None


def _guarded(sampler: str, valid: Value, *args: Value) -> Value:
    """Give NaN for invalid arguments, on which a rejection sampler would never return."""
    draw = node("draw", *(where(valid, a, 0.0) for a in args), label=(sampler, object()))
    return where(valid, draw, math.nan)


@cache
def sampler_address(name: str) -> int:
    library = ctypes.CDLL(sys.modules[np.random.Generator.__module__].__file__)
    return ctypes.cast(getattr(library, name), ctypes.c_void_p).value or 0
