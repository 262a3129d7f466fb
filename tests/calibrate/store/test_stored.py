"""Run folders as earlier releases wrote them. Never make these again: add one for each new format."""

import shutil
from pathlib import Path

import numpy as np
import pytest

from halocal.calibrate import resume, status
from halocal.chains import Checkpoint


@pytest.mark.parametrize("stored", sorted(Path(__file__).with_name("stored").iterdir()), ids=lambda path: path.name)
def test_a_stored_run_opens_whole_and_goes_on(stored, tmp_path):
    folder, before = shutil.copytree(stored, tmp_path / "run"), Checkpoint(stored).load().draws
    assert status(folder).summary["steps"] == len(before) == 12
    assert resume(folder, settings={"sampler.max_steps": 15}, progress=False).summary["steps"] == 15
    assert np.array_equal(Checkpoint(folder).load().draws[:12], before)
