"""Who may read a saved file, how large it may be, and what other tools may do to it."""

import json
import os
import struct
import sys
import threading
import tracemalloc

import pandas as pd
import pytest

import skqsd
from skqsd import DCC, GARCH, Portfolio
from skqsd._saving import json_files

from .jobs import FOLDER, RETURNS
from .test_saved_jobs import reordered

posix = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX permissions and pipes")


@pytest.fixture
def path(tmp_path):
    before = os.umask(0o022)
    yield tmp_path / "model.json"
    os.umask(before)


@posix
@pytest.mark.parametrize("mode", [0o600, 0o640, 0o400, 0o666])
def test_a_draft_is_never_more_open_than_its_target(path, mode, monkeypatch):
    skqsd.save(GARCH(), path)
    assert path.stat().st_mode & 0o777 == 0o644
    path.chmod(mode)
    at_creation, create = [], os.open

    def watched(*arguments, **options):
        descriptor = create(*arguments, **options)
        at_creation.append(os.fstat(descriptor).st_mode & 0o777)
        return descriptor

    monkeypatch.setattr(os, "open", watched)
    skqsd.save(GARCH(), path)
    assert at_creation[0] == mode & 0o600 and path.stat().st_mode & 0o777 == mode


@posix
@pytest.mark.parametrize("allowed", [True, False])
def test_the_group_is_kept_or_else_gets_no_access(path, allowed, monkeypatch):
    def refuse(*arguments):
        raise PermissionError

    skqsd.save(GARCH(), path)
    groups = {*os.getgroups(), *[4321] * (os.getuid() == 0)} - {path.stat().st_gid}
    if not groups:
        pytest.skip("this user has only one group")
    os.chown(path, -1, group := groups.pop())
    path.chmod(0o640)
    if not allowed:
        monkeypatch.setattr(os, "chown", refuse)
    skqsd.save(GARCH(), path)
    assert (path.stat().st_gid == group) == allowed
    assert path.stat().st_mode & 0o777 == (0o640 if allowed else 0o600)


def test_an_access_list_is_kept(path):
    """Without its list, this file's mode would let the whole group read it."""
    entries = [(0x01, 6, -1), (0x02, 4, 4321), (0x04, 0, -1), (0x10, 4, -1), (0x20, 0, -1)]
    listed = struct.pack("<I", 2) + b"".join(struct.pack("<HHi", *entry) for entry in entries)
    skqsd.save(GARCH(), path)
    try:
        os.setxattr(path, "system.posix_acl_access", listed)
    except (OSError, AttributeError):
        pytest.skip("this file system has no access lists")
    skqsd.save(GARCH(), path)
    assert os.getxattr(path, "system.posix_acl_access") == listed


@posix
@pytest.mark.parametrize(("size", "reason"), [(2 * 10**9 + 1, "2 GB"), (5 * 10**7, "not a saved")])
def test_a_huge_file_is_refused_without_being_held(path, size, reason):
    with path.open("wb") as file:
        file.truncate(size)  # sparse, so it takes no room
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match=reason):
            skqsd.load(path)
        assert tracemalloc.get_traced_memory()[1] < 10**7
    finally:
        tracemalloc.stop()


def test_what_is_written_can_be_read_up_to_the_limit(path, monkeypatch):
    text = skqsd.to_json(GARCH())
    monkeypatch.setattr(json_files, "MAX_BYTES", len(text))
    skqsd.save(GARCH(), path)
    assert skqsd.load(path).p == 1
    with pytest.raises(ValueError, match=r"limit.*pickle or joblib"):
        skqsd.save(GARCH(p=10), path)
    with pytest.raises(ValueError, match="limit"):
        skqsd.from_json(text + " ")
    assert path.read_text() == text


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_file_that_another_tool_rewrote_opens(path, encoding):
    text = reordered(skqsd.to_json(GARCH(p=2)), reversed)
    path.write_text(" " * (2**20 - text.index("skqsd model") - 3) + text, encoding)
    assert skqsd.load(path).p == 2


@posix
def test_a_pipe_opens(path):
    os.mkfifo(path)
    threading.Thread(target=path.write_text, args=[skqsd.to_json(GARCH(p=2))]).start()
    assert skqsd.load(path).p == 2


def test_dicts_of_hyperparameters_keep_their_order():
    margins = {"b": GARCH(fixed={"mu": 0.0, "alpha": 0.1}), "c": GARCH(), "a": GARCH()}
    book = Portfolio(DCC(margins), pd.Series({"c": 0.9, "a": 0.1, "b": 0.0})).fit(RETURNS)
    twin = skqsd.from_json(reordered(skqsd.to_json(book), sorted))
    assert list(twin.weights) == ["c", "a", "b"] and list(twin.model.margins) == ["b", "c", "a"]
    assert list(twin.model.margins["b"].fixed) == ["mu", "alpha"]
    assert twin.forecast(1, quantiles=[0.01]).equals(book.forecast(1, quantiles=[0.01]))


def test_an_old_ensemble_whose_weights_lost_their_members_is_refused():
    document = json.loads((FOLDER / "format2" / "Ensemble.json").read_text())
    document["model"]["attributes"]["estimators"].pop()  # as by `set_params` after the fit
    document["sha256"] = json_files._checksum(document["model"])
    assert len(skqsd.from_json(json.dumps(document)).weights_) == 2
    with pytest.raises(ValueError, match="reordered"):
        skqsd.from_json(json.dumps(document, sort_keys=True))
