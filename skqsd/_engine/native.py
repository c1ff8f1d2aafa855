import ast
import ctypes
import typing
from collections.abc import Callable
from functools import cache
from typing import Annotated, TypeAlias

import numpy as np
from llvmlite import ir

from .compiler import load, source_key
from .translate import FLOAT, INT, TYPES, Body, View

Positions: TypeAlias = Annotated[np.ndarray, 1, "int64"]
Counts: TypeAlias = Annotated[np.ndarray, 2, "int64"]
Vector: TypeAlias = Annotated[np.ndarray, 1, "float64"]
Matrix: TypeAlias = Annotated[np.ndarray, 2, "float64"]
Matrices: TypeAlias = Annotated[np.ndarray, 3, "float64"]
Tables: TypeAlias = Annotated[np.ndarray, 4, "float64"]
"""The arrays that such a function takes. The caller must pass them contiguous and of that type."""

_SCALARS: dict[type, type] = {float: ctypes.c_double, int: ctypes.c_int64, bool: ctypes.c_bool}
_DATA = object.__basicsize__ // 8  # where numpy's array object has its data; its shape is 2 further


def native(function: Callable[..., None]) -> Callable[[], Callable[..., None]]:
    """Make `function()` return its machine code, and `function.python` the original."""
    python = np.errstate(all="ignore")(function)

    @cache
    def compiled() -> Callable[..., None]:
        *hints, _ = typing.get_type_hints(function, include_extras=True).values()
        kind = ctypes.CFUNCTYPE(None, *(_SCALARS.get(hint, ctypes.py_object) for hint in hints))
        try:
            return kind(load(source_key(function), lambda: _text(function, hints), optimise=True))
        except OSError:  # an install without source files runs it in Python
            return kind(python)

    compiled.python = python  # type: ignore[attr-defined]
    return compiled


def _text(function: Callable[..., None], hints: list[type]) -> str:
    kinds = [TYPES.get(hint, INT.as_pointer()) for hint in hints]
    entry = ir.Function(module := ir.Module(), ir.FunctionType(ir.VoidType(), kinds), "LOOP")
    body = Body(entry, {}, ast.Name(function.__name__))
    arguments = [
        value if hint in TYPES else _view(body.out, value, *typing.get_args(hint)[1:])
        for hint, value in zip(hints, entry.args, strict=True)
    ]
    body.invoke(function, arguments)
    body.out.ret_void()
    return str(module).replace('@"LOOP"', "@LOOP")


def _view(out: ir.IRBuilder, array: ir.Value, ndim: int, dtype: str) -> View:
    """Read an array's data pointer and shape, as numpy's own C macros do."""

    def item(pointer: ir.Value, i: int) -> ir.Value:
        return out.load(out.gep(pointer, [INT(i)]))

    shape = out.inttoptr(item(array, _DATA + 2), INT.as_pointer())
    data = out.inttoptr(item(array, _DATA), (INT if dtype == "int64" else FLOAT).as_pointer())
    return View(data, tuple(item(shape, axis) for axis in range(ndim)))
