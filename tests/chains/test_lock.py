import fcntl
import os
import shutil
import signal
import subprocess
import sys
import time

import pytest

from halocal.chains import ChainError, lock
from halocal.chains.files import write_atomically
from halocal.chains.lock import is_being_written, writer_lock

# The package's own __init__ is passed over, so that a writer starts without loading scipy.
HOLD = """
import importlib.util, pathlib, sys
sys.modules["halocal.chains"] = importlib.util.module_from_spec(importlib.util.find_spec("halocal.chains"))
from halocal.chains import lock
lock.BEAT = 0.05
with lock.writer_lock(pathlib.Path(sys.argv[1])): print(flush=True); input()
"""


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.setattr(lock, "PATIENCE", 0.1)
    (tmp_path / "run").mkdir()
    return tmp_path / "run"


@pytest.fixture
def writer(folder):
    with subprocess.Popen([sys.executable, "-c", HOLD, folder], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as other:
        assert other.stdout.readline() == b"\n"
        yield other
        other.kill()


@pytest.fixture
def other_node(monkeypatch):
    """As on Lustre with localflock: this process sees neither the writer's flock nor its process."""
    monkeypatch.setattr(fcntl, "flock", lambda *_: None)
    monkeypatch.setattr(lock, "machine", lambda: "another")
    monkeypatch.setattr(lock, "STALE", 3.0)


def refuse_flock(*_):
    raise OSError(524, "Unknown error 524")


def assert_held(folder, writer):
    assert is_being_written(folder)
    with pytest.raises(ChainError, match=f"being written by another run .process {writer.pid} "), writer_lock(folder):
        pass
    assert is_being_written(folder)


@pytest.mark.parametrize("flock", [fcntl.flock, refuse_flock], ids=["flock", "errno 524"])
def test_a_live_or_frozen_writer_is_an_obstacle_and_a_dead_one_is_not(folder, writer, monkeypatch, flock):
    monkeypatch.setattr(fcntl, "flock", flock)
    monkeypatch.setattr(lock, "STALE", 1e6)  # so that nothing here may rest on waiting
    writer.send_signal(signal.SIGSTOP)
    assert_held(folder, writer)
    writer.kill()
    os.waitid(os.P_PID, writer.pid, os.WEXITED | os.WNOWAIT)
    assert not is_being_written(folder)
    with writer_lock(folder):
        assert is_being_written(folder)
    assert [path.name for path in folder.iterdir()] == [".lock"]


def test_another_node_sees_a_live_writer_and_outlives_a_dead_one(folder, writer, other_node):
    assert_held(folder, writer)
    writer.kill()
    writer.wait()
    with writer_lock(folder):
        assert len(list(folder.glob(".writer-*"))) == 1
    assert not is_being_written(folder)


def test_another_node_takes_an_old_claim_for_dead(folder, writer, other_node):
    writer.kill()
    writer.wait()
    os.utime(next(folder.glob(".writer-*")), (time.time() - 60,) * 2)
    assert not is_being_written(folder)


@pytest.mark.parametrize("elsewhere", [False, True])
def test_a_copy_of_a_live_run_is_not_locked(folder, writer, request, elsewhere):
    if elsewhere:
        request.getfixturevalue("other_node")
    copy = shutil.copytree(folder, folder.with_name("copy"), copy_function=shutil.copy)
    assert not is_being_written(copy)
    with writer_lock(copy):
        assert_held(folder, writer)


def test_a_writer_whose_folder_was_taken_over_writes_no_more(folder):
    with writer_lock(folder):
        write_atomically(folder / "file", b"first")
        next(folder.glob(".writer-*")).unlink()
        with pytest.raises(ChainError, match="taken over"):
            write_atomically(folder / "file", b"second")
    assert (folder / "file").read_bytes() == b"first"
