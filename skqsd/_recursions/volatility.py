"""What the volatility models share: an ARMA mean around a recursion for the variance."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, Literal

import numpy as np

from .._engine.functions import maximum
from .._engine.graph import Array, Value
from .._engine.parameters import Names, Param
from .base import Effect, Path, Recursion, Row, lag_names
from .suspicions import as_returns

OMEGA = Param(0.02, 1e-12, power=2)
_DECAY = 0.94 ** np.arange(75)


def intercept(row: Row, p: Names) -> Value:
    """Return omega plus the covariates' effect.

    Estimation keeps it positive on the training rows. The floor does so on new ones.
    """
    return maximum(p.omega + row.x, 0.0)


@dataclass(frozen=True, kw_only=True)
class Volatility(Recursion):
    """y = mu + ARMA terms + u, with u = sqrt(f) e. A subclass says how f moves."""

    family: ClassVar[str] = "volatility"

    dependent_slopes: ClassVar[bool] = False
    """Whether the slope of f' in f depends on earlier innovations, and not only on this one."""

    cusp_power: ClassVar[str | None] = None
    """The parameter that abs(u) is raised to, if any. Below 1 the likelihood has cusps."""

    constant: bool = True
    ar: tuple[int, ...] = ()
    ma: tuple[int, ...] = ()
    label: str = "variance"

    def variance_parameters(self) -> dict[str, Param]:
        """Return the parameters of the recursion for f."""
        raise NotImplementedError

    def variance_initial(self, first: Value, p: Names) -> dict[str, Value]:
        """Return the states' first values, given that of f."""
        return {"f": first}

    def given_initial(self, first: Value, p: Names) -> dict[str, Value]:
        """Return the first values that differ when that of f is the user's, and not the data's."""
        return {}

    def variance_step(self, s: Names, u: Value, row: Row, p: Names) -> dict[str, Value]:
        """Return the states' next values, given the error u."""
        raise NotImplementedError

    def variance(self, s: Names, p: Names) -> Value:
        """Return f."""
        return s.f

    def variance_rescale(self, p: Names, scale: Value) -> dict[str, Value]:
        """Return the parameters for a scaled series, where `Param.power` does not tell."""
        return {}

    def log_responses(self, e: Value, p: Names) -> list[Value]:
        """Return what e adds to log f at each lag, if it is log f that is linear in its past."""
        return []

    def mean_parameters(self) -> dict[str, Param]:
        """Return the parameters of the mean."""
        parameters = {"mu": Param(power=1)} if self.constant else {}
        parameters |= {f"ar{lag}": Param() for lag in self.ar}
        for lag in self.ma:  # the last coefficient of an invertible MA is within (-1, 1)
            limit = 1.0 if lag == max(self.ma) else math.inf
            parameters[f"ma{lag}"] = Param(0.0, -limit, limit)
        return parameters

    def parameters(self) -> dict[str, Param]:
        return self.mean_parameters() | self.variance_parameters()

    def location(self, s: Names, row: Row, p: Names) -> Value:
        """Return y - u."""
        return (
            (p.mu if self.constant else 0.0) + row.mean_x + (s.arma if self.ar or self.ma else 0.0)
        )

    def _presample_y(self, p: Names) -> Value:
        return 0.0 if self.constant else p.y_mean  # with a constant, the series is centred

    def initial(self, first: Value, p: Names) -> dict[str, Value]:
        states = self.variance_initial(first, p)
        if self.ar or self.ma:
            states["arma"] = sum(p[f"ar{lag}"] for lag in self.ar) * self._presample_y(p)
        return states

    def step(self, s: Names, row: Row, p: Names) -> dict[str, Value]:
        location = self.location(s, row, p)
        states = self.variance_step(s, row.y - location, row, p)
        if self.ar or self.ma:
            y, before = row.filled, self._presample_y(p)
            states["arma"] = sum(p[f"ar{k}"] * row.lag(y, k - 1, before) for k in self.ar) + sum(
                p[f"ma{k}"] * row.lag(y - location, k - 1, 0.0) for k in self.ma
            )
        return states

    def observe(self, s: Names, row: Row, p: Names) -> dict[str, Value]:
        return {"mean": self.location(s, row, p), "variance": self.variance(s, p)}

    def paths(self, s: Names, row: Row, p: Names) -> dict[str, Path]:
        return {self.label: Path(self.variance(s, p), power=2)}

    def moment(self, s: Names, row: Row, p: Names) -> tuple[Value, Value]:
        return (row.y - self.location(s, row, p)) ** 2, self.variance(s, p)

    def first_state(self, y: Array) -> float:
        """Weight the first 75 squares by 0.94^t, as the variance at the start is what matters."""
        early = y[: len(_DECAY)]
        weights = _DECAY[: len(early)]
        return max(float(weights @ (early * early) / weights.sum()), 1e-3)

    def first_limits(self) -> tuple[float, float]:
        return 0.0, math.inf

    def effects(self) -> dict[str, Effect]:
        return {"x": Effect("omega", OMEGA.low), "mean_x": Effect("mu" if self.constant else None)}

    def units(self, y: Array) -> tuple[float, float]:
        location = float(y.sum()) / len(y) if self.constant else 0.0
        centred = y - location
        return location, math.sqrt(np.einsum("i,i", centred, centred) / len(y))

    def rescale(self, p: Names, location: Value, scale: Value) -> dict[str, Value]:
        changed = self.variance_rescale(p, scale)
        if self.constant:
            changed["mu"] = scale * p.mu + location * (1 - sum(p[f"ar{lag}"] for lag in self.ar))
        return changed

    def effect_scale(self, effect: str, p: Names, scale: Value) -> Value:
        return scale if effect == "mean_x" else super().effect_scale(effect, p, scale)

    @property
    def closed_form(self) -> Literal["none", "mean", "variance"]:
        return "mean"  # the ARMA terms are linear, whatever f does

    def state_power(self, p: Mapping[str, float]) -> float:
        return 2.0

    def suspicions(self, y: Array) -> list[str]:
        return as_returns(y, not self.ar)


@dataclass(frozen=True, kw_only=True)
class Lagged(Volatility):
    """A recursion with lags of its shock and of its state, and perhaps leverage."""

    shock_lags: tuple[int, ...] = (1,)
    state_lags: tuple[int, ...] = (1,)
    leverage: bool = False

    @cached_property
    def _names(self) -> tuple[dict[int, str], dict[int, str], dict[int, str]]:
        """The alphas, the gammas and the betas, by lag."""
        gammas = lag_names("gamma", self.shock_lags if self.leverage else ())
        return lag_names("alpha", self.shock_lags), gammas, lag_names("beta", self.state_lags)

    def _memory(self, p: Names) -> Value:
        return sum(p[name] for name in self._names[2].values())

    def state_range(self, p: Names) -> tuple[Value, Value]:
        lowest = maximum(p.omega + p.lowest_x, 1e-100)
        return lowest / maximum(1 - self._memory(p), 1e-12), math.inf
