"""A program written against 0.1.0, where it passes too. It uses public names only, and is never to be adapted."""

import json
import math
import re
import tomllib
from pathlib import Path

import h5py
import numpy as np
import pytest

from halocal import calibrate, chains, data, model

TINY = {"trees.count": 200, "trees.resolution": 0.05}
COSMOLOGY = {"omega_m": 0.3, "omega_b": 0.05, "H0": 70.0, "sigma8": 0.8, "ns": 0.96}
USERS_MODEL = """
import numpy as np
from halocal.model import ConcentrationModel, Ludlow, Parameter, RandomWalk, Trees

class Mine(ConcentrationModel):
    label = "Mine"
    parameters = (*RandomWalk.parameters, *Ludlow.parameters, Parameter("share", 0.5, "s", (0.0, 1.0), None, (0, 1)))

    def inert(self, max_mass):
        return RandomWalk().inert(max_mass)

    def concentration(self, trees, nodes, values):
        assert isinstance(trees, Trees) and len(trees.log_weight) == len(trees.root_nodes)
        branch = trees.main_branch(trees.root_nodes[0])
        assert (trees.main[branch[:-1]] == branch[1:]).all() and (trees.secondary < len(trees.mass)).all()
        assert (np.diff(trees.epoch[branch]) >= 0).all() and (np.diff(trees.redshift(branch)) >= 0).all()
        assert (trees.formation_age(nodes, fraction=0.5) <= trees.age(nodes) + 1e-6).all()
        mass, redshift = trees.mass[nodes], trees.redshift(nodes)
        assert np.allclose(trees.virial_radius(nodes), trees.cosmology.halo_radius(mass, redshift), rtol=0.01)
        assert np.allclose(trees.peak_height(nodes), trees.cosmology.peak_height(mass, redshift), rtol=0.01)
        assert np.isfinite(self.shape(trees, nodes)).all()
        walked = RandomWalk(self.profile.name).concentration(trees, nodes, values)
        formed = Ludlow(profile=self.profile.name).concentration(trees, nodes, values)
        return values["share"] * walked + (1 - values["share"]) * formed
"""
TREES = """#scale(0) id(1) desc_scale(2) desc_id(3) num_prog(4) pid(5) phantom(6) mvir(7) rvir(8) rs(9) mmp?(10)
#Omega_M = 0.3; Omega_L = 0.7; h0 = 0.7
#Consistent Trees Version 1.01
#Mvir: Halo mass (Msun/h).
#Rvir: Halo radius (kpc/h comoving).
#Rs: Scale radius (kpc/h comoving).
1
#tree 1
1.0 1 0.0 -1 1 -1 0 7e11 180 18 1
0.5 2 1.0 1 0 -1 0 3.5e11 150 30 1
"""


def test_the_program_uses_every_public_name():
    promised = json.loads(Path(__file__).with_name("surface-0.1.0.json").read_text())["names"]
    text = Path(__file__).read_text() + USERS_MODEL
    tops = [path for path in promised if path.count(".") == 1]
    assert [path for path in tops if not re.search(rf"\b{path.partition('.')[2]}\b", text)] == []
    methods = [path for path, signature in promised.items() if path.count(".") == 2 and signature is not None]
    assert [path for path in methods if f".{path.rpartition('.')[2]}(" not in text] == []


