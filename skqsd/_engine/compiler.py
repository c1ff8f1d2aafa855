"""Compiles traced loops with numba's LLVM back end when they are first used, and caches them.

What lies in the disk cache gets executed, so it is used only if no one else can write to it, and
each entry carries a checksum. Writers rename whole files into place, so readers never see half of
one. Any failure costs a compilation and nothing else.
"""

import contextlib
import hashlib
import os
import stat
import sys
import tempfile
import threading
import warnings
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from functools import cache, partial
from pathlib import Path

import llvmlite
import llvmlite.binding as llvm

from .._trace.draws import sampler_address
from .._trace.graph import Expr, Value, lift
from .._utils.memo import collector_paused
from .codegen import LoopSource

MAX_ENTRIES = 4000

llvm.initialize_native_target()
llvm.initialize_native_asmprinter()

_CPU, _FEATURES = llvm.get_host_cpu_name(), llvm.get_host_cpu_features().flatten()
PLATFORM = f"{llvm.get_process_triple()} {_CPU} {_FEATURES} {llvmlite.__version__}"
LANES = 8 if "+avx512f" in _FEATURES else 4

_lock = threading.RLock()
"""Held while anything compiles. A fork waits for it, or the child would inherit LLVM's locks."""
if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=_lock.acquire, after_in_parent=_lock.release, after_in_child=_lock.release
    )

_addresses: dict[str, int] = {}


@cache
def cache_folder() -> Path | None:
    """Return the cache's folder, or None if there is no safe one."""
    try:
        if chosen := os.environ.get("SKQSD_CACHE"):
            root = Path(chosen)
        else:
            base = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA")
            root = Path(base or Path.home() / ".cache") / "skqsd"
        root.mkdir(mode=0o700, parents=True, exist_ok=True)
        folder = root / (f"user-{os.getuid()}" if hasattr(os, "getuid") else "user")
        folder.mkdir(mode=0o700, exist_ok=True)
        safe = _is_private(root.stat(), folder.lstat())
    except (OSError, RuntimeError):
        return None
    if not safe:
        warnings.warn(
            f"Other users can write to {folder}, so compiled code is not cached. Set SKQSD_CACHE "
            "to a folder that only you can write to.",
            stacklevel=2,
        )
    return folder if safe else None


def _is_private(root: os.stat_result, folder: os.stat_result) -> bool:
    if not hasattr(os, "getuid"):  # Windows keeps a profile's folders private
        return True
    replaceable = root.st_mode & stat.S_IWOTH and not root.st_mode & stat.S_ISVTX
    ours = stat.S_ISDIR(folder.st_mode) and folder.st_uid == os.getuid()
    return ours and not replaceable and not folder.st_mode & (stat.S_IWGRP | stat.S_IWOTH)


def _checksum(key: str, code: bytes) -> bytes:
    return hashlib.sha256(key.encode() + code).digest()


def read_entry(key: str) -> bytes | None:
    folder = cache_folder()
    try:
        content = (folder / f"{key}.bin").read_bytes() if folder else b""
    except OSError:
        return None
    return content[32:] if content[:32] == _checksum(key, content[32:]) else None


def write_entry(key: str, code: bytes) -> None:
    """Store an entry if possible, and drop the oldest ones from a cache that has grown large."""
    if (folder := cache_folder()) is None:
        return
    with contextlib.suppress(OSError):
        handle, draft = tempfile.mkstemp(dir=folder, suffix=".tmp")
        try:
            with os.fdopen(handle, "wb") as file:
                file.write(_checksum(key, code) + code)
            os.replace(draft, folder / f"{key}.bin")
        finally:
            Path(draft).unlink(missing_ok=True)
        entries = [entry for entry in os.scandir(folder) if entry.is_file()]
        if len(entries) > MAX_ENTRIES:
            for entry in sorted(entries, key=lambda e: e.stat().st_mtime)[: MAX_ENTRIES // 2]:
                os.unlink(entry)


@contextlib.contextmanager
def compiling() -> Iterator[None]:
    """Hold the lock, and pause the garbage collector, whose full passes would slow compiling."""
    with _lock, collector_paused():
        yield


class Loop:
    """A loop that writes `stores` and adds up `sums`, compiled or fetched from the cache.

    A loop without sums may take several `vectors` of rows at a time, if its rows have the margins.
    """

    def __init__(
        self,
        stores: Mapping[Expr, Value],
        sums: Sequence[Expr] = (),
        *,
        backward: bool = False,
        vectorise: bool = True,
        vectors: int = 1,
    ) -> None:
        self.stores = {place: lift(value) for place, value in stores.items()}
        self.sums, self.backward = sums, backward  # what it does, for people and for tests
        source = LoopSource(self.stores, sums, vectors * LANES if vectorise else 1, backward)
        self.address = load(text_key(source.code), lambda: source.code, source.samplers)
        self.rows = tuple(e.label for e in source.rows)  # (series, shift)
        self.scalars = tuple(e.label for e in source.scalars)
        self.n_cells = source.n_cells
        self.width = source.width  # how many rows it takes at a time


@cache
def _tools() -> tuple[llvm.TargetMachine, llvm.ExecutionEngine]:
    create = llvm.Target.from_triple(llvm.get_process_triple()).create_target_machine
    machine = partial(create, _CPU, _FEATURES, opt=2, reloc="default", codemodel="jitdefault")
    return machine(jit=True), llvm.create_mcjit_compiler(llvm.parse_assembly(""), machine(jit=True))


def load(
    key: str, text: Callable[[], str], samplers: Collection[str] = (), optimise: bool = False
) -> int:
    """Return the address of the function @LOOP in `text()`, which is skipped if `key` is cached."""
    with compiling():
        if key not in _addresses:
            engine, name = _tools()[1], f"skqsd_{key}"
            if (code := read_entry(key)) is None:
                write_entry(key, code := _compile(text().replace("@LOOP", f"@{name}"), optimise))
            for sampler in samplers:
                llvm.add_symbol(sampler, sampler_address(sampler))
            engine.add_object_file(llvm.ObjectFileRef.from_data(code))
            engine.finalize_object()
            _addresses[key] = int(engine.get_function_address(name))
        return _addresses[key]


def _compile(text: str, optimise: bool) -> bytes:
    machine, module = _tools()[0], llvm.parse_assembly(text, llvm.create_context())
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    module.verify()
    if optimise:  # a traced loop is written as it should run, and needs none of this
        options = llvm.create_pipeline_tuning_options(speed_level=1)
        options.loop_unrolling = options.loop_vectorization = False
        builder = llvm.create_pass_builder(machine, options)
        builder.getModulePassManager().run(module, builder)
    return bytes(machine.emit_object(module))


def text_key(text: str) -> str:
    """Name the cache entry of some text on this processor, with this compiler."""
    return hashlib.sha256((PLATFORM + text).encode()).hexdigest()[:40]


def source_key(function: Callable[..., object]) -> str:
    """Name a function's cache entry, which expires when a file beside it or the engine changes."""
    folders = {Path(function.__code__.co_filename).parent, Path(__file__).parent}
    files = sorted(file for folder in folders for file in folder.glob("*.py"))
    stamps = [(str(file), (found := file.stat()).st_mtime_ns, found.st_size) for file in files]
    return text_key(f"{sys.version} {function.__qualname__} {stamps}")
