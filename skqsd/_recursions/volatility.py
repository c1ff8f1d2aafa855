"""What the volatility models share: an ARMA mean around a recursion for the variance."""

import math
from dataclasses import replace
from functools import partial
from typing import ClassVar

import numpy as np

from .._trace.functions import log, maximum, sqrt
from .._trace.graph import Value
from .._trace.parameters import Names, Param, Role
from .._utils.columns import dot, each, larger, median, median_above_0
from .base import Effect, Lags, Origin, Path, Recursion, Row, Rows, in_series_units
from .capabilities import LongRun, Numbers, Screen
from .linear import radius, range_above
from .target import VARIANCE, Target, as_returns

OMEGA = Param(0.02, 1e-12, power=2, role=Role.INTERCEPT)

PREMIUMS = {"variance": -1, "volatility": 0, "log": 1}
"""The forms of `in_mean`, each with the power of the data's scale that its coefficient has."""

MEAN_STATES = ("arma",)
"""The states that belong to the mean, and not to the variance."""

_IN_MEAN = Target("volatility model with in_mean", "variance", ("mle", "qmle"), 2.0)
_DECAY = 0.94 ** np.arange(75)


def intercept(row: Row, p: Names) -> Value:
    """Return omega plus the covariates' effect.

    Estimation keeps it positive on the training rows. The floor does so on new ones.
    """
    return maximum(p.omega + row.x, 0.0)


