"""Work before the first step is kept, and may be lost, without changing a draw."""

import shutil

import numpy as np
import pytest

from halocal.calibrate import resume, run
from halocal.calibrate.likelihood import direct
from halocal.chains import Checkpoint
from halocal.chains.pool import Pool

pytestmark = pytest.mark.usefixtures("no_figures")


def draws(folder):
    return Checkpoint(folder).load().draws


@pytest.fixture
def grown(monkeypatch):
    """The number of trees in each growing."""
    sizes, grow = [], direct.grow
    monkeypatch.setattr(direct, "grow", lambda roots, gamma1: sizes.append(len(roots)) or grow(roots, gamma1))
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
    for file in damaged.glob("stages/**/*.npz"):
        content = bytearray(file.read_bytes())
        content[len(content) // 2] ^= 0xFF
        file.write_bytes(content)

    for folder, trees in ((copy_of_run, 0), (gone, 1200), (damaged, 1200)):
        grown.clear()
        assert resume(folder, settings=settings, progress=False).summary["steps"] == steps
        assert sum(grown) == trees
        assert np.array_equal(draws(folder), draws(copy_of_run))
