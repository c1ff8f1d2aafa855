"""Compiles `Equations` to one function, with a single loop for each sweep. It has two forms.

On *lanes*, each element of a vector is another problem. For one series, a vector holds consecutive
rows: the model's step still takes them one at a time, and the linear recurrences of the adjoint and
the tangents are solved for a whole vector by doubling. That needs one state without lags.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from .._trace.calculus import diff, substitute
from .._trace.graph import Expr, Value, as_number, leaves, lift, walk
from .._utils.typing import Array
from .compiler import LANES, load, text_key
from .instructions import Writer, kind, literal, lower
from .program import padded
from .script import Handle
from .sweeps import Equations, Stage, Sweep
from .translate import address_of

IN_FLIGHT = 2
"""Vectors of lanes that the value's sweep takes together, as each waits for its own last row."""

Known = dict[Expr, str]


class Evaluator(NamedTuple):
    """A `Handle` whose values and results have a column for each lane."""

    calls: Array
    values: Array
    results: Array
    context: Array  # it starts with the number of rows to run
    rows: Array  # the data, as (data rows, times, lanes)
    asked: Array  # a flag for each vector of lanes, whose derivatives one call gives

    @classmethod
    def of(cls, handle: Handle) -> Evaluator:
        """Return one lane for a function that holds its data already."""
        calls, values, results = handle
        idle = np.zeros(1, np.int64), np.empty((0, 0, 1)), np.empty(1)
        return cls(calls, values[:, None], results[:, None], *idle)