def test_cosmology():
    universe = model.Cosmology(0.3, 0.05, 70.0, 0.8, 0.96, None)
    assert (universe.h, model.COCO.omega_m, model.MULTIDARK.H0) == (0.7, 0.272, 67.77)
    assert universe.age(redshift=0.0) == pytest.approx(13.47, abs=0.01)
    assert universe.redshift_at(age=universe.age(1.0)) == pytest.approx(1.0)
    assert universe.matter_density(0.0) == pytest.approx(0.3 * universe.critical_density(0.0))
    radius = universe.halo_radius(1e12, 0.0, definition="200c")
    assert 4 / 3 * math.pi * radius**3 * universe.halo_density(0.0, "200c") == pytest.approx(1e12)
    mass = universe.lagrangian_mass(radius=8 / 0.7)
    assert (universe.sigma(mass), universe.lagrangian_radius(mass)) == pytest.approx((0.8, 8 / 0.7))
    assert universe.peak_height(mass, 1.0) == pytest.approx(universe.collapse_threshold(1) / universe.growth(1) / 0.8)
    assert 0.1 < universe.sigma_slope(mass) < 0.4
    wavenumber = np.geomspace(*universe.wavenumbers_needed(1e12, 1e14), 50)
    spectrum = tuple(wavenumber), tuple(universe.power(wavenumber, wiggles=False))
    with pytest.raises(model.ModelError):
        model.Cosmology(**COSMOLOGY, spectrum=spectrum).require_spectrum_for(min_mass=1e6, max_mass=1e14)


def test_profiles_and_models(tmp_path):
    nfw = model.get_profile(name="nfw")
    assert isinstance(nfw, model.Profile) and nfw.name == "nfw" and len(nfw.shapes) and len(nfw.energies)
    shape = nfw.shape(peak_height=1.0)
    assert nfw.concentration(nfw.energy(10.0, shape), shape=shape) == pytest.approx(10, rel=1e-3)
    assert nfw.scale_mass_fraction(10.0) == pytest.approx((math.log(2) - 0.5) / (math.log(11) - 10 / 11), rel=1e-3)
    assert 1 < nfw.virial_ratio(10.0) < 2
    assert nfw.convert(10.0, density_ratio=1.0) == pytest.approx((10, 1), rel=1e-3)
    assert isinstance(model.get_model("walk", "einasto"), model.RandomWalk)
    assert isinstance(model.get_model(name="ludlow"), model.Ludlow)
    assert model.Parameter("x", 1.0, limits=(0, 2)).checked(value=1) == 1
    (tmp_path / "mine.py").write_text(USERS_MODEL)
    assert isinstance(model.get_model(str(tmp_path / "mine.py")), model.ConcentrationModel)
    found = calibrate.predict(settings=TINY | {"model.name": f"{tmp_path / 'mine.py'}:Mine"}, threads=1)
    assert 0.7 < found.bins[0].mean < 1.4


def test_targets(tmp_path):
    (tmp_path / "halos.csv").write_text("mvir,cvir\n2e11,10\n2.5e11,8\n2e12,7\n")
    keys = {"mass_units": "Msun", "redshift": 0.0, "noise": "none", "cosmology": data.CosmologySettings(**COSMOLOGY)}
    (source,) = data.expand_source(source=str(tmp_path))
    settings = data.TargetSettings(source=source, **keys)
    target = data.load_target(settings=settings)
    assert target.counts.sum() == 3 and target.counts.shape == (len(target.mass_bins), 40)
    assert data.Target.from_dict(target.to_dict()) == target
    assert "halos.csv" in target.describe() and "halos.csv" in data.describe_source(settings)
    fields = (target.mass_bins, target.concentration_edges, target.counts, "vir", 0.0, model.COCO, 0.0, 0.0, None, 0.0)
    assert data.Target("mine", "Mine", False, "none", *fields, ("a note",)).label == "Mine"
    assert data.read_halos(settings)["concentration"].tolist() == pytest.approx([10, 8, 7])
    assert data.read_text(path=source).startswith("mvir")

    (tmp_path / "tree_0_0_0.dat").write_text(TREES)
    branches = data.read_main_branches(data.TargetSettings(source=str(tmp_path / "tree_0_0_0.dat")))
    assert isinstance(branches, data.MainBranches) and branches.scale_factors.tolist() == [0.5, 1]
    assert branches.mass[0] == pytest.approx([5e11, 1e12]) and branches.scale_radius.shape == (1, 2)

    with h5py.File(tmp_path / "spins.hdf5", "w") as file:
        file.create_group("simulation0001").update({"spin": [0.01, 0.02, 0.04], "count": [1.0, 5.0, 2.0]})
    spins = data.read_spin_distribution(path=tmp_path / "spins.hdf5")
    assert isinstance(spins, data.SpinDistribution) and spins.counts.sum() == 8 and "8 halos" in spins.describe()

    with pytest.raises(data.DataError):
        data.add_coco(path=source)
    with pytest.raises(data.DataError):
        data.fetch_coco(url=(tmp_path / "halos.csv").as_uri())


