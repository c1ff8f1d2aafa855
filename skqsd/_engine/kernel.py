"""The one kernel. It runs a program, a list of compiled loops, on each block of a series.

Fitting, filtering, simulating and evaluating a density differ only in their programs. Blocks
keep the rows that loops hand to each other in the processor's cache.
"""

from collections.abc import Callable, Sequence

import numpy as np
from llvmlite import ir
from numba import carray, types
from numba.extending import intrinsic
from numba.types import Type

from .._utils.typing import Array
from .jit import jit
from .translate import INT

_Intrinsic = tuple[object, Callable[..., object]]  # a signature, and what writes its LLVM

ONCE, FORWARD, BACKWARD = range(3)
"""How a sweep visits the blocks."""

DATA, TAPE, SCRATCH, POINTER = range(4)
"""Where a row lives: among the inputs, on the full-length tape, or in a block-sized scratch."""


@intrinsic
def _call(_: object, function: Type, rows: Type, cells: Type, n: Type) -> _Intrinsic:
    """Call a loop by its address. Unlike a function, an integer leaves the kernel cacheable."""

    def generate(_: object, build: ir.IRBuilder, __: object, args: Sequence[ir.Value]) -> None:
        kind = ir.FunctionType(ir.VoidType(), [INT] * 3).as_pointer()
        build.call(build.inttoptr(args[0], kind), args[1:])

    return types.void(*[types.int64] * 4), generate


@intrinsic
def _integers(_: object, address: Type) -> _Intrinsic:
    """Return an address as a pointer to integers."""
    signature = types.CPointer(types.int64)(types.int64)
    return signature, lambda _, build, __, args: build.inttoptr(args[0], INT.as_pointer())


@intrinsic
def _keep(_: object, array: Type) -> _Intrinsic:
    """Keep an array alive until here. numba frees it after its last use by name."""
    return types.void(array), lambda *_: None


@jit("void(CPointer(i8), CPointer(i8), CPointer(f8), CPointer(f8))", c_function=True)
def kernel(program: Array, layout: Array, values: Array, results: Array) -> None:
    """Run a program; `Program` and `Workspace` describe the arguments. No bounds are checked."""
    sweeps = carray(_integers(program[0]), (program[1], 5))
    calls = carray(_integers(program[2]), (program[3], 4))
    places = carray(_integers(program[4]), (program[5], 3))
    sources = carray(_integers(program[6]), (program[7], 1))
    sums = carray(_integers(program[8]), (program[9], 3))
    n, block = layout[8], layout[9]
    cells = np.empty(len(sources) + len(places))  # one array: each type is slow to compile
    cells_at = np.int64(cells.ctypes.data)
    rows_at = cells_at + 8 * len(sources)
    rows = _integers(rows_at)
    for i in range(len(sources)):
        cells[i] = values[sources[i, 0]] if sources[i, 0] >= 0 else 0.0
    for i in range(len(calls)):
        _call(calls[i, 0], rows_at, cells_at + 8 * calls[i, 2], 0)
    n_blocks = (n + block - 1) // block
    for s in range(len(sweeps)):
        order, first, last = sweeps[s, 0], sweeps[s, 1], sweeps[s, 2]
        for b in range(1 if order == ONCE else n_blocks):
            start = block * (n_blocks - 1 - b if order == BACKWARD else b)
            size = block if start + block < n else n - start
            for r in range(sweeps[s, 3], sweeps[s, 4]):
                home = places[r, 0]
                offset = places[r, 1] * layout[4 + home] + places[r, 2]
                rows[r] = layout[home] + 8 * (offset + start if home < SCRATCH else offset)
            for i in range(first, last):
                count = calls[i, 3] if calls[i, 3] > 0 else size
                _call(calls[i, 0], rows_at + 8 * calls[i, 1], cells_at + 8 * calls[i, 2], count)
    for i in range(program[10]):
        results[i] = 0.0
    for i in range(len(sums)):
        for cell in range(sums[i, 0], sums[i, 1]):
            results[sums[i, 2]] += cells[cell]
    _keep(cells)
