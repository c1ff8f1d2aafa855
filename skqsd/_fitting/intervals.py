"""Intervals for parameters, from the normal law or from the criterion's profile."""

import math
from collections.abc import Sequence
from functools import cache

import numpy as np
import pandas as pd
from scipy import optimize, special

from .._model.specification import Linear
from .._trace.calculus import Derivatives
from .._trace.graph import ZERO, parameter
from .._utils.checks import real
from .fit import Fit
from .nesting import ratio_under
from .pooling import has_units
from .restrictions import Ranges, ranges_of

_DOUBLINGS = 12  # of the distance from the estimate, after which an interval has no end
_PRECISION = 1e-3  # of an end, in standard errors
_ENDS = ["lower", "upper"]


def normal_intervals(
    estimates: pd.Series, errors: pd.Series, level: float, ranges: Ranges
) -> pd.DataFrame:
    """Return each `estimate`, `std_error`, `lower` and `upper`, with the ends inside its range."""
    frame = pd.DataFrame({"estimate": estimates, "std_error": errors}, estimates.index, dtype=float)
    width = special.ndtri(0.5 + 0.5 * real("level", level, 0, 1)) * frame["std_error"]
    low, high = np.reshape([ranges[name] for name in frame.index], (-1, 2)).T
    frame["lower"] = np.maximum(estimates - width, np.fmin(low, estimates))
    frame["upper"] = np.minimum(estimates + width, np.fmax(high, estimates))
    return frame


def ranges_in(fit: Fit) -> Ranges:
    """Return each parameter's range, with the limits that this estimate was kept within."""
    ranges = dict(ranges_of(fit.setup, fit.spec))
    for name, low, high in zip(fit.free, *fit.objective().region().box, strict=True):
        if not has_units(fit.spec, name):
            ranges[name] = max(ranges[name][0], low), min(ranges[name][1], high)
        elif low == 0 and not (fit.spec.terms or fit.spec.parameters[name].shifts):
            ranges[name] = max(ranges[name][0], 0.0), ranges[name][1]
    return ranges


def skewed(fit: Fit, frame: pd.DataFrame) -> list[str]:
    """Return the parameters whose normal intervals in `frame` should give way to a profile.

    These set the shape of the model's step, which is not linear in them. Their standard errors
    change quickly with their values, so an interval that is symmetric misses on one side.
    """
    slope, updates = Derivatives(), fit.model.updates.values()
    return [
        name
        for name in fit.free
        if fit.converged and fit.roles[name] is None
        if frame.at[name, "std_error"] > 0 or name in fit.bound
        if any(slope(slope(e, parameter(name)), parameter(name)) is not ZERO for e in updates)
    ]


def profiled(
    fit: Fit, frame: pd.DataFrame, level: float, names: Sequence[str], kind: str | None
) -> pd.DataFrame:
    """Replace the intervals of some free parameters, and of those tied to one, by profiles."""
    frame, ranges = frame.copy(), ranges_in(fit)
    for name in names:
        error, critical = frame.at[name, "std_error"], float(special.ndtri(0.5 + 0.5 * level))
        step = critical * error if error > 0 else 0.1 * abs(fit.params[name]) or 0.1
        sides = zip((-step, step), ranges[name], strict=True)
        frame.loc[name, _ENDS] = [_profile_end(fit, name, *side, critical, kind) for side in sides]
    for name, form in fit.spec.ties.items():
        if len(others := form.weights.keys() & {*fit.free}) == 1 and others <= {*names}:
            other = others.pop()
            ends = [form(fit.params | {other: end}) for end in frame.loc[other, _ENDS]]
            frame.loc[name, _ENDS] = sorted(ends)
    return frame


def _profile_end(
    fit: Fit, name: str, step: float, edge: float, critical: float, kind: str | None
) -> float:
    """Return how far one parameter can go, in the direction of `step`, before the test rejects."""
    estimate, starts = fit.params[name], [fit.params]

    @cache
    def excess(value: float) -> float:
        """Return the root of the statistic, which is nearly linear, less its critical value."""
        if value == estimate:
            return -critical
        ratio, held = ratio_under(fit, {name: Linear({}, value)}, kind, starts[-1])
        if held is None:
            return critical  # the model cannot take this value
        gap = math.sqrt(ratio) - critical
        starts.extend([held.params] if gap < 0 and held.converged else [])
        return gap

    reached = estimate
    for k in range(_DOUBLINGS):
        trial = estimate + 1.2 * step * 2**k
        trial = min(trial, edge) if step > 0 else max(trial, edge)
        if excess(trial) > 0:
            return float(optimize.brentq(excess, reached, trial, xtol=_PRECISION * abs(step) / 2))
        if trial == edge:
            return edge
        reached = trial
    return math.copysign(math.inf, step)
