import csv

import numpy as np
import pytest

from halocal.calibrate import reproduce
from halocal.calibrate.paper import FIGURES
from halocal.calibrate.paper.evolution import correlate


def columns(path, source):
    rows = [row for row in csv.DictReader(path.read_text().splitlines()) if row["source"].startswith(source)]
    return {name: np.array([row[name] for row in rows], float) for name in rows[0] if name != "source"}


@pytest.fixture
def trees_file(tmp_path):
    """consistent-trees output in which ln r_s keeps 80% of its memory a snapshot, and c falls with spin."""
    random, scales = np.random.default_rng(0), (1.0, 0.9, 0.8, 0.7)
    lines = [
        "#scale(0) id(1) desc_scale(2) desc_id(3) num_prog(4) pid(5) mvir(6) rvir(7) rs(8) mmp?(9) Spin(10) T/|U|(11)",
        "#Omega_M = 0.307; Omega_L = 0.693; h0 = 0.678",
        "#Units: Masses in Msun / h",
        "#Consistent Trees Version 1.01",
        "400",
    ]
    for tree in range(400):
        lines.append(f"#tree {10 * tree}")
        offset = random.normal()
        for step, scale in enumerate(scales):
            descendant = f"{scales[step - 1]} {10 * tree + step - 1}" if step else "0 -1"
            radius, spin = 20 * np.exp(0.1 * offset), 0.04 * np.exp(0.5 * offset)
            lines.append(f"{scale} {10 * tree + step} {descendant} {int(step < 3)} -1 1e12 203 {radius} 1 {spin} 0.57")
            offset = 0.8 * offset + 0.6 * random.normal()
    path = tmp_path / "tree_0_0_0.dat"
    path.write_text("\n".join(lines) + "\n")
    return path


def test_every_figure_is_written_with_its_numbers_and_the_users_trees(trees_file, tmp_path):
    names = [name for name in FIGURES if not name.startswith("posterior")]
    reproduce(tmp_path, names, nbody=[trees_file], settings={"trees.count": 600}, progress=False)
    for name in names:
        assert (tmp_path / f"{name}.png").read_bytes().startswith(b"\x89PNG")
        assert len((tmp_path / f"{name}.csv").read_text().splitlines()) > 10

    measured = columns(tmp_path / "autocorrelation.csv", "tree_0")
    assert measured["correlation"] == pytest.approx([0.512, 0.64, 0.8, 1], abs=3.5 * 0.74 / 20)
    assert np.nanmean(columns(tmp_path / "virial-ratio.csv", "tree_0")["virial_ratio"]) == pytest.approx(1.14)
    spin = columns(tmp_path / "spin.csv", "tree_0")
    known = np.isfinite(spin["p50"])
    assert spin["p50"][known] == pytest.approx(10.15 * (spin["spin"][known] / 0.04) ** -0.2, rel=0.03)
    ours, published = (columns(tmp_path / "table1.csv", source)["mean"] for source in ("walk", "published"))
    assert ours == pytest.approx(published, abs=0.05)
    klypin, walk = (
        columns(tmp_path / "relation.csv", source)["mean_concentration"][6:11] for source in ("klypin", "walk")
    )
    assert walk == pytest.approx(klypin, rel=0.25)


def test_what_an_nbody_file_does_not_say_is_asked_for_by_its_own_key(trees_file, refusal):
    trees_file.write_text(trees_file.read_text().replace("#Units: Masses in Msun / h\n", ""))
    assert "nbody.mass_units" in refusal("reproduce", "--nbody", trees_file)


def test_a_posterior_that_stops_early_is_continued_by_the_same_command(halocal, tmp_path):
    settings = (
        "trees.count=500",
        "trees.resolution=0.03",
        "sampler.ess=100",
        "sampler.min_steps=20",
        "likelihood.tolerance=10",
    )
    line = [
        "reproduce",
        "--figure",
        "posterior-einasto",
        *(word for setting in settings for word in ("--set", setting)),
    ]
    assert halocal(*line, "--set", "sampler.max_time=0.001").returncode == 3
    assert halocal(*line).returncode == 0
    assert (tmp_path / "figures" / "posterior-einasto.csv").read_text().startswith("target,b,gamma\nCOCO (summary),")


def test_correlations_skip_what_is_not_measured():
    radii = np.random.default_rng(0).normal(size=(50, 3)).cumsum(axis=1)
    radii[:20, 0] = np.nan
    expected = [np.corrcoef(radii[20:, 0], radii[20:, 2])[0, 1], np.corrcoef(radii[:, 1], radii[:, 2])[0, 1], 1]
    assert correlate(radii, np.ones(50)) == pytest.approx(expected)
