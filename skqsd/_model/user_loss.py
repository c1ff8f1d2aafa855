"""A user's loss in place of a density, and the step whose states it scores."""

import itertools
from typing import ClassVar

import numpy as np
from scipy import optimize

from .._recursions.base import Row
from .._recursions.target import Target
from .._scores.user import SPREAD, Step, estimated, required, rounded, symbol
from .._trace.calculus import substitute
from .._trace.functions import where
from .._trace.graph import Expr, Reals, Value
from .._trace.parameters import Names, Param
from .._trace.userland import Snapshot, name_of
from .._utils.lazy import cached_property
from .observation import Loss, NoDensityError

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

    def in_user_units(self, total: Reals, weight: float, scale: float) -> Reals:
        return total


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
