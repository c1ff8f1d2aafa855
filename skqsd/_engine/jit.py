"""Machine code for hand-written functions, such as the kernel, by numba.

numba would run whatever it finds in its cache files. So they are kept as one entry of our cache,
which has a checksum, and numba sees only a fresh copy that has passed it.
"""

import contextlib
import io
import tempfile
import zipfile
from collections.abc import Callable, Iterator
from functools import cache
from pathlib import Path
from typing import TypeAlias

import numba

from . import cache as disk
from .compiler import compiling, source_key

Compiled: TypeAlias = "numba.core.dispatcher.Dispatcher | numba.core.ccallback.CFunc"


def jit(
    signature: str, *, c_function: bool = False
) -> Callable[[Callable[..., object]], Callable[[], Compiled]]:
    """Make `function()` return its compiled version, which runs without the GIL.

    A `c_function` has an `address`, by which other compiled code can call it. It is not vectorised,
    which would be slow to compile.
    """

    def decorate(function: Callable[..., object]) -> Callable[[], Compiled]:
        def build(cached: bool) -> Compiled:
            if c_function:
                return numba.cfunc(signature, cache=cached, error_model="numpy")(function)
            options = {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
            return numba.njit(signature, cache=cached, **options)(function)

        @cache
        def once() -> Compiled:
            # Compiled code calls these functions, so they cannot be left as Python.
            with _configured(DISABLE_JIT=False, LOOP_VECTORIZE=not c_function):
                return _through_the_cache(function, build)

        @cache
        def compiled() -> Compiled:
            with compiling():
                return once()

        return compiled

    return decorate


@contextlib.contextmanager
def _configured(**settings: object) -> Iterator[None]:
    theirs = {name: getattr(numba.config, name) for name in settings}
    vars(numba.config).update(settings)
    try:
        yield
    finally:
        vars(numba.config).update(theirs)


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
            with _configured(CACHE_DIR=folder):
                compiled = build(True)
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
