"""The tables behind `lag_dot`: a window's weights and their derivatives, a row for each.

A loop fills them once for each run of a program. They lie in the margins of scratch rows.
"""

from collections.abc import Mapping, Sequence
from functools import cache, lru_cache
from itertools import combinations_with_replacement, groupby
from typing import NamedTuple

import numpy as np

from .._trace.calculus import Derivatives, substitute
from .._trace.functions import where
from .._trace.graph import OPERATIONS, Expr, Operation, Value, leaves, lift, node, row
from .._trace.windows import INDEX, Weights, Window, slope
from .codegen import WINDOW_STEP
from .compiler import LANES, Loop
from .kernel import ONCE, SCRATCH
from .program import BLOCK, Assembler, Program, Rows, Workspace, row_ops
from .script import result_of, sum_node

Order = tuple[int, ...]

_TABLES, _VECTORS = 6, 2  # their product is the running sums, which must fit in 16 registers


def extent(weights: Weights) -> int:
    """Return a table's length. It is filled up with zeros, to whole turns of the inner loop."""
    return -(-weights.length // WINDOW_STEP) * WINDOW_STEP


def table_name(order: Order, ahead: bool) -> str:
    """Name the row of one derivative of the weights. A table for the past has the oldest first."""
    return f"table:{order}:{'ahead' if ahead else 'past'}"


def _orders(weights: Weights, degree: int) -> list[Order]:
    moving = [i for i, e in enumerate(weights.scalars) if e.op == "parameter"]
    return [o for n in range(degree + 1) for o in combinations_with_replacement(moving, n)]


@lru_cache(maxsize=128)
def _filler(weights: Weights, degree: int) -> Loop:
    """Return the weights' recursion, carried forward with its derivatives up to some degree."""
    diff, orders = Derivatives(), _orders(weights, degree)
    carried = {(s, o): row(f"weights:{s}{o or ''}") for s in weights.first for o in orders}

    def total_slope(e: Expr, i: int) -> Expr:
        lower = [(s, o) for s, o in carried if len(o) < degree]
        chain = (diff(e, carried[s, o]) * carried[s, tuple(sorted((*o, i)))] for s, o in lower)
        return lift(diff(e, weights.scalars[i]) + sum(chain))

    stores: dict[Expr, Value] = {row(INDEX.label[0], 1): INDEX + 1}
    for (state, order), place in carried.items():
        value = where(INDEX > 0, weights.following[state], weights.first[state])
        for i in order:
            value = total_slope(value, i)
        stores[row(place.label[0], 1)] = value
        if state == "weight":
            stores[row(table_name(order, True))] = where(weights.length <= INDEX, 0.0, value)
    return Loop(stores, vectorise=False)


@lru_cache(maxsize=16)
def _mirror(size: int) -> Loop:
    return Loop({row("out"): node("mirrored", row("a"), label=size - 1)})


def window_loops(sums: Mapping[Expr, Expr]) -> list[Loop]:
    """Return loops that write `lag_dot`s of rows that are known for the whole block.

    Each takes several vectors of rows and several tables at a time, which saves loads.
    """
    loops = []
    for _, alike in groupby(sums.items(), lambda pair: pair[1].args[0].label):
        pairs = list(alike)
        for first in range(0, len(pairs), _TABLES):
            loops.append(Loop(dict(pairs[first : first + _TABLES]), vectors=_VECTORS))
    return loops


@cache
def correlator() -> Loop:
    """Return the loop that adds to out[i] the block's sum of a[t] b[t + i]."""
    products = node("window", row("a"), row("b"), label=BLOCK)
    return Loop({row("out"): row("out") + products}, vectors=WINDOW_STEP // LANES)


def fill_tables(code: Assembler, weights: Weights, degree: int) -> None:
    """Add the calls that fill the tables to a sweep that runs once, and name their rows."""
    loop, size, rows = _filler(weights, degree), extent(weights), code.rows
    for name in dict.fromkeys(name for name, _ in loop.rows):
        rows.named[name] = rows.new(SCRATCH).moved(-size)
        code.copy(rows.named[name], rows.zero, 1)
    code.call(loop, rows.named, count=size)
    for order in _orders(weights, degree):
        past = rows.named[table_name(order, False)] = rows.new(SCRATCH).moved(-size)
        ahead = rows.named[table_name(order, True)]
        code.call(_mirror(size), {"out": past, "a": ahead}, count=size)


@lru_cache(maxsize=128)
def _tabulator(weights: Weights, derivatives: bool) -> Program:
    """Return a program that fills the tables, and gives the weights' sum or its derivatives."""
    size, n, degree = extent(weights), len(weights.scalars), 2 * derivatives
    code = Assembler({e.label: i for i, e in enumerate(weights.scalars)}, rows := Rows((), size))
    code.sweep(ONCE)
    fill_tables(code, weights, degree)
    one = rows.one.moved(-size)
    for order in _orders(weights, degree)[1:] if degree else [()]:
        targets = {result_of(order, n), result_of(order[::-1], n)}
        factors = {"w": one, "a": one, "b0": rows.named[table_name(order, True)]}
        code.call(row_ops().fan[1], factors, count=size, sums=[sorted(targets)])
    return code.finish(n + n * n if degree else 1)


class _TableSum(NamedTuple):
    weights: Weights
    n_free: int

    def job(self, derivatives: bool) -> Program:
        return _tabulator(self.weights, derivatives)


def with_table_sums(roots: Sequence[Expr]) -> list[Expr]:
    """Rewrite each `lag_dot` of a scalar as that scalar times a sum that a script can compute."""
    while found := leaves(roots, "lag_dot"):
        swap = {}
        for e in found:
            (weights, order, _), (level, *scalars) = e.label, e.args
            swap[e] = level * sum_node(_TableSum(weights, len(scalars)), scalars, order)
        roots = substitute(roots, swap)
    return list(roots)


@lru_cache(maxsize=8)  # a gradient and a Hessian ask for each table at the same scalars
def _tables(weights: Weights, derivatives: bool, *scalars: float) -> dict[str, np.ndarray]:
    program, first = _tabulator(weights, derivatives), -extent(weights)
    space = Workspace(program.rows, np.empty((0, 8)), 8)
    program.run(space, np.array([*scalars, 0.0]))
    tables = {name: at for name, at in program.rows.named.items() if at.home == SCRATCH}
    return {name: space.series(at, first, first + weights.length) for name, at in tables.items()}


def weights_at(weights: Weights, values: Mapping[str, float]) -> np.ndarray:
    scalars = (float(values[e.label]) for e in weights.scalars)
    return _tables(weights, False, *scalars)[table_name((), True)]


def _at_rest(window: Window, series: Value, *scalars: float) -> Value:
    tables = _tables(window.weights, bool(window.order), *map(float, scalars))
    return series * tables[table_name(window.order, True)].sum()


def _lowered(e: Expr, series: Expr, *scalars: Expr) -> Expr:
    (weights, order, ahead), (name, shift) = e.label, series.label
    earliest = row(name, shift if ahead else shift + 1 - extent(weights))
    return node("window", row(table_name(order, ahead)), earliest, label=extent(weights))


# Evaluating a `lag_dot` needs a compiled loop, so it is registered here and not in `_trace`.
OPERATIONS["lag_dot"] = Operation(_at_rest, slope, _lowered, labelled=True)
