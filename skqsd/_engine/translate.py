"""A translator from a small subset of Python to LLVM, for the optimiser.

It gives the results that Python would, or raises a `TranslationError`; see docs/engine.md. Nothing
is checked at run time: a bad index, an unset variable or an overflow is the caller's bug.
"""

import ast
import builtins
import ctypes
import functools
import inspect
import itertools
import textwrap
import typing
from collections.abc import Callable, Iterator, Sequence
from types import FunctionType, ModuleType, NoneType
from typing import NamedTuple, NoReturn, TypeAlias

import numpy as np
from llvmlite import ir

FLOAT, INT, BOOL = ir.DoubleType(), ir.IntType(64), ir.IntType(1)
TYPES = {bool: BOOL, int: INT, float: FLOAT}
_WIDENING = list(TYPES.values())  # each holds the values of those before it
_ARITHMETIC = {ast.Add: "add", ast.Sub: "sub", ast.Mult: "mul", ast.Div: "div"}
_SIGNS = {ast.Lt: "<", ast.LtE: "<=", ast.Gt: ">", ast.GtE: ">=", ast.Eq: "==", ast.NotEq: "!="}

ENTRY = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 4)
"""The type of what `call` calls: the kernel, the interpreter, or Python in their place."""


def address_of(array: np.ndarray) -> int:
    return array.ctypes.data


def call(function: int, a: int, b: int, c: int, d: int) -> None:
    """Call the machine code at an address, with four addresses as its arguments."""
    ENTRY(int(function))(int(a), int(b), int(c), int(d))


def floats_at(address: int, n: int) -> np.ndarray:
    return np.asarray((ctypes.c_double * n).from_address(int(address)))


def integers_at(address: int, rows: int, columns: int) -> np.ndarray:
    return floats_at(address, rows * columns).view(np.int64).reshape(rows, columns)


def allocated(*shape: int) -> np.ndarray:
    """Return room for floats, which compiled code must `release`."""
    return np.empty(shape)


def release(*arrays: np.ndarray) -> None:
    """Free what was `allocated`."""


class TranslationError(TypeError):
    """A function uses Python that the translator cannot reproduce."""


class View(NamedTuple):
    data: ir.Value
    sizes: tuple[ir.Value, ...]


Item: TypeAlias = "ir.Value | tuple[Item, ...]"
"""A number, a `View`, or a tuple of items."""


def _flat(item: Item) -> list[ir.Value]:
    return [leaf for part in item for leaf in _flat(part)] if isinstance(item, tuple) else [item]


def _rebuilt(like: Item, registers: Iterator[ir.Value]) -> Item:
    """Return an item with the structure of `like`, made of other registers."""
    if not isinstance(like, tuple):
        return next(registers)
    parts = [_rebuilt(part, registers) for part in like]
    return View._make(parts) if isinstance(like, View) else tuple(parts)


def _structure(item: Item) -> str:
    """Describe how an item nests tuples and arrays, without the types of its numbers."""
    if isinstance(item, View):
        return f"{len(item.sizes)}-d array"
    return f"({', '.join(map(_structure, item))})" if isinstance(item, tuple) else "number"


def _type_name(kind: ir.Type) -> str:
    return {BOOL: "a bool", INT: "an int", FLOAT: "a float"}.get(kind, "an array of that type")


def _names(trees: Sequence[ast.AST], use: type) -> set[str]:
    nodes = (e for tree in trees for e in ast.walk(tree))
    return {e.id for e in nodes if isinstance(e, ast.Name) and isinstance(e.ctx, use)}


def _always_returns(body: Sequence[ast.stmt]) -> bool:
    if body and isinstance(last := body[-1], ast.If):
        return _always_returns(last.body) and _always_returns(last.orelse)
    return bool(body) and isinstance(body[-1], ast.Return)


