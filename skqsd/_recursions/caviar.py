"""Engle and Manganelli's recursions for a quantile."""

import math
from dataclasses import replace
from typing import ClassVar

import numpy as np

from .._trace.functions import absolute, logistic, maximum, sqrt, where
from .._trace.graph import Value, constant
from .._trace.parameters import Names, Param, Role
from .._utils.statistics.samples import tail_statistics
from .base import Effect, Origin, Path, Recursion, Row, Rows, in_series_units
from .capabilities import LongRun, Screen, SearchHints, Start
from .location import autocorrelation
from .suspicions import as_returns
from .target import QUANTILE
from .volatility import ALPHA, BETA, OMEGA

_FIRST_ROWS = 300  # their quantile is the first state, as in the paper
_NEWS = Param(role=Role.NEWS)
_FLOOR = constant("quantile:floor")  # of v; minus infinity unless the series has gains and losses
_SIGN = constant("quantile:sign")  # of the sample's v
_NEAREST = 0.01  # that floor, as a share of the sample's quantile


class Quantile(Recursion):
    """A recursion for v, the quantile at `level`, signed so that further out is larger.

    There is no density to impute a missing row from, so v does not change on one.
    """

    target = QUANTILE

    level: float

    @property
    def side(self) -> float:
        """-1 for the lower tail, and 1 for the upper one."""
        return -1.0 if self.level <= 0.5 else 1.0

    def following(self, v: Value, loss: Value, x: Value, p: Names) -> Value:
        """Return the next v. `loss` is the series signed like v, and `x` the covariates' effect."""
        raise NotImplementedError

    def initial(self, first: Value, p: Names, origin: Origin) -> dict[str, Value]:
        return {"v": self.side * first}

    def step(self, s: Names, row: Row, p: Names) -> dict[str, Value]:
        following = maximum(self.following(s.v, self.side * row.y, row.x, p), _FLOOR)
        return {"v": where(row.seen, following, s.v)}

    def observe(self, s: Names, row: Row, p: Names) -> dict[str, Value]:
        return {"quantile": self.side * s.v}

    def paths(self, s: Names, row: Row, p: Names) -> dict[str, Path]:
        return {name: Path(value, power=1) for name, value in self.observe(s, row, p).items()}

    def size(self, y: np.ndarray) -> float:
        """Return the sample's quantile, signed like v."""
        tail = min(self.level, 1 - self.level)
        return -float(tail_statistics(np.sort(-self.side * y), np.array(tail))[0])

    def is_a_loss(self, y: np.ndarray) -> bool:
        """Whether the quantile must keep its tail's sign, as that of returns must.

        The series then stays around 0, and is on the tail's side of it far more often than beyond
        the quantile. A median, a persistent series and one far from 0 are not like that.
        """
        tail, centred = min(self.level, 1 - self.level), y - y.mean()
        stays = abs(y.mean()) < 2 * y.std() and abs(autocorrelation(centred)) < 0.5
        return bool(stays and tail < 0.5 and np.mean(self.side * y > 0) > math.sqrt(tail / 2))

    def first_values(self, y: np.ndarray, rows: Rows) -> dict[str, float]:
        size, early = self.size(y), self.size(y[:_FIRST_ROWS])
        floor = _NEAREST * size if self.is_a_loss(y) else -math.inf
        first = self.side * (early if early > floor else size)
        return {"first": first, _FLOOR.label: floor, _SIGN.label: -1.0 if size < 0 else 1.0}

    def units(self, y: np.ndarray) -> tuple[float, float]:
        return 0.0, float(y.std())

    def long_run(self) -> LongRun:
        """Without a density, `stationary=True` can only keep beta below 1."""
        if "beta" not in self.parameters():
            return super().long_run()
        return LongRun(rates=lambda p: [p["beta"]])

    def screen(self) -> Screen:
        return Screen(suspicions=lambda y: as_returns(y, True))


class Slopes(Quantile):
    """v' = omega + (alpha + gamma [loss > 0]) abs(y) + beta v, with gamma if `asymmetric`."""

    power: ClassVar[int] = 1  # of v and of the series, in which the recursion is linear

    asymmetric: bool = False
    any_sign: bool = False  # whether the user's bounds replace the `sensible` ones

    def parameters(self) -> dict[str, Param]:
        omega = Param(power=1, role=Role.INTERCEPT)
        gamma = {"gamma": _NEWS} if self.asymmetric else {}
        return {"omega": omega, "alpha": _NEWS, **gamma, "beta": BETA}

    def sensible(self, p: Names) -> list[Value]:
        """Where the quantile is a loss, neither a move nor a calm may turn it into a gain."""
        terms = [p.omega, p.alpha, p.alpha + p.gamma] if self.asymmetric else [p.omega, p.alpha]
        return [] if self.any_sign else [where(_FLOOR > 0, 1.0, 0.0) * term for term in terms]

    def following(self, v: Value, loss: Value, x: Value, p: Names) -> Value:
        news = p.alpha * absolute(loss) + (p.gamma * maximum(loss, 0.0) if self.asymmetric else 0.0)
        return p.omega + x + news + p.beta * v

    def _starts(self, y: np.ndarray) -> list[Start]:
        """Start where v averages the sample's quantile, and the news explains `share` of that."""
        size, news = self.size(y) ** self.power, float(np.mean(np.abs(y) ** self.power))
        starts = []
        for beta, share in (0.9, 0.7), (0.97, 0.9), (0.7, 0.4), (0.3, 0.1), (0.995, 0.5):
            level = (1 - beta) * size
            values = {"omega": (1 - share) * level, "alpha": share * level / news, "beta": beta}
            starts.append(Start(values))
        return starts

    def search(self) -> SearchHints:
        return SearchHints(starts=self._starts)


class IndirectGarch(Slopes):
    """v'^2 = omega + alpha y^2 + beta v^2. v has the sign that it has over the whole sample."""

    power = 2

    def parameters(self) -> dict[str, Param]:
        return {"omega": OMEGA, "alpha": ALPHA, "beta": BETA}

    def following(self, v: Value, loss: Value, x: Value, p: Names) -> Value:
        return _SIGN * sqrt(maximum(p.omega + x, 1e-100) + p.alpha * loss * loss + p.beta * v * v)


class Adaptive(Quantile):
    """v' = v + alpha (logistic(sharpness (loss - v)) - tail): up after a hit, else slowly down."""

    sharpness: float | None = None  # in the user's units; by default 10 in standardised ones

    def parameters(self) -> dict[str, Param]:
        return {"alpha": replace(ALPHA, power=1)}

    def effects(self) -> dict[str, Effect]:
        return {"x": Effect(None, unit=in_series_units)}

    def following(self, v: Value, loss: Value, x: Value, p: Names) -> Value:
        sharpness = 10.0 if self.sharpness is None else self.sharpness * p.unit_scale
        hit = logistic(sharpness * (loss - v))
        return v + x + p.alpha * (hit - min(self.level, 1 - self.level))

    def search(self) -> SearchHints:
        starts = [Start({"alpha": alpha}) for alpha in np.geomspace(0.02, 3.0, 16).tolist()]
        return SearchHints(starts=lambda y: starts)
