"""Work before the first step is kept, and may be lost, without changing a draw."""

import shutil
from pathlib import Path

import numpy as np
import pytest

from halocal.calibrate import resume, run
from halocal.calibrate.forests import measuring
from halocal.calibrate.store.folder import RunFolder
from halocal.calibrate.store.stages import Stages, _code
from halocal.chains import Checkpoint
from halocal.chains.pool import Pool

pytestmark = pytest.mark.usefixtures("no_figures")


def draws(folder):
    return Checkpoint(folder).load().draws


@pytest.fixture
def grown(monkeypatch):
    """The number of trees in each growing."""
    sizes, grow = [], measuring.grow
    monkeypatch.setattr(measuring, "grow", lambda roots, gamma1: sizes.append(len(roots)) or grow(roots, gamma1))
    return sizes


def test_jobs_that_each_end_after_a_little_work_get_there_with_the_same_draws(small, finished, tmp_path, monkeypatch):
    calls, share = [], Pool.map

    def share_until_stopped(pool, *work):
        calls.append(None)
        if len(calls) > 45 and pool.stop:
            pool.stop.ask("SIGTERM")
        return share(pool, *work)

    monkeypatch.setattr(Pool, "map", share_until_stopped)
    steps = []
    for _ in range(60):
        calls.clear()
        result = run(small, tmp_path / "run", resume=True, threads=1, progress=False)
        steps.append(result.summary["steps"])
        if result.converged:
            break
    assert steps[0] == 0
    assert np.array_equal(draws(result.folder), draws(finished.folder))


def test_a_resume_grows_no_tree_unless_its_stages_are_gone_or_damaged(copy_of_run, tmp_path, grown):
    steps = len(draws(copy_of_run)) + 3
    settings = {"sampler.min_steps": steps, "sampler.max_steps": steps}
    gone, damaged = (shutil.copytree(copy_of_run, tmp_path / name) for name in ("gone", "damaged"))
    shutil.rmtree(gone / "stages")
    for file in damaged.glob("stages/**/*.arrays"):
        content = bytearray(file.read_bytes())
        content[len(content) // 2] ^= 0xFF
        file.write_bytes(content)

    passes = 1 + len(RunFolder(copy_of_run).plan.walks)  # one for the polynomials, and one for each batch of walks
    for folder, trees in ((copy_of_run, 0), (gone, 1200 * passes), (damaged, 1200 * passes)):
        grown.clear()
        assert resume(folder, settings=settings, progress=False).summary["steps"] == steps
        assert sum(grown) == trees
        assert np.array_equal(draws(folder), draws(copy_of_run))


def test_a_bit_flipped_anywhere_in_a_stage_is_noticed(tmp_path):
    stages = Stages(tmp_path, "fit")
    stages.arrays("key", lambda: {"x": np.arange(3.0)})
    (file,) = tmp_path.glob("stages/*/*")
    whole = file.read_bytes()
    assert "x" in stages.arrays("key", lambda: {"again": np.zeros(1)})
    for place in range(0, len(whole), 3):
        file.write_bytes(whole[:place] + bytes([whole[place] ^ 1]) + whole[place + 1 :])
        assert "again" in stages.arrays("key", lambda: {"again": np.zeros(1)})


@pytest.mark.parametrize("source", ["fitting/mode.py", "chains/sampler.py", "model/profiles.py"])
def test_a_change_to_any_source_makes_the_stages_stale(tmp_path, monkeypatch, source):
    Stages(tmp_path, "fit").value("key", lambda: "before")
    read = Path.read_bytes
    monkeypatch.setattr(Path, "read_bytes", lambda path: read(path) + b"#" * path.as_posix().endswith(source))
    monkeypatch.setattr("halocal.calibrate.store.stages._code", _code.__wrapped__)
    assert Stages(tmp_path, "fit").value("key", lambda: "after") == "after"
