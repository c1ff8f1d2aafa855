"""A weighted sum of series that have a joint law."""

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
from .._utils.typing import Array
from .base import Composite
from .filtered import Filtered
from .joint import Joint
from .runaway import SILENCE


class Book(Composite):
    """A fitted portfolio: the joint fit of the series, and the weights held in them."""

    weights: Weights

    @classmethod
    def of(cls, estimator: Any, joint: Joint) -> Self:
        """Return a portfolio's fit, from that of its model."""
        about = list(joint.columns), joint.errors, joint.estimator.time
        weights = read_weights(estimator.weights, *about)
        return cls(estimator=estimator, parts={"model": joint}, weights=weights)

    @property
    def joint(self) -> Joint:
        """The joint fit."""
        assert isinstance(self.main, Joint)
        return self.main

    def filter(self, rows: Rows) -> Filtered:
        laws, weights = self.joint.filter(rows).laws, self.weights.on(rows.times, rows.n)
        y, law = _total(weights, laws.moments.y), laws.of_sum(weights)
        states = {"variance": law.var(), "mean": law.mean()}
        return Filtered(law, y, y, "variance", states, NoGuard())

    def ahead(self, future: Rows, sampling: Sampling) -> SumPaths:
        held, margins = self.weights.on_next(future.times), self.joint.parts.items()
        stale = [
            name
            for (name, margin), weight in zip(margins, held, strict=True)
            if weight and margin.models[0][1].state.silence >= SILENCE
        ]
        doubts = [finding(Code.STALE_HOLDINGS, names=stale[:20], rows=SILENCE)] * bool(stale)
        return SumPaths(self.joint.ahead(future, sampling), held, doubts)

    def _of_series(self, rows: Rows) -> Array:
        return np.array([rows.numbers(self.joint.columns[name][0]) for name in self.joint.parts])

    def returns(self, rows: Rows) -> Array:
        """Return the portfolio's return on each row."""
        return _total(self.weights.on(rows.times, rows.n), self._of_series(rows))

    def realised(self, rows: Rows, observed: Array) -> Array:
        """Return the portfolio's returns at the first row's weights, as a forecast assumes."""
        return _total(self.weights.on(rows.times, rows.n)[:, :1], self._of_series(rows))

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

    def used(self, training: Rows) -> Array:
        weights = self.weights.on(training.times, training.n)
        return np.isfinite(_total(weights, self.joint.dependence.training.z))

    def trained_on(self, training: Rows) -> Self:
        return self.of(self.estimator, self.joint.trained_on(training))


def _total(weights: Array, returns: Array) -> Array:
    """Return each row's weighted sum of returns, or NaN where every weight is 0."""
    total = np.where(weights != 0, weights * returns, 0.0).sum(axis=0)
    return np.where(weights.any(axis=0), total, np.nan)
