"""Machine code for hand-written loops: by our translator, or by numba, which vectorises them."""

import ast
import contextlib
import ctypes
import io
import tempfile
import typing
import zipfile
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Annotated, Any, TypeAlias

import numba
import numpy as np
from llvmlite import ir

from .compiler import cache_folder, compiling, load, read_entry, source_key, write_entry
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

Compiled: TypeAlias = Callable[..., None]


def native(function: Callable[..., None]) -> Callable[[], Compiled]:
    """Make `function()` return its machine code, and `function.python` the original."""
    python = np.errstate(all="ignore")(function)

    @cache
    def compiled() -> Compiled:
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


def jit(signature: str) -> Callable[[Callable[..., object]], Callable[[], Compiled]]:
    """Make `function()` return numba's version, with its library, which runs without the GIL."""
    return lambda function: cache(partial(_compiled, signature, function))


def _compiled(signature: str, function: Callable[..., object]) -> Compiled:
    njit = partial(numba.njit, signature, nogil=True, error_model="numpy", no_cfunc_wrapper=True)
    with compiling():
        if cache_folder() is not None:
            with contextlib.suppress(OSError, RuntimeError):  # a full disk, or no source files
                return _through_the_cache(function, njit(cache=True))
        return njit(cache=False)(function)


def _through_the_cache(function: Callable[..., object], njit: Callable[[Any], Any]) -> Compiled:
    """Keep numba's cache files as one entry of ours, as numba would run whatever it finds.

    Our entry has a checksum, and numba sees only a fresh copy that has passed it.
    """
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        key = f"{source_key(function)}-{numba.__version__}"
        if (entry := read_entry(key)) is not None:
            zipfile.ZipFile(io.BytesIO(entry)).extractall(folder)
        theirs, numba.config.CACHE_DIR = numba.config.CACHE_DIR, folder
        try:
            compiled = njit(function)
        finally:
            numba.config.CACHE_DIR = theirs
        if entry is None:
            buffer = io.BytesIO()
            with zipfile.ZipFile(buffer, "w") as archive:
                for file in Path(folder).rglob("*.nb?"):
                    archive.writestr(file.relative_to(folder).as_posix(), file.read_bytes())
            write_entry(key, buffer.getvalue())
        return compiled
