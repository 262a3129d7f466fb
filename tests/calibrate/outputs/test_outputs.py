import csv
import json
import tomllib
import warnings

import numpy as np
import pytest
from scipy import stats

from halocal.calibrate import export, run
from halocal.calibrate.outputs.corner_plot import REGIONS, corner_figure, density
from halocal.data.published.coco import SUMMARY_CHECKSUM


def test_a_run_writes_its_results_and_says_that_the_model_is_rejected(finished):
    summary = json.loads((finished.folder / "summary.json").read_text())
    assert summary["converged"] and summary["target"] == "coco-summary"
    assert summary["parameters"]["b"]["ess"] >= 150
    assert summary["parameters"]["b"]["tree_error"] > 0
    assert [summary["parameters"][name]["verdict"] for name in ("b", "a", "A")] == ["constrained", "prior", "inert"]
    assert summary["goodness_of_fit"]["p_value"] < 0.01
    assert any("reject this model" in warning for warning in summary["warnings"])
    for name in ("corner", "fit", "trace", "priors"):
        assert (finished.folder / f"{name}.png").read_bytes().startswith(b"\x89PNG")


def test_inert_parameters_keep_their_priors(finished):
    known = {"A": stats.norm(0.310, 0.003), "orbit_B_low_low": stats.truncnorm(-0.049 / 0.055, np.inf, 0.049, 0.055)}
    for name, prior in known.items():
        assert stats.kstest(np.unique(finished.draws[name]), prior.cdf).pvalue > 5e-5


def test_arviz_reads_the_draws_and_their_provenance(finished, seed):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        import arviz

        data = arviz.from_netcdf(finished.folder / "posterior.nc")
    assert np.array_equal(data.posterior["gamma"], finished.draws["gamma"])
    attributes = data.posterior.attrs
    assert (attributes["seed"], attributes["target_sha256"]) == (seed, SUMMARY_CHECKSUM)
    assert tomllib.loads(attributes["config"])["trees"]["count"] == 1200
    assert "numpy" in json.loads(attributes["versions"])


def test_getdist_loads_the_export_and_gives_the_same_means(finished, tmp_path):
    import getdist

    export(finished.folder, tmp_path)
    samples = getdist.loadMCSamples(str(tmp_path / "chains"), no_cache=True)
    for name, entry in finished.summary["parameters"].items():
        assert samples.mean(name) == pytest.approx(entry["mean"], rel=1e-9)
    assert "summary" in (tmp_path / "table.tex").read_text()
    assert "Johnson" in (tmp_path / "references.bib").read_text()


def test_the_latex_table_gives_the_mean(finished, tmp_path):
    export(finished.folder, tmp_path)
    row = next(line for line in (tmp_path / "table.tex").read_text().splitlines() if line.startswith(r"$\gamma$"))
    entry = finished.summary["parameters"]["gamma"]
    assert float(row.split("$")[3].split()[0]) == pytest.approx(entry["mean"], abs=entry["sd"] / 20)


def test_contours_are_the_ellipses_of_a_normal_distribution(seed):
    """Over 40 seeds, the area of the outermost is 1.2% low and scatters by 1.6%."""
    covariance = np.array([[1.0, 2.7], [2.7, 9.0]])
    grid, smooth, levels = density(np.random.default_rng(seed).multivariate_normal([1, 5], covariance, 40000), 13000)
    radius = np.einsum("i...,ij,j...->...", *(offset := (grid.T - [1, 5]).T, np.linalg.inv(covariance), offset))
    for level, share in zip(levels, REGIONS, strict=True):
        assert 2 * radius[smooth > level].mean() == pytest.approx(stats.chi2(2).ppf(share), rel=0.08)


def test_plot_redraws_any_parameters_as_pdf(halocal, refusal, finished, tmp_path):
    assert halocal("plot", finished.folder, "--param", "G0", "--format", "pdf", "--out", "new").returncode == 0
    assert (tmp_path / "new" / "corner.pdf").read_bytes().startswith(b"%PDF")
    assert "Did you mean 'gamma'" in refusal("plot", finished.folder, "--param", "gama")


def test_compare_prefers_the_better_model(halocal, refusal, small, finished, copy_of_run, no_figures, tmp_path):
    settings = {"parameters.gamma": 0.0, "parameters.b.uniform": [1.5, 2.0], "sampler.max_steps": 40}  # a bad fit
    run(small, tmp_path / "worse", settings=settings, threads=1, progress=False)
    assert halocal("compare", finished.folder, "worse").returncode == 0
    published, worse = csv.DictReader((tmp_path / "comparison" / "comparison.csv").read_text().splitlines())
    assert float(published["delta_dic"]) == 0
    assert float(worse["delta_dic"]) > 20
    record = json.loads((copy_of_run / "run.json").read_text())
    record["targets"][0]["counts"][0][20] *= 2
    (copy_of_run / "run.json").write_text(json.dumps(record))
    assert "differ in their data" in refusal("compare", finished.folder, copy_of_run)
    record["targets"][0]["counts"][0][20] /= 2
    record["config"]["likelihood"]["shift"] = 0.01
    (copy_of_run / "run.json").write_text(json.dumps(record))
    assert "differ in likelihood.shift (0.0 and 0.01)" in refusal("compare", finished.folder, copy_of_run)


@pytest.mark.parametrize("low, high", [(0.099, 0.2), (0.0, 1.0), (-3.0, 7.1), (780.0, 1310.0)])
def test_every_axis_of_a_corner_plot_has_two_ticks_to_give_its_scale(low, high):
    draws = np.linspace(low, high, 200)[:, None]
    (axes,) = corner_figure([draws], ["x"], [(low, high)], ["run"], 200).axes
    assert 2 <= len(axes.get_xticks()) <= 6
