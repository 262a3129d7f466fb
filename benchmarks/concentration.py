"""The one call: its speed beside colossus, its error against direct trees, and the time to build a table."""

import os
import tempfile
import time
import timeit
import warnings
from argparse import Namespace

import numpy as np
from colossus.cosmology import cosmology
from colossus.halo import concentration as colossus

from halocal.calibrate import concentration
from halocal.calibrate.predictions.calibration import load_calibration
from halocal.calibrate.predictions.cosmologies import as_cosmology
from halocal.calibrate.predictions.growing import Grower
from halocal.calibrate.predictions.measures import final_halos
from halocal.calibrate.predictions.selection import joined

# Mass, redshift, definition, and whether relaxed.
HALOS = (
    (1e8, 0.0, "200c", True),
    (1e12, 0.0, "200c", True),
    (1e15, 0.0, "200c", True),
    (1e10, 1.3, "200m", True),
    (2e14, 0.8, "vir", True),
    (1e11, 4.0, "200c", True),
    (1e13, 0.4, "200c", False),
    (1e10, 8.0, "200c", False),
)
TREES, DEVIATES = 12_000, 64
QUANTILES = 0.025, 0.16, 0.5, 0.84, 0.975


def speed() -> None:
    cosmology.setCosmology("planck18", persistence="")
    mass = 10 ** np.random.default_rng(0).uniform(9, 15, 100_000)
    calls = {
        "ishiyama21": lambda: colossus.concentration(0.6766 * mass, "200c", 0.5, model="ishiyama21"),
        "concentration": lambda: concentration(mass, 0.5),
        "with scatter and mask": lambda: concentration(mass, 0.5, scatter=True, mask=True),
        "with a redshift for each mass": lambda: concentration(mass, np.log10(mass) / 20),
        "for one mass": lambda: concentration(1e12, 0.5),
    }
    seconds = {name: min(timeit.repeat(call, timer=time.process_time, number=1)) for name, call in calls.items()}
    for name, taken in seconds.items():
        print(f"{name}: {1e3 * taken:.1f} ms, {taken / seconds['ishiyama21']:.2f} of colossus's for 100,000 masses")


def accuracy(name: str | dict[str, float], halos: tuple = HALOS) -> None:
    """Each tree is given many deviates of the added scatter, which leaves only the trees' own noise."""
    calibration = load_calibration("universal", {"added_scatter": 0.0}, {"seed": 99}).central()
    added = load_calibration("universal").points[0]["added_scatter"]
    grower, random = Grower(calibration, as_cosmology(name)), np.random.default_rng(0)
    print(f"Table less {TREES} direct trees, in dex, at the quantiles {QUANTILES}:")
    for mass, redshift, definition, relaxed in halos:
        request = mass, TREES, None, redshift, definition
        roots = joined([grower.relaxed(*request)[0].roots]) if relaxed else grower.roots(*request)
        virial = grower.measure(roots, lambda *given: final_halos(*given, "vir", False))["concentration"][0]
        density = grower.cosmology.halo_density(redshift, definition) / grower.cosmology.halo_density(redshift)
        blurred = virial * 10 ** (added * random.standard_normal((DEVIATES, TREES)))
        direct = np.log10(calibration.model.profile.convert(blurred, density)[0])
        found, scatter = concentration(mass, redshift, name, definition, relaxed, quantile=QUANTILES, scatter=True)
        offsets = " ".join(f"{offset:+.4f}" for offset in np.log10(found) - np.quantile(direct, QUANTILES))
        print(
            f"  M{definition} = {mass:.0e}, z = {redshift}, {'relaxed' if relaxed else 'all'}: {offsets} "
            f"(+- {np.log10(virial).std() / np.sqrt(TREES):.4f}); scatter {scatter[0] - direct.std():+.4f}",
            flush=True,
        )


def building(name: dict[str, float]) -> None:
    began = time.perf_counter(), time.process_time()
    concentration(1e12, 0.0, name, progress=False)
    wall, cpu = time.perf_counter() - began[0], time.process_time() - began[1]
    print(f"A table for {name}: {wall:.0f} s, and {cpu:.0f} CPU s")


def main(_: Namespace) -> None:
    warnings.simplefilter("ignore", UserWarning)
    speed()
    accuracy("planck18")
    with tempfile.TemporaryDirectory() as os.environ["HALOCAL_CACHE"]:
        building({"sigma8": 0.75, "omega_m": 0.28})
        building({"wdm_mass": 3.0})
        accuracy({"wdm_mass": 3.0}, ((3e8, 0.0, "200c", True), (3e9, 0.0, "200c", True), (1e10, 2.0, "200c", True)))
    del os.environ["HALOCAL_CACHE"]
