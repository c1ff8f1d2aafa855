from typing import Any, Self

import numpy as np

from .._dependence.paths import SumPaths
from .._laws.guard import NoGuard
from .._laws.paths import Sampling
from .._rows.store import Inputs, Rows
from .._rows.weights import Weights, read_weights
from .._utils.codes import Code
from .._utils.lazy import cached_property
from .._utils.notices import finding
from .base import Composite, Outcomes
from .filtered import Filtered
from .joint import Joint
from .runaway import SILENCE


class Book(Composite):
    """A fitted portfolio: the joint fit of the series, and the weights held in them."""

    weights: Weights

    @classmethod
    def of(cls, estimator: Any, joint: Joint, training: Rows) -> Self:
        about = list(joint.columns), joint.errors, joint.estimator.time, training
        weights = read_weights(estimator.weights, *about)
        return cls(estimator=estimator, parts={"model": joint}, weights=weights)

    @property
    def joint(self) -> Joint:
        assert isinstance(self.main, Joint)
        return self.main

    def filter(self, rows: Rows) -> Filtered:
        laws, weights = self.joint.filter(rows).laws, self.weights.on(rows.times, rows.n)
        y, law = self.returns(rows), laws.of_sum(weights * self.joint.is_open(rows))
        states = {"variance": law.var(), "mean": law.mean()}
        has_a_law = (np.isfinite(laws.moments.y) & (weights != 0)).any(axis=0) & (law.var() > 0)
        return Filtered(law, y, np.where(has_a_law, y, np.nan), "variance", states, NoGuard())

    def ahead(self, future: Rows, sampling: Sampling) -> SumPaths:
        held, margins = self.weights.on_next(future), self.joint.parts.items()
        stale = [
            name
            for (name, margin), weight in zip(margins, held, strict=True)
            if weight and margin.silence >= SILENCE
        ]
        doubts = [finding(Code.STALE_HOLDINGS, names=stale[:20], rows=SILENCE)] * bool(stale)
        return SumPaths(self.joint.ahead(future, sampling), held, doubts)

    def _earned(self, weights: np.ndarray, rows: Rows) -> np.ndarray:
        """Return each row's weighted sum of all the series. A position without a return earns 0.

        The sum is NaN where a position has yet to list, or no position has a return.
        """
        table, joint = rows.table, self.joint
        returns, before = np.full((len(joint.columns), rows.n), np.nan), []
        for own, (name, (j, *_)) in zip(returns, joint.columns.items(), strict=True):
            if table.has(j) and (values := table.numbers_if_any(j)) is not None:
                own[:] = values
            before.append([name in joint.parts and joint.parts[name].models[0][1].has_begun])
        if (seen := ~np.isnan(returns)).all():
            return _total(weights, returns)
        listed = np.maximum.accumulate(seen, axis=1) | np.array(before)
        total = _total(weights, np.where(listed & ~seen, 0.0, returns))
        return np.where((seen & (weights != 0)).any(axis=0), total, np.nan)

    def returns(self, rows: Rows) -> np.ndarray:
        return self._earned(self.weights.of_all.on(rows.times, rows.n), rows)

    def realised(self, rows: Rows, observed: Outcomes, summed: bool) -> Outcomes:
        """Return the portfolio's returns at the first row's weights, as a forecast assumes."""
        earned = self._earned(self.weights.of_all.on(rows.times, rows.n)[:, :1], rows)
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
        return self.of(self.estimator, self.joint.trained_on(training), training)


def _total(weights: np.ndarray, returns: np.ndarray) -> np.ndarray:
    """Return each row's weighted sum of returns, or NaN where every weight is 0."""
    total = np.where(weights != 0, weights * returns, 0.0).sum(axis=0)
    return np.where(weights.any(axis=0), total, np.nan)
