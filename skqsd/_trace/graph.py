"""Expression graphs: what a model's arithmetic leaves behind when it is called on symbols.

Every node is built once, so equal expressions are the same object and shared work is found for
free. Functions of plain numbers or arrays skip the graph and compute at once, which lets one
definition serve both the compiler and ordinary numpy code.
"""

from __future__ import annotations

import math
import zlib
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from functools import partial
from typing import Any, Literal, NamedTuple, NoReturn, TypeAlias, TypeVar
from weakref import WeakValueDictionary

import numpy as np

Numeric: TypeAlias = float | np.ndarray
Reals = TypeVar("Reals", float, np.ndarray)
"""For a function that gives a number for a number, and an array for an array."""

Native = Literal["arithmetic", "comparison", "intrinsic", "library", "special"]
"""A kind of instruction that the code generator writes itself, from the operation's name."""


class Operation(NamedTuple):
    """How one operation is computed, differentiated and compiled."""

    # What it gives on numbers and arrays; None if it exists only in compiled code.
    value: Callable[..., Value] | None
    # Takes the node, its arguments and then their derivatives. None: differentiating it raises.
    derivative: Callable[..., Value] | None
    # How it is compiled. A callable takes the node and its arguments, and rewrites it in others.
    lowering: Native | Callable[..., Value]
    labelled: bool = False  # whether `value` takes the node's label before its arguments


OPERATIONS: dict[str, Operation] = {}
"""Every operation, by name; `operations` fills it."""

LOGIC = frozenset({"and", "or", "not"})
CONDITIONS = LOGIC | {"lt", "le", "eq"}

NUMPY_FUNCTIONS: dict[Any, Callable[..., Value]] = {}
"""The numpy and scipy functions that accept an `Expr`; `functions` fills it."""


class TraceError(TypeError):
    """A function did something that cannot be compiled."""


def _operator(op: str) -> Callable[..., Expr]:
    return lambda *operands: node(op, *operands)


def _reflected(op: str) -> Callable[[Expr, Value], Expr]:
    return lambda self, other: node(op, other, self)


class Expr:
    """A node: an operation, its arguments and, for leaves, a label."""

    __slots__ = ("__weakref__", "args", "label", "op", "rank")

    def __init__(self, op: str, args: tuple[Expr, ...], label: Any) -> None:
        self.op, self.args, self.label = op, args, label
        # The same in every process, so that operands are ordered alike and cached code is found.
        text = repr(label) if op in ("number", "parameter", "constant", "row") else ""
        self.rank: int = hash((zlib.crc32((op + text).encode()), *(a.rank for a in args)))

    __hash__ = object.__hash__

    def __repr__(self) -> str:
        return f"<{self.op} {self.label!r}>" if not self.args else f"<{self.op} expression>"

    __add__, __radd__ = _operator("add"), _reflected("add")
    __sub__, __rsub__ = _operator("sub"), _reflected("sub")
    __truediv__, __rtruediv__ = _operator("div"), _reflected("div")
    __lt__, __gt__ = _operator("lt"), _reflected("lt")
    __le__, __ge__ = _operator("le"), _reflected("le")
    __mul__ = __rmul__ = _operator("mul")
    __and__ = __rand__ = _operator("and")
    __or__ = __ror__ = _operator("or")
    __neg__, __abs__, __invert__ = _operator("neg"), _operator("abs"), _operator("not")
    __eq__ = _operator("eq")  # type: ignore[assignment]

    def __pos__(self) -> Expr:
        return self

    def __pow__(self, other: Value) -> Expr:
        return lift(NUMPY_FUNCTIONS[np.power](self, other))

    def __rpow__(self, other: float) -> Expr:
        return lift(NUMPY_FUNCTIONS[np.power](other, self))

    def __ne__(self, other: Value) -> Expr:  # type: ignore[override]
        return ~(self == other)

    def __bool__(self) -> NoReturn:
        raise TraceError(
            "`if`, `and`, `or`, `min` and `max` cannot be compiled, as they branch on a value; "
            "use np.where(condition, a, b), &, |, np.minimum or np.maximum"
        )

    def __float__(self) -> NoReturn:
        raise TraceError(
            "`float`, `int` and the functions of the `math` module cannot be compiled; "
            "use numpy's, such as np.log for math.log"
        )

    __int__ = __index__ = __float__

    def __array__(self, *args: object, **kwargs: object) -> NoReturn:
        raise TraceError("arrays cannot be compiled; write the arithmetic of a single row")

    def __array_ufunc__(
        self, ufunc: np.ufunc, method: str, *args: Value, **kwargs: object
    ) -> Value:
        return self.__array_function__(ufunc if method == "__call__" else method, (), args, kwargs)

    def __array_function__(
        self, function: object, types: object, args: Iterable[Value], kwargs: Mapping[str, object]
    ) -> Value:
        if function not in NUMPY_FUNCTIONS or kwargs:
            known = ", ".join(sorted({f.__name__ for f in NUMPY_FUNCTIONS}))
            name = getattr(function, "__name__", function)
            how = " with keyword arguments" if function in NUMPY_FUNCTIONS else ""
            raise TraceError(f"`{name}` cannot be compiled{how}; these can: {known}")
        return NUMPY_FUNCTIONS[function](*(lift(a) for a in args))


_nodes: WeakValueDictionary[Hashable, Expr] = WeakValueDictionary()


Value: TypeAlias = Expr | Numeric
"""What equations take and return: an expression while they are traced, and otherwise numbers."""


