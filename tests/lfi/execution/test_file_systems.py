"""Stores on the file systems of clusters."""

import errno
import os
import platform
import subprocess
import sys
import time
import types

import pytest

import lfi
from lfi.store import locks

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="these are Unix's locks")


@pytest.fixture
def mount(tmp_path, monkeypatch):
    found = types.SimpleNamespace(mountpoint=str(tmp_path), fstype="lustre", opts="rw")
    monkeypatch.setattr("psutil.disk_partitions", lambda all: [found])
    return found


@pytest.mark.parametrize(
    "system", ["ext4", "apfs", "nfs4", "panfs", "wekafs", "gfs2", "virtiofs", "fuse.sshfs", "new"]
)
def test_only_a_local_disk_gets_a_write_ahead_log(line, tmp_path, mount, system):
    mount.fstype, seen = system, set()
    problem = line(lambda *_: seen.add((tmp_path / "a.lfi-wal").exists()))
    assert lfi.calibrate(problem, "random", 6, store=tmp_path / "a.lfi").runs == 6
    assert seen == {system in ("ext4", "apfs")}


@pytest.mark.skipif("os.name == 'nt'", reason="it needs POSIX")
@pytest.mark.parametrize("fault", [errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, "localflock"])
def test_without_locks_there_is_still_one_writer(line, same, tmp_path, monkeypatch, mount, fault):
    def refuse(*_):
        raise OSError(fault, "no locks")

    if isinstance(fault, str):
        mount.opts += f",{fault}"
    else:
        monkeypatch.setattr("fcntl.flock", refuse)
    store, seen = tmp_path / "runs #1?.lfi", []

    def intrude(progress):
        seen.append(lfi.load(store).runs)
        with pytest.raises(lfi.StoreError, match=r"in use.*delete runs #1\?.lfi-writer"):
            lfi.calibrate(line(), store=store)

    same(lfi.calibrate(line(), "random", 9, store=store, callback=intrude), lfi.load(store))
    assert seen == [6] and os.listdir(tmp_path) == [store.name]


@pytest.mark.parametrize("here", [True, False])
def test_what_a_killed_job_left_is_cleared(line, tmp_path, monkeypatch, mount, here):
    mount.opts, store, marker = "noflock", tmp_path / "a.lfi", tmp_path / "a.lfi-writer"
    monkeypatch.setattr(locks, "LONGEST_QUERY", 0.05)
    lfi.calibrate(line(), "random", 6, store=store)
    with subprocess.Popen(["true"]) as ended:
        marker.write_text(f"{ended.pid} {platform.node() if here else 'another node'}")
    if not here:
        with pytest.raises(lfi.StoreError, match="call again in 2 minutes"):
            lfi.calibrate(line(), "random", 12, store=store)
        os.utime(marker, (time.time() - 130,) * 2)
    (tmp_path / "a.lfi.lock").mkdir()
    assert lfi.load(store).runs == 6
    (tmp_path / "a.lfi.lock").mkdir()
    assert lfi.calibrate(line(), "random", 12, store=store).runs == 12


def test_a_long_run_does_not_make_its_writer_seem_dead(line, tmp_path, monkeypatch, mount):
    mount.opts, marker = "noflock", tmp_path / "a.lfi-writer"
    monkeypatch.setattr(locks, "BEAT", 0.01)

    def slow(params, seed):
        os.utime(marker, (0, 0))
        end = time.monotonic() + 10
        while not marker.stat().st_mtime:
            assert time.monotonic() < end

    assert not lfi.calibrate(line(slow), "random", 4, store=tmp_path / "a.lfi").failures


def test_a_store_copied_there_with_its_log_keeps_its_runs(line, tmp_path, mount):
    (there := tmp_path / "there").mkdir()
    mount.mountpoint, mount.opts = str(there), "noflock"

    def copy(progress):
        names = [tmp_path / "a.lfi", tmp_path / "a.lfi-wal"]
        subprocess.run(["cp", *names, there], check=True)

    lfi.calibrate(line(), "random", 9, store=tmp_path / "a.lfi", callback=copy)
    assert lfi.load(there / "a.lfi").runs == 6
