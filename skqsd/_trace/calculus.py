"""Differentiating, rewriting, following and evaluating expression graphs."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from functools import cache, wraps
from typing import Any, Protocol, cast, overload

import numpy as np

from . import graph
from .graph import ONE, OPERATIONS, ZERO, Expr, Numeric, TraceError, Value, lift, node, walk


class Function(Protocol):
    """A function of one value, which gives an expression for an expression."""

    @overload
    def __call__(self, x: Expr, /) -> Expr: ...
    @overload
    def __call__(self, x: Value, /) -> Value: ...


class Derivatives:
    """Symbolic derivatives that remember what they have worked out."""

    def __init__(self) -> None:
        self._known: dict[Expr, dict[Expr, Expr]] = {}

    def __call__(self, root: Value, by: Value) -> Expr:
        root, by = lift(root), lift(by)
        known = self._known.setdefault(by, {by: ONE})
        for e in walk([root], known.__contains__):
            slopes = [known[a] for a in e.args]
            if all(s is ZERO for s in slopes):
                known[e] = ZERO
            elif (rule := OPERATIONS[e.op].derivative) is None:
                raise TraceError(f"The operation {e.op!r} has no derivative.")
            else:
                known[e] = lift(rule(e, *e.args, *slopes))
        return known[root]


def diff(e: Value, by: Value) -> Expr:
    return Derivatives()(e, by)


def substitute(roots: Iterable[Value], replacements: Mapping[Expr, Value]) -> list[Expr]:
    lifted = [graph.as_number(lift(root)) for root in roots]
    new = {old: lift(value) for old, value in replacements.items()}
    for e in walk(lifted, new.__contains__):
        new[e] = node(e.op, *(new[a] for a in e.args), label=e.label) if e.args else e
    return [new[root] for root in lifted]


def substitute_each(
    named: Mapping[str, Value], replacements: Mapping[Expr, Value]
) -> dict[str, Expr]:
    return dict(zip(named, substitute(named.values(), replacements), strict=True))


def rows_read(roots: Iterable[Expr]) -> set[str]:
    return {e.label[0] for e in graph.leaves(roots, "row")}


def upstream(roots: Iterable[Expr], *formulas: Mapping[str, Expr]) -> list[Expr]:
    """Return some expressions, and the formulas of every state that they read, at any remove."""
    found, seen = list(roots), set[str]()
    for e in found:  # the list grows
        for name in rows_read([e]) - seen:
            seen.add(name)
            found += [own[name] for own in formulas if name in own]
    return found


def linear_form(e: Expr, names: Collection[str]) -> list[Expr] | None:
    """Return the slopes in some parameters and then the intercept, if `e` is linear in them."""
    slope, symbols = Derivatives(), [graph.parameter(name) for name in names]
    slopes = [slope(e, by) for by in symbols]
    if graph.names_in(slopes) & {*names}:
        return None
    return [*slopes, *substitute([e], dict.fromkeys(symbols, 0.0))]


def derivative(function: Callable[[Value], Value], at: Value) -> Expr:
    """Return the slope of a function of one argument, as an expression like any other.

    The function is plain arithmetic. Whatever else it reads is held still.
    """
    x = graph.intern("dummy", label=object())
    return substitute([diff(function(x), x)], {x: at})[0]


_ARGUMENT = graph.intern("dummy", label="argument")


def unary(function: Callable[[Value], Value]) -> Function:
    """Make a function of one argument a single node.

    Its body is then differentiated once per order, however many variables reach its argument.
    """

    @wraps(function)
    def call(x: Value) -> Value:
        if isinstance(x, Expr):
            return node("unary", x, label=(function, 0))
        with np.errstate(all="ignore"):  # `where` computes the side that it discards, too
            return function(np.asarray(x, float))

    return cast(Function, call)


@cache
def _unary_body(function: Callable[[Value], Value], order: int) -> Expr:
    return diff(_unary_body(function, order - 1), _ARGUMENT) if order else lift(function(_ARGUMENT))


def expand_unary(e: Expr, x: Expr) -> Expr:
    return substitute([_unary_body(*e.label)], {_ARGUMENT: x})[0]


class Formulas:
    """Small expressions of named scalars, evaluated without compiling anything."""

    def __init__(self, roots: Sequence[Value]) -> None:
        lifted = [lift(root) for root in roots]
        while found := graph.leaves(lifted, "unary", "log1p_over"):  # these have no `value`
            lifted = substitute(lifted, {e: OPERATIONS[e.op].lowering(e, *e.args) for e in found})  # type: ignore[operator]
        order = {e: i for i, e in enumerate(walk(lifted))}
        self._numbers: list[Any] = [e.label if e.op == "number" else None for e in order]
        self._inputs = [(i, e.label) for e, i in order.items() if not e.args and e.op != "number"]
        self._steps = [
            (i, graph.numeric(e.op, e.label), [order[a] for a in e.args])
            for e, i in order.items()
            if e.args
        ]
        self._outputs = [order[root] for root in lifted]

    @overload
    def __call__(self, values: Mapping[str, float]) -> Sequence[float]: ...
    @overload
    def __call__(self, values: Mapping[str, Value]) -> Sequence[Numeric]: ...
    def __call__(self, values: Mapping[str, Value]) -> Sequence[Numeric]:
        cells = self._numbers.copy()
        for i, name in self._inputs:
            cells[i] = values[name]
        with np.errstate(all="ignore"):
            for i, function, args in self._steps:
                cells[i] = function(*map(cells.__getitem__, args))
        return [cells[i] for i in self._outputs]
