"""Graphs of scalars, which change with `fixed` and so run on an interpreter (docs/engine.md)."""

from collections.abc import Hashable, Sequence
from functools import cache
from typing import NamedTuple, Protocol

import numpy as np

from .._trace.graph import CONDITIONS, LOGIC, ONE, OPERATIONS, ZERO, Expr, Operation, intern, walk
from .compiler import load, text_key
from .instructions import Writer, lower
from .kernel import kernel
from .program import Program, Rows, Workspace
from .translate import address_of, call

_ARITHMETIC = ["mantissa", "exponent", "two_to"]
_ARITHMETIC += [op for op, o in OPERATIONS.items() if o.value and not callable(o.lowering)]
_CODES = {op: i for i, op in enumerate([*_ARITHMETIC, "sum", "stop"])}


class Summation(Hashable, Protocol):
    """A sum that the kernel computes from some scalars, of which the first `n_free` may move."""

    @property
    def n_free(self) -> int: ...

    def job(self, derivatives: bool) -> Program:
        """Return the program for the value, or for the gradient and Hessian. They share rows."""


def sum_node(summation: Summation, scalars: Sequence[Expr], order: tuple[int, ...] = ()) -> Expr:
    """Return a sum as a node, or its derivative by the scalars at the positions in `order`."""
    return intern("sum", (intern("scalars", tuple(scalars), summation),), order)


def result_of(order: tuple[int, ...], n_free: int) -> int:
    """Return where a program writes a sum's value, or its first or second derivative."""
    assert len(order) <= 2
    return n_free + order[0] * n_free + order[1] if len(order) == 2 else sum(order)


def _chain_rule(e: Expr, scalars: Expr, slopes: Expr) -> Expr:
    moving = [(i, s) for i, s in enumerate(slopes.args[: scalars.label.n_free]) if s is not ZERO]
    terms = (s * intern("sum", (scalars,), tuple(sorted((*e.label, i)))) for i, s in moving)
    return sum(terms, ZERO)


def _bundle_slopes(e: Expr, *args_and_slopes: Expr) -> Expr:
    return intern("scalars", args_and_slopes[len(e.args) :])


OPERATIONS["sum"] = Operation(None, _chain_rule, "special")
OPERATIONS["scalars"] = Operation(None, _bundle_slopes, "special")


class Handle(NamedTuple):
    """A function of some parameters, in the form that compiled code calls.

    `calls` holds the address of `f(stage, context, values, results)`, the `stage` that asks for the
    value, the one that asks for the derivatives, and the context. The parameters go in front of
    `values`. The value, or the gradient and then the Hessian, are written to `results`. Those of a
    `Fused` function have a column for each lane, and it takes its data from `rows`.
    """

    calls: np.ndarray
    values: np.ndarray
    results: np.ndarray
    context: np.ndarray = np.zeros(1, np.int64)  # a search puts the number of rows first
    rows: np.ndarray = np.empty((0, 0, 1))  # as (data rows, times, lanes)
    kept: object = None  # whatever else those addresses point into

    def run(self, derivatives: bool) -> np.ndarray:
        """Evaluate at the current `values`. The next call overwrites the results."""
        function, *stages, context = self.calls.tolist()
        places = address_of(self.values), address_of(self.results)
        call(function, stages[derivatives], context, *places)
        return self.results


