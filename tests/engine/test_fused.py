"""The fused function, on lanes and on one series, against the block engine."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from skqsd import GARCH, INGARCH, QSDGARCH, BetaTGARCH, QSDLocation, QSDStructural, simulate
from skqsd._engine.compiler import LANES
from skqsd._fitting.setup import standardised
from skqsd._fitting.training import screened
from skqsd._utils.notices import Collected

from ..registry import ALL, ALL_FIRSTS, over

LENGTHS = [203, 64, 121, 200, 57]  # some fill their last vector, and some do not
EXACT = 1e-8, 1e-8  # for the gradient and the Hessian, as shares of their largest entries
BASE = {"mu": 0.05, "omega": 0.05, "alpha": 0.1, "beta": 0.85}


def task_of(model, X, params):
    """The model's criterion on some rows, standing at `params`. Those left out are small."""
    setup = model.setup()
    with Collected():
        problem = screened(setup, setup.sample(model.reader().read(X)))
    user = dict.fromkeys(problem.spec.parameters, 0.02) | params
    values = standardised(problem.spec, user, problem.constants)
    return problem.own_task(problem.defaults() | {n: values[n] for n in problem.spec.free})


def with_gaps(frame, k):
    frame = frame.astype({"y": float})
    frame.iloc[[1 + k, 20, 21, len(frame) - 2], frame.columns.get_loc("y")] = np.nan
    return frame


def fused_results(tasks, thetas, on_lanes):
    """Load a task in each lane, and return a row for each: value, gradient, Hessian."""
    layout, n = tasks[0].layout, max(task.problem.n for task in tasks)
    assert all(task.layout is layout for task in tasks)
    handle = layout.fused(on_lanes).bind(n)
    assert handle.values.shape[1] == len(tasks)
    handle.rows[:, : tasks[0].problem.data.shape[2]] = -1.0
    for k, (task, theta) in enumerate(zip(tasks, thetas, strict=True)):
        data = task.problem.data[0]
        handle.rows[:, :n, k] = -1.0  # as a batch pads its shorter series
        handle.rows[:, : data.shape[1], k] = data
        handle.values[:, k] = [*theta, *(task.values[name] for name in layout.names[len(theta) :])]
    table = np.empty((len(tasks), 1 + len(handle.results)))
    table[:, 0] = handle.run(False)[0]
    for vector in range(-(-len(tasks) // LANES)):
        own, handle.calls[2] = slice(vector * LANES, (vector + 1) * LANES), 1 + vector
        table[own, 1:] = handle.run(True).T[own]
    return table


def assert_as_the_engine(found, task, theta, tolerances):
    value = task.objective.value(theta)
    assert np.isfinite(value)
    assert found[0] == pytest.approx(value, rel=1e-10)
    parts = np.split(found[1:], [len(theta)])
    for ours, theirs, rtol in zip(parts, task.objective.derivatives(), tolerances, strict=True):
        assert_allclose(ours, theirs.ravel(), rtol, rtol * np.abs(theirs).max())


def filled(tasks):
    """A task for each lane, and a point that differs from lane to lane."""
    tasks = [tasks[k % len(tasks)] for k in range(tasks[0].layout.fused(True).width)]
    return tasks, [task.vector() * (1 - 0.002 * k) for k, task in enumerate(tasks)]


def check(tasks, tolerances=EXACT):
    """Compare each form that the tasks have, and return how many that is."""
    has_lanes, has_rows = (tasks[0].layout.fused(form) is not None for form in (True, False))
    if has_lanes:
        lanes, thetas = filled(tasks)
        for own in zip(fused_results(lanes, thetas, True), lanes, thetas, strict=True):
            assert_as_the_engine(*own, tolerances)
    for task in tasks * has_rows:
        (found,) = fused_results([task], [task.vector()], False)
        assert_as_the_engine(found, task, task.vector(), tolerances)
    return has_lanes + has_rows


def tasks_of(entry, gaps=False, **changes):
    frames = [entry.rows(n, seed) for seed, n in enumerate(LENGTHS)]
    frames = [with_gaps(own, k) if gaps else own for k, own in enumerate(frames)]
    return [task_of(entry.on_frame(**changes), frame, entry.params) for frame in frames]


def simulated(model, params, truth=None):
    series = (simulate(model, truth or params, n, random_state=n) for n in LENGTHS)
    return [task_of(model, y.astype(float), params) for y in series]


@over(ALL)
def test_series_of_different_lengths(entry):
    if not check(tasks_of(entry)):
        pytest.skip("It has no fused function.")


@over(ALL_FIRSTS)
def test_gaps_and_covariates(entry):
    if not check(tasks_of(entry, True, exog=["x"] if entry.takes_covariates else None)):
        pytest.skip("It has no fused function.")


@over([e for e in ALL if e.name in ("GARCH()", "QSDGARCH()", "INGARCH()", "ACD()")])
def test_gaps_in_both_forms(entry):
    assert check(tasks_of(entry, True)) == 2


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("GARCH()", {"fixed": {"beta": 0.8}}),
        ("GARCH()", {"fixed": {"beta": "0.97 - alpha", "mu": 0.01}}),
        ("GARCH()", {"burn": 7, "initial_state": 1.5}),
        ("GARCH()", {"mean_exog": ["x"]}),
        ("QSDGARCH()", {"fixed": {"zeta": "xi"}}),
        ("INGARCH()", {"fixed": {"alpha": "0.5*beta"}, "offset": "x"}),
        ("QSDStructural()", {"fixed": {"damping": 0.8, "alpha_slope": "0.2*alpha"}}),
    ],
    ids=str,
)
def test_held_and_tied_parameters(name, changes):
    assert check(tasks_of(next(e for e in ALL if e.name == name), **changes))


