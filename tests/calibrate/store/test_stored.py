"""Run folders as earlier releases wrote them. Never make these again: add one for each new format.

The paths in them lead nowhere. `inputs` holds the files that they named, and `next-steps.json` the state that
0.1.0 itself reached three steps after each unfinished run.
"""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest

from halocal.calibrate import Predictor, export, plot, resume, status
from halocal.chains import Checkpoint

HERE = Path(__file__).parent
NEXT_STEPS = json.loads((HERE / "next-steps.json").read_text())
QUIETLY = {"threads": 1, "progress": False}


@pytest.fixture
def stored(tmp_path):
    return lambda name: shutil.copytree(HERE / "stored" / name, tmp_path / name)


@pytest.mark.parametrize("name", NEXT_STEPS)
def test_an_unfinished_run_goes_on_as_it_began(stored, name):
    folder = stored(name)
    before = Checkpoint(folder).load().draws
    assert status(folder).summary["steps"] == len(before) == 12
    for steps in (13, 15) if name == "format-1-clusters" else (15,):
        assert resume(folder, settings={"sampler.max_steps": steps}, **QUIETLY).summary["steps"] == steps
    chains = Checkpoint(folder).load()
    assert np.array_equal(chains.draws[:12], before)
    assert chains.draws[-1] == pytest.approx(np.array(NEXT_STEPS[name]["draws"]), rel=1e-6)
    assert chains.log_likelihood[-1] == pytest.approx(NEXT_STEPS[name]["log_likelihood"], abs=0.005)


@pytest.mark.parametrize("written", sorted(HERE.glob("stored/*/summary.json")), ids=lambda path: path.parent.name)
def test_a_summary_is_read_whole_and_its_chains_give_it_again(stored, written):
    folder, before = stored(written.parent.name), json.loads(written.read_text())
    read = status(folder).summary
    assert {key: read[key] for key in before} == before
    (folder / "summary.json").unlink()
    again = status(folder).summary
    assert all(again[key] == before[key] for key in ("converged", "reason", "steps", "burn_in", "outliers", "chi2"))
    for name, entry in before["parameters"].items():
        for key in ("mean", "sd", "ess", "r_hat"):
            assert again["parameters"][name][key] == pytest.approx(entry[key], rel=1e-9)


def test_a_finished_run_is_plotted_exported_and_predicts(stored):
    folder = stored("format-1-finished")
    assert len(plot(folder)) == 4 and export(folder)
    relation = Predictor(folder, draws=4, threads=1).relation(1e11, 50)
    assert 3 < relation["median_concentration_low"] < relation["median_concentration_high"] < 40


def test_a_finished_run_resumes_to_the_same_result(stored):
    folder = stored("format-1-finished")
    before, after = status(folder).summary, resume(folder, **QUIETLY).summary
    assert after["converged"] and after["steps"] == before["steps"]
    assert after["parameters"]["b"]["mean"] == pytest.approx(before["parameters"]["b"]["mean"], rel=1e-12)
    assert after["goodness_of_fit"]["dic"] == pytest.approx(before["goodness_of_fit"]["dic"], abs=0.05)
