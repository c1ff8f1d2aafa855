from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, Self

import numpy as np

from .._dependence.laws import JointLaws, SumPaths
from .._dependence.recursion import Residuals
from .._laws.base import Law
from .._laws.paths import NoGuard, PathLaw, Sampling
from .._rows.markets import Moves, Weights, numbers_in
from .._rows.store import Inputs, Rows
from .._utils.lazy import cached_property
from .._utils.notices import Code, Finding, finding, report
from .base import Composite, Outcomes
from .filtered import Filtered
from .joint import Joint
from .runaway import SILENCE


class Market(NamedTuple):
    """Some rows as a book reads them. The arrays are (series, rows), for all the series."""

    returns: Rows  # as the joint fit takes them
    gains: np.ndarray  # of one unit; NaN on a row without a return
    units: np.ndarray  # what a unit earns from a return of 1, on the rows and on the next
    splits: np.ndarray  # how many shares one unit is
    last: Any  # `Book.last`, after these rows
    findings: Sequence[Finding] = ()


class Changes(NamedTuple):
    """What a unit of each series earned, as (series, rows)."""

    values: np.ndarray  # NaN before it lists, and after that 0 on a row without a return
    seen: np.ndarray

    def earned(self, weights: np.ndarray, idle: Any = False) -> np.ndarray:
        """Return each row's result. It is NaN where a position has yet to list.

        So it is where none has a return, unless that row is known to be `idle`.
        """
        held = weights != 0
        total = np.where(held, weights * self.values, 0.0).sum(axis=0)
        return np.where((self.seen & held).any(axis=0) | ~held.any(axis=0) | idle, total, np.nan)


class Book(Composite):
    """A fitted portfolio: the joint fit of the series' returns, and what is held in them.

    With shares the rows hold prices. The joint fit then sees simple returns in percent, and a
    *unit* is what one share of the first row has become through splits.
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

    def market(self, rows: Rows) -> Market:
        """Read the next rows, as returns or, if the book holds shares, as prices."""
        columns = [own[0] for own in self.joint.columns.values()]
        if self.estimator.shares is None:
            ones = np.ones((len(columns), rows.n + 1))
            return Market(rows, numbers_in(rows.table, columns), ones, ones[:, 1:], self.last)
        moves = Moves.of(rows, columns, self.last, self.mends_splits)
        prices, before = moves.adjusted
        return Market(
            returns=moves.as_returns(rows),
            gains=prices - before[:, :-1],
            units=before / 100,
            splits=moves.splits[:, 1:],
            last=(moves.before[:, -1], moves.splits[:, -1]),
            findings=moves.findings,
        )

    def rows_of(self, name: Hashable, rows: Rows) -> Rows:
        return self.market(rows).returns

    @property
    def _has_a_fit(self) -> list[bool]:
        return [name in self.joint.parts for name in self.joint.columns]

    def held(self, market: Market) -> np.ndarray:
        """Return the units held of the fitted series, as (series, rows)."""
        rows = market.returns
        return self.weights.on(rows.times, rows.n) / market.splits[self._has_a_fit]

    def held_of_all(self, market: Market) -> np.ndarray:
        rows = market.returns
        return self.weights.of_all.on(rows.times, rows.n) / market.splits

    def held_next(self, future: Rows) -> tuple[np.ndarray, np.ndarray]:
        """Return the units held on the next row, and what they earn from a return of 1."""
        held = self.weights.on_next(future)
        if self.estimator.shares is None:
            return held, held
        prices, splits = np.array(self.last)[:, self._has_a_fit]
        return held / splits, np.where(held != 0, held * prices / 100, 0.0)

    def after(self, rows: Rows) -> Self:
        market = self.market(rows)
        return replace(self, parts={"model": self.joint.after(market.returns)}, last=market.last)

    def doubts_about(self, rows: Rows) -> Iterator[Finding]:
        market = self.market(rows)
        yield from market.findings
        yield from self.joint.doubts_about(market.returns)

    # Laws.

    def law_on(self, held: np.ndarray, laws: JointLaws, exposures: np.ndarray) -> Law:
        """Return the book's law on each row, given the series' joint law."""
        return laws.of_sum(exposures)

    def filter(self, rows: Rows) -> Filtered:
        market = self.market(rows)
        report(*market.findings)
        laws, held = self.joint.filter(market.returns).laws, self.held(market)
        exposures = np.where(held != 0, held * market.units[self._has_a_fit, :-1], 0.0)
        y = self.changes(market).earned(self.held_of_all(market))
        law = self.law_on(held, laws, exposures * self.joint.is_open(market.returns))
        states = {"variance": law.var(), "mean": law.mean()}
        has_a_law = (np.isfinite(laws.moments.y) & (held != 0)).any(axis=0) & (law.var() > 0)
        return Filtered(law, y, np.where(has_a_law, y, np.nan), "variance", states, NoGuard())

    def stale(self, future: Rows) -> list[Finding]:
        """Return a finding if the next row holds series that have long had no return."""
        held = zip(self.joint.parts.items(), self.weights.on_next(future), strict=True)
        names = [name for (name, margin), weight in held if weight and margin.silence >= SILENCE]
        return [finding(Code.STALE_HOLDINGS, names=names[:20], rows=SILENCE)] * bool(names)

    def ahead(self, future: Rows, sampling: Sampling) -> PathLaw:
        return SumPaths(
            self.joint.ahead(future, sampling), self.held_next(future)[1], self.stale(future)
        )

    # Results.

    def changes(self, market: Market) -> Changes:
        values, parts = market.gains, self.joint.parts
        before = [[n in parts and parts[n].models[0][1].has_begun] for n in self.joint.columns]
        listed = np.maximum.accumulate(seen := ~np.isnan(values), axis=1) | np.array(before)
        return Changes(np.where(listed & ~seen, 0.0, values), seen)

    def replayed(self, rows: Rows) -> np.ndarray:
        """Return the fitted series' returns. Before one lists, it is regressed on the rest."""
        columns = [self.joint.columns[name][0] for name in self.joint.parts]
        returns = numbers_in(self.market(rows).returns.table, columns)
        listed = np.maximum.accumulate(~np.isnan(returns), axis=1)
        known, spreads = np.nan_to_num(returns), np.nanstd(returns, axis=1)
        covariance = self.joint.dependence.long_run * np.outer(spreads, spreads)
        return Residuals(np.where(listed, known, np.nan)).fill(known, covariance)[0]

    def returns(self, rows: Rows) -> np.ndarray:
        market = self.market(rows)
        return self.changes(market).earned(self.held_of_all(market))

    def realised(self, rows: Rows, observed: Outcomes, summed: bool) -> Outcomes:
        """Return the results of the first row's holdings, as a forecast assumes."""
        market = self.market(rows)
        weights, changes = self.held_of_all(market)[:, :1], self.changes(market)
        if not summed:
            return {None: changes.earned(weights)}
        is_closed = ~(self.joint.is_open(rows) & (weights[self._has_a_fit] != 0)).any(axis=0)
        is_spanned = self.estimator.shares is not None  # by the next price
        return {None: changes.earned(weights, is_closed | is_spanned).cumsum()}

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
        joint = self.joint.trained_on(self.market(training).returns)
        return self.of(self.estimator, joint, training, own_findings=self.own_findings)
