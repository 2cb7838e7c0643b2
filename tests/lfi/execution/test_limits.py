import contextlib
import os
import sqlite3
import subprocess
import sys
import zipfile

import numpy as np
import pytest

import lfi


@pytest.fixture
def small_disk(tmp_path):
    mount = ["mount", "-t", "tmpfs", "-o", "size=2m", "tmpfs", tmp_path]
    if sys.platform != "linux" or subprocess.run(mount, capture_output=True).returncode:
        pytest.skip("a small disk cannot be mounted here")
    yield tmp_path
    subprocess.run(["umount", "-l", tmp_path], check=True)


def test_a_full_disk_loses_not_even_the_run_that_found_it_full(line, same, small_disk):
    calls, store = [], small_disk / "a.lfi"

    def fill(params, seed):
        calls.append(1)
        if len(calls) == 15:
            with contextlib.suppress(OSError):
                (small_disk / "film").write_bytes(bytes(3_000_000))

    for _ in range(2):
        with pytest.raises(lfi.StoreError, match="disk is full"):
            lfi.calibrate(line(fill), budget=40, store=store, recheck=False)
        assert lfi.load(store).runs == len(calls) >= 15
        with contextlib.suppress(OSError):
            (small_disk / "film").write_bytes(bytes(3_000_000))
    (small_disk / "film").unlink()
    resumed = lfi.calibrate(line(fill), budget=40, store=store, recheck=False)
    same(resumed, lfi.calibrate(line(), budget=40))
    assert (len(calls), os.listdir(small_disk)) == (40, ["a.lfi"])


def test_a_read_only_folder_is_refused_before_any_run_and_can_be_read(line, same, small_disk):
    first = lfi.calibrate(line(), budget=10, store=small_disk / "a.lfi")
    subprocess.run(["mount", "-o", "remount,ro", small_disk], check=True)
    for name in ("a.lfi", "b.lfi", "new/c.lfi"):
        with pytest.raises(lfi.StoreError, match="read-only"):
            lfi.calibrate(line(lambda *_: pytest.fail("ran")), store=small_disk / name)
    same(first, lfi.load(small_disk / "a.lfi"))


@pytest.mark.skipif("os.name == 'nt'", reason="it needs POSIX")
def test_a_quota_keeps_the_runs_before_it(line, same, tmp_path):
    script = """if True:
        import resource, sys, lfi
        resource.setrlimit(resource.RLIMIT_FSIZE, (600_000, 600_000))
        problem = lfi.Problem(lambda p, seed: {"y": p["a"]}, {"a": lfi.Real(0, 1)}, {"y": 1})
        lfi.calibrate(problem, "random", 5000, store="a.lfi")
    """
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True)
    assert b"disk is full" in done.stderr.splitlines()[-1]
    assert lfi.load(tmp_path / "a.lfi").runs > 20


@pytest.mark.parametrize(
    "damage",
    [
        lambda data: data[: len(data) // 2],
        lambda data: data[:8192] + b"\xff" * 8192 + data[16384:],
        lambda data: data.replace(b'[["y", "<f8"', b'[["z", "<f8"'),
        lambda data: data.replace(b'"best": ', b'?best": '),
        lambda data: data.replace(b'"best": ', b'"\xffest": '),
    ],
)
def test_a_damaged_store_is_named_and_not_misread(line, tmp_path, damage):
    store = tmp_path / "a.lfi"
    lfi.calibrate(line(), "random", 200, store=store)
    store.write_bytes(damage(store.read_bytes()))
    with pytest.raises(lfi.StoreError, match="damaged"):
        lfi.load(store)
    with pytest.raises(lfi.StoreError, match="damaged"):
        lfi.calibrate(line(), "random", 200, store=store)


def test_a_reader_does_not_hold_up_the_writer(line, tmp_path):
    with contextlib.ExitStack() as stack:

        def read(params, seed):
            db = stack.enter_context(contextlib.closing(sqlite3.connect(tmp_path / "a.lfi")))
            db.execute("BEGIN").execute("SELECT * FROM runs").fetchall()

        assert lfi.calibrate(line(read), "random", 6, store=tmp_path / "a.lfi").failures == 0
    assert lfi.load(tmp_path / "a.lfi").finished


def test_sizes_past_the_limits_are_refused_before_they_are_read(line, tmp_path):
    with open(tmp_path / "a.csv", "wb") as file:
        file.truncate(600_000_000)
    with zipfile.ZipFile(tmp_path / "a.xlsx", "w") as book:
        book.writestr("sheet.xml", "")
        book.filelist[0].file_size = 4_000_000_000
    vast = np.broadcast_to(0.0, (10**10,))
    for refused in (
        lambda: lfi.read_table(tmp_path / "a.csv"),
        lambda: lfi.read_table(tmp_path / "a.xlsx"),
        lambda: line(agents=vast),
        lambda: line(observed={"y": vast}),
        lambda: line(parameters={"a": lfi.Real(0, 1, shape=(10**6, 10**6))}),
        lambda: lfi.calibrate(line().replace(simulate=lambda params, seed: {"y": vast})),
    ):
        with pytest.raises(lfi.ProblemError, match="the limit is"):
            refused()


@pytest.mark.parametrize("method", lfi.calibrators.available())
def test_too_many_values_are_refused_by_name(line, method):
    problem = line(lambda *_: pytest.fail("ran"), parameters={"a": lfi.Real(0, 1, shape=2_000_000)})
    with pytest.raises(lfi.MethodError, match=r"at most .* 2,000,000, most of them in 'a'"):
        lfi.calibrate(problem, method)
