"""The interpreter of scalar graphs, and the objectives that it composes."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from skqsd import EGARCH, GARCH, QSDGARCH
from skqsd._engine.objective import ComposedSum
from skqsd._engine.script import Script
from skqsd._optimize import newton
from skqsd._trace.calculus import Formulas
from skqsd._trace.graph import OPERATIONS, as_number, node, parameter
from tests.helpers import loops_loaded

from ..helpers import checked_gradient, recording

A, B = parameter("a"), parameter("b")
ARGUMENTS = dict.fromkeys(["add", "sub", "mul", "div", "lt", "le", "eq"], (A, B))
ARGUMENTS |= {"and": (A < 1, B < 1), "or": (A < 1, B < 1), "not": (A < B,)}
ARGUMENTS |= {"select": (A < B, A, B), "polygamma": (A, 1)}

COMPOSED = [
    GARCH(targeting=True),
    GARCH(targeting=True, ar=1, ma=1),
    GARCH(initial_state="presample"),
    GARCH(initial_state="presample", ar=1, exog=["vix2"]),
    GARCH(fixed={"beta": "0.98 - alpha"}),
    GARCH(fixed={"mu": 0.03}, ar=1),
    EGARCH(fixed={"omega": 0.01}, initial_state="presample"),
    QSDGARCH(targeting=True, leverage=True),
]


@pytest.mark.parametrize("op", [op for op, o in OPERATIONS.items() if o.value and not o.labelled])
def test_each_operation_agrees_with_numpy(op):
    e = as_number(node(op, *ARGUMENTS.get(op, (A,))))
    handle = Script(["a", "b"], [e], [2 * e]).bind(np.empty((0, 8)), np.empty(0))
    for a, b in [(0.3, 2.5), (2.5, 0.3), (0.5, 0.5), (40.0, 7.0), (np.nan, 1.0)]:
        handle.values[:2], [expected] = (a, b), Formulas([e])({"a": a, "b": b})
        assert_allclose(handle.run(False)[0], expected, rtol=1e-12)
        assert_allclose(handle.run(True)[0], 2 * expected, rtol=1e-12)


def fitted(model, frame):
    frame = frame.iloc[:400].copy()
    frame.iloc[[40, 257], frame.columns.get_loc("ret")] = np.nan
    with recording():
        return model.set_params(series="ret").fit(frame)


@pytest.mark.parametrize("model", COMPOSED, ids=repr)
def test_a_composed_climb_is_compiled_and_has_exact_derivatives(model, with_vix, monkeypatch):
    monkeypatch.setattr(newton, "_called_back", None)
    task = fitted(model, with_vix)._fit.objective()
    objective, theta = task.objective, 0.95 * task.vector() + 0.01
    assert isinstance(objective, ComposedSum)
    gradient = checked_gradient(objective, theta)
    assert_allclose(objective.scores(theta).sum(axis=0), gradient, rtol=1e-9, atol=1e-9)
    assert objective.terms(theta).sum() == pytest.approx(objective.value(theta), rel=1e-12)


@pytest.mark.parametrize("options", [{}, {"targeting": True}, {"initial_state": "presample"}])
def test_other_ties_and_held_values_compile_nothing(options, returns):
    GARCH(dist="ged", fixed={"mu": 0.0}, **options).fit(returns[:500])
    before = loops_loaded()
    for fixed in ({"beta": "0.98 - alpha"}, {"alpha": 0.1}):
        GARCH(dist="ged", fixed=fixed, **options).fit(returns[:500])
    assert loops_loaded() == before
