from collections.abc import Hashable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np

from .._dependence.gaps import Residuals
from .._dependence.paths import SumPaths
from .._dependence.rows import JointLaws
from .._laws.base import Law
from .._laws.guard import NoGuard
from .._laws.paths import PathLaw, Sampling
from .._rows.prices import Moves, numbers_in
from .._rows.store import Inputs, Rows
from .._rows.weights import Weights
from .._utils.codes import Code
from .._utils.lazy import cached_property
from .._utils.notices import Finding, finding, report
from .base import Composite, Outcomes
from .filtered import Filtered
from .joint import Joint
from .runaway import SILENCE


class Units(NamedTuple):
    """What one unit held stands for, as (series, rows). Both are 1 for weights."""

    values: np.ndarray  # what it earns from a return of 1
    splits: np.ndarray  # how many of them one unit of the first row has become


class Changes(NamedTuple):
    """What a unit of each series earned, as (series, rows)."""

    values: np.ndarray  # NaN before it lists, and after that 0 on a row without a return
    seen: np.ndarray

    def earned(self, weights: np.ndarray) -> np.ndarray:
        """Return each row's result: NaN if a position has yet to list, or none has a return."""
        held = weights != 0
        total = np.where(held, weights * self.values, 0.0).sum(axis=0)
        return np.where((self.seen & held).any(axis=0) | ~held.any(axis=0), total, np.nan)


