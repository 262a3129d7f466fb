import errno
import itertools
import os
import subprocess
import sys

import numpy as np
import pytest

from halocal.chains import ChainError, Chains, Checkpoint

# Each child is killed before the nth of its writes, syncs and renames. A write is first left half done.
KILLER = """
import itertools, os, runpy, signal, sys
import halocal.chains.stepper  # once, and not in every child
from halocal.chains.pool import Pool
fit = runpy.run_path(sys.argv[1])["fit"]
for fatal in itertools.count():
    if child := os.fork():
        if os.waitpid(child, 0)[1] == 0:
            break
        continue
    calls = itertools.count()
    def guard(name, real):
        def call(*arguments):
            if next(calls) == fatal:
                print(name, flush=True)
                os.kill(os.getpid(), signal.SIGKILL)
            if name == "write" and len(arguments[1]) > 500:
                return real(arguments[0], arguments[1][: len(arguments[1]) // 2 + 250])
            return real(*arguments)
        return call
    for name in ("write", "fsync", "replace"):
        setattr(os, name, guard(name, getattr(os, name)))
    os._exit(fit(Pool(), os.path.join(sys.argv[2], str(fatal)), {"steps": 3, "seed": sys.argv[3]}))
"""


def test_a_kill_before_any_write_sync_or_rename_leaves_a_run_that_resumes(toy, toy_script, undisturbed, tmp_path, seed):
    command = [sys.executable, "-c", KILLER, toy_script, tmp_path, str(seed)]
    killed_before = subprocess.run(command, check=True, capture_output=True, text=True, timeout=200).stdout.split()
    assert killed_before.count("replace") == 5  # the start, its copy, and three steps
    assert killed_before.count("fsync") > 10
    assert killed_before.count("write") > 10
    for fatal in range(len(killed_before)):
        assert np.array_equal(toy(tmp_path / str(fatal), 5).draws, undisturbed[:5])


@pytest.mark.parametrize("name", ["steps-0000005.ckpt", "steps-0000002.ckpt", "start.ckpt"])
@pytest.mark.parametrize("damage", ["truncated", "emptied", "flipped"])
def test_a_damaged_file_costs_only_the_steps_from_it_on(toy, undisturbed, tmp_path, name, damage):
    toy(tmp_path, 6)
    path = tmp_path / "checkpoint" / name
    whole = path.read_bytes()
    flipped = whole[:-400] + bytes([whole[-400] ^ 1]) + whole[-399:]
    path.write_bytes({"truncated": whole[:-9], "emptied": b"", "flipped": flipped}[damage])
    assert len(Checkpoint(tmp_path).load().draws) == (6 if name == "start.ckpt" else int(name[6:13]))
    assert np.array_equal(toy(tmp_path).draws, undisturbed)


def test_a_full_disk_gives_one_message_and_loses_nothing(toy, undisturbed, tmp_path, monkeypatch):
    toy(tmp_path, 4)
    calls, write = itertools.count(), os.write

    def filling(descriptor, content):
        if next(calls) > 6:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        return write(descriptor, content[:1000])

    with monkeypatch.context() as patch, pytest.raises(ChainError, match=r"steps-.*No space left.*steps saved"):
        patch.setattr(os, "write", filling)
        toy(tmp_path)
    assert 4 <= len(Checkpoint(tmp_path).load().draws) < 12
    assert np.array_equal(toy(tmp_path).draws, undisturbed)


def test_a_checkpoint_does_not_grow_with_the_chain(toy, tmp_path):
    toy(tmp_path, 80)
    sizes = [path.stat().st_size for path in tmp_path.glob("checkpoint/steps-*")]
    assert len(sizes) == 80
    assert np.ptp(sizes) < 40  # the header lists the steps of the refits


def test_other_chains_are_never_overwritten(toy, tmp_path):
    toy(tmp_path, 2)
    with pytest.raises(ChainError, match="never overwritten"):
        Checkpoint(tmp_path).save(Chains.begin(("x", "y"), np.zeros((16, 2))))


def test_a_later_format_is_refused_and_not_taken_for_damage(toy, tmp_path):
    toy(tmp_path, 2)
    path = tmp_path / "checkpoint" / "start.ckpt"
    path.write_bytes(path.read_bytes().replace(b"checkpoint 3 ", b"checkpoint 9 "))
    with pytest.raises(ChainError, match="Upgrade halocal"):
        Checkpoint(tmp_path).load()
