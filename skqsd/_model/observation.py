"""What a time step is scored by: a density, a density with further columns, or a loss."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import field
from functools import lru_cache
from typing import Any, ClassVar

import numpy as np
from scipy import optimize

from .._densities.base import REAL, Density, Support
from .._densities.normal import Normal
from .._engine.runs import RowMap
from .._laws.density import PredictiveDistribution, symbols
from .._recursions.base import Row
from .._recursions.target import Target
from .._scores.user import SPREAD, Step, estimated, required, rounded, symbol
from .._trace.calculus import substitute
from .._trace.functions import SMOOTHING, log, ramp, where
from .._trace.graph import Expr, Reals, Value
from .._trace.parameters import Names, Param
from .._trace.userland import Snapshot, name_of
from .._utils.frozen import Frozen
from .._utils.lazy import cached_property


class NoDensityError(ValueError, AttributeError):
    """A model without a density was asked for what needs one. `hasattr` takes it for a no."""


class Observation(Frozen):
    """The term that one row adds to the criterion.

    Every method reads from `p` both the constant parameters and what the recursion's `observe`
    gives.
    """

    columns: ClassVar[tuple[str, ...]] = ()
    """The hyperparameters that name further observed columns; `Row.measure` reads their logs."""

    law: Density | None = field(default=None, init=False)  # None: there is no pdf, draw or PIT

    @property
    def support(self) -> Support:
        return REAL if self.law is None else self.law.support

    def refusal(self) -> NoDensityError:
        raise NotImplementedError

    def parameters(self) -> dict[str, Param]:
        """Return the parameters, whether the recursion moves them or not."""
        return {} if self.law is None else self.law.parameters()

    def term(self, row: Row, p: Names) -> Value:
        """Return the row's log density, or minus its loss."""
        raise NotImplementedError

    def measures_term(self, row: Row, p: Names) -> Value:
        """Return the part of `term` that scores the further columns, given the series."""
        return 0.0

    def draw_measures(self, row: Row, p: Names) -> list[Value]:
        return []


class Likelihood(Observation):
    law: Density

    def term(self, row: Row, p: Names) -> Value:
        return self.law.logpdf(row.y, p) + self.measures_term(row, p)


class Realised(Likelihood):
    """The series' log density, plus the normal one of a log measure (Hansen, Huang and Shek).

    The recursion gives `measure_centre`, the log measure's mean given the series.
    """

    columns: ClassVar[tuple[str, ...]] = ("measure",)

    def measures_term(self, row: Row, p: Names) -> Value:
        value, seen = row.measure()
        v = (value - p.measure_centre) / p.measure_sd
        return where(seen, Normal().logpdf(v, p) - log(p.measure_sd), 0.0)

    def draw_measures(self, row: Row, p: Names) -> list[Value]:
        return [p.measure_centre + p.measure_sd * Normal().draw(p)]


class Loss(Observation):
    """A loss of what the recursion's `observe` gives. It has no density."""

    title: ClassVar[str]
    has_any_size: ClassVar[bool] = False  # and not about 1 on a standardised row

    def described(self, total: float) -> str:
        return f"Summed {self.title} {total:.6g}"

    def kink(self, row: Row, p: Names) -> Value | None:
        """Return the row's signed distance from the loss's kink, if there is one."""
        return None

    def curvatures(self, p: Names, at_kink: Value) -> list[tuple[Value, Value]]:
        """Return each forecast with the loss's expected curvature in it, if they are known.

        `at_kink` stands for the series' density at the kink.
        """
        return []

    def in_user_units(self, total: Reals, weight: float, scale: float) -> Reals:
        return total


