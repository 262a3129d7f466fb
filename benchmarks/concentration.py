"""The one call in cosmologies that it was not trained on: its speed, its error, its derivatives and its backgrounds."""

import time
import warnings
from argparse import Namespace
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from astropy.cosmology import w0waCDM
from colossus.cosmology import cosmology as colossus
from colossus.halo.concentration import concentration as formula
from scipy.special import ndtri

from halocal.calibrate import concentration
from halocal.calibrate.predictions.calibration import load_calibration
from halocal.calibrate.predictions.cosmologies import PLANCK18, as_cosmology
from halocal.calibrate.predictions.growing import Grower
from halocal.calibrate.predictions.measures import traits_at, traits_of_roots
from halocal.model import Cosmology
from halocal.model.arrays import Array
from halocal.model.cosmology import CMB_TEMPERATURE
from halocal.model.traits import Traits

RANGES = {
    "omega_m": (0.15, 0.5),
    "omega_b": (0.04, 0.055),
    "H0": (62.0, 76.0),
    "sigma8": (0.6, 1.05),
    "ns": (0.92, 1.0),
    "w0": (-1.3, -0.6),
    "wa": (-1.2, 1.2),
    "omega_k": (-0.05, 0.05),
    "neutrino_mass": (0.0, 0.6),
}
WDM_MASSES = 2.0, 10.0  # keV
QUANTILES = np.array([0.025, 0.16, 0.5, 0.84, 0.975])
TREE_ERROR = 0.001  # dex, that the direct trees are to leave in a median
PILOT, DEVIATES = 200, 100_000


class Case(NamedTuple):
    """The arguments of one call."""

    mass: float
    redshift: float
    cosmology: Cosmology
    definition: str
    relaxed: bool
    measure: str


def cosmologies(count: int, random: np.random.Generator) -> Iterator[Cosmology]:
    for _ in range(count):
        values = {key: random.uniform(*ends) for key, ends in RANGES.items()}
        values["wa"] = random.uniform(RANGES["wa"][0], min(RANGES["wa"][1], -values["w0"]))
        yield Cosmology(**values, cmb_temperature=CMB_TEMPERATURE * random.integers(2))


def cases(count: int, is_warm: bool, seed: int = 0) -> Iterator[Case]:
    """Each has its own cosmology. Warm halos lie within four decades of the lightest that exist."""
    random = np.random.default_rng([seed, is_warm])
    for cosmology in cosmologies(count, random):
        mass = 10 ** random.uniform(6, 15.5)
        if is_warm:
            cosmology = replace(cosmology, wdm_mass=np.exp(random.uniform(*np.log(WDM_MASSES))))
            mass = cosmology.lightest_halo_mass() * 10 ** random.uniform(0.3, 4)
        redshift = 16 ** random.random() ** 2 - 1
        definition, measure = random.choice(["vir", "200c", "500c", "200m"]), random.choice(["vmax", "profile"])
        yield Case(mass, redshift, cosmology, str(definition), bool(random.integers(2)), str(measure))


def direct(case: Case, seed: int) -> tuple[float, Array, float]:
    """The halos' median mass; their log10 c at `QUANTILES`, then its scatter; and the trees' error in the median.

    Each tree is given many deviates of the model's scatter, which leaves only the trees' own noise.
    """
    calibration = load_calibration("universal", settings={"seed": seed}).central()
    grower, model, cosmology = Grower(calibration, case.cosmology, 1), calibration.model, case.cosmology

    def measure(model, trees, values):
        return {"log_c": np.log10(model.concentration(trees, trees.root_nodes, values))} | traits_of_roots(trees)

    def walked(count: int) -> tuple[Array, Array, Traits]:
        request = case.mass, count, None, case.redshift, case.definition
        roots = grower.relaxed(*request)[0].roots if case.relaxed else grower.roots(*request)
        measured = grower.measure(roots, measure, whole=False)
        return roots.mass, measured["log_c"][0], traits_at(measured, 0)

    virial_mass, log_c, traits = walked(max(round((walked(PILOT)[1].std() / TREE_ERROR) ** 2), PILOT))
    each = DEVIATES // log_c.size + 1
    deviates = ndtri((np.arange(each)[:, None] + np.random.default_rng(0).random(log_c.size)) / each)
    scatter = model.scatter(log_c, traits, calibration.points[0], case.measure, case.relaxed)
    virial = 10 ** scatter.at_deviate(deviates)
    density = cosmology.halo_density(case.redshift, case.definition) / cosmology.halo_density(case.redshift)
    found, growth = model.profile.convert(virial, density)
    statistics = np.append(np.quantile(np.log10(found), QUANTILES), np.log10(found).std())
    return float(np.median(virial_mass * growth)), statistics, log_c.std() / np.sqrt(log_c.size)


def emulated(case: Case, mass: float) -> Array:
    found, scatter = concentration(mass, *case[1:5], concentration_from=case.measure, quantile=QUANTILES, scatter=True)
    return np.append(np.log10(found), scatter[0])


def accuracy(count: int, is_warm: bool) -> None:
    errors, noise = [], []
    for seed, case in enumerate(cases(count, is_warm), 100):
        mass, truth, error = direct(case, seed)
        errors.append(emulated(case, mass) - truth)
        noise.append(error)
    print(f"Emulator less direct trees in {count} cosmologies of {'warm' if is_warm else 'cold'} matter, in dex:")
    for name, column in zip(
        [*(f"quantile {share}" for share in QUANTILES), "scatter"], np.array(errors).T, strict=True
    ):
        print(f"  {name}: {np.sqrt(np.mean(column**2)):.4f} rms, {np.abs(column).max():.4f} at worst")
    print(
        f"  These include the trees' noise, in a virial median of {np.sqrt(np.mean(np.square(noise))):.4f}",
        flush=True,
    )


