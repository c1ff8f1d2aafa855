"""The disk cache of machine code.

What lies in it gets executed, so it is used only if no one else can write to it, and each entry
carries a checksum. Writers rename whole files into place, so readers never see half of one. Any
failure costs a compilation and nothing else.
"""

import contextlib
import hashlib
import os
import stat
import tempfile
import warnings
from functools import cache
from pathlib import Path

MAX_ENTRIES = 4000


@cache
def directory() -> Path | None:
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


def read(key: str) -> bytes | None:
    """Return an entry, or None if it is absent or damaged."""
    folder = directory()
    try:
        content = (folder / f"{key}.bin").read_bytes() if folder else b""
    except OSError:
        return None
    return content[32:] if content[:32] == _checksum(key, content[32:]) else None


def write(key: str, code: bytes) -> None:
    """Store an entry if possible, and drop the oldest ones from a cache that has grown large."""
    if (folder := directory()) is None:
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