class Book(Composite):
    """A fitted portfolio: the joint fit of the series' returns, and what is held in them.

    With shares the rows hold prices. The joint fit then sees simple returns in percent.
    """

    weights: Weights  # or the shares
    last: Any = (np.nan, 1.0)  # each series' last price, and the product of its splits so far
    mends_splits: bool = True

    @classmethod
    def of(cls, estimator: Any, joint: Joint, training: Rows, **fields: Any) -> Self:
        weights = estimator.holdings(joint, training)
        return cls(estimator=estimator, parts={"model": joint}, weights=weights, **fields)

    @property
    def joint(self) -> Joint:
        assert isinstance(self.main, Joint)
        return self.main

    # Prices.

    def _moves(self, rows: Rows) -> Moves | None:
        if self.estimator.shares is None:
            return None
        return Moves.of(rows, self._positions, self.last, self.mends_splits)

    @property
    def _positions(self) -> list[int]:
        return [own[0] for own in self.joint.columns.values()]

    def returns_of_series(self, rows: Rows) -> Rows:
        """Return the rows as the joint fit takes them."""
        return rows if (moves := self._moves(rows)) is None else moves.as_returns(rows)

    def rows_of(self, name: Hashable, rows: Rows) -> Rows:
        return self.returns_of_series(rows)

    def last_of(self, rows: Rows) -> Any:
        moves = self._moves(rows)
        return self.last if moves is None else (moves.before[:, -1], moves.splits[:, -1])

    def units(self, rows: Rows | None = None) -> Units:
        """Return the units of the fitted series on some rows, if any, and on the next."""
        if self.estimator.shares is None:
            return Units(*np.ones((2, len(self.joint.parts), 1 + (rows.n if rows else 0))))
        fitted = [name in self.joint.parts for name in self.joint.columns]
        moves = rows and self._moves(rows)
        prices, splits = (moves.before, moves.splits) if moves else np.array(self.last)[..., None]
        return Units(prices[fitted] / 100, splits[fitted])

    def after(self, rows: Rows) -> Self:
        return replace(super().after(rows), last=self.last_of(rows))

    def doubts_about(self, rows: Rows) -> Iterator[Finding]:
        yield from moves.findings if (moves := self._moves(rows)) else ()
        yield from super().doubts_about(rows)

    # Laws.

    def law_on(self, rows: Rows, laws: JointLaws, exposures: np.ndarray) -> Law:
        """Return the book's law on each row, given the series' joint law."""
        return laws.of_sum(exposures)

    def filter(self, rows: Rows) -> Filtered:
        report(*(moves.findings if (moves := self._moves(rows)) else ()))
        laws = self.joint.filter(returns := self.returns_of_series(rows)).laws
        held = self.weights.on(rows.times, rows.n)
        exposures = np.where(held != 0, held * self.units(rows).values[:, :-1], 0.0)
        y, law = (
            self.returns(rows),
            self.law_on(rows, laws, exposures * self.joint.is_open(returns)),
        )
        states = {"variance": law.var(), "mean": law.mean()}
        has_a_law = (np.isfinite(laws.moments.y) & (held != 0)).any(axis=0) & (law.var() > 0)
        return Filtered(law, y, np.where(has_a_law, y, np.nan), "variance", states, NoGuard())

    def exposures(self, future: Rows) -> np.ndarray:
        """Return what each position on the next row earns from a return of 1."""
        holdings = self.weights.on_next(future)
        return np.where(holdings != 0, holdings * self.units().values[:, 0], 0.0)

    def stale(self, future: Rows) -> list[Finding]:
        """Return a finding if the next row holds series that have long had no return."""
        held = zip(self.joint.parts.items(), self.weights.on_next(future), strict=True)
        names = [name for (name, margin), weight in held if weight and margin.silence >= SILENCE]
        return [finding(Code.STALE_HOLDINGS, names=names[:20], rows=SILENCE)] * bool(names)

    def ahead(self, future: Rows, sampling: Sampling) -> PathLaw:
        return SumPaths(
            self.joint.ahead(future, sampling), self.exposures(future), self.stale(future)
        )

    # Results.

    def changes(self, rows: Rows) -> Changes:
        moves, parts = self._moves(rows), self.joint.parts
        values = numbers_in(rows.table, self._positions) if moves is None else moves.changes
        before = [[n in parts and parts[n].models[0][1].has_begun] for n in self.joint.columns]
        listed = np.maximum.accumulate(seen := ~np.isnan(values), axis=1) | np.array(before)
        return Changes(np.where(listed & ~seen, 0.0, values), seen)

    def replayed(self, rows: Rows) -> np.ndarray:
        """Return the fitted series' returns. Before one lists, it is regressed on the rest."""
        columns = [self.joint.columns[name][0] for name in self.joint.parts]
        returns = numbers_in(self.returns_of_series(rows).table, columns)
        listed = np.maximum.accumulate(~np.isnan(returns), axis=1)
        known, spreads = np.nan_to_num(returns), np.nanstd(returns, axis=1)
        covariance = self.joint.dependence.long_run * np.outer(spreads, spreads)
        return Residuals(np.where(listed, known, np.nan)).fill(known, covariance)[0]

    def returns(self, rows: Rows) -> np.ndarray:
        return self.changes(rows).earned(self.weights.of_all.on(rows.times, rows.n))

    def realised(self, rows: Rows, observed: Outcomes, summed: bool) -> Outcomes:
        """Return the results of the first row's holdings, as a forecast assumes."""
        earned = self.changes(rows).earned(self.weights.of_all.on(rows.times, rows.n)[:, :1])
        if not summed:
            return {None: earned}
        held = self.weights.on(rows.times, rows.n)[:, :1] != 0
        closed = held.any() & ~(self.joint.is_open(rows) & held).any(axis=0)
        return {None: np.where(closed & np.isnan(earned), 0.0, earned).cumsum()}

    @cached_property
    def inputs(self) -> Inputs:
        inputs = self.joint.inputs
        return inputs._replace(dated=inputs.dated or self.weights.times is not None)

    @property
    def outputs(self) -> list[str]:
        return ["variance", "mean"]

    @property
    def n_parameters(self) -> float:
        return self.joint.n_parameters

    @property
    def converged(self) -> bool:
        return self.joint.converged

    def used(self, training: Rows) -> np.ndarray:
        weights, z = self.weights.on(training.times, training.n), self.joint.dependence.training.z
        return np.isfinite(self.returns(training)) & (np.isfinite(z) & (weights != 0)).any(axis=0)

    def trained_on(self, training: Rows) -> Self:
        joint = self.joint.trained_on(self.returns_of_series(training))
        return self.of(self.estimator, joint, training, own_findings=self.own_findings)
