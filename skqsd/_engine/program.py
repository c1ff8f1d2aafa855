"""Assembling programs for the kernel, and the memory that they run on."""

from collections.abc import Iterable, Mapping, Sequence
from functools import cache
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from .._trace.graph import constant, row
from .compiler import LANES, Loop
from .kernel import BACKWARD, DATA, FORWARD, ONCE, POINTER, SCRATCH, TAPE, kernel
from .translate import address_of, call

BLOCK = 256
"""Rows in a block: enough to hide the cost of a call, and few enough for the first-level cache."""

TILE = 6
"""The most rows that one sum of products takes; its running totals must fit in registers."""

_HOMES = {DATA: "data", TAPE: "tape", SCRATCH: "scratch", POINTER: "pointer"}
_ORDERS = {ONCE: "once", FORWARD: "each block, forward", BACKWARD: "each block, backward"}


def padded(n: int) -> int:
    """Round a number of rows up to whole vectors, which are also whole cache lines."""
    return -(-n // 8) * 8


class Place(NamedTuple):
    """A row of the workspace, seen from some offset in time."""

    home: int
    number: int
    shift: int = 0

    def moved(self, by: int) -> "Place":
        return Place(self.home, self.number, self.shift + by)


class Rows:
    def __init__(self, data: Sequence[str], margin: int) -> None:
        self.named = {name: Place(DATA, i) for i, name in enumerate(data)}
        self.named["generator"] = Place(POINTER, 0)
        self.margin = padded(margin)
        self.count = {DATA: len(data), TAPE: 0, SCRATCH: 0}
        self.zero, self.idle, self.one = (self.new(SCRATCH) for _ in range(3))  # idle: discarded

    def new(self, home: int) -> Place:
        self.count[home] += 1
        return Place(home, self.count[home] - 1)

    def add(self, home: int, names: Iterable[str]) -> None:
        self.named |= {name: self.new(home) for name in names}


class Workspace:
    """The memory for one run over `data`, whose rows must be contiguous. Not for sharing.

    Tape and scratch rows have a margin on both sides, for lags and for the step past the end.
    `layout` has the origin of each home, then each one's stride, then n and the block's length.
    """

    def __init__(
        self,
        rows: Rows,
        data: np.ndarray,
        n: int,
        block: int = BLOCK,
        generator: np.random.Generator | None = None,
    ) -> None:
        self.margin = margin = rows.margin
        widths = padded(n) + 2 * margin, padded(block) + 2 * margin
        sizes = rows.count[TAPE] * widths[0], rows.count[SCRATCH] * widths[1]
        memory = np.empty(sum(sizes) + 8)
        address = memory.ctypes.data
        skip = -address % 64 // 8  # vectors load faster from the start of a cache line
        self.tape = memory[skip : skip + sizes[0]].reshape(-1, widths[0])
        self.scratch = memory[skip + sizes[0] : skip + sum(sizes)].reshape(-1, widths[1])
        self.tape[:, -margin:] = 0.0
        self.scratch[:2], self.scratch[2] = 0.0, 1.0
        self.data, self._generator = data, generator
        tape_at = address + 8 * (skip + margin)
        pointer = generator.bit_generator.ctypes.bit_generator.value if generator else 0
        origins = data.ctypes.data, tape_at, tape_at + 8 * sizes[0], pointer
        self.layout = np.array([*origins, data.strides[0] // 8, *widths, 0, n, block], np.int64)
        self.address = address_of(self.layout)

    def series(self, place: Place, first: int, last: int) -> np.ndarray:
        home = self.tape if place.home == TAPE else self.scratch
        return home[place.number, self.margin + first : self.margin + last]


class Call(NamedTuple):
    """One call of a loop, with what its rows, its scalars and its sums stand for."""

    loop: Loop
    places: list[Place]
    scalars: list[tuple[str, int]]  # each one's name, and its position among the values
    rows_to_run: int  # 0: the whole block
    sums: Sequence[Sequence[int]]  # for each, the results that it adds to


class Program:
    """Sweeps of calls, and the tables of integers in which the kernel reads them.

    Each of `sweeps` is an order in which to visit the blocks, with its calls. At `address` the
    kernel finds the address and the length of each table, and the number of results.
    """

    def __init__(self, sweeps: list[tuple[int, list[Call]]], rows: Rows, n_results: int) -> None:
        self.sweeps, self.rows, self.n_results = sweeps, rows, n_results
        ranges = []  # order, then the ranges of its calls and of its places
        calls: list[tuple[int, ...]] = []  # address, first place, first cell, rows to run
        places: list[Place] = []
        sources: list[int] = []  # for each cell, the value that it starts from (-1: zero)
        sums = []  # a range of cells, and the result that they add to
        for order, listed in sweeps:
            first_call, first_place = len(calls), len(places)
            for loop, own, scalars, count, targets in listed:
                calls.append((loop.address, len(places), len(sources), count))
                places += own
                for i, results in enumerate(targets):
                    cell = len(sources) + len(scalars) + i * LANES
                    sums += [(cell, cell + LANES, result) for result in results]
                sources += [at for _, at in scalars] + [-1] * (loop.n_cells - len(scalars))
            ranges.append((order, first_call, len(calls), first_place, len(places)))
        self._tables = [np.array(t, np.int64) for t in (ranges, calls, places, sources, sums)]
        sizes = [part for table in self._tables for part in (address_of(table), len(table))]
        self._header = np.array([*sizes, n_results], np.int64)
        self.address = address_of(self._header)

    def run(self, workspace: Workspace, values: np.ndarray) -> None:
        """Run the program for what it leaves in the workspace."""
        results = np.empty(self.n_results)
        call(kernel(), self.address, workspace.address, address_of(values), address_of(results))

    def describe(self, rows: Rows) -> str:
        known = {place[:2]: name for name, place in rows.named.items()}
        known |= {rows.zero[:2]: "0", rows.one[:2]: "1", rows.idle[:2]: "_"}

        def show(place: Place) -> str:
            name = known.get(place[:2], f"{_HOMES[place.home]}{place.number}")
            return f"{name}[{place.shift:+}]" if place.shift else name

        lines = []
        for order, calls in self.sweeps:
            lines.append(_ORDERS[order])
            for loop, places, scalars, count, sums in calls:
                written = {place.label for place in loop.stores}
                named = list(zip(map(show, places), loop.rows, strict=True))
                outputs = [name for name, label in named if label in written]
                outputs += [f"result{list(targets)}" for targets in sums]
                inputs = [name for name, label in named if label not in written]
                inputs += [name for name, _ in scalars]
                extent = f"  ({count} rows)" if count else ""
                lines.append(f"  {', '.join(outputs)} <- {', '.join(inputs)}{extent}")
        return "\n".join(lines)


class RowOps:
    """The loops, all compiled together so that no later plan has to compile one."""

    def __init__(self) -> None:
        out, w, a, b, c, scalar = *map(row, ("out", "w", "a", "b", "c")), constant("scalar")
        columns = {n: [row(f"b{j}") for j in range(n)] for n in range(1, TILE + 1)}
        pairs = {n: list(combinations_with_replacement(rows, 2)) for n, rows in columns.items()}
        self.multiply_add = Loop({out: a * b + c})
        self.scale_add = Loop({out: scalar * a + c})
        self.fill = Loop({out: scalar}, vectorise=False)
        self.copy = Loop({out: a}, vectorise=False)  # from left to right
        # The sums of w * a * b_j, and those of w * b_j * b_k for j <= k.
        self.fan = {n: Loop({}, [w * a * x for x in rows]) for n, rows in columns.items()}
        self.gram = {n: Loop({}, [w * x * y for x, y in pairs[n]]) for n in columns}


row_ops = cache(RowOps)


class Assembler:
    """Collects calls into a `Program`. `slots` says where each scalar is among the values."""

    def __init__(self, slots: Mapping[str, int], rows: Rows) -> None:
        self.slots, self.rows = slots, rows
        self._sweeps: list[tuple[int, list[Call]]] = []

    def sweep(self, order: int) -> None:
        self._sweeps.append((order, []))

    def call(
        self,
        loop: Loop,
        rows: Mapping[str, Place] | list[Place],
        *,
        scalar: str | None = None,
        count: int = 0,
        sums: Sequence[Sequence[int]] = (),
    ) -> None:
        """Add a call to the sweep, with the loop's `rows` by name or in its own order.

        `scalar` names the value for a loop's only scalar, and `sums` lists, for each of its sums,
        the results to add it to.
        """
        places = rows if isinstance(rows, list) else [rows[name].moved(k) for name, k in loop.rows]
        scalars = [(scalar or name, self.slots[scalar or name]) for name in loop.scalars]
        self._sweeps[-1][1].append(Call(loop, places, scalars, count, sums))

    def copy(self, out: Place, source: Place, count: int) -> None:
        self.call(row_ops().copy, {"out": out, "a": source}, count=count)

    def finish(self, n_results: int = 0) -> Program:
        sweeps, self._sweeps = self._sweeps, []
        return Program(sweeps, self.rows, n_results)
