"""GARCH whose response to news is itself driven by the scores (Gorgi, chapter 4)."""

from dataclasses import replace

import numpy as np

from .._trace.functions import logistic, maximum, sqrt
from .._trace.graph import Value
from .._trace.parameters import Names, Param, Role
from .accelerated_location import next_gain, signed_gain
from .base import Origin, Path, Row
from .capabilities import LongRun, SearchHints, Start, every_start
from .garch import Shock
from .volatility import OMEGA, Volatility, intercept

# Starts, as (beta, mean_gain, alpha_gain, beta_gain). The first fit GARCH and the constant model.
_STILL = [(0.98, -2.3, 0.0, 0.5), (0.0, -2.3, 0.0, 0.0)]
_LONG = [
    (0.99, -3.0, 0.02, 0.99),
    (0.99, -3.0, 0.01, 0.9),
    (0.99, -3.0, 0.002, 0.998),
    (0.99, -3.0, 0.3, 0.0),
    (0.995, -5.0, 0.02, 0.99),
    (0.995, -5.0, 0.2, 0.9),
]
# On few rows the best optimum is often one where the gain acts as a switch.
_SHORT = [
    (0.7, -0.6, 0.0, 0.5),
    (0.995, -3.9, 0.02, 0.97),
    (0.98, -3.0, 0.3, 0.0),
    (0.98, -3.0, 0.1, 0.8),
    *(
        (beta, mean_gain, alpha_gain, beta_gain)
        for beta, mean_gain, alpha_gain, memories in [
            (0.4, -10.0, 1.0, [0.9]),
            (0.4, -2.5, 0.2, [0.0]),
            (0.4, -2.5, 1.0, [0.0, 0.99]),
            (0.4, 1.0, 0.2, [0.99]),
            (0.4, 1.0, 1.0, [0.9]),
            (0.85, -10.0, 0.2, [0.9]),
            (0.85, -10.0, 1.0, [0.0, 0.6, 0.99]),
            (0.85, -2.5, 0.2, [0.6, 0.99]),
            (0.85, -2.5, 1.0, [0.0, 0.99]),
            (0.85, 1.0, 0.2, [0.99]),
            (0.99, -10.0, 0.2, [0.9]),
            (0.99, -10.0, 1.0, [0.0, 0.6]),
            (0.99, -2.5, 0.2, [0.9, 0.99]),
            (0.99, -2.5, 1.0, [0.0, 0.6]),
            (0.99, 1.0, 1.0, [0.9]),
        ]
        for beta_gain in memories
    ),
]
_LONG_SERIES = 1000


class AcceleratedGarch(Volatility):
    """f' = omega + beta f (1 + logistic(g') s), where s = w e^2 - 1 also moves g."""

    shock: Shock
    negative_gain: bool = False

    def variance_parameters(self) -> dict[str, Param]:
        return {
            "omega": OMEGA,
            "beta": Param(0.98, 0.0, 2.0, role=Role.MEMORY),
            "mean_gain": Param(-2.3, -10.0, 10.0),
            "alpha_gain": signed_gain(Param(0.0, 0.0, 1.0), self.negative_gain),
            "beta_gain": signed_gain(Param(0.0, 0.0, 0.999), self.negative_gain),
            **self.shock.parameters(),
        }

    def variance_initial(self, first: Value, p: Names, origin: Origin) -> dict[str, Value]:
        return {"f": first, "g": p.mean_gain}

    def variance_step(self, s: Names, u: Value, row: Row, p: Names) -> dict[str, Value]:
        score = row.fill(self.shock(u / sqrt(s.f), 1.0, p), 1.0) - 1
        last = row.lag(score, 1, 0.0)
        g = next_gain(s.g, score, last, p.mean_gain, p.alpha_gain, p.beta_gain)
        floor = maximum(intercept(row, p), OMEGA.low)  # the next score divides by f
        return {"f": floor + p.beta * s.f * (1 + logistic(g) * score), "g": g}

    def paths(self, s: Names, row: Row, p: Names) -> dict[str, Path]:
        return super().paths(s, row, p) | {"gain": Path(logistic(s.g))}

    def _starts(self, y: np.ndarray) -> list[Start]:
        starts = []
        for beta, *gain in _STILL + (_SHORT if len(y) < _LONG_SERIES else _LONG):
            values = dict(zip(("mean_gain", "alpha_gain", "beta_gain"), gain, strict=True))
            hold = () if values["alpha_gain"] else ("alpha_gain", "beta_gain")
            starts.append(Start({"omega": 1 - beta, "beta": beta, **values}, hold))
        return starts

    def search(self) -> SearchHints:
        return SearchHints(starts=self._starts, sure=every_start, spikes=True)

    def long_run(self) -> LongRun:
        return replace(super().long_run(), dependent_slopes=True)
