import csv
import json
import os
import subprocess
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from halocal.calibrate import Predictor, load_config, score
from halocal.calibrate.config.loading import load_targets
from halocal.calibrate.predictions.scoring.cells import cells_of
from halocal.calibrate.predictions.scoring.peers import PEERS, peer_medians
from halocal.model import MULTIDARK

COARSE = {"trees.resolution": 0.02}
EDGES = np.linspace(0, 2, 21)


def write_target(path, concentrations, log10_mass, **keys):
    """A table of counts in one narrow mass bin, in the MultiDark cosmology."""
    keys |= {name: getattr(MULTIDARK, name) for name in ("omega_m", "omega_b", "H0", "sigma8", "ns")}
    lines = [f"# {key} = {value}" for key, value in (keys | {"mass_units": "Msun"}).items()]
    lines.append("log10_mass_min, log10_mass_max, log10_c_min, log10_c_max, count")
    for low, high, count in zip(EDGES, EDGES[1:], np.histogram(np.log10(concentrations), EDGES)[0], strict=False):
        lines.append(f"{log10_mass - 0.01}, {log10_mass + 0.01}, {low}, {high}, {count}")
    path.write_text("\n".join(lines) + "\n")
    return path


@pytest.mark.parametrize("definition", ["vir", "200c", "200m"])
def test_a_model_scores_its_own_catalogue_within_the_sampling_error(definition, tmp_path, seed):
    """The catalogue draws its noise and added scatter at random, where the score convolves with them."""
    settings = COARSE | {"seed": seed}
    predictor = Predictor("universal", cosmology=MULTIDARK, settings=settings, draws=2, threads=1)
    halos = predictor.catalogue(1e13, 4000, redshift=1.0, definition=definition, particle_mass=2e10, relaxed=True)
    crossing_time = 2 * 977.8 / np.sqrt(4 / 3 * np.pi * 4.301e-9 * MULTIDARK.halo_density(1.0))
    keys = {"redshift": 1.0, "mass_definition": definition, "relaxation_time": 1.25 * crossing_time}
    keys |= {"particle_mass": "2e10 Msun", "noise_amplitude": -0.95}
    target = write_target(tmp_path / "own.csv", halos["concentration"], 13.0, **keys)
    (errors,) = score("universal", target=target, settings=settings, count=4000, threads=1).families.values()
    assert errors["model"] < 5 * errors["sampling_error"] < 0.015
    assert errors["model_scatter"] < 5 * errors["sampling_error"]
    assert all(errors[name] < 0.15 for name in PEERS)

    (worse,) = score("universal", {"b": 0.4}, target=target, settings=settings, count=100, threads=1).families.values()
    assert worse["model"] > 0.1


def test_cells_and_peers_agree_with_an_independent_measurement(nbody_data):
    folders = [nbody_data / "suites" / name for name in ("MDPL/HugeMDPL", "COZMIC/MilkyWay/resolutionX8/WDM:3keV:bump")]
    cells = [cell for target in load_targets(load_config(target=folders)) for cell in cells_of(target)]
    with (nbody_data / "suites" / "cells.csv").open() as file:
        rows = {
            (r["suite"], r["matter"], float(r["redshift"]), float(r["log10_mass_min"])): r for r in csv.DictReader(file)
        }
    keys = [
        (cell.target.suite, cell.target.matter, cell.target.redshift, round(cell.log10_edges[0], 2)) for cell in cells
    ]

    def listed(name):
        return [float(rows[key][name]) for key in keys]

    assert len(cells) == 14
    assert_allclose([cell.measured.median for cell in cells], listed("median"), atol=1e-4)
    assert_allclose([cell.measured.scatter for cell in cells], listed("scatter"), atol=0.007)
    assert_allclose(np.log10([cell.mass for cell in cells]), listed("log10_mass"), atol=0.003)
    for name, medians in peer_medians(cells).items():
        assert_allclose(medians, listed(name), atol=0.005)


def test_the_shipped_posterior_beats_every_peer_on_multidark(nbody_data, seed):
    settings = {"trees.resolution": 0.01, "seed": seed}
    errors = score(target=nbody_data / "suites/MDPL", settings=settings, count=200, threads=1).families["MultiDark"]
    assert errors["cells"] == 37
    assert errors["model"] < min(errors[name] for name in PEERS)
    assert errors["model_scatter"] < 0.015


def test_peers_get_a_warm_spectrum_and_leave_colossus_as_it_was():
    from colossus.cosmology import cosmology

    before = cosmology.current_cosmo
    cold = cells_of(load_targets(load_config())[0])[0]
    warm = cold._replace(target=replace(cold.target, cosmology=replace(cold.target.cosmology, wdm_mass=2.0)))
    in_cold, in_warm = peer_medians([cold, warm])["ludlow16"]
    assert in_warm < in_cold - 0.1
    assert cosmology.current_cosmo is before