class TailLoss(Loss):
    """A loss of the forecasts of one tail.

    The recursion's `observe` gives `quantile`, and `shortfall` if the loss needs it.
    """

    level: float

    def described(self, total: float) -> str:
        return f"Summed {self.title} {total:.3f} at level {self.level:g}"

    def kink(self, row: Row, p: Names) -> Value:
        return p.quantile - row.y

    def refusal(self) -> NoDensityError:
        return NoDensityError(
            f"This model minimises the {self.title} at level={self.level:g} and has no density, so "
            "it has no likelihood, moments, residuals, draws, other quantiles or forecasts beyond "
            "one step. Use `predict`, `loss_` and forecast(1), or a model with a density, such as "
            "GARCH."
        )


class Pinball(TailLoss):
    title: ClassVar[str] = "pinball loss"

    def term(self, row: Row, p: Names) -> Value:
        return -(self.level * (row.y - p.quantile) + ramp(p.quantile - row.y))

    def in_user_units(self, total: Reals, weight: float, scale: float) -> Reals:
        return total * scale


class FisslerZiegel(TailLoss):
    """The FZ0 loss, whose minimum is the quantile at `level` together with its shortfall."""

    title: ClassVar[str] = "FZ0 loss"

    @property
    def _tail(self) -> tuple[float, float]:
        return (-1.0, self.level) if self.level <= 0.5 else (1.0, 1 - self.level)

    def term(self, row: Row, p: Names) -> Value:
        side, tail = self._tail
        beyond = ramp(side * (row.y - p.quantile)) / tail
        return 1 - (beyond + side * p.quantile) / (side * p.shortfall) - log(side * p.shortfall)

    def curvatures(self, p: Names, at_kink: Value) -> list[tuple[Value, Value]]:
        """Return those of Patton, Ziegel and Chen (2019), as the observed ones are erratic."""
        side, tail = self._tail
        return [(p.quantile, at_kink / (tail * side * p.shortfall)), (p.shortfall, p.shortfall**-2)]

    def in_user_units(self, total: Reals, weight: float, scale: float) -> Reals:
        return total + weight * np.log(scale)


