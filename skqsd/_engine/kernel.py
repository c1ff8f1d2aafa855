"""The one kernel. It runs a program, a list of compiled loops, on each block of a series.

Fitting, filtering, simulating and evaluating a density differ only in their programs. Blocks
keep the rows that loops hand to each other in the processor's cache.
"""

import ctypes
from functools import cache

from .native import native
from .translate import address_of, allocated, call, floats_at, integers_at, release

ONCE, FORWARD, BACKWARD = range(3)
"""How a sweep visits the blocks."""

DATA, TAPE, SCRATCH, POINTER = range(4)
"""Where a row lives: among the inputs, on the full-length tape, or in a block-sized scratch."""


@cache
def kernel() -> int:
    return ctypes.cast(_run(), ctypes.c_void_p).value  # type: ignore[arg-type, return-value]


@native
def _run(program: int, workspace: int, values_at: int, results_at: int) -> None:
    """Run a program; `Program` and `Workspace` describe the arguments. No bounds are checked."""
    header, layout = integers_at(program, 1, 11)[0], integers_at(workspace, 1, 10)[0]
    sweeps, calls = integers_at(header[0], header[1], 5), integers_at(header[2], header[3], 4)
    places, sources = integers_at(header[4], header[5], 3), integers_at(header[6], header[7], 1)
    sums, results = integers_at(header[8], header[9], 3), floats_at(results_at, header[10])
    n, block, cells = layout[8], layout[9], allocated(len(sources) + len(places))
    cells_at, rows_at = address_of(cells), address_of(cells) + 8 * len(sources)
    rows = integers_at(rows_at, 1, len(places))[0]
    for i in range(len(sources)):
        cells[i] = floats_at(values_at + 8 * sources[i, 0], 1)[0] if sources[i, 0] >= 0 else 0.0
    for i in range(len(calls)):
        call(calls[i, 0], rows_at, cells_at + 8 * calls[i, 2], 0, 0)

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
                call(calls[i, 0], rows_at + 8 * calls[i, 1], cells_at + 8 * calls[i, 2], count, 0)

    for i in range(len(results)):
        results[i] = 0.0
    for i in range(len(sums)):
        for cell in range(sums[i, 0], sums[i, 1]):
            results[sums[i, 2]] += cells[cell]
    release(cells)
