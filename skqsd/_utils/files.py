import contextlib
import os
import time
from functools import partial
from pathlib import Path

_PAUSES = (0.01, 0.03, 0.1, 0.3, 1.0)  # seconds
_ACL = "system.posix_acl_access"  # where Linux keeps a file's further users and groups


def write_whole(path: str | os.PathLike[str], text: str) -> None:
    """Write a file atomically: to a draft beside it, never less private, which is then renamed."""
    target = Path(path).resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(f"The folder of {str(path)!r} does not exist. Create it first.")
    draft = target.with_name(f".{target.name}.{os.urandom(6).hex()}")
    old = target.stat() if target.exists() else None
    create = partial(os.open, mode=0o666 if old is None else old.st_mode & 0o600)
    try:
        with open(draft, "x", encoding="utf-8", opener=create) as file:
            file.write(text)
            file.flush()
            if old is not None:
                _copy_access(target, old, draft)
            os.fsync(file.fileno())
        _rename(draft, target)
    finally:
        draft.unlink(missing_ok=True)
    _sync_folder(target.parent)


def _copy_access(target: Path, old: os.stat_result, draft: Path) -> None:
    """Give the draft the target's group, owner and permissions, as far as this user may."""
    for owner, group in ((-1, old.st_gid), (old.st_uid, -1)):
        with contextlib.suppress(OSError, AttributeError):  # Windows has neither
            os.chown(draft, owner, group)
    mode = old.st_mode & 0o777
    with contextlib.suppress(OSError, AttributeError):
        os.removexattr(draft, _ACL)  # one that it inherited from the folder
    if draft.stat().st_gid == old.st_gid:
        with contextlib.suppress(OSError, AttributeError):
            os.setxattr(draft, _ACL, os.getxattr(target, _ACL))
    else:  # both groups get only what the old group and everyone else had in common
        common = (mode >> 3) & mode & 0o7
        mode = (mode & 0o700) | (common << 3) | common
    draft.chmod(mode)


def _rename(draft: Path, target: Path) -> None:
    """Rename the draft to the target, retrying, as Windows refuses while it is open."""
    for pause in _PAUSES:
        try:
            draft.replace(target)
            return
        except PermissionError:
            time.sleep(pause)
    draft.replace(target)


def _sync_folder(folder: Path) -> None:
    with contextlib.suppress(OSError):  # Windows cannot open a folder
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