def speed() -> None:
    """Each call has a new cosmology, whose set-up is counted. Neither side's first call is, as it reads files."""
    mass, redshifts = np.logspace(9, 15, 200), np.linspace(0, 3, 10)

    def theirs(values: dict[str, float]) -> None:
        plain = {"Om0": values["omega_m"], "Ob0": 0.049, "H0": 67.66, "sigma8": values["sigma8"], "ns": 0.9665}
        colossus.setCosmology("new", de_model="w0", w0=values["w0"], persistence="", **plain)
        for redshift in redshifts:
            formula(0.6766 * mass, "200c", redshift, model="ishiyama21")

    calls: dict[str, Callable[[dict[str, float]], object]] = {
        "ishiyama21": theirs,
        "one call": lambda values: concentration(mass[:, None], redshifts, values),
        "a call for each redshift": lambda values: [concentration(mass, z, values) for z in redshifts],
        "with warm matter": lambda values: concentration(mass[:, None], redshifts, values | {"wdm_mass": 3.0}),
        "100,000 masses at one redshift": lambda values: concentration(np.logspace(9, 15, 100_000), 0.5, values),
    }
    random, seconds = np.random.default_rng(0), {name: [] for name in calls}
    for _ in range(21):
        for name, call in calls.items():
            values = {key: random.uniform(*RANGES[key]) for key in ("omega_m", "sigma8", "w0")}
            began = time.process_time()
            call(values)
            seconds[name].append(time.process_time() - began)
    print("200 masses at 10 redshifts, in a new cosmology:")
    for name, (first, *rest) in seconds.items():
        ratio = np.median(rest) / np.median(seconds["ishiyama21"][1:])
        print(f"  {name}: {1e3 * np.median(rest):.1f} ms, {ratio:.3f} of colossus's; the first took {1e3 * first:.0f}")


def derivatives(count: int = 20) -> None:
    """A derivative that passes through zero is judged against a hundredth of its greatest size."""
    mass, redshift = np.logspace(8, 15, 15)[:, None], [0.0, 0.5, 1.0, 3.0, 8.0]

    def derivative(cosmology: Cosmology, name: str, step: float) -> Array:
        pair = (replace(cosmology, **{name: getattr(cosmology, name) * (1 + sign * step)}) for sign in (1, -1))
        above, below = (concentration(mass, redshift, each) for each in pair)
        return np.log(above / below) / (2 * step)

    fiducials = [
        PLANCK18,
        *(each for each in cosmologies(count, np.random.default_rng(1)) if each.w0 + each.wa < -0.02),
    ]
    print(f"Central differences at relative steps of 1e-2 and 1e-5, in {len(fiducials)} cosmologies, differ by:")
    for name in (*RANGES, "wdm_mass"):
        gaps = []
        for cosmology in fiducials:
            cosmology = replace(cosmology, wdm_mass=3.0) if name == "wdm_mass" else cosmology
            if getattr(cosmology, name):
                fine, coarse = derivative(cosmology, name, 1e-5), derivative(cosmology, name, 1e-2)
                gaps.append(np.abs(coarse - fine) / np.maximum(np.abs(fine), 0.01 * np.nanmax(np.abs(fine))))
        print(f"  {name}: {np.nanmedian(gaps):.3%} in the median, {np.nanmax(gaps):.2%} at worst")


def backgrounds(count: int = 20) -> None:
    """CCL has no ages, but times to look back."""
    import pyccl

    redshift = np.array([0.0, 0.3, 1.0, 3.0, 8.0, 15.0])
    scale, gaps = 1 / (1 + redshift[1:]), {"ages with astropy": [], "ages with CCL": [], "growth with CCL": []}
    for each in cosmologies(count, np.random.default_rng(2)):
        ours = replace(each, cmb_temperature=CMB_TEMPERATURE)
        common = {"w0": ours.w0, "wa": ours.wa, "Neff": ours.n_eff}
        radiation = {"Tcmb0": CMB_TEMPERATURE, "m_nu": ours.neutrino_mass / 3, "Ob0": ours.omega_b, "name": ""}
        astropy = w0waCDM(ours.H0, ours.omega_cold, 0.7, **common, **radiation, meta={"sigma8": 0.8, "n": 0.96})
        astropy = astropy.clone(Ode0=0.7 + astropy.Ok0 - ours.omega_k)
        matter = {"Omega_c": ours.omega_cold - ours.omega_b, "Omega_b": ours.omega_b, "m_nu": ours.neutrino_mass}
        rest = {"h": ours.h, "sigma8": 0.8, "n_s": 0.96, "Omega_k": ours.omega_k, "mass_split": "equal"}
        ccl = pyccl.Cosmology(**matter, **common, **rest)
        gaps["ages with astropy"].append(as_cosmology(astropy).age(redshift) / astropy.age(redshift).value)
        gaps["ages with CCL"].append((ours.age(0.0) - ours.age(redshift[1:])) / ccl.lookback_time(scale))
        gaps["growth with CCL"].append(ours.growth(redshift[1:]) / ccl.growth_factor(scale))
    for name, ratios in gaps.items():
        print(f"In {count} cosmologies to z = 15, {name} agree to {np.abs(np.array(ratios) - 1).max():.3%}")


def main(_: Namespace) -> None:
    warnings.simplefilter("ignore", UserWarning)
    speed()
    derivatives()
    backgrounds()
    accuracy(100, is_warm=False)
    accuracy(40, is_warm=True)