def test_the_command_writes_its_files_and_nothing_in_the_home_folder(command, tmp_path):
    home = tmp_path / "home"
    home.mkdir()
    elsewhere = {name: os.environ.get(name, str(tmp_path / "caches")) for name in ("XDG_CACHE_HOME", "MPLCONFIGDIR")}
    arguments = "score", "quick", "--count", "50", "--set", "trees.resolution=0.02", "--json", "--threads", "1"
    environment = os.environ | elsewhere | {"HOME": str(home)}
    done = subprocess.run([*command, *arguments], cwd=tmp_path, env=environment, capture_output=True, check=True)
    (errors,) = json.loads(done.stdout)["families"].values()
    with (tmp_path / "score" / "score.csv").open() as file:
        residuals = [float(row["model"]) - float(row["median"]) for row in csv.DictReader(file)]
    assert errors["model"] == pytest.approx(np.sqrt(np.mean(np.square(residuals))), abs=1e-5)
    assert (tmp_path / "score" / "score.png").read_bytes().startswith(b"\x89PNG")
    assert list(home.iterdir()) == []


def test_a_run_is_scored_at_its_posterior_mean_on_its_own_targets(finished, small):
    means = {name: draws.mean() for name, draws in finished.draws.items()}
    of_run, at_mean = score(finished.folder, count=50, threads=1), score(small, means, count=50, threads=1)
    assert_allclose(of_run.cells["model"], at_mean.cells["model"], atol=1e-5)


def test_too_few_trees_are_refused(refusal):
    assert "--count" in refusal("score", "quick", "--count", "3")


def test_progenitors_are_scored_and_drawn_and_other_trees_score_worse(nbody_data, tmp_path, seed):
    settings = COARSE | {"target.kinds": "progenitors", "trees.count": 600, "seed": seed}
    target = nbody_data / "assembly/MDPL/HugeMDPL"
    card, slow = (score("universal", given, target=target, settings=settings, threads=1) for given in ({}, {"G0": 0.3}))
    assert slow.comparisons[0].chi2 > 3 * card.comparisons[0].chi2
    assert f"{card.comparisons[0].chi2:.1f}" in str(card)
    assert card.to_dict()["progenitors"][card.comparisons[0].label]["chi2"] == card.comparisons[0].chi2
    assert [path.name for path in card.write(tmp_path / "score") if path.exists()] == ["progenitors.png"]


def test_trees_that_are_also_a_catalogue_keep_their_cells(tmp_path, seed):
    random = np.random.default_rng(seed)
    lines = ["#scale(0) id(1) desc_id(2) pid(3) mvir(4) rvir(5) rs(6) mmp?(7)", "#Consistent Trees Version 1.01"]
    for tree, (mass, radius) in enumerate(
        zip(10 ** random.uniform(12, 12.2, 400), random.lognormal(3, 0.2, 400), strict=True)
    ):
        for step, scale in enumerate((1.0, 0.6, 0.3)):
            lines.append(
                f"{scale} {3 * tree + step} {3 * tree + step - 1 if step else -1} -1 {mass * scale**2} 210 {radius} 1"
            )
    (path := tmp_path / "tree_0_0_0.dat").write_text("\n".join(lines) + "\n")
    settings = {
        f"target.cosmology.{key}": getattr(MULTIDARK, key) for key in ("omega_m", "omega_b", "H0", "sigma8", "ns")
    }
    settings |= COARSE | {"target.particle_mass": 1e8, "target.redshift": 0.0, "target.relaxation_time": 0.0}
    both = score(target=path, settings=settings, count=50, threads=1)
    binned = score(target=path, settings=settings | {"target.kinds": "concentrations"}, count=50, threads=1)
    assert both.families == binned.families != {}
    assert (both.halos["measured"].size, binned.single_halos) == (400, {})


def test_a_preset_is_scored_on_what_has_been_fetched(nbody_data, halocal, refusal, monkeypatch, caplog):
    assert "halocal data fetch suites" in refusal("score")
    monkeypatch.setattr(
        "halocal.data.published.manifest.find_branches", lambda: nbody_data / "halos/vsmdpl_branches.h5"
    )
    done = halocal("score", "--json", "--threads", 1)
    assert [each["halos"] for each in json.loads(done.stdout)["halos"].values()] == [3188]
    assert all(f"The {kind} are left out" in caplog.text for kind in ("concentrations", "progenitors", "spins"))
    assert "halocal data fetch assembly" in refusal("score", "--set", "target.kinds=halos,spins")