def test_sampling_any_posterior(seed, tmp_path):
    priors = {"x": chains.Uniform(-5, 5), "y": chains.Normal(0, 1, -9, 9), "idle": chains.LogUniform(1, 10)}
    for prior in priors.values():
        assert isinstance(prior, chains.Prior) and prior.moments()[1] > 0
        assert np.isfinite(prior.log_density(prior.quantile(np.array([0.5])))).all()

    def residuals(points):
        return (points[:, :1] - 1) / 0.5

    posterior = chains.Posterior(priors, lambda points: -0.5 * residuals(points)[:, 0] ** 2, ("idle",))
    mode = chains.find_mode(priors, residuals, np.array([0.0, 0.0, 2.0]), inert=("idle",), bounds=None)
    approximation = chains.approximate(posterior, chains.Mode(mode.point, mode.covariance), seed)
    approximation = chains.Approximation.from_dict(approximation.to_dict())
    start = chains.Approximation(approximation.mean, approximation.factor).draw(posterior, 16, seed, spread=1.5)
    rules, reports = chains.StoppingRules(("x",), 1.2, 300, 60, 2000, 0.05, 2), []
    options = {"checkpoint": chains.Checkpoint(tmp_path), "checkpoint_interval": 5.0, "stop": None}
    begun = chains.Chains.begin(posterior.names, start, {"mine": 1})
    done, verdict = chains.sample(
        posterior, begun, rules, seed=seed, approximation=approximation, report=reports.append, **options
    )
    assert isinstance(verdict, chains.Assessment) and verdict.converged and verdict.reason == "converged"
    assert verdict.least_ess == verdict.ess["x"] >= 300 and verdict.tau["x"] > 0
    assert max(verdict.r_hat["y"], verdict.gelman_rubin["x"]) <= 1.2
    assert chains.assess(done, rules).burn_in == chains.Assessment(done, rules).burn_in == verdict.burn_in
    assert done.draws[verdict.burn_in :, :, 0].mean() == pytest.approx(1, abs=5 * 0.5 / math.sqrt(300))
    assert isinstance(reports[-1], chains.Progress) and reports[-1].step == len(done.draws)
    assert chains.Checkpoint(tmp_path).exists() and chains.Checkpoint(folder=tmp_path).load().metadata == {"mine": 1}
    with pytest.raises(chains.ChainError):
        chains.Checkpoint(tmp_path).save(chains.Chains.begin(posterior.names, start + 0.01))


def test_a_fit_from_python(seed, tmp_path):
    free = tomllib.loads(calibrate.config_text(config="quick"))["parameters"]
    fixed = {f"parameters.{name}": prior["normal"][0] for name, prior in free.items() if "normal" in str(prior)}
    settings = TINY | fixed | {"seed": seed, "sampler.chains": 8, "sampler.ess": 5, "likelihood.tolerance": 10}
    settings |= {"trees.resolution": 0.02, "parameters.b.uniform": [0, 2], "parameters.gamma.uniform": [0, 4]}
    settings |= {"sampler.r_hat": 10, "sampler.min_steps": 20}  # so few trees mix slowly, and no value matters here
    config = calibrate.load_config("quick", target="coco-summary", settings=settings | {"sampler.max_steps": 5})
    assert isinstance(config, calibrate.Config) and config.to_dict()["trees"]["count"] == config.trees.count == 200
    quietly, folder = {"threads": 1, "progress": False}, tmp_path / "run"
    assert not calibrate.run(config, folder, target=None, settings=None, resume=False, **quietly).converged
    result = calibrate.resume(folder, target="coco-summary", settings={"sampler.max_steps": 300}, **quietly)
    assert isinstance(result, calibrate.Result) and result.converged and result.folder == folder
    assert calibrate.status(path=folder).summary["parameters"]["b"]["mean"] == pytest.approx(result.draws["b"].mean())
    assert all(path.exists() for path in calibrate.plot(folder, ["b"], format="svg", out=tmp_path / "plots"))
    assert tmp_path / "tex" / "table.tex" in calibrate.export(folder, out=tmp_path / "tex")
    rows = calibrate.compare([folder, folder], ["b"], out=tmp_path / "both", format="png")
    assert rows[0]["chi2"] == result.summary["chi2"]

    best = calibrate.Prediction.from_dict(result.summary["best_fit"])
    again = calibrate.predict(config, best.parameters, target="coco-summary", settings={}, threads=1)
    assert again.to_dict()["trees"] == again.trees == 200 and math.isfinite(again.chi2)
    band = calibrate.Predictor(folder, draws=3, threads=1).relation(1e12, 30)
    assert band["median_concentration_low"] <= band["median_concentration_high"]
    with pytest.raises(calibrate.InputError):
        calibrate.run(config, folder, **quietly)