@pytest.mark.parametrize("xi", [0.0, 1e-6, 1.99e-5, 2e-5, 0.3])
@pytest.mark.parametrize(
    ("model", "params"),
    [
        (GARCH(dist="t"), BASE),
        (BetaTGARCH(), BASE),
        (QSDGARCH(), BASE | {"zeta": 0.1}),
        (QSDLocation(), {"omega": 0.1, "alpha": 0.4, "beta": 0.8, "sigma": 1.0}),
        (QSDStructural(trend="level"), {"alpha": 0.3, "sigma": 1.0}),
    ],
    ids=lambda own: type(own).__name__,
)
def test_t_laws_near_the_normal(model, params, xi):
    """Below 2e-5 a series is cut short, and above it a difference of sums is divided by xi."""
    tasks = simulated(model, params | {"xi": xi}, params | {"xi": 0.1})
    assert check(tasks, EXACT if xi in (0.0, 0.3) else (1e-6, 1e-3))


@pytest.mark.parametrize("harm", [np.nan, np.inf, 1e200, -1e200, 0.0])
@pytest.mark.parametrize(
    ("model", "params"),
    [
        (GARCH(), BASE),
        (QSDGARCH(), BASE | {"xi": 0.2, "zeta": 0.1}),
        (INGARCH(), {"omega": 1.0, "alpha": 0.3, "beta": 0.5}),
    ],
    ids=lambda own: type(own).__name__,
)
def test_a_broken_lane_changes_no_bit_of_the_others(model, params, harm):
    tasks, thetas = filled(simulated(model, params))
    sound, broken = fused_results(tasks, thetas, True), [1, len(tasks) - 2]
    for k in broken:
        thetas[k] = np.full(len(thetas[k]), harm)
    found = fused_results(tasks, thetas, True)
    assert_array_equal(np.delete(found, broken, 0), np.delete(sound, broken, 0))
    for k in broken:  # no search may step where the engine has no value
        assert (found[k, 0] > -np.inf) <= (tasks[k].objective.value(thetas[k]) > -np.inf)


NARROW = """
import llvmlite.binding as llvm

features = llvm.get_host_cpu_features()
features.update({name: False for name in features if name.startswith(("avx512", "avx10"))})
llvm.get_host_cpu_features = lambda: features

import numpy as np
from tests.engine.test_fused import *
from skqsd import Panel

assert LANES == 4
assert check(simulated(GARCH(), BASE)) == 2
assert check(simulated(QSDGARCH(), BASE | {"xi": 0.2, "zeta": 0.1})) == 2
X = np.column_stack([simulate(GARCH(), BASE, 301, random_state=k) for k in range(11)])
alone = [GARCH().fit(y).params_ for y in X.T]
assert_allclose(Panel(GARCH()).fit(X).params_, alone, atol=1e-4)
"""


@pytest.mark.skipif(LANES == 4, reason="The other tests already use this width.")
def test_on_a_processor_with_vectors_of_four():
    root = Path(__file__).parents[2]
    done = subprocess.run([sys.executable, "-c", NARROW], cwd=root, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
