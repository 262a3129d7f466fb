import numpy as np
import pytest

from halocal.data import DataError, TargetSettings, load_target

COSMOLOGY = {"omega_m": 0.3, "omega_b": 0.05, "H0": 70.0, "sigma8": 0.8, "ns": 0.96}


@pytest.fixture
def write(tmp_path):
    def write(content, name="target.txt"):
        path = tmp_path / name
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return write


@pytest.fixture
def load():
    """Load a file with every key given but those of its masses."""

    def load(path, **keys):
        usual = {"redshift": 0.0, "noise": "none", "relaxation_time": 0.0, "cosmology": COSMOLOGY}
        return load_target(TargetSettings(source=str(path), **usual | keys))

    return load


@pytest.fixture
def refusal(load):
    def refusal(path, **keys):
        with pytest.raises(DataError) as caught:
            load(path, **keys)
        return str(caught.value)

    return refusal


@pytest.fixture
def halos(seed):
    """Masses in Msun from 1e11 to 1e13, and concentrations."""
    rng = np.random.default_rng(seed)
    return 10 ** rng.uniform(11, 13, 600), 10 ** rng.normal(1, 0.15, 600)


@pytest.fixture
def histogram():
    def histogram(mass, concentration):
        edges = np.linspace(11, 13, 5), np.linspace(0, 2, 41)
        return np.histogram2d(np.log10(mass), np.log10(concentration), edges)[0]

    return histogram
