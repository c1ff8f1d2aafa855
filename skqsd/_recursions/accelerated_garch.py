"""GARCH whose response to news is itself driven by the scores (Gorgi, chapter 4)."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import ClassVar

from .._engine.functions import logistic, maximum, sqrt
from .._engine.graph import Array, Value
from .._engine.parameters import Names, Param
from .base import Path, Row, Start
from .gain import next_gain
from .garch import Shock
from .volatility import OMEGA, Volatility, intercept


@dataclass(frozen=True, kw_only=True)
class AcceleratedGarch(Volatility):
    """f' = omega + beta f (1 + logistic(g') s), where s = w e^2 - 1 also moves g."""

    dependent_slopes: ClassVar[bool] = True

    shock: Shock = Shock()

    def variance_parameters(self) -> dict[str, Param]:
        return {
            "omega": OMEGA,
            "beta": Param(0.98, 0.0, 2.0),
            "mean_gain": Param(-2.3, -10.0, 10.0),
            "alpha_gain": Param(0.0, 0.0, 2.0),
            "beta_gain": Param(0.0, 0.0, 0.999),
        }

    def variance_initial(self, first: Value, p: Names) -> dict[str, Value]:
        return {"f": first, "g": p.mean_gain}

    def variance_step(self, s: Names, u: Value, row: Row, p: Names) -> dict[str, Value]:
        score = row.fill(self.shock(u / sqrt(s.f), 1.0, p), 1.0) - 1
        last = row.lag(score, 1, 0.0)
        g = next_gain(s.g, score, last, p.mean_gain, p.alpha_gain, p.beta_gain)
        floor = maximum(intercept(row, p), OMEGA.low)  # the next score divides by f
        return {"f": floor + p.beta * s.f * (1 + logistic(g) * score), "g": g}

    def paths(self, s: Names, row: Row, p: Names) -> dict[str, Path]:
        return super().paths(s, row, p) | {"gain": Path(logistic(s.g))}

    def starts(self, y: Array) -> list[Start]:
        def start(beta: float, gain: float, alpha_gain: float, beta_gain: float) -> Start:
            values = {"omega": max(1 - beta, 1e-4), "beta": beta}
            values |= {"mean_gain": math.log(gain / (1 - gain))}
            values |= {"alpha_gain": alpha_gain, "beta_gain": beta_gain}
            return Start(values, () if alpha_gain else ("alpha_gain", "beta_gain"))

        return [
            start(0.98, 0.09, 0.0, 0.5),
            start(0.0, 0.1, 0.0, 0.0),
            start(0.7, 0.35, 0.0, 0.5),
            start(0.995, 0.02, 0.02, 0.97),
            start(0.98, 0.05, 0.3, 0.0),
            start(0.98, 0.05, 0.1, 0.8),
        ]

    def sure_starts(self, n: int) -> int:
        return 99
