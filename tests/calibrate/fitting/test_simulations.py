import numpy as np
import pytest

from halocal.calibrate import Predictor, run
from halocal.model import MULTIDARK

pytestmark = pytest.mark.usefixtures("no_figures")
HEADER = """#ID DescID Mvir Vmax Vrms Rvir Rs Np X Y Z PID
#a = 0.666667
#Om = 0.307115; Ol = 0.692885; h = 0.677700
#Particle mass: 1.0e+06 Msun/h
#Units: Masses in Msun / h
#Units: Radii in kpc / h (comoving)"""


def test_a_mock_rockstar_catalogue_gives_its_parameters_back(fix_all_but, seed, tmp_path):
    truth, coarse, h = {"b": 0.55, "gamma": 1.2}, {"trees.resolution": 0.02}, MULTIDARK.h
    predictor = Predictor(parameters=truth, cosmology=MULTIDARK, settings=coarse | {"seed": seed + 98})
    halos = predictor.catalogue(count=12000, mass_range=(1.5e11, 1e14), redshift=0.5, particle_mass=1e6 / h)
    radius, index = halos["scale_radius"] * 1000 * h * 1.5, halos["halo"]
    columns = index, -1, halos["mass"] * h, 100, 100, radius * halos["concentration"], radius, 1000, 0, 0, 0, -1
    np.savetxt(
        tmp_path / "out_7.list", np.column_stack(np.broadcast_arrays(*columns)), "%.7g", header=HEADER, comments=""
    )

    cosmology = {f"target.cosmology.{key}": getattr(MULTIDARK, key) for key in ("omega_b", "sigma8", "ns")}
    cuts = {"target.log10_mass_min": 11.3, "target.log10_mass_max": 13.3, "trees.count": 15000, "sampler.chains": 16}
    settings = coarse | cosmology | cuts | fix_all_but("b", "gamma") | {"sampler.ess": 150, "seed": seed}
    summary = run("quick", tmp_path / "run", target=tmp_path / "out_7.list", settings=settings, progress=False).summary
    assert summary["converged"]
    assert summary["goodness_of_fit"]["p_value"] > 0.01
    for name, value in truth.items():
        entry = summary["parameters"][name]
        assert entry["sd"] < 0.2 * entry["prior_sd"]
        assert entry["mean"] == pytest.approx(value, abs=3.5 * entry["sd"])


def test_the_multidark_files_are_fitted_together_as_published(nbody_data, fix_all_but, seed, tmp_path):
    settings = {"trees.count": 1000, "trees.resolution": 0.01, "sampler.chains": 16, "sampler.ess": 100}
    settings |= fix_all_but("b", "gamma") | {"seed": seed}
    summary = run("multidark", tmp_path, target=nbody_data / "mdpl", settings=settings, progress=False).summary
    assert summary["converged"]
    assert len(summary["targets"]) == 3
    assert {mass_bin["redshift"] for mass_bin in summary["best_fit"]["bins"]} == {0.0, 0.99}
