"""Functions of a parameter vector, with exact first and second derivatives."""

from collections.abc import Sequence
from itertools import product
from typing import Protocol

import numpy as np

from .._trace.calculus import Derivatives
from .._trace.graph import Expr, parameter
from .._utils.lazy import cached_property
from .kernel import kernel
from .plan import Plan
from .program import Program, Workspace
from .script import Handle, Script, sum_node
from .tables import with_table_sums


class Objective(Protocol):
    """What the optimiser climbs."""

    def value(self, theta: np.ndarray) -> float: ...

    def derivatives(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the gradient and the Hessian. Call it once at most after each `value`."""


class KernelSum:
    """A sum over the rows of `data`, whose `n_free` parameters come first among the `values`.

    Only one thread may use it at a time.
    """

    def __init__(self, plan: Plan, data: np.ndarray, values: np.ndarray) -> None:
        self._plan, self._data, self._values, self._n_free = plan, data, values, plan.n_free

    @cached_property
    def handle(self) -> Handle:
        value, derivatives, n = self._plan.job(False), self._plan.job(True), self._n_free
        space = Workspace(value.rows, self._data, self._data.shape[1])
        calls = np.array([kernel(), value.address, derivatives.address, space.address], np.int64)
        results = np.empty(max(n + n * n, 1))
        return Handle(calls, self._values, results, kept=(space, self._plan))

    def value(self, theta: np.ndarray) -> float:
        self.handle.values[: len(theta)] = theta
        return float(self.handle.run(False)[0])

    def derivatives(self) -> tuple[np.ndarray, np.ndarray]:
        results, n = self.handle.run(True).copy(), self._n_free
        return results[:n], results[n : n + n * n].reshape(n, n)

    def scalars(self, theta: np.ndarray) -> np.ndarray:
        self._values[: len(theta)] = theta
        return self._values

    def terms(self, theta: np.ndarray) -> np.ndarray:
        return self._by_row(self._plan.terms, theta, 1)[0]

    def scores(self, theta: np.ndarray) -> np.ndarray:
        return self._by_row(self._plan.scores, theta, self._plan.n_free).T

    def _by_row(self, program: Program, theta: np.ndarray, count: int) -> np.ndarray:
        space = Workspace(program.rows, self._data, n := self._data.shape[1])
        program.run(space, self.scalars(theta))
        return space.tape[len(space.tape) - count :, space.margin : space.margin + n].copy()


class Composition:
    """The scripts for a plan whose `scalars` are expressions of the values called `names`.

    The first `n_free` names are the free parameters. The plan ignores any scalars beyond its own.
    """

    def __init__(
        self, plan: Plan, scalars: Sequence[Expr], names: Sequence[str], n_free: int
    ) -> None:
        self.plan, self.names, self.n_free = plan, names, n_free
        self._free = [parameter(name) for name in names[:n_free]]
        self.scalars = with_table_sums(scalars)

    @cached_property
    def fitting(self) -> Script:
        diff, total = Derivatives(), sum_node(self.plan, self.scalars)
        slopes = [diff(total, by) for by in self._free]
        pairs = map(sorted, product(range(self.n_free), repeat=2))
        curvature = [diff(slopes[i], self._free[j]) for i, j in pairs]
        return Script(self.names, [total], slopes + curvature)

    @cached_property
    def linking(self) -> Script:
        """The scalars, and then the Jacobian of those by which the plan differentiates."""
        diff, moving = Derivatives(), self.scalars[: self.plan.n_free]
        return Script(self.names, self.scalars, [diff(e, by) for e in moving for by in self._free])


class ComposedSum(KernelSum):
    """A `Composition` on some data. `values` are the ones that it names."""

    def __init__(self, composition: Composition, data: np.ndarray, values: np.ndarray) -> None:
        super().__init__(composition.plan, data, values)
        self._composition, self._n_free = composition, composition.n_free

    @cached_property
    def _linking(self) -> Handle:
        return self._composition.linking.bind(self._data, self._values)

    @cached_property
    def handle(self) -> Handle:
        return self._composition.fitting.bind(self._data, self._values)

    def scalars(self, theta: np.ndarray) -> np.ndarray:
        self._linking.values[: len(theta)] = theta
        return self._linking.run(False)[: len(self._composition.scalars)]

    def scores(self, theta: np.ndarray) -> np.ndarray:
        own, shape = super().scores(theta), (self._plan.n_free, self._n_free)
        return own @ self._linking.run(True)[: shape[0] * shape[1]].reshape(shape)
