"""Compiles `Equations` to one function, on lanes or for one series; docs/engine.md has both."""

from collections.abc import Iterable, Sequence
from itertools import product

import numpy as np

from .._trace.calculus import diff, substitute
from .._trace.graph import Expr, Value, as_number, leaves, lift, walk
from .compiler import LANES, load, text_key
from .instructions import Writer, kind, literal, lower
from .program import padded
from .script import Handle
from .sweeps import Equations, Stage, Sweep
from .translate import address_of

IN_FLIGHT = 2
"""Vectors of lanes that the value's sweep takes together, as each waits for its own last row."""

_Known = dict[Expr, str]  # the register that holds each node


class Fused:
    """The compiled function of some equations, on `width` problems at a time.

    `data` names the rows of a problem, and `names` its scalars, with the free parameters first.
    """

    def __init__(self, equations: Equations, data: Sequence[str], names: Sequence[str]) -> None:
        stages, self.width = equations.stages(), IN_FLIGHT * LANES if equations.on_lanes else 1
        source = _Source(stages, data, names, self.width)
        self.address = load(text_key(source.code), lambda: source.code)
        self._sizes = len(data), len(source.rows), len(names), len(stages[1].results)
        self._margin, self._n_cells = padded(source.depth), len(source.cells) * IN_FLIGHT * LANES

    def bind(self, n: int) -> Handle:
        """Return the function with memory for series of up to n rows."""
        (n_data, n_rows, n_values, n_results), width = self._sizes, self.width
        length = (padded(n) + 2 * self._margin) | 8  # rows an odd number of cache lines apart
        memory = np.zeros(n_rows * length * width + self._n_cells + 8)
        memory = memory[-address_of(memory) % 64 // 8 :]
        rows = memory[self._margin * width :][: n_data * length * width]
        cells = memory[n_rows * length * width :]
        context = np.array([n, address_of(rows), address_of(cells), length * width], np.int64)
        calls = np.array([self.address, 0, 1, address_of(context)], np.int64)
        values, results = np.zeros((n_values, width)), np.empty((n_results, width))
        return Handle(calls, values, results, context, rows.reshape(n_data, length, width))


class _Source(Writer):
    """The text of `void(stage, context, values, results)`.

    Stage 0 gives all the values. Stage 1 + k gives the derivatives of the k-th vector of lanes. The
    context holds the number of times, where the rows and the cells are, and the rows' distance.
    """

    def __init__(
        self, stages: Sequence[Stage], data: Sequence[str], names: Sequence[str], stride: int
    ) -> None:
        super().__init__()
        sweeps = [sweep for stage in stages for sweep in stage.sweeps]
        steps = [lift(step) for sweep in sweeps for _, step in sweep.recurrences.values()]
        self.depth = max((abs(e.label[1]) for e in leaves(steps, "row")), default=0)
        self.rows = [*data, *(e.label[0] for sweep in sweeps for e in sweep.stores)]
        ends = leaves([e for stage in stages for e in stage.results], "row")
        self.cells = {e: k * IN_FLIGHT * LANES for k, e in enumerate(ends)}  # their last values
        self._names, self._stride = list(names), stride

        self.begin("entry")
        self._n, self._rows, self._cells, self._distance = (
            self.emit(f"load {own}, ptr {self.address('%context', k)}")
            for k, own in enumerate(["i64", "ptr", "ptr", "i64"])
        )
        self.do(f"br i1 {self.emit('icmp eq i64 %stage, 0')}, label %value, label %derivatives")
        self.begin("value")
        self._write_stage(stages[0], "0", max(stride, LANES))
        self.begin("derivatives")
        self._write_stage(stages[1], self._index("%stage", LANES, -LANES), LANES)
        self.code = self.text("i64 %stage, ptr %context, ptr %values, ptr %results")

    def _index(self, count: str, size: int, offset: int | str) -> str:
        return self.emit(f"add i64 {self.emit(f'mul i64 {count}, {size}')}, {offset}")

    def _place(self, e: Expr, t: str) -> tuple[str, int]:
        (name, shift), at = e.label, self._index(t, self._stride, 0)
        return self.address(self._origins[name], at), shift * self._stride

    def _compute(self, roots: Iterable[Value], known: _Known, width: int, t: str = "") -> list[str]:
        """Write the nodes that are not `known` yet, at a time. Without one, skip all that vary."""
        nodes = lower([as_number(lift(e)) for e in roots], share_reciprocals=width > 1)
        for e in walk(nodes, known.__contains__):
            if e.op == "number":
                known[e] = literal(e.label, width)
            elif e.op == "row" and t:
                known[e] = self.load(*self._place(e, t), width)
            elif e.op in ("parameter", "constant"):
                at = self._names.index(e.label) * self._stride
                value = self.load(self._values, at, min(width, self._stride))
                known[e] = value if self._stride > 1 else self.broadcast(value, width)
            elif e.args and all(a in known for a in e.args):
                known[e] = self.operation(e.op, [known[a] for a in e.args], width)
        return [known.get(e, "") for e in nodes]

    def _write_stage(self, stage: Stage, lane: str, width: int) -> None:
        origins = {name: self._index(self._distance, k, lane) for k, name in enumerate(self.rows)}
        self._origins = {name: self.address(self._rows, at) for name, at in origins.items()}
        self._values, results, cells = (
            self.address(own, lane) for own in ("%values", "%results", self._cells)
        )
        for sweep in stage.sweeps:
            for e, value in self._write_sweep(sweep, width).items():
                if e in self.cells:
                    self.store(value, cells, self.cells[e], width)
        known = {e: self.load(cells, self.cells[e], width) for e in leaves(stage.results, "row")}
        for k, result in enumerate(self._compute(stage.results, known, width)):
            if self._stride == 1:  # each element has the sum over its own rows
                result = self.combined("total", self.lanes(result, width), 1)
            self.store(result, results, k * self._stride, min(width, self._stride))
        self.do("ret void")

    def _write_sweep(self, sweep: Sweep, width: int) -> _Known:
        """Write one loop, and return the last values of what it carries."""
        carried, stride = sweep.recurrences | sweep.sums, width if self._stride == 1 else 1
        by_row = {e: step for e, (_, step) in sweep.recurrences.items() if self._stride == 1}
        linear = {e: (diff(step, e), *substitute([step], {e: 0.0})) for e, step in by_row.items()}
        known, scalars = _Known(), _Known()
        before = self._compute([first for first, _ in carried.values()], known, width)
        roots = [step for _, step in carried.values()] + [e for own in linear.values() for e in own]
        self._compute([*roots, *sweep.stores.values()], known, width)  # once, before the loop
        self._compute(() if sweep.is_linear else by_row.values(), scalars, 1)
        for (e, value), k in product(sweep.margins.items(), range(self.depth)):
            t = self._index(self._n, 1, k) if sweep.backward else str(-1 - k)
            self.store(self._compute([value], known, width)[0], *self._place(e, t), width)
        last = self.emit(f"and i64 {self._index(self._n, 1, -1)}, {-stride}")

        firsts = [(kind(width), first) for first in before]
        t, *current = self.start_loop([("i64", last if sweep.backward else "0"), *firsts])
        known |= zip(carried, current, strict=True)
        after = _Known()
        for e, step in by_row.items():
            if sweep.is_linear:
                slope, rest = self._compute(linear[e], known, width, t)
                known[e], after[e] = self._scanned(slope, rest, known[e], sweep.backward)
            else:
                known[e], after[e] = self._stepped(e, step, known[e], scalars, t)
        stored = self._compute(sweep.stores.values(), known, width, t)
        for e in (e for e in carried if e not in by_row):
            (after[e],) = self._compute([carried[e][1]], known, width, t)
        for e, register in zip(sweep.stores, stored, strict=True):
            self.store(register, *self._place(e, t), width)
        following = [after[e] for e in carried]
        self.end_count(t, -stride if sweep.backward else stride, self._n, following)
        share = literal(1 / width, width)  # every element has a recurrence's end, and they add up
        return after | {e: self.operation("mul", [after[e], share], width) for e in by_row}

    def _stepped(self, x: Expr, step: Value, first: str, fixed: _Known, t: str) -> tuple[str, str]:
        """Take a step on each row of a vector. Return every x, and the next one."""
        vector, value = first, self.emit(f"extractelement {kind(LANES)} {first}, i32 0")
        for k in range(LANES):
            vector = self.emit(f"insertelement {kind(LANES)} {vector}, double {value}, i32 {k}")
            (value,) = self._compute([step], fixed | {x: value}, 1, self._index(t, 1, k))
        return vector, self.broadcast(value, LANES)

    def _scanned(self, slope: str, rest: str, first: str, backward: bool) -> tuple[str, str]:
        """Solve x' = slope x + rest on each row of a vector. Return every x, and the next one."""

        def times(a: str, b: str) -> str:
            return self.operation("mul", [a, b], LANES)

        def earlier(vector: str, filler: str, steps: int) -> str:
            sources = (k + (steps if backward else -steps) for k in range(LANES))
            picks = [k if 0 <= k < LANES else LANES + k % LANES for k in sources]
            return self._shuffled(vector, filler, picks)

        # With +0.0, LLVM picks an instruction that on AMD's processors waits for its target.
        zero, one = literal(-0.0, LANES), literal(1.0, LANES)
        for steps in (2**k for k in range(LANES.bit_length() - 1)):
            rest = self.operation("add", [rest, times(slope, earlier(rest, zero, steps))], LANES)
            slope = times(slope, earlier(slope, one, steps))
        after = self.operation("add", [rest, times(slope, first)], LANES)
        last = self._shuffled(after, after, [0 if backward else LANES - 1] * LANES)
        return earlier(after, first, 1), last

    def _shuffled(self, a: str, b: str, picks: Sequence[int]) -> str:
        mask = f"{kind(LANES, 'i32')} <{', '.join(f'i32 {k}' for k in picks)}>"
        return self.emit(f"shufflevector {kind(LANES)} {a}, {kind(LANES)} {b}, {mask}")
