import csv
import json

import h5py
import numpy as np
import pytest

from halocal.calibrate import reproduce
from halocal.calibrate.paper import FIGURES
from halocal.calibrate.paper.evolution import correlate, gao_concentration
from halocal.model import MULTIDARK
from halocal.model.profiles import convert_nfw


def columns(path, source):
    rows = [row for row in csv.DictReader(path.read_text().splitlines()) if row["source"].startswith(source)]
    names = list(rows[0])
    return {name: np.array([row[name] for row in rows], float) for name in names[1 : names.index("model_name")]}


@pytest.fixture
def trees_file(tmp_path, seed):
    """consistent-trees output in which ln r_s keeps 80% of its memory a snapshot, and c falls with spin."""
    random, scales = np.random.default_rng(seed), (1.0, 0.9, 0.8, 0.7)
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


def test_every_figure_is_written_with_its_numbers_and_the_users_trees(trees_file, tmp_path, seed):
    names = [name for name in FIGURES if not name.startswith("posterior")]
    settings = {"trees.count": 600, "seed": seed}
    reproduce(tmp_path, names, nbody=[trees_file], settings=settings, threads=1, progress=False)
    for name in names:
        assert (tmp_path / f"{name}.png").read_bytes().startswith(b"\x89PNG")
        assert len((tmp_path / f"{name}.csv").read_text().splitlines()) > 10

    measured = columns(tmp_path / "autocorrelation.csv", "tree_0")
    assert measured["correlation"] == pytest.approx([0.512, 0.64, 0.8, 1], abs=4 * 0.74 / 20)
    assert np.nanmean(columns(tmp_path / "virial-ratio.csv", "tree_0")["virial_ratio"]) == pytest.approx(1.14)
    spin = columns(tmp_path / "spin.csv", "tree_0")
    known = np.isfinite(spin["p50"])
    assert spin["p50"][known] == pytest.approx(10.15 * (spin["spin"][known] / 0.04) ** -0.2, rel=0.03)
    ours, published = (columns(tmp_path / "table1.csv", source)["mean"] for source in ("walk", "published"))
    assert ours == pytest.approx(published, abs=0.01 + 4 * 0.11 / np.sqrt(300 / 7))  # half the trees are shared evenly
    klypin, walk = (
        columns(tmp_path / "relation.csv", source)["mean_concentration"][6:11] for source in ("klypin", "walk")
    )
    assert walk == pytest.approx(klypin, rel=0.12 + 4 * 0.25 / np.sqrt(30))  # the fit's own offset, and 30 trees


def test_published_branches_are_drawn_beside_both_models_at_their_own_lags(tmp_path, seed):
    """They end at two times, and their offset from the mean relation keeps 80% of its memory a step."""
    random, count = np.random.default_rng(seed), 800
    scale = np.tile([[1.0], [0.8]], (count // 2, 1)) * np.exp(-0.2 * np.arange(4))
    offset = random.multivariate_normal(np.zeros(4), 0.8 ** np.abs(np.subtract.outer(range(4), range(4))), count)
    concentration_200c = gao_concentration(1e11, scale, MULTIDARK.h) * np.exp(0.1 * offset)
    density = MULTIDARK.halo_density(1 / scale - 1) / MULTIDARK.halo_density(1 / scale - 1, "200c")
    concentration, growth = convert_nfw(concentration_200c, density)
    with h5py.File(path := tmp_path / "branches.h5", "w") as file:
        file["ptr"], file["t"] = 4 * np.arange(count + 1), scale.reshape(-1, 1)
        file["x"] = np.column_stack([np.log10(1e11 * growth * MULTIDARK.h).ravel(), concentration.ravel()])
        file.attrs.update(box="VSMDPL", mass_dark=6.2e6)
    settings = {"trees.count": 400, "trees.resolution": 0.02, "seed": seed}
    reproduce(tmp_path, ["autocorrelation"], nbody=[path], settings=settings, threads=1, progress=False)
    measured = columns(tmp_path / "autocorrelation.csv", "VSMDPL")["correlation"]
    assert measured[np.isfinite(measured)] == pytest.approx([0.512, 0.64, 0.8, 1], abs=4 * 0.74 / count**0.5)
    for model in ("walk", "universal"):
        assert 0.3 < columns(tmp_path / "autocorrelation.csv", f"{model} like")["correlation"][-2] < 1


def test_what_an_nbody_file_does_not_say_is_asked_for_by_its_own_key(trees_file, refusal):
    trees_file.write_text(trees_file.read_text().replace("; h0 = 0.678", ""))
    assert "nbody.cosmology.H0" in refusal("reproduce", "--figure", "virial-ratio", "--nbody", trees_file)


@pytest.mark.usefixtures("no_figures")
def test_fits_that_stop_early_hold_up_no_figure_and_are_continued_by_the_same_command(halocal, tmp_path, seed):
    settings = f"seed={seed}", "trees.count=500", "trees.resolution=0.03", "sampler.ess=100", "sampler.min_steps=20"
    line = ["reproduce", "--threads", 1, *(word for setting in settings for word in ("--set", setting))]
    figures = "posterior-einasto,posterior-ludlow,virial-ratio"
    stopped = halocal(*line, "--figure", figures, "--set", "sampler.max_time=0.001")
    assert stopped.returncode == 3
    assert "posterior-einasto is not drawn" in stopped.stderr and "posterior-ludlow is not drawn" in stopped.stderr
    assert stopped.stderr.index("Figure virial-ratio") < stopped.stderr.index("Figure posterior-einasto")
    assert [path.name for path in (tmp_path / "figures").glob("*.png")] == ["virial-ratio.png"]

    finished = halocal(*line, "--figure", "posterior-einasto")
    assert finished.returncode == 0
    warnings = json.loads((tmp_path / "figures" / "runs" / "einasto" / "summary.json").read_text())["warnings"]
    assert warnings and all(warning in " ".join(finished.stderr.split()) for warning in warnings)
    draw = next(csv.DictReader((tmp_path / "figures" / "posterior-einasto.csv").read_text().splitlines()))
    assert list(draw)[:3] == ["target", "b", "gamma"]
    assert (draw["target"], draw["cosmology"], draw["model_changes"]) == (
        "COCO (summary)",
        "coco",
        "model.profile=einasto",
    )


def test_each_fit_has_a_time_limit_though_none_is_given(halocal, monkeypatch):
    monkeypatch.setattr("halocal.calibrate.paper.posteriors.FIT_SECONDS", 0.001)
    stopped = halocal("reproduce", "--figure", "posterior", "--set", "trees.count=500")
    assert stopped.returncode == 3 and "sampler.max_time" in stopped.stderr


def test_correlations_skip_what_is_not_measured(seed):
    radii = np.random.default_rng(seed).normal(size=(50, 3)).cumsum(axis=1)
    radii[:20, 0] = np.nan
    expected = [np.corrcoef(radii[20:, 0], radii[20:, 2])[0, 1], np.corrcoef(radii[:, 1], radii[:, 2])[0, 1], 1]
    assert correlate(radii, np.ones(50)) == pytest.approx(expected)
