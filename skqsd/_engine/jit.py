"""Machine code for hand-written loops that need numba's vectoriser or its library.

numba would run whatever it finds in its cache files. So they are kept as one entry of our cache,
which has a checksum, and numba sees only a fresh copy that has passed it.
"""

import contextlib
import io
import tempfile
import zipfile
from collections.abc import Callable
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeAlias

import numba

from . import cache as disk
from .compiler import compiling, source_key

Compiled: TypeAlias = Callable[..., None]


def jit(signature: str) -> Callable[[Callable[..., object]], Callable[[], Compiled]]:
    """Make `function()` return its compiled version, which runs without the GIL."""
    return lambda function: cache(partial(_compiled, signature, function))


def _compiled(signature: str, function: Callable[..., object]) -> Compiled:
    njit = partial(numba.njit, signature, nogil=True, error_model="numpy", no_cfunc_wrapper=True)
    with compiling():
        if disk.directory() is not None:
            with contextlib.suppress(OSError, RuntimeError):  # a full disk, or no source files
                return _through_the_cache(function, njit(cache=True))
        return njit(cache=False)(function)


def _through_the_cache(function: Callable[..., object], njit: Callable[[Any], Any]) -> Compiled:
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        key = f"{source_key(function)}-{numba.__version__}"
        if (entry := disk.read(key)) is not None:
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
            disk.write(key, buffer.getvalue())
        return compiled
