"""Functions of a parameter vector, with exact first and second derivatives."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import NamedTuple, Protocol

import numpy as np

from .._trace.calculus import Derivatives, Formulas
from .._trace.graph import Expr, parameter
from .._utils.lazy import cached_property
from .._utils.typing import Array
from .kernel import kernel
from .plan import Plan, RowJob
from .program import NO_RESULTS, Workspace


class Objective(Protocol):
    """What the optimiser climbs."""

    def value(self, theta: Array) -> float:
        """Return the value at `theta`."""

    def derivatives(self) -> tuple[Array, Array]:
        """Return the gradient and the Hessian. Call it once at most after each `value`."""


class Handle(NamedTuple):
    """An objective as compiled code calls it.

    `calls` holds the address of a function `f(what, context, values, results)`, the `what` that
    asks for the value and the one that asks for the derivatives, and the context. The parameters go
    in front of `values`. The value, or the gradient and then the Hessian, come in `results`.
    """

    calls: Array
    values: Array
    results: Array


class RowObjective(Objective, Protocol):
    """An objective that is a sum over rows."""

    def terms(self, theta: Array) -> Array:
        """Return each row's term, without its weight."""

    def scores(self, theta: Array) -> Array:
        """Return each row's weighted gradient, as (rows, parameters)."""

    def states_on(self, t: int) -> dict[str, float]:
        """Return the states on a row, or after the last, as the latest `value` left them."""


class KernelSum:
    """A plan bound to data, and divided by `divisor`. One thread's at a time."""

    def __init__(self, plan: Plan, data: Array, values: Array, divisor: float = 1.0) -> None:
        self._plan, self._data, self._values, self._divisor = plan, data, values, divisor
        self._results = np.empty(max(plan.n_free * (1 + plan.n_free), 1))

    @cached_property
    def _workspace(self) -> Workspace:
        return Workspace(self._plan.fitting[2], self._data, self._data.shape[1])

    def handle(self) -> Handle | None:
        """Return how compiled code can evaluate this without Python."""
        if self._divisor != 1.0:
            return None
        value, derivatives, _ = self._plan.fitting
        calls = kernel().address, value.address, derivatives.address, self._workspace.address
        return Handle(np.array(calls, np.int64), self._values, self._results)

    def set_values(self, values: Sequence[float]) -> None:
        """Replace all the scalars."""
        self._values[:] = values

    def value(self, theta: Array) -> float:
        """Return the value at `theta`."""
        self._values[: len(theta)] = theta
        self._plan.fitting[0].run(self._workspace, self._values, self._results)
        return self._results.item(0) / self._divisor

    def derivatives(self) -> tuple[Array, Array]:
        """Return the gradient and the Hessian at the last `theta`."""
        n = self._plan.n_free
        results = np.empty(n + n * n)
        self._plan.fitting[1].run(self._workspace, self._values, results)
        if self._divisor != 1.0:
            results /= self._divisor
        return results[:n], results[n:].reshape(n, n)

    def terms(self, theta: Array) -> Array:
        """Return each row's term, without its weight."""
        return self._by_row(self._plan.terms, theta)[0]

    def scores(self, theta: Array) -> Array:
        """Return each row's weighted gradient, as (rows, parameters)."""
        return self._by_row(self._plan.scores, theta).T

    def states_on(self, t: int) -> dict[str, float]:
        """Return the states on a row, or after the last, as the latest `value` left them."""
        tape, at, named = self._workspace.tape, self._workspace.margin + t, self._plan.named
        return {state: tape.item(named[state].number, at) for state in self._plan.system.updates}

    def _by_row(self, job: RowJob, theta: Array) -> Array:
        n = self._data.shape[1]
        workspace = Workspace(job.rows, self._data, n)
        self._values[: len(theta)] = theta
        job.program.run(workspace, self._values, NO_RESULTS)
        table = np.array([workspace.series(place, 0, n) for place in job.outputs]).reshape(-1, n)
        return table if self._divisor == 1.0 else table / self._divisor


class Formula:
    """An expression of some named inputs, with its derivatives by them."""

    def __init__(self, e: Expr, inputs: Sequence[str]) -> None:
        diff, symbols = Derivatives(), [parameter(name) for name in inputs]
        slopes = [diff(e, by) for by in symbols]
        self.inputs = inputs
        self.value = Formulas([e])
        self.derivatives = Formulas(slopes + [diff(s, by) for s in slopes for by in symbols])


class BoundFormula:
    """A `Formula` as an objective, its other scalars taken from `values`."""

    def __init__(self, formula: Formula, values: Mapping[str, float]) -> None:
        self._formula, self._values = formula, dict(values)

    def value(self, theta: Array) -> float:
        """Return the value at `theta`."""
        self._values.update(zip(self._formula.inputs, theta.tolist(), strict=True))
        return float(self._formula.value(self._values)[0])

    def derivatives(self) -> tuple[Array, Array]:
        """Return the gradient and the Hessian at the last `theta`."""
        n, flat = (
            len(self._formula.inputs),
            np.array(self._formula.derivatives(self._values), float),
        )
        return flat[:n], flat[n:].reshape(n, n)
