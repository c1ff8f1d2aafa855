"""Facts about a density that are read off its parameters, or its values at a few points."""

import math
from functools import lru_cache

import numpy as np

from .._trace.parameters import Names, nearby
from .base import Density
from .support import Support


def sample_points(support: Support) -> np.ndarray:
    if support.discrete:
        return np.clip([-2.0, 0.0, 1.0, 4.0], support.low, support.high)
    if math.isfinite(support.high):
        return np.array([0.15, 0.35, 0.6, 0.85])
    return np.array([-1.3, 0.4, 1.1, 2.7] if math.isinf(support.low) else [0.3, 0.7, 1.4, 2.7])


@lru_cache(maxsize=256)
def follows_units(density: Density, location: float, scale: float, level: str = "") -> bool:
    """Whether `Param.power` and `Param.shifts` give the law of ``location + scale * y``.

    The parameter named by `level` is taken to have a power of 1, whatever it declares.
    """
    support, parameters = density.support, density.parameters()
    if support.discrete or math.isfinite(support.high) or (location and support.low == 0):
        return False
    at = {name: nearby(param, 0.2) for name, param in parameters.items()}
    moved = {n: at[n] * scale**p.power + location * p.shifts for n, p in parameters.items()}
    moved |= {level: at[level] * scale} if level in at else {}
    y = sample_points(support)
    with np.errstate(all="ignore"):
        before = density.logpdf(y, Names(at))
        after = density.logpdf(location + scale * y, Names(moved)) + math.log(scale)
    return bool(np.allclose(before, after, 1e-9, 1e-9) and np.isfinite(before).any())


def level_parameters(law: Density) -> dict[str, float]:
    """Return the parameters that follow a change of level, each with the power that it takes.

    On the real line that change is a shift, and on the positive one a factor. A law that declares
    no units has only its `mean`, if that.
    """
    parameters = law.parameters()
    if math.isinf(law.support.low):
        found = {name: 1.0 for name, param in parameters.items() if param.shifts}
    else:
        found = {name: float(param.power) for name, param in parameters.items() if param.power}
    return found or {name: 1.0 for name in parameters if name == "mean"}