class Body:
    """Writes the LLVM function `target`, given the Python function's globals and its source."""

    def __init__(self, target: ir.Function, scope: dict[str, object], line: ast.AST) -> None:
        self._target, self._scope, self._line = target, vars(builtins) | scope, line
        self._entry = ir.IRBuilder(target.append_basic_block())  # holds the variables
        self.out = ir.IRBuilder(target.append_basic_block())
        self._entry.position_before(self._entry.branch(self.out.block))
        self._locals: set[str] = set()
        self._on_stack: set[str] = set()  # the names that an `if` or a `for` may set
        self._variables: dict[str, Item] = {}  # pointers for those, and the items of all others
        self._counters: dict[str, ir.Value] = {}  # loop variables that cannot be negative here
        self._loops: list[tuple[ir.Block, ir.Block]] = []  # where `continue` and `break` go
        self._returns: Item = ()

    def _refuse(self, reason: str) -> NoReturn:
        line, function = ast.unparse(self._line).partition("\n")[0], self._target.name
        raise TranslationError(f"Cannot translate `{line}` in {function.split()[0]}: {reason}.")

    def invoke(self, function: object, given: Sequence[Item]) -> Item:
        """Call a Python function, which is translated once for each choice of argument types."""
        if not isinstance(function, FunctionType) or function.__closure__:
            self._refuse("only plain functions can be called, and no closures")
        hints, code = typing.get_type_hints(function), function.__code__
        names = list(inspect.signature(function).parameters)
        if not len(given) == len(names) == code.co_argcount:
            self._refuse(f"{function.__name__} must be given all its arguments, by position")
        arguments = tuple(
            self._widen(item, TYPES[hints[name]]) if hints.get(name) in TYPES else item
            for name, item in zip(names, given, strict=True)
        )
        returns, registers = self._result_type(hints.get("return")), _flat(arguments)
        kind = ir.FunctionType(ir.LiteralStructType(_flat(returns)), [r.type for r in registers])
        place = f"{function.__module__}:{code.co_firstlineno}"
        name = f"{function.__name__} {place} {_structure(arguments)} {kind}"
        if (target := self._target.module.globals.get(name)) is None:
            target = ir.Function(self._target.module, kind, name)
            own = dict(zip(names, _rebuilt(arguments, iter(target.args)), strict=True))
            tree = ast.parse(textwrap.dedent(inspect.getsource(code))).body[0]
            Body(target, function.__globals__, tree)._define(tree, own, returns)
        result = self.out.call(target, registers)
        return _rebuilt(returns, (self.out.extract_value(result, i) for i in itertools.count()))

    def _result_type(self, hint: object) -> Item:
        if typing.get_origin(hint) is tuple:
            return tuple(map(self._result_type, typing.get_args(hint)))
        if hint not in (NoneType, *TYPES):
            self._refuse("a function must be annotated to return None, numbers or a tuple of them")
        return TYPES.get(hint, ())

    def _define(self, tree: ast.stmt, arguments: dict[str, Item], returns: Item) -> None:
        if not isinstance(tree, ast.FunctionDef) or (returns and not _always_returns(tree.body)):
            self._refuse("it must be a `def` in which every path ends with the declared result")
        self._locals = {*arguments, *_names([tree], ast.Store)}
        updated = [e.target for e in ast.walk(tree) if isinstance(e, ast.AugAssign)]
        read = _names([tree], ast.Load) | _names(updated, ast.Store)
        blocks = [e for e in tree.body if isinstance(e, ast.If | ast.For)]
        self._on_stack = _names(blocks, ast.Store) & read
        self._target.linkage, self._returns = "internal", returns
        for name, item in arguments.items():
            self._set(name, item)
        self._statements(tree.body)
        self.out.ret(ir.Constant(self._target.return_value.type, ir.Undefined))

    def _number(self, item: Item) -> ir.Value:
        if isinstance(item, tuple):
            self._refuse(f"a number is needed, not a {_structure(item)}")
        return item

    def _widen(self, item: Item, kind: ir.Type) -> ir.Value:
        if (value := self._number(item)).type == kind:
            return value
        if kind not in _WIDENING or _WIDENING.index(value.type) > _WIDENING.index(kind):
            self._refuse(f"{_type_name(value.type)} does not fit in {_type_name(kind)}")
        whole = self.out.zext(value, INT) if value.type == BOOL else value
        return whole if kind == INT else self.out.sitofp(whole, FLOAT)

    def _alike(self, items: Sequence[Item], least: ir.Type = INT) -> list[ir.Value]:
        kind = max(least, *(self._number(item).type for item in items), key=_WIDENING.index)
        return [self._widen(item, kind) for item in items]

    def _truth(self, item: Item) -> ir.Value:
        return item if self._number(item).type == BOOL else self._compare("!=", item, INT(0))

    def _compare(self, sign: str, *sides: Item) -> ir.Value:
        a, b = self._alike(sides)
        if a.type == INT:
            return self.out.icmp_signed(sign, a, b)
        return (self.out.fcmp_unordered if sign == "!=" else self.out.fcmp_ordered)(sign, a, b)

    def _arithmetic(self, op: ast.operator, *sides: Item) -> ir.Value:
        if all(self._number(side).type == BOOL for side in sides):
            self._refuse("numpy and Python disagree on arithmetic between two conditions")
        out, (a, b) = self.out, self._alike(sides, FLOAT if isinstance(op, ast.Div) else INT)
        if name := _ARITHMETIC.get(type(op)):
            return getattr(out, f"f{name}" if a.type == FLOAT else name)(a, b)
        if a.type == FLOAT or not isinstance(op, ast.FloorDiv | ast.Mod):
            self._refuse("the operators are + - * /, and // and % on integers")
        rest = out.srem(a, b)  # LLVM rounds toward zero, and Python down
        down = out.and_(self._truth(rest), self._compare("<", out.xor(rest, b), INT(0)))
        if isinstance(op, ast.Mod):
            return out.select(down, out.add(rest, b), rest)
        return out.sub(out.sdiv(a, b), out.zext(down, INT))

    def _place(self, array: Item, index: Item) -> View:
        """Return the part of an array that an index selects. A single item has no sizes left."""
        indices = index if isinstance(index, tuple) else (index,)
        if not isinstance(array, View) or not 0 < len(indices) <= len(array.sizes):
            self._refuse(f"a {_structure(array)} does not take this index")
        out, offset = self.out, None
        for size, at in itertools.zip_longest(array.sizes, indices, fillvalue=INT(0)):
            if self._number(at).type != INT:
                self._refuse("an index must be an integer")
            is_counter = at in self._counters.values()
            if at.constant < 0 if isinstance(at, ir.Constant) else not is_counter:
                at = out.select(self._compare("<", at, INT(0)), out.add(at, size), at)
            offset = at if offset is None else out.add(out.mul(offset, size), at)
        return View(out.gep(array.data, [offset]), array.sizes[len(indices) :])

    def _choose(self, test: Item, *sides: Callable[[], Item]) -> ir.Value:
        """Compute the first side if `test` holds, and else the second."""
        blocks, end = [self.out.append_basic_block() for _ in sides], self.out.append_basic_block()
        self.out.cbranch(self._truth(test), *blocks)
        results = []
        for block, side in zip(blocks, sides, strict=True):
            self.out.position_at_end(block)
            results.append((self._number(side()), self.out.block))
        merged = ir.IRBuilder(end).phi(max((v.type for v, _ in results), key=_WIDENING.index))
        for value, block in results:
            self.out.position_at_end(block)
            merged.add_incoming(self._widen(value, merged.type), block)
            self.out.branch(end)
        self.out.position_at_end(end)
        return merged

    def _logic(self, op: ast.boolop, operands: list[ast.expr]) -> Item:
        first = self._value(operands[0])
        if len(operands) == 1:
            return first
        sides = [lambda: self._logic(op, operands[1:]), lambda: first]
        return self._choose(first, *(sides if isinstance(op, ast.And) else sides[::-1]))

    def _call(self, function: object, arguments: list[Item]) -> Item:
        match arguments:
            case [View(sizes=sizes)] if function is len:
                return sizes[0]
            case [View(data=data)] if function is address_of:
                return self.out.ptrtoint(data, INT)
            case [address, *sizes] if function in (floats_at, integers_at):
                pointer = (FLOAT if function is floats_at else INT).as_pointer()
                return View(self.out.inttoptr(address, pointer), tuple(sizes))
            case [_, *_] if function is allocated:
                size = functools.reduce(self.out.mul, arguments, INT(8))
                return View(self._library("malloc", FLOAT.as_pointer(), size), tuple(arguments))
            case [View(), *_] if function is release:
                for array in arguments:
                    self._library("free", ir.VoidType(), array[0])
                return ()
            case [item] if function is int:
                [value] = self._alike([item])
                return value if value.type == INT else self.out.fptosi(value, INT)
            case [item] if function is abs:
                [value] = self._alike([item])
                if value.type == INT:
                    negative = self._compare("<", value, INT(0))
                    return self.out.select(negative, self.out.neg(value), value)
                return self._library("llvm.fabs.f64", FLOAT, value)
            case [_, _, _, _, _] if function is call:
                address, *rest = (self._widen(item, INT) for item in arguments)
                kind = ir.FunctionType(ir.VoidType(), [INT] * 4).as_pointer()
                self.out.call(self.out.inttoptr(address, kind), rest)
                return ()
        return self.invoke(function, arguments)

    def _library(self, name: str, result: ir.Type, argument: ir.Value) -> ir.Value:
        kind = ir.FunctionType(result, [argument.type])
        return self.out.call(self._target.module.declare_intrinsic(name, fnty=kind), [argument])

    def _known(self, e: ast.expr) -> object:
        """Return the value of a literal, a global or a module's attribute."""
        match e:
            case ast.Constant(value=value):
                return value
            case ast.UnaryOp(op=ast.USub(), operand=ast.Constant(value=int(value))):
                return -value
            case ast.Name(id=name) if name in self._scope and name not in self._locals:
                return self._scope[name]
            case ast.Attribute(value=base) if isinstance(module := self._known(base), ModuleType):
                if hasattr(module, e.attr):
                    return getattr(module, e.attr)
        self._refuse(f"`{ast.unparse(e)}` is not a constant, or is read before it is set")

    def _value(self, e: ast.expr) -> Item:
        match e:
            case ast.Name(id=name) if name in self._counters:
                return self._counters[name]
            case ast.Name(id=name) if name in self._variables:
                held, stacked = self._variables[name], name in self._on_stack
                return _rebuilt(held, map(self.out.load, _flat(held))) if stacked else held
            case ast.Constant() | ast.Name() | ast.Attribute():
                number = self._known(e)
                if type(number) in TYPES and not (isinstance(number, int) and abs(number) >> 63):
                    return TYPES[type(number)](number)
            case ast.Tuple(elts=parts):
                return tuple(map(self._value, parts))
            case ast.Subscript(value=base, slice=index):
                if type(whole := self._value(base)) is not tuple:
                    part = self._place(whole, self._value(index))
                    return part if part.sizes else self.out.load(part.data)
                if isinstance(at := self._known(index), int) and -len(whole) <= at < len(whole):
                    return whole[at]
            case ast.BinOp(left=a, op=op, right=b):
                return self._arithmetic(op, self._value(a), self._value(b))
            case ast.UnaryOp(op=ast.USub(), operand=a):
                return self._arithmetic(ast.Mult(), INT(-1), self._value(a))
            case ast.UnaryOp(op=ast.Not(), operand=a):
                return self.out.not_(self._truth(self._value(a)))
            case ast.Compare(left=a, ops=[sign], comparators=[b]) if type(sign) in _SIGNS:
                return self._compare(_SIGNS[type(sign)], self._value(a), self._value(b))
            case ast.BoolOp(op=logic, values=operands):
                return self._logic(logic, operands)
            case ast.IfExp(test=test, body=a, orelse=b):
                sides = lambda: self._value(a), lambda: self._value(b)
                return self._choose(self._value(test), *sides)
            case ast.Call(func=function, args=arguments, keywords=[]):
                return self._call(self._known(function), list(map(self._value, arguments)))
        self._refuse(f"`{ast.unparse(e)}` is outside the subset")

    def _store(self, pointers: Item, item: Item) -> None:
        if _structure(pointers) != _structure(item):
            self._refuse(f"a {_structure(pointers)} cannot become a {_structure(item)}")
        for pointer, value in zip(_flat(pointers), _flat(item), strict=True):
            self.out.store(self._widen(value, pointer.type.pointee), pointer)

    def _set(self, name: str, item: Item) -> None:
        """Assign to a name. One on the stack keeps the type of its first value in the source."""
        if name not in self._on_stack:
            self._variables[name] = item
            return
        if name not in self._variables:
            pointers = (self._entry.alloca(value.type) for value in _flat(item))
            self._variables[name] = _rebuilt(item, pointers)
        for pointer, value in zip(_flat(self._variables[name]), _flat(item), strict=False):
            if value.type == BOOL != pointer.type.pointee:
                self._refuse("a number cannot become a condition")
        self._store(self._variables[name], item)

    def _pointer(self, e: ast.Subscript) -> ir.Value:
        if (part := self._place(self._value(e.value), self._value(e.slice))).sizes:
            self._refuse("an array is assigned to one item at a time")
        return part.data

    def _assign(self, target: ast.expr, item: Item) -> None:
        match target:
            case ast.Name(id=name):
                self._set(name, item)
            case ast.Subscript():
                self._store(self._pointer(target), item)
            case ast.Tuple(elts=parts) if type(item) is tuple and len(item) == len(parts):
                for part, value in zip(parts, item, strict=True):
                    self._assign(part, value)
            case _:
                self._refuse(f"a {_structure(item)} cannot be assigned to `{ast.unparse(target)}`")

    def _jump(self, block: ir.Block, then: ir.Block | None = None) -> None:
        """Branch to `block`, and go on writing in `then`, by default one that nothing reaches."""
        self.out.branch(block)
        self.out.position_at_end(self.out.append_basic_block() if then is None else then)

    def _loop(self, loop: ast.For, function: ast.expr, limits: list[ast.expr]) -> None:
        step = self._known(limits[2]) if len(limits) == 3 else int(0 < len(limits) < 3)
        if self._known(function) is not range or not isinstance(step, int) or not step:
            self._refuse("a loop must run over a `range` with a constant step")
        first, last = [INT(0), *(self._widen(self._value(e), INT) for e in limits[:2])][-2:]
        test, inside, following, end = (self.out.append_basic_block() for _ in range(4))
        counter = self._entry.alloca(INT)
        self.out.store(first, counter)
        self._jump(test, test)
        index = self.out.load(counter)
        self.out.cbranch(self._compare("<" if step > 0 else ">", index, last), inside, end)
        self.out.position_at_end(inside)
        self._loops.append((following, end))
        self._assign(loop.target, index)
        outer, name = self._counters, ast.unparse(loop.target)
        if len(limits) == 1 and name not in _names(loop.body, ast.Store):
            self._counters = outer | {name: index}
        self._statements(loop.body)
        self._counters = outer
        self._loops.pop()
        self._jump(following, following)
        self.out.store(self.out.add(index, INT(step), flags=["nsw"]), counter)
        self._jump(test, end)

    def _return(self, item: Item) -> None:
        if _structure(item) != _structure(self._returns):
            self._refuse(f"the function is declared to return {_structure(self._returns)}")
        result = ir.Constant(self._target.return_value.type, ir.Undefined)
        for i, (value, kind) in enumerate(zip(_flat(item), _flat(self._returns), strict=True)):
            result = self.out.insert_value(result, self._widen(value, kind), i)
        self.out.ret(result)
        self.out.position_at_end(self.out.append_basic_block())

    def _statements(self, body: list[ast.stmt]) -> None:
        for statement in body:
            self._line = statement
            match statement:
                case ast.Expr(value=ast.Constant()) | ast.Pass():
                    pass
                case ast.Expr(value=e):
                    self._value(e)
                case ast.Assign(targets=targets, value=e):
                    item = self._value(e)
                    for target in targets:
                        self._assign(target, item)
                case ast.AugAssign(target=ast.Subscript() as target, op=op, value=e):
                    old = self.out.load(pointer := self._pointer(target))
                    self._store(pointer, self._arithmetic(op, old, self._value(e)))
                case ast.AugAssign(target=target, op=op, value=e):
                    self._assign(target, self._value(ast.BinOp(target, op, e)))
                case ast.If(test=test, body=then, orelse=otherwise):
                    with self.out.if_else(self._truth(self._value(test))) as sides:
                        for side, statements in zip(sides, (then, otherwise), strict=True):
                            with side:
                                self._statements(statements)
                case ast.For(iter=ast.Call(func=name, args=limits, keywords=[]), orelse=[]):
                    self._loop(statement, name, limits)
                case ast.Continue() | ast.Break():
                    self._jump(self._loops[-1][isinstance(statement, ast.Break)])
                case ast.Return(value=returned):
                    self._return(() if returned is None else self._value(returned))
                case _:
                    self._refuse("this kind of statement is outside the subset")
