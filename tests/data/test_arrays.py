import json
from dataclasses import replace

import numpy as np
import pytest

from halocal.calibrate import load_config, resume, run
from halocal.calibrate.config.space import Space
from halocal.data import DataError, Target, target_from_arrays
from halocal.model import COCO

KEYS = {"redshift": 0.0, "mass_definition": "200c", "cosmology": COCO}


def test_arrays_are_binned_as_numpy_bins_them(halos, histogram):
    warm = replace(COCO, wdm_mass=3.0)
    target = target_from_arrays(*halos, **KEYS | {"cosmology": warm}, particle_mass=1e7, relaxation_time=2.0)
    np.testing.assert_array_equal(target.counts, histogram(*halos))
    assert (target.cosmology, target.noise_amplitude, target.relaxation_time) == (warm, -0.95, 2.0)
    assert Target.from_dict(json.loads(json.dumps(target.to_dict()))) == target


def test_a_nonlinear_table_in_a_cosmology_is_warned_of(halos):
    wavenumber = np.geomspace(1e-4, 1e3, 200)
    table = tuple(wavenumber), tuple(COCO.power(wavenumber) * (1 + 5 * wavenumber))
    assert "nonlinear" in target_from_arrays(*halos, **KEYS | {"cosmology": replace(COCO, spectrum=table)}).warnings[0]


def test_masses_may_carry_their_unit(halos, histogram):
    units = pytest.importorskip("astropy.units")
    given = target_from_arrays(halos[0] * COCO.h, halos[1], mass_units="Msun/h", **KEYS)
    carried = target_from_arrays(halos[0] / 1e10 * units.Unit(1e10 * units.Msun), halos[1], **KEYS)
    assert given.counts.tolist() == carried.counts.tolist() == histogram(*halos).tolist()
    with pytest.raises(DataError, match="mass_units"):
        target_from_arrays(halos[0] * units.kg, halos[1], **KEYS)


@pytest.mark.parametrize(
    "mass, concentration, keys, words",
    [
        ([1e12, 2e12], [8], {}, "2 masses but 1"),
        ([], [], {}, "shape"),
        (["heavy"], [8], {}, "array of numbers"),
        ([12.0], [8], {}, "index 0: .* logarithms"),
        ([1e12, 1e12], np.ma.array([8, 9], mask=[0, 1]), {}, "index 1: 'concentration' is NaN"),
        ([1e12], [8], {"particle_mas": 1}, "Did you mean 'particle_mass'"),
        ([1e12], [8], {"redshift": -1}, "redshift is not allowed"),
        ([1e12], [8], {"cosmology": {"H0": 70}}, "cosmology.sigma8"),
    ],
)
def test_bad_arrays_are_refused(mass, concentration, keys, words):
    with pytest.raises(DataError, match=words):
        target_from_arrays(mass, concentration, **KEYS | keys)


def test_arrays_are_fitted_and_the_run_resumed_without_them(halos, tmp_path, seed):
    target = target_from_arrays(*halos, **KEYS, particle_mass=1e8, name="mine")
    settings = {
        "seed": seed,
        "trees.count": 400,
        "trees.resolution": 0.05,
        "sampler.chains": 16,
        "sampler.max_steps": 10,
    }
    space = Space(load_config())
    settings |= {f"parameters.{name}": space.central()[name] for name in space.priors if name not in ("b", "gamma")}
    first = run("quick", tmp_path / "run", target=target, settings=settings, progress=False)
    later = resume(tmp_path / "run", settings={"sampler.max_steps": 20}, progress=False)
    assert later.summary["steps"] > first.summary["steps"]
    assert [each["name"] for each in later.summary["targets"]] == ["mine"]