def intern(op: str, args: tuple[Expr, ...] = (), label: Hashable = None) -> Expr:
    key = (op, label, *map(id, args))
    found = _nodes.get(key)
    return _nodes.setdefault(key, Expr(op, args, label)) if found is None else found


def lift(value: Value) -> Expr:
    if isinstance(value, Expr):
        return value
    if np.ndim(value):
        raise TraceError("arrays cannot be compiled; write the arithmetic of a single row")
    number = float(value)
    return intern("number", label=math.nan if math.isnan(number) else number + 0.0)


ZERO, ONE = lift(0.0), lift(1.0)


def parameter(name: str) -> Expr:
    """Return a scalar by which derivatives are taken."""
    return intern("parameter", label=name)


def constant(name: str) -> Expr:
    """Return a scalar that is given at run time and never estimated."""
    return intern("constant", label=name)


def row(name: str, shift: int = 0) -> Expr:
    """Return the value of a series at row t + shift."""
    return intern("row", label=(name, shift))


def node(op: str, *values: Value, label: Hashable = None) -> Expr:
    """Build an operation, simplified."""
    tests = len(values) if op in LOGIC else int(op == "select")
    args = tuple(
        _as_condition(lift(v)) if i < tests else as_number(lift(v)) for i, v in enumerate(values)
    )
    if OPERATIONS[op].value and all(a.op == "number" for a in args):
        with np.errstate(all="ignore"):
            return lift(numeric(op, label)(*(a.label for a in args)))
    if op == "mul" and args[0].rank > args[1].rank:
        args = args[::-1]
    simpler = _SIMPLIFY[op](*args) if op in _SIMPLIFY else None
    return intern(op, args, label) if simpler is None else simpler


def apply(op: str, *values: Value) -> Value:
    """Build an operation on expressions, or compute it on numbers."""
    if any(isinstance(v, Expr) for v in values):
        return node(op, *values)
    return numeric(op)(*values)


def numeric(op: str, label: Hashable = None) -> Callable[..., Value]:
    if (compute := OPERATIONS[op].value) is None:
        raise TraceError(f"The operation {op!r} runs only in compiled code.")
    return partial(compute, label) if OPERATIONS[op].labelled else compute


def as_number(e: Expr) -> Expr:
    return intern("select", (e, ONE, ZERO)) if e.op in CONDITIONS else e


def _as_condition(e: Expr) -> Expr:
    return e if e.op in CONDITIONS else e != 0.0 if e.op != "number" else lift(e.label != 0.0)


def _product(a: Expr, b: Expr) -> Expr | None:
    for x, y in ((a, b), (b, a)):
        if x is ZERO:
            return ZERO
        if x is ONE:
            return y
        if x.op == "neg":
            return -(x.args[0] * y)
        if x.op == "number" and x.label == -1.0:
            return -y
        if x.op == "select" and x.args[1] is ONE and x.args[2] is ZERO:
            return node("select", x.args[0], y, ZERO)
    if a is b and a.op == "sqrt":
        return a.args[0]
    if a is b and a.op == "div" and a.args[1].op == "sqrt":
        return a.args[0] * a.args[0] / a.args[1].args[0]
    return None


def _quotient(a: Expr, b: Expr) -> Expr | None:
    if b.op == "number" and b is not ZERO:
        return a * (1.0 / b.label)
    return ZERO if a is ZERO else node("recip", b) if a is ONE else None


def _sum(a: Expr, b: Expr) -> Expr | None:
    return b if a is ZERO else a if b is ZERO else a - b.args[0] if b.op == "neg" else None


def _logarithm(a: Expr) -> Expr | None:
    if a.op == "sqrt":
        return 0.5 * node("log", a.args[0])
    return a.args[0] if a.op == "exp" else None


def _choice(condition: Expr, a: Expr, b: Expr) -> Expr | None:
    return a if condition is ONE or a is b else b if condition is ZERO else None


def _logic(absorbing: Expr) -> Callable[[Expr, Expr], Expr | None]:
    def simplify(a: Expr, b: Expr) -> Expr | None:
        known, other = (a, b) if a.op == "number" else (b, a)
        return None if known.op != "number" else absorbing if known is absorbing else other

    return simplify


_SIMPLIFY: dict[str, Callable[..., Expr | None]] = {
    "add": _sum,
    "sub": lambda a, b: a if b is ZERO else -b if a is ZERO else None,
    "neg": lambda a: a.args[0] if a.op == "neg" else None,
    "mul": _product,
    "div": _quotient,
    "log": _logarithm,
    "select": _choice,
    "and": _logic(ZERO),
    "or": _logic(ONE),
    "total": lambda term, last: ZERO if term is ZERO else None,
}


def walk(roots: Iterable[Expr], skip: Callable[[Expr], bool] | None = None) -> Iterator[Expr]:
    """Yield each node once, arguments first, leaving out those that `skip` accepts."""
    seen: set[Expr] = set()
    stack = [(root, False) for root in reversed(list(roots))]
    while stack:
        e, ready = stack.pop()
        if ready:
            yield e
        elif e not in seen and not (skip and skip(e)):
            seen.add(e)
            stack.append((e, True))
            stack.extend((a, False) for a in reversed(e.args))


def leaves(roots: Iterable[Expr], *kinds: str) -> list[Expr]:
    return [e for e in walk(roots) if e.op in kinds]


def names_in(roots: Iterable[Value]) -> set[str]:
    return {e.label for e in leaves(map(lift, roots), "parameter")}