class TailForecast(PredictiveDistribution):
    """What a model without a density knows of each row: its loss, and perhaps one tail."""

    has_density = False

    def __init__(
        self,
        loss: Loss,
        moving: Mapping[str, np.ndarray],
        static: Mapping[str, float],
        location: float,
        scale: float,
    ) -> None:
        self._loss, self._moving, self._static = loss, moving, static
        self._location, self._scale = location, scale
        self._shape = np.shape(next(iter(moving.values())))

    @property
    def _density(self) -> Density:  # type: ignore[override]
        raise self._loss.refusal()

    @property
    def discrete(self) -> bool:
        return False

    @property
    def level(self) -> float | None:
        return self._loss.level if isinstance(self._loss, TailLoss) else None

    def standardiser(self) -> tuple[np.ndarray, np.ndarray]:
        """Return 0, and the size of the first forecast, which stands in for a spread."""
        first = self._location + self._scale * next(iter(self._moving.values()))
        return np.zeros(self._shape), np.abs(first)

    def tails(self, levels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the quantiles, and the shortfalls or else NaN."""
        quantiles = self.ppf(levels[:, None])
        if "shortfall" in self._moving:
            return quantiles, self.expected_shortfall(levels[:, None])
        return quantiles, np.full(quantiles.shape, np.nan)

    def _own(self, name: str, q: Any) -> np.ndarray:
        level = self.level or math.nan
        if name not in self._moving or not np.allclose(q, level, rtol=1e-9, atol=0):
            raise self._loss.refusal()
        return self._location + self._scale * self._moving[name] + np.zeros(np.shape(q))

    def ppf(self, q: Any) -> np.ndarray:
        return self._own("quantile", q)

    def expected_shortfall(self, q: Any) -> np.ndarray:
        return self._own("shortfall", q)

    def terms(self, x: np.ndarray) -> np.ndarray:
        rows = self._rows() | {"y": self._standard(x)}
        exact = {**self._static, SMOOTHING.label: 0.0}
        terms = _loss_terms(self._loss, tuple(self._moving))(rows, exact, x.shape)[0]
        terms = -self._loss.in_user_units(-terms, 1.0, float(self._scale))
        return np.where(np.isnan(x), np.nan, terms)


@lru_cache(maxsize=64)
def _loss_terms(loss: Loss, moving: tuple[str, ...]) -> RowMap:
    return RowMap([loss.term(Row(lambda: math.nan), symbols(moving))])


_MINIMISER = Target("model with a loss", "state", ("mle",))
_FIRST_ROWS = 300  # the constant that suits them best is the first state
_LEVELS = (0.5, 0.0, 0.02, 0.2, 0.8, 0.98, 1.0)  # of the quantiles among which it is sought
_MOST_GUESSES = 4000


class UserLoss(Loss):
    """`function` returns a row's loss, from y, some states and its own parameters."""

    function: Snapshot

    title: ClassVar[str] = "loss"
    has_any_size: ClassVar[bool] = True

    def refusal(self) -> NoDensityError:
        return NoDensityError(
            f"This model minimises {name_of(self.function)} and has no density, so it has no "
            "likelihood, moments, residuals, draws, quantiles, backtest or forecasts beyond one "
            "step. Use `predict`, `loss_`, `score` and forecast(1), or pass dist in place of loss."
        )

    def parameters(self) -> dict[str, Param]:
        return estimated(self.function)

    @cached_property
    def _rounded(self) -> tuple[dict[str, Expr], list[Expr]]:
        """Symbols for the arguments; the loss with its kinks marked, then the gap to each."""
        symbols = {name: symbol(name) for name in (*required(self.function), *self.parameters())}
        return symbols, rounded(self.function(**symbols), symbol("y"), SPREAD)

    def _at(self, row: Row, p: Names) -> list[Expr]:
        symbols, results = self._rounded
        return substitute(results, {e: row.y if n == "y" else p[n] for n, e in symbols.items()})

    def term(self, row: Row, p: Names) -> Value:
        return -self._at(row, p)[0]

    def kink(self, row: Row, p: Names) -> Value | None:
        return next(iter(self._at(row, p)[1:]), None)


class LossStep(Step):
    """A user's step whose states in `dynamic` are read by a loss.

    There is no density to impute a missing row from, so the states do not change on one.
    """

    target = _MINIMISER

    loss: UserLoss

    def step(self, s: Names, row: Row, p: Names) -> dict[str, Value]:
        following = self.after(row.y, self.known(s, row, p))
        return {name: where(row.seen, following[name], s[name]) for name in self.states}

    @np.errstate(all="ignore")
    def found_firsts(self, y: np.ndarray) -> dict[str, float]:
        """Return the constant states that have the least loss on the first rows."""
        early, spread = y[:_FIRST_ROWS], float(y.std())
        starts = {n: q.start for n, q in (self.parameters() | self.loss.parameters()).items()}
        wanted = {*required(self.loss.function), *self.loss.parameters()}
        others = {name: start for name, start in starts.items() if name in wanted}

        def cost(states: np.ndarray) -> float:
            named = dict(zip(self.dynamic, states, strict=True))
            total = float(np.sum(self.loss.function(y=early, **named, **others)))
            return total if np.isfinite(total) else np.inf

        sizes = [*np.quantile(early, _LEVELS), spread, spread**2, np.log(spread), 0.0]
        grid = itertools.islice(itertools.product(sizes, repeat=len(self.dynamic)), _MOST_GUESSES)
        guess = min(map(np.array, grid), key=cost)
        if cost(guess) == np.inf:
            raise ValueError(
                f"The loss is not finite at any constant {list(self.dynamic)} that was tried. "
                "Give their first values in initial_state, as a dict."
            )
        unit = np.where(guess == 0, 1.0, np.abs(guess))
        options = {"xatol": 1e-6, "fatol": np.inf}  # the loss may have any size
        found = optimize.minimize(
            lambda z: cost(z * unit), guess / unit, method="Nelder-Mead", options=options
        )
        return dict(zip(self.dynamic, (found.x * unit).tolist(), strict=True))
