import runpy
from pathlib import Path

import pytest
from threadpoolctl import threadpool_limits

from halocal.chains import Checkpoint
from halocal.chains.pool import Pool


@pytest.fixture(scope="module", autouse=True)
def one_thread():
    """As under `launch`. Idle BLAS threads spin, and slow a busy machine many times over."""
    with threadpool_limits(1):
        yield


@pytest.fixture(scope="session")
def toy_script():
    return Path(__file__).with_name("toy.py")


@pytest.fixture(scope="session")
def toy(toy_script, seed):
    """Start or continue the toy fit in this process, and give its chains as read back from the checkpoint."""
    fit = runpy.run_path(str(toy_script))["fit"]

    def toy(folder, steps=12):
        fit(Pool(), folder, {"steps": steps, "seed": seed})
        return Checkpoint(folder).load()

    return toy


@pytest.fixture(scope="session")
def undisturbed(toy, tmp_path_factory):
    return toy(tmp_path_factory.mktemp("toy")).draws
