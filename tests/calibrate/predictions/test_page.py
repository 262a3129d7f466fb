"""The examples of docs/predictions.md, as they are written."""

import re
import shlex
from pathlib import Path

import numpy as np
import pytest

PAGE = (Path(__file__).parents[3] / "docs" / "predictions.md").read_text("utf-8")
EXAMPLES = re.findall(r"```python\n(.*?)```", PAGE, re.DOTALL)


@pytest.mark.filterwarnings("ignore:Some .*halos are outside")
@pytest.mark.parametrize("example", EXAMPLES, ids=range(len(EXAMPLES)))
def test_each_example_runs_and_gives_finite_numbers(example, capsys):
    for library in {"pyccl", "halomod", "cobaya"} & set(re.findall(r"^(?:import|from) (\w+)", example, re.MULTILINE)):
        pytest.importorskip(library)
    found = {}
    exec(example, found)
    assert all(np.isfinite(value).all() for value in found.values() if isinstance(value, np.ndarray | float))
    assert not re.search(r"\bnan\b", capsys.readouterr().out, re.IGNORECASE)


def test_each_command_runs(halocal):
    for line in re.search(r"```sh\n(.*?)```", PAGE, re.DOTALL)[1].splitlines():
        assert halocal(*shlex.split(line)[1:]).returncode == 0
    assert Path("halos.hdf5").exists() and Path("histories.csv").exists()