class Script:
    """Instructions that compute some `values` of the named scalars, and then their `derivatives`.

    An instruction is an operation, the cell that it writes and the three that it may read. The
    cells hold the named scalars, then the results, then every other node.
    """

    def __init__(
        self, names: Sequence[str], values: Sequence[Expr], derivatives: Sequence[Expr]
    ) -> None:
        self._named = {name: i for i, name in enumerate(names)}
        self._results = slice(len(names), len(names) + max(len(values), len(derivatives)))
        self._cells = [0.0] * self._results.stop  # as they are before a run
        self._cell_of = {ONE: self._new_cells(1, 1.0)}
        self._jobs: dict[tuple[Expr, Program], int] = {}  # the first cell of each one's results
        self._workspaces: dict[Rows, int] = {}  # each one's position in the context
        self._code: list[tuple[int, ...]] = []
        roots = lower([*values, *derivatives], share_reciprocals=False)
        self._stages = self._write(roots[: len(values)]), self._write(roots[len(values) :])
        self._first_cells = np.array(self._cells)
        self._calls = [interpreter(), *map(address_of, self._stages)]

    def bind(self, data: np.ndarray, values: np.ndarray) -> Handle:
        """Return the script on some data, with these values for the named scalars."""
        cells = self._first_cells.copy()
        cells[: len(values)] = values
        spaces = [Workspace(rows, data, data.shape[1]) for rows in self._workspaces]
        context = np.array([kernel(), *(w.address for w in spaces)], np.int64)
        calls = np.array([*self._calls, address_of(context)], np.int64)
        return Handle(calls, cells, cells[self._results], kept=(spaces, context, self))

    def _new_cells(self, count: int, value: float = 0.0) -> int:
        self._cells += [value] * count
        return len(self._cells) - count

    def _add(self, op: str, target: int, a: int = 0, b: int = 0, c: int = 0) -> int:
        self._code.append((_CODES[op], target, a, b, c))
        return target

    def _copy(self, nodes: Sequence[Expr], first: int) -> int:
        for target, e in enumerate(nodes, first):
            self._add("mul", target, self._cell_of[e], self._cell_of[ONE])
        return first

    def _write(self, roots: Sequence[Expr]) -> np.ndarray:
        """Return the instructions for one stage, which reuses what the one before has computed."""
        self._code = []
        for e in walk(roots, self._cell_of.__contains__):
            self._cell_of[e] = self._write_node(e)
        self._copy(roots, self._results.start)
        self._add("stop", 0)
        return np.array(self._code, np.int64)

    def _write_node(self, e: Expr) -> int:
        if e.op == "number":
            return self._new_cells(1, e.label)
        if e.op in ("parameter", "constant"):
            return self._named[e.label]
        if e.op == "scalars":
            return self._copy(e.args, self._new_cells(len(e.args)))
        if e.op == "sum":
            return self._write_sum(e.args[0], e.label)
        return self._add(e.op, self._new_cells(1), *(self._cell_of[a] for a in e.args))

    def _write_sum(self, scalars: Expr, order: tuple[int, ...]) -> int:
        """Return the cell of a sum or of a derivative of it. One call gives all its derivatives."""
        program = scalars.label.job(bool(order))
        if (job := (scalars, program)) not in self._jobs:
            space = self._workspaces.setdefault(program.rows, 1 + len(self._workspaces))
            self._jobs[job] = self._new_cells(program.n_results)
            self._add("sum", self._jobs[job], self._cell_of[scalars], program.address, space)
        return self._jobs[job] + result_of(order, scalars.label.n_free)


@cache
def interpreter() -> int:
    """Return the address of the function that runs a script; `Handle` describes its arguments."""
    out = Writer()
    out.begin("entry")
    [at] = out.start_loop([("ptr", "%script")])
    code, target, *operands = (out.emit(f"load i64, ptr {out.address(at, i)}") for i in range(5))
    cases = " ".join(f"i64 {_CODES[op]}, label %{op}" for op in _CODES)
    out.do(f"switch i64 {code}, label %stop [{cases}]")
    for op in _ARITHMETIC:
        out.begin(op)
        args = [out.load("%cells", cell) for cell in operands]
        for i in range(2 if op in LOGIC else int(op == "select")):  # conditions are kept as 0 or 1
            args[i] = out.emit(f"fcmp une double {args[i]}, 0.0")
        value = out.operation(op, args, 1)
        if op in CONDITIONS:
            value = out.emit(f"uitofp i1 {value} to double")
        out.store(value, "%cells", target)
        out.do("br label %done")
    out.begin("sum")
    scalars, program, space = operands
    function, layout = (out.emit(f"load ptr, ptr {out.address('%context', i)}") for i in (0, space))
    values, results = (out.address("%cells", cell) for cell in (scalars, target))
    out.do(f"call void {function}(i64 {program}, ptr {layout}, ptr {values}, ptr {results})")
    out.do("br label %done")
    out.begin("done")
    out.end_loop("true", [out.address(at, 5)])
    out.do("br label %stop")
    out.begin("stop")
    out.do("ret void")
    text = out.text("ptr %script, ptr %context, ptr %cells, ptr %results")
    return load(text_key(text), lambda: text)
