import os
import sys
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def nbody_data():
    """The folder of public N-body files, which the project does not ship."""
    folder = os.environ.get("HALOCAL_TEST_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("HALOCAL_TEST_DATA does not name a folder of N-body files")
    return Path(folder).resolve()


@pytest.fixture(autouse=True)
def private_cache(tmp_path, monkeypatch):
    """Keep every test away from the user's own downloaded data."""
    monkeypatch.setenv("HALOCAL_CACHE", str(tmp_path / "halocal-cache"))


@pytest.fixture(scope="session")
def mpiexec():
    """The command that starts so many ranks, from the `mpich` wheel beside this Python."""
    launcher = Path(sys.executable).with_name("mpiexec")
    assert launcher.exists(), "the tests need the development extra: pip install -e '.[dev]'"
    return lambda ranks: [str(launcher), "-n", str(ranks)]