class Volatility(Recursion):
    """y = mu + premium g(f) + ARMA terms + u, with u = sqrt(f) e. A subclass says how f moves."""

    start_rules: ClassVar[tuple[str, ...]] = ("auto", "presample")

    is_linear: ClassVar[bool] = False
    """Whether the next f is linear in expectation, so that its forecasts have a closed form."""

    constant: bool = True
    ar: tuple[int, ...] = ()
    ma: tuple[int, ...] = ()
    in_mean: str | None = None
    label: str = "variance"
    by_medians: bool = False  # whether f is the median of u^2, which may have no mean
    targeting: str | None = None  # whose variance sets the intercept: "series" or "errors"

    @property
    def target(self) -> Target:  # type: ignore[override]
        """With f in the mean, no method can estimate the mean apart from the variance."""
        return _IN_MEAN if self.in_mean else VARIANCE

    def variance_parameters(self) -> dict[str, Param]:
        raise NotImplementedError

    def variance_initial(self, first: Value, p: Names, origin: Origin) -> dict[str, Value]:
        return {"f": first}

    def variance_step(self, s: Names, u: Value, row: Row, p: Names) -> dict[str, Value]:
        raise NotImplementedError

    def variance(self, s: Names, p: Names) -> Value:
        return s.f

    def variance_rescale(self, p: Names, scale: Value) -> dict[str, Value]:
        """Return the parameters for a scaled series that do not follow `Param.power`."""
        unit = self.effects()["x"].unit  # omega has the units of what covariates add to it
        return {} if unit is None else {"omega": p.omega * unit(p, scale)}

    def parameters(self) -> dict[str, Param]:
        parameters = {"mu": Param(power=1, role=Role.MEAN)} if self.constant else {}
        if self.in_mean:
            parameters["premium"] = Param(power=PREMIUMS[self.in_mean], role=Role.PREMIUM)
        parameters |= {f"ar{lag}": Param(role=Role.AR) for lag in self.ar}
        for lag in self.ma:  # the last coefficient of an invertible MA is within (-1, 1)
            limit = 1.0 if lag == max(self.ma) else math.inf
            parameters[f"ma{lag}"] = Param(0.0, -limit, limit, role=Role.MA)
        return parameters | self.variance_parameters()

    def location(self, s: Names, row: Row, p: Names) -> Value:
        """Return y - u."""
        level = (p.mu if self.constant else 0.0) + row.mean_x
        level += s.arma if self.ar or self.ma else 0.0
        return level + p.premium * self._risk(self.variance(s, p), p) if self.in_mean else level

    def _risk(self, f: Value, p: Names) -> Value:
        """Return g(f)."""
        if self.in_mean != "log":
            return f if self.in_mean == "variance" else sqrt(f)
        if self.constant:
            return log(f)
        return log(f) + 2 * log(p.unit_scale)  # there is no mu to absorb the units

    def _presample_y(self, p: Names) -> Value:
        return 0.0 if self.constant else p.y_mean  # with a constant, the series is centred

    def initial(self, first: Value, p: Names, origin: Origin) -> dict[str, Value]:
        states = self.variance_initial(first, p, origin)
        if self.ar or self.ma:
            states["arma"] = sum(p[f"ar{lag}"] for lag in self.ar) * self._presample_y(p)
        return states

    def step(self, s: Names, row: Row, p: Names) -> dict[str, Value]:
        location = self.location(s, row, p)
        states = self.variance_step(s, row.y - location, row, p)
        if self.ar or self.ma:
            y, before = row.filled, self._presample_y(p)
            ar = sum(p[f"ar{k}"] * row.lag(y, k - 1, before) for k in self.ar)
            ma = sum(p[f"ma{k}"] * row.lag(y - location, k - 1, 0.0) for k in self.ma)
            states["arma"] = ar + ma
        return states

    def observe(self, s: Names, row: Row, p: Names) -> dict[str, Value]:
        return {"mean": self.location(s, row, p), "variance": self.variance(s, p)}

    def paths(self, s: Names, row: Row, p: Names) -> dict[str, Path]:
        return {self.label: Path(self.variance(s, p), power=2)}

    def first_values(self, y: np.ndarray, rows: Rows) -> dict[str, float]:
        """Estimate the variance at the start: the mean of the first 75 squares, weighted 0.94^t."""
        early = y[: len(_DECAY)]
        if self.by_medians:
            return {"first": larger(median(early * early), 1e-3)}
        weights, total = _DECAY[: len(early)], (1 - 0.94 ** len(early)) / 0.06
        return {"first": larger(each(weights.dot(early * early)) / total, 1e-3)}

    def effects(self) -> dict[str, Effect]:
        mean = Effect("mu" if self.constant else None, unit=in_series_units)
        return super().effects() | {"mean_x": mean}

    def units(self, y: np.ndarray) -> tuple[float, float]:
        if self.by_medians:
            location = median(y) if self.constant else 0.0
            return location, median_above_0(np.abs(y - location))
        location = each(y.sum(axis=0)) / len(y) if self.constant else 0.0
        centred = y - location
        return location, (dot(centred, centred) / len(y)) ** 0.5

    def rescale(self, p: Names, location: Value, scale: Value) -> dict[str, Value]:
        changed = self.variance_rescale(p, scale)
        if self.constant:
            changed["mu"] = scale * p.mu + location * (1 - sum(p[f"ar{lag}"] for lag in self.ar))
            if self.in_mean == "log":
                changed["mu"] -= scale * p.premium * 2 * log(scale)
        return changed

    def long_run(self) -> LongRun:
        """Declare exact forecasts of the mean, which is linear unless it contains f."""
        return LongRun(
            closed_form="none" if self.in_mean else "variance" if self.is_linear else "mean",
            state_power=lambda p: 2.0,
            mean_memory=lambda p: radius({lag: p[f"ar{lag}"] for lag in self.ar}),
        )

    def screen(self) -> Screen:
        return Screen(suspicions=lambda y: as_returns(y, not self.ar))

    def without_data(self, p: Numbers) -> dict[str, float]:
        intercept = self.effects()["x"].intercept
        is_variance = intercept is not None and self.parameters()[intercept].low >= 0
        return {"first": (p[str(intercept)] or 1.0) if is_variance else 0.5}


class Lagged(Volatility, Lags):
    def screen(self) -> Screen:
        """Skip the checks for returns if the model is an autoregression of constant variance."""
        return super().screen() if self.news_lags or self.state_lags or not self.ar else Screen()

    def long_run(self) -> LongRun:
        return replace(super().long_run(), state_range=partial(range_above, 1e-100, self.betas))
