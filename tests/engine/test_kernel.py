"""The kernel as Python, which an install without source files runs, against its machine code."""

import ctypes

import pytest
from numpy.testing import assert_array_equal

from skqsd._engine import kernel, native, objective, program, script
from skqsd._engine.program import BLOCK

from ..registry import ALL, over
from .test_fused import task_of

NAMES = "GARCH()", "GARCH(ar=1,dist=t,ma=1)", "FIGARCH(truncation=40)", "INGARCH()"


def results(entry):
    task = task_of(entry.on_frame(), entry.rows(2 * BLOCK + 13), entry.params)
    own, theta = task.objective, task.vector()
    law = task.problem.run(task.settle(theta)).law
    return own.value(theta), *own.derivatives(), own.scores(theta), law.mean(), law.var()


@over([entry for entry in ALL if entry.name in NAMES])
@pytest.mark.filterwarnings("error::pytest.PytestUnraisableExceptionWarning")
def test_without_source_files_the_kernel_runs_in_python(entry, monkeypatch):
    def no_source(*_, **__):
        raise OSError("could not get source code")

    expected = results(entry)
    with monkeypatch.context() as patch:
        patch.setattr(native, "load", no_source)
        fallback = native.native(kernel._run.python.__wrapped__)()
    address = ctypes.cast(fallback, ctypes.c_void_p).value
    assert address != kernel.kernel()
    for module in (objective, program, script):
        monkeypatch.setattr(module, "kernel", lambda: address)
    for ours, theirs in zip(results(entry), expected, strict=True):
        assert_array_equal(ours, theirs)
