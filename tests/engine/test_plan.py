"""Programs for random systems: the kernel against the reference, and both against a plain loop."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from skqsd import GARCH
from skqsd._engine.components import USED, Criterion, System
from skqsd._engine.kernel import FORWARD, TAPE
from skqsd._engine.objective import KernelSum
from skqsd._engine.plan import Plan, before_of, start_of
from skqsd._engine.program import Assembler, Rows, padded, row_ops
from skqsd._trace.graph import parameter, row

from ..helpers import central_differences
from .reference import Reference

PARAMETERS = ["a", "b", "c", "slope"]
SHAPES = [np.tanh, np.sin, lambda v: v / (1 + v * v), lambda v: 0.5 * v, np.arctan]


class Random:
    """Some states that feed each other at random lags, written once for symbols and numbers."""

    def __init__(self, seed):
        self.rng = rng = np.random.default_rng(seed)
        self.states = [f"s{i}" for i in range(rng.integers(1, 4))]
        self.parts = {
            state: [
                (
                    rng.choice(PARAMETERS[:3]),
                    rng.integers(5),
                    rng.choice(self.states),
                    rng.choice([0, 0, 1, 9]),
                )
                for _ in range(2)
            ]
            for state in self.states
        }

    def step(self, state, past, y, x, p):
        news = [
            p[name] * SHAPES[k](past(other, lag) + y) for name, k, other, lag in self.parts[state]
        ]
        return 0.4 * sum(news) + x

    def term(self, past, y, p):
        return -((y - sum(past(s, 0) for s in self.states)) ** 2) * np.exp(p["a"])

    def plan(self, free):
        symbols = {name: parameter(name) for name in PARAMETERS}

        def past(state, lag):
            return row(state, -int(lag))

        updates = {s: self.step(s, past, row("y"), row("x"), symbols) for s in self.states}
        system = System(updates, ["x"], [])
        criterion = Criterion(self.term(past, row("y"), symbols), system)
        slots = {name: i for i, name in enumerate(free)}
        slots |= {start_of(s): slots["b"] for s in self.states}
        slots |= {before_of(s): slots["c"] for s in self.states}
        return Plan(criterion, ["y", USED, "z"], {"x": [("slope", "z")]}, slots, 3)

    def plain_loop(self, p, data):
        paths, total = {s: [p["c"]] * 9 + [p["b"]] for s in self.states}, 0.0

        def past(state, lag):
            return paths[state][-1 - lag]

        for y, weight, z in data.T:
            total += weight * self.term(past, y, p)
            following = {s: self.step(s, past, y, p["slope"] * z, p) for s in self.states}
            for state, value in following.items():
                paths[state].append(value)
        return total


@pytest.mark.parametrize("seed", range(12))
def test_a_random_system(seed):
    system = Random(seed)
    rng, order = system.rng, list(system.rng.permutation(PARAMETERS))  # the last is held
    n, values, plan = rng.choice([5, 256, 300]), rng.uniform(-1, 1, 4), system.plan(order)
    data = rng.standard_normal((3, padded(n)))
    data[1] = rng.choice([0.0, 1.0, 2.5], padded(n)) * (np.arange(padded(n)) < n)
    objective = KernelSum(plan, data, values.copy())
    value, (gradient, hessian) = objective.value(values[:3]), objective.derivatives()

    first, second = plan.job(False), plan.job(True)
    reference = Reference(first.rows, data)
    assert value == pytest.approx(reference.run(first, values)[0], rel=1e-11)
    expected = reference.run(second, values)
    assert_allclose(np.r_[gradient, hessian.ravel()], expected, rtol=1e-9, atol=1e-9)

    def by_hand(theta):
        return system.plain_loop(dict(zip(order, [*theta, values[3]], strict=True)), data[:, :n])

    def slopes(theta):
        objective.value(theta)
        return objective.derivatives()[0]

    assert value == pytest.approx(by_hand(values[:3]), rel=1e-11)
    assert_allclose(gradient, central_differences(by_hand, values[:3]), rtol=1e-5, atol=1e-5)
    assert_allclose(hessian, central_differences(slopes, values[:3]), rtol=1e-5, atol=1e-5)


def test_the_reference_refuses_a_row_outside_its_memory():
    rows = Rows(["y"], 1)
    code = Assembler({}, rows)
    code.sweep(FORWARD)
    code.call(row_ops().copy, {"out": rows.new(TAPE), "a": rows.named["y"].moved(-1)})
    with pytest.raises(IndexError, match="outside"):
        Reference(rows, np.zeros((1, 8))).run(code.finish(), np.empty(0))


def test_a_program_describes_itself(returns):
    value = GARCH().fit(returns)._fit.objective().layout.outer.plan.job(False)
    sweep, step, term = value.describe(value.rows).splitlines()[-3:]
    assert sweep == "each block, forward"
    assert step.startswith("  state:f[+1] <- ") and "beta" in step
    assert term.startswith("  adjoint:state:f, result[0] <- ")
