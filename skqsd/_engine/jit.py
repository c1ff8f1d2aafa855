"""Machine code for hand-written loops that need numba's vectoriser or its library.

numba would run whatever it finds in its cache files. So they are kept as one entry of our cache,
which has a checksum, and numba sees only a fresh copy that has passed it.
"""

import io
import tempfile
import zipfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import TypeAlias

import numba

from . import cache as disk
from .compiler import compiling, source_key

Compiled: TypeAlias = Callable[..., None]


def jit(signature: str) -> Callable[[Callable[..., object]], Callable[[], Compiled]]:
    """Make `function()` return its compiled version, which runs without the GIL."""

    def decorate(function: Callable[..., object]) -> Callable[[], Compiled]:
        def build(cached: bool) -> Compiled:
            options = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
            return numba.njit(signature, cache=cached, **options)(function)

        @cache
        def compiled() -> Compiled:
            with compiling():
                return _through_the_cache(function, build)

        return compiled

    return decorate


def _through_the_cache(
    function: Callable[..., object], build: Callable[[bool], Compiled]
) -> Compiled:
    if disk.directory() is None:
        return build(False)
    try:
        with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
            key = f"{source_key(function)}-{numba.__version__}"
            if (entry := disk.read(key)) is not None:
                zipfile.ZipFile(io.BytesIO(entry)).extractall(folder)
            theirs, numba.config.CACHE_DIR = numba.config.CACHE_DIR, folder
            try:
                compiled = build(True)
            finally:
                numba.config.CACHE_DIR = theirs
            if entry is None:
                disk.write(key, _packed(Path(folder)))
            return compiled
    except (OSError, RuntimeError):  # a full disk, or an install without source files
        return build(False)


def _packed(folder: Path) -> bytes:
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        for file in folder.rglob("*.nb?"):
            archive.writestr(file.relative_to(folder).as_posix(), file.read_bytes())
    return buffer.getvalue()