class Fused:
    """The compiled function of some equations, on `width` problems at a time.

    `data` names the rows of a problem, and `names` its scalars, with the free parameters first.
    """

    def __init__(
        self, equations: Equations, data: Sequence[str], names: Sequence[str], on_lanes: bool
    ) -> None:
        stages = equations.stages()
        self.width = IN_FLIGHT * LANES if on_lanes else 1
        source = _Source(stages, data, names, self.width)
        self.address = load(text_key(source.code), lambda: source.code)
        self._sizes = len(data), len(source.tape), len(names), max(len(stages[1].results), 2)
        self._margin, self._n_cells = padded(source.depth), len(source.cells) * IN_FLIGHT * LANES

    def bind(self, n: int) -> Evaluator:
        """Return the function with memory for series of up to n rows."""
        (n_data, n_tape, n_values, n_results), width = self._sizes, self.width
        length = (padded(n) + 2 * self._margin) | 8  # rows an odd number of cache lines apart
        size = (n_data + n_tape) * length * width
        memory = np.empty(size + self._n_cells + 8)
        address = address_of(memory)
        skip = -address % 64 // 8
        rows = memory[skip : skip + n_data * length * width].reshape(n_data, length, width)
        if width > 1:
            rows[:] = 0.0  # for lanes that get no problem
        tape = address + 8 * (skip + rows.size + self._margin * width)
        places = address + 8 * skip, tape, address + 8 * (skip + size), length * width
        context = np.array([n, *places], np.int64)
        calls = np.array([self.address, 0, 1, address_of(context)], np.int64)
        values, results = np.zeros((n_values, width)), np.empty((n_results, width))
        return Evaluator(calls, values, results, context, rows, np.empty(-(-width // LANES)))


class _Source(Writer):
    """The text of `void(stage, context, values, results)`.

    Stage 0 gives all the values. Stage 1 + k gives the derivatives of the k-th vector of lanes.
    """

    def __init__(
        self, stages: Sequence[Stage], data: Sequence[str], names: Sequence[str], stride: int
    ) -> None:
        super().__init__()
        sweeps = [sweep for stage in stages for sweep in stage.sweeps]
        self._data, self._names, self._stride = list(data), list(names), stride
        self.tape = list(dict.fromkeys(e.label[0] for sweep in sweeps for e in sweep.stores))
        ends = (
            e
            for sweep in sweeps
            for e in (*sweep.sums, *sweep.recurrences)
            if sweep.sums or sweep.backward
        )
        self.cells = {e: k for k, e in enumerate(ends)}
        steps = [lift(e) for sweep in sweeps for _, e in sweep.recurrences.values()]
        self.depth = max((abs(e.label[1]) for e in leaves(steps, "row")), default=0)

        self.begin("entry")
        kinds = "i64", "ptr", "ptr", "ptr", "i64"
        self._n, self._rows, self._taped, self._cells, self._length = (
            self.emit(f"load {own}, ptr {self.address('%context', k)}")
            for k, own in enumerate(kinds)
        )
        self.do(f"br i1 {self.emit('icmp eq i64 %stage, 0')}, label %value, label %derivatives")
        self.begin("value")
        self._write_stage(stages[0], "0", max(stride, LANES))
        self.begin("derivatives")
        self._write_stage(
            stages[1], self.emit(f"mul i64 {self._sum('%stage', -1)}, {LANES}"), LANES
        )
        self.code = self.text("i64 %stage, ptr %context, ptr %values, ptr %results")

    def _sum(self, a: str, b: int | str) -> str:
        return self.emit(f"add i64 {a}, {b}")

    def _compute(
        self, roots: Iterable[Value], known: Known, width: int, read: Callable[[Expr], str]
    ) -> list[str]:
        """Write the nodes that are not `known` yet. `read` loads a row."""
        nodes = lower([as_number(lift(e)) for e in roots], share_reciprocals=width > 1)
        for e in walk(nodes, known.__contains__):
            if e.args:
                known[e] = self.operation(e.op, [known[a] for a in e.args], width)
            elif e.op == "number":
                known[e] = literal(e.label, width)
            else:
                known[e] = read(e) if e.op == "row" else self._scalar(e, width)
        return [known[e] for e in nodes]

    def _scalar(self, e: Expr, width: int) -> str:
        at = self._names.index(e.label) * self._stride
        if self._stride == 1:
            return self.broadcast(self.load("%values", at), width)
        return self.load("%values", self._sum(self._lane, at), width)

    def _hoisted(self, roots: Iterable[Value], width: int) -> Known:
        """Write all that is the same on every row."""
        nodes = lower([as_number(lift(e)) for e in roots], share_reciprocals=width > 1)
        varying: set[Expr] = set()
        varying.update(e for e in walk(nodes) if e.op == "row" or not varying.isdisjoint(e.args))
        known: Known = {}
        for e in (e for e in walk(nodes) if e not in varying):
            inputs = [known[a] for a in e.args]
            known[e] = (
                self.operation(e.op, inputs, width)
                if inputs
                else self._compute([e], {}, width, str)[0]
            )
        return known

    def _place(self, e: Expr, t: str) -> tuple[str, str]:
        """Return the origin of a row's memory, and its position there at a time."""
        name, shift = e.label
        base, names = (self._rows, self._data) if name in self._data else (self._taped, self.tape)
        first = self._sum(self.emit(f"mul i64 {self._length}, {names.index(name)}"), self._lane)
        base = self._bases.setdefault(name, self.address(base, first))
        return self.address(base, self.emit(f"mul i64 {t}, {self._stride}")), str(
            shift * self._stride
        )

    def _cell(self, e: Expr) -> str:
        return self._sum(self._lane, self.cells[e] * IN_FLIGHT * LANES)

    def _write_stage(self, stage: Stage, lane: str, width: int) -> None:
        self._lane, self._bases = lane, dict[str, str]()
        for sweep in stage.sweeps:
            self._write_sweep(sweep, width)
        results = self._compute(
            stage.results, {}, width, lambda e: self.load(self._cells, self._cell(e), width)
        )
        totals: dict[str, str] = {}
        for k, result in enumerate(results):
            if self._stride > 1:
                self.store(result, "%results", self._sum(lane, k * self._stride), width)
                continue
            if result not in totals:  # each lane has the sum over its own rows
                totals[result] = reduce(self._added, self.lanes(result, width))
            self.store(totals[result], "%results", k)
        self.do("ret void")

    def _added(self, a: str, b: str) -> str:
        return self.operation("add", [a, b], 1)

    def _write_sweep(self, sweep: Sweep, width: int) -> None:
        by_row, carried = self._stride == 1, sweep.recurrences | sweep.sums
        firsts, steps = ([own[k] for own in carried.values()] for k in (0, 1))
        linear = {e: _coefficients(e, step) for e, (_, step) in sweep.recurrences.items()}
        is_model = by_row and not sweep.is_linear
        roots = [
            *steps,
            *sweep.stores.values(),
            *(e for pair in linear.values() for e in pair if by_row and not is_model),
        ]
        known = self._hoisted(roots, width)
        scalars = self._hoisted(steps[:1], 1) if is_model else {}
        rows = width if by_row else 1
        last = self.emit(f"and i64 {self._sum(self._n, -1)}, {-rows}")
        for e in (
            e
            for e in leaves(map(lift, [*roots, *sweep.stores]), "row")
            if e not in carried or e in sweep.stores
        ):
            self._place(e, "0")
        margins = self._compute(sweep.margins.values(), known, width, str)
        for (e, value), k in (
            (pair, k)
            for pair in zip(sweep.margins, margins, strict=True)
            for k in range(self.depth)
        ):
            self.store(
                value,
                *self._place(e, self._sum(self._n, k) if sweep.backward else str(-1 - k)),
                width,
            )
        before = self._compute(firsts, known, width, str)

        entry, block = self.block, f"sweep{self.name()[1:]}"
        self.do(f"br label %{block}")
        self.begin(block)
        header, t, current = len(self.lines), self.name(), [self.name() for _ in carried]

        def read(e: Expr) -> str:
            return self.load(*self._place(e, t), width)

        known |= zip(carried, current, strict=True)
        ends = {}
        for e, (_, step) in sweep.recurrences.items() if by_row else ():
            if is_model:
                known[e], ends[e] = self._stepped(e, lift(step), known[e], scalars, t)
            else:
                slope, rest = self._compute(linear[e], known, width, read)
                known[e], ends[e] = self._scanned(slope, rest, known[e], sweep.backward)
        stored = self._compute(sweep.stores.values(), known, width, read)
        after = [
            ends.get(e) or self._compute([step], known, width, read)[0]
            for e, step in zip(carried, steps, strict=True)
        ]
        for e, value in zip(sweep.stores, stored, strict=True):
            self.store(value, *self._place(e, t), width)
        following = self._sum(t, -rows if sweep.backward else rows)
        test = f"sge i64 {following}, 0" if sweep.backward else f"slt i64 {following}, {self._n}"
        self.do(f"br i1 {self.emit(f'icmp {test}')}, label %{block}, label %after_{block}")
        self.join(header, entry, "i64", [t], [last if sweep.backward else "0"], [following])
        self.join(header + 1, entry, kind(width), current, before, after)
        self.begin(f"after_{block}")
        for e, value in zip(carried, after, strict=True):
            if e in ends:  # every lane has it, and the lanes' results are added up
                value = self.operation("mul", [value, literal(1 / width, width)], width)
            if e in self.cells:
                self.store(value, self._cells, self._cell(e), width)

    def _stepped(
        self, state: Expr, step: Expr, first: str, fixed: Known, t: str
    ) -> tuple[str, str]:
        """Take the model's step on each row of a vector. Return the states, and the next one."""
        vector, value = first, self.emit(f"extractelement {kind(LANES)} {first}, i32 0")
        for k in range(LANES):
            vector = self.emit(f"insertelement {kind(LANES)} {vector}, double {value}, i32 {k}")
            read = lambda e, k=k: self.load(self._place(e, t)[0], k)
            (value,) = self._compute([step], fixed | {state: value}, 1, read)
        return vector, self.broadcast(value, LANES)

    def _scanned(self, slope: str, rest: str, first: str, backward: bool) -> tuple[str, str]:
        """Solve x' = slope x + rest on each row of a vector. Return every x, and the next one."""
        for distance in (2**k for k in range(LANES.bit_length() - 1)):
            # With +0.0, LLVM picks an instruction that on AMD's processors waits for its target.
            earlier = self._shifted(rest, literal(-0.0, LANES), distance, backward)
            rest = self._plus_product(rest, slope, earlier)
            earlier = self._shifted(slope, literal(1.0, LANES), distance, backward)
            slope = self.operation("mul", [slope, earlier], LANES)
        after = self._plus_product(rest, slope, first)
        last = self._shuffled(after, after, [0 if backward else LANES - 1] * LANES)
        return self._shifted(after, first, 1, backward), last

    def _plus_product(self, a: str, b: str, c: str) -> str:
        return self.operation("add", [a, self.operation("mul", [b, c], LANES)], LANES)

    def _shifted(self, vector: str, filler: str, distance: int, backward: bool) -> str:
        """Return each row's value so many steps earlier, or the filler's before the first."""
        sources = (k + (distance if backward else -distance) for k in range(LANES))
        return self._shuffled(
            vector, filler, [k if 0 <= k < LANES else LANES + k % LANES for k in sources]
        )

    def _shuffled(self, a: str, b: str, picks: Sequence[int]) -> str:
        mask = f"{kind(LANES, 'i32')} <{', '.join(f'i32 {k}' for k in picks)}>"
        return self.emit(f"shufflevector {kind(LANES)} {a}, {kind(LANES)} {b}, {mask}")


def _coefficients(x: Expr, step: Value) -> tuple[Expr, Expr]:
    """Return the slope and the rest of a step that is linear in x."""
    return diff(step, x), substitute([step], {x: 0.0})[0]