def test_predictions_from_python(tmp_path):
    predictor = calibrate.Predictor("quick", {"b": 0.7}, cosmology={"sigma8": 0.83}, settings=TINY, draws=2, threads=1)
    assert predictor.cosmology.sigma8 == 0.83
    noise = {"particle_mass": 1e7, "noise": "rockstar"}
    halos = predictor.catalogue(None, 20, mass_range=(1e11, 1e12), redshift=0.5, definition="200c", **noise)
    assert {"halo", "mass", "concentration", "scale_radius", "spin", "formation_time"} <= set(halos)
    assert set(predictor.histories(1e12, 5, redshifts=[0, 0.5], definition="vir")["redshift"]) == {0, 0.5}
    relation = predictor.relation([1e11, 1e12], 30, redshift=0.0, definition="200m")
    assert len(calibrate.Table.stack([relation, relation])["mean_concentration"]) == 4
    assert calibrate.Table({"a": [1, 2], "b": "x"}).to_csv() == "a,b\n1,x\n2,x\n"
    assert halos.write(path=tmp_path / "halos.hdf5").exists()

    options = {"target": "coco-summary", "nbody": (), "format": "png", "threads": 1, "progress": False}
    assert tmp_path / "virial-ratio.csv" in calibrate.reproduce(tmp_path, ["virial-ratio"], settings=TINY, **options)
    with pytest.raises(calibrate.Unfinished):
        calibrate.reproduce(tmp_path, ["posterior"], settings=TINY | {"sampler.max_time": 1e-3}, **options)


def test_a_configuration_file_with_every_key(tmp_path):
    path = Path(__file__).with_name("every-key-0.1.0.toml")
    given, loaded = tomllib.loads(path.read_text()), calibrate.load_config(path).to_dict()
    for table in ("model", "trees", "likelihood", "sampler", "parameters"):
        assert given[table].items() <= loaded[table].items()
    assert set(given["target"]) <= set(loaded["target"]) and loaded["seed"] == 7
    assert set(given["parameters"]) <= set(tomllib.loads(calibrate.config_text(path))["parameters"])
    for preset in ("quick", "paper", "extended", "ludlow", "multidark"):
        assert calibrate.load_config(preset).trees.count >= 1000


@pytest.mark.parametrize(
    "line",
    [
        "init quick",
        "data show coco-summary --config quick --set target.error_floor=0.1",
        "predict quick --target coco-summary --param b=0.7 --set trees.count=200 --json --threads 1",
        "catalogue quick --mass-range 1e11 1e12 --count 5 --redshift 1 --definition 200c --particle-mass 1e7 "
        "--noise coco --param b=0.7 --cosmology sigma8=0.83 --set seed=2 --draws 4 --out halos.csv --threads 1",
        "histories --mass 1e12 --count 5 --redshift 0,1 --definition vir",
        "relation --mass 1e11,1e12 --count 20 --redshift 0.5",
    ],
    ids=lambda line: line.split()[0],
)
def test_a_command_line(halocal, line):
    done = halocal(*line.split())
    assert done.returncode == 0 and done.stdout
