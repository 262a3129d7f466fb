import os
import subprocess
import sys
from pathlib import Path

import pytest

SEED_SHIFT = int(os.environ.get("HALOCAL_TEST_SEED", "0"))


@pytest.hookimpl(tryfirst=True)
def pytest_configure(config):
    if config.option.hypothesis_seed is None:
        config.option.hypothesis_seed = str(SEED_SHIFT)


@pytest.fixture(scope="session")
def seed():
    """What every test takes its random numbers from. HALOCAL_TEST_SEED shifts it."""
    return 1 + 1000 * SEED_SHIFT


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


@pytest.fixture(scope="session")
def command():
    return [sys.executable, "-m", "halocal.calibrate"]


@pytest.fixture
def halocal(monkeypatch, capsys, tmp_path):
    """The command line, called in this process, in an empty folder."""
    from halocal.calibrate.cli.app import main

    monkeypatch.chdir(tmp_path)

    def halocal(*arguments):
        monkeypatch.setattr(sys, "argv", ["halocal", *map(str, arguments)])
        with pytest.raises(SystemExit) as caught:
            main()
        return subprocess.CompletedProcess(arguments, caught.value.code or 0, *capsys.readouterr())

    return halocal


@pytest.fixture
def refusal(halocal):
    def refusal(*arguments):
        done = halocal(*arguments)
        assert done.returncode == 2
        assert sum(line.startswith("Error:") for line in done.stderr.splitlines()) == 1
        return done.stderr

    return refusal
