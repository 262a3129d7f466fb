import re
import shlex
from pathlib import Path

import numpy as np
import pytest

PAGE = (Path(__file__).parents[3] / "docs" / "recipes.md").read_text("utf-8")
RECIPES = dict(section.split("\n", 1) for section in PAGE.split("\n## ")[1:])
CHECKS = {
    "Concentrations for a halo model": lambda found: 0.7 < found["calibrated"].mean() < 1,
    "With astropy or colossus": lambda found: found["with_astropy"] == pytest.approx(found["with_colossus"]),
    "A concentration for each halo of a catalogue": lambda found: 0.1 < np.log10(found["drawn"]).std() < 0.25,
    "The relation with its error band": lambda found: np.all(found["low"] < found["high"]),
    "Your own merger trees": lambda found: np.all(found["halos"]["concentration"] > 1),
    "Halos and their histories, in astropy and pandas": lambda found: len(found["catalogue"]) == 200,
    "The likelihood under emcee": lambda found: abs(found["b"].mean() - found["likelihood"].best["b"]) < 0.1,
    "The likelihood under nautilus": lambda found: (
        found["mean"] == pytest.approx(list(found["likelihood"].best.values()), abs=0.15)
    ),
    "Your own energy rule": lambda found: np.array_equal(
        found["rising"]["median_concentration"] > found["flat"]["median_concentration"], [False, True]
    ),
}


@pytest.mark.filterwarnings("ignore:astropy's cosmology Planck18")
@pytest.mark.filterwarnings("ignore:Some points lie far")
@pytest.mark.parametrize("title", RECIPES)
def test_each_recipe_runs_as_written(title, halocal, monkeypatch):
    """A block of Python whose first line is a comment with a file's name is saved as that file, and not run."""
    monkeypatch.setenv("MPLBACKEND", "agg")
    monkeypatch.setattr("colossus.cosmology.cosmology.current_cosmo", None)
    found = {}
    for language, block in re.findall(r"```(python|sh)\n(.*?)```", RECIPES[title], re.DOTALL):
        if language == "sh":
            for line in block.splitlines():
                assert halocal(*shlex.split(line)[1:]).returncode == 0
        elif named := re.match(r"# (\w+\.py)\n", block):
            Path(named[1]).write_text(block)
        else:
            exec(block, found)
    assert CHECKS[title](found)
