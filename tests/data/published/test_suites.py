import csv
import hashlib
import shutil
import threading
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler

import h5py
import numpy as np
import pytest

from halocal.data import DataError, TargetSettings, add_suites, expand_source, fetch_suites, load_target
from halocal.data.published import manifest
from halocal.model.cosmology import MULTIDARK, SYMPHONY

PROFILE = np.array([1, 30, 60, 9])


def write_host(
    root, host="Halo001", simulation="Symphony LMC CDM", redshift="0.000", halos=(5, 2, 0, 0.01), first=8.25
):
    family, suite, matter = simulation.split()
    path = (
        root / family / suite / "resolutionX1" / matter / host / f"concentrationDistributionFunction_z{redshift}.hdf5"
    )
    path.parent.mkdir(parents=True, exist_ok=True)
    with h5py.File(path, "w") as file:
        group = file.create_group("simulation0001")
        group.attrs.update(description=f"Halos for the {simulation} z{redshift} simulation", timestamp=host)
        group["concentration"], group["mass"] = (
            10 ** np.arange(0.25, 2, 0.5),
            10 ** (first + 0.5 * np.arange(len(halos))),
        )
        group["count"] = np.outer(PROFILE, halos).round()
        group.create_group("simulation").attrs["massParticle"] = 5.0354e4
        group.create_group("cosmology").attrs.update(HubbleConstant=67.36, OmegaMatter=0.3153, OmegaDarkEnergy=0.6847)
    return path


def write_transfer(root, matter):
    (root / "transfer").mkdir(parents=True)
    wavenumber = np.geomspace(1e-5, 330, 300)
    with h5py.File(path := root / "transfer" / f"transferFunction_COZMIC_{matter}.hdf5", "w") as file:
        cold = np.sqrt(SYMPHONY.power(wavenumber) / wavenumber**0.96)
        file["wavenumber"], file["darkMatter/transferFunctionZ99"] = wavenumber, cold * np.sinc(wavenumber / 40) ** 3
    return path


def load_all(source, **keys):
    return [
        load_target(TargetSettings(source=each, **keys)) for each in expand_source(str(source), TargetSettings(**keys))
    ]


def test_the_hosts_of_a_zoom_suite_are_added_up_and_cut(tmp_path):
    write_host(tmp_path)
    write_host(tmp_path, "Halo002", halos=(9, 7, 1, 1), first=7.75)
    write_host(tmp_path, redshift="4.000", halos=(1, 1))
    (tmp_path / "cells.csv").write_text("suite,median\n")
    (target,) = load_all(tmp_path)
    assert target.mass_bins.tolist() == [[8.5, 9.0]] and target.counts.tolist() == [(3 * PROFILE).tolist()]
    assert (target.family, target.suite, target.matter) == ("Symphony", "Symphony-LMC-X1", "CDM")
    assert (target.cosmology, target.mass_definition) == (SYMPHONY, "vir")
    radius = SYMPHONY.halo_radius(1e12, 0.0)
    assert target.relaxation_time == pytest.approx(1.25 * 2 * np.sqrt(radius**3 / 4.30092e-9 / 1e12) * 977.79, rel=1e-4)
    assert [each.redshift for each in load_all(tmp_path, min_halos=50)] == [0, 4]


def test_a_host_that_is_there_twice_is_refused(tmp_path):
    path = write_host(tmp_path)
    shutil.copytree(path.parent, path.parent.with_name("copy"))
    with pytest.raises(DataError, match="twice"):
        load_all(tmp_path)


def test_boxes_stand_alone_and_bigmdpl_only_today(tmp_path):
    for box, redshift in [("BigMDPL", "0.000"), ("BigMDPL", "1.000"), ("SMDPL", "1.000")]:
        path = write_host(tmp_path, "only", f"MDPL {box} CDM", redshift)
    targets = load_all(tmp_path)
    assert [(each.suite, each.redshift, each.cosmology) for each in targets] == [
        ("BigMDPL", 0, MULTIDARK),
        ("SMDPL", 1, MULTIDARK),
    ]
    assert load_all(shutil.copy(path, tmp_path / "renamed.hdf5")) == targets[1:]


def test_other_matter_is_never_taken_for_cold(tmp_path):
    (thermal,) = load_all(write_host(tmp_path, simulation="COZMIC MilkyWay WDM:5keV"))
    assert thermal.cosmology.wdm_mass == 5
    path = write_host(tmp_path, simulation="COZMIC MilkyWay WDM:5keV:f0.2")
    with pytest.raises(DataError, match=r"(?s)power_spectrum.*transferFunction_COZMIC_WDM:5keV:f0\.2\.hdf5"):
        load_all(path)
    write_transfer(tmp_path, "WDM:5keV:f0.2")
    (mixed,) = load_all(path)
    assert mixed.cosmology.has_cutoff and mixed.cosmology.sigma(1e13) == pytest.approx(SYMPHONY.sigma(1e13), rel=1e-3)


def test_an_unknown_family_is_asked_for_its_cosmology(tmp_path):
    with pytest.raises(DataError, match=r"target\.cosmology\.H0"):
        load_all(write_host(tmp_path, simulation="Other Dwarfs CDM"))


def test_the_suites_are_fetched_checked_and_named(tmp_path, monkeypatch):
    folder = tmp_path / "mirror" / "suites"
    paths = [write_host(folder, simulation="COZMIC MilkyWay FDM:1e-21eV"), write_transfer(folder, "FDM:1e-21eV")]
    listed = {path.relative_to(folder).as_posix(): hashlib.sha256(path.read_bytes()).hexdigest() for path in paths}
    monkeypatch.setattr(manifest, "checksums", lambda name: listed)
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.delenv("HALOCAL_DATA_URL", raising=False)
    monkeypatch.chdir(tmp_path)
    with pytest.raises(DataError, match="halocal data fetch suites"):
        load_all("suites")
    with HTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=folder.parent)) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        url = f"http://127.0.0.1:{server.server_port}/"
        monkeypatch.setattr(manifest, "HISTOGRAMS_URL", f"{url}suites/")
        monkeypatch.setattr(manifest, "TRANSFER_URL", f"{url}suites/transfer/")
        try:
            cached = fetch_suites()
            assert load_all("suites") == load_all(folder)
            shutil.rmtree(cached / "transfer")
            whole = paths[1].read_bytes()
            paths[1].write_bytes(b"damaged")
            with pytest.raises(DataError, match="checksum"):
                fetch_suites(url)
        finally:
            server.shutdown()
    with pytest.raises(DataError, match="1 of their 2 files"):
        add_suites(folder)
    paths[1].write_bytes(whole)
    add_suites(folder)
    assert load_all("suites")[0].cosmology.has_cutoff


def test_the_published_suites_give_the_published_cells(nbody_data):
    add_suites(nbody_data / "suites")
    targets = load_all(nbody_data / "suites")
    found = {
        (target.suite, target.matter, target.redshift, low, halos)
        for target in targets
        for low, halos in zip(target.mass_bins[:, 0], target.counts.sum(axis=1), strict=True)
    }
    rows = csv.DictReader((nbody_data / "suites" / "cells.csv").read_text().splitlines())
    numbers = "redshift", "log10_mass_min", "halos"
    assert found == {(row["suite"], row["matter"], *(float(row[key]) for key in numbers)) for row in rows}
    assert not any(target.warnings for target in targets)
    masses = np.logspace(6, 12, 7)
    for target in targets:
        if target.matter in ("WDM:3keV", "WDM:10keV"):
            formula = type(SYMPHONY)(0.286, 0.047, 70, 0.82, 0.96, wdm_mass=float(target.matter[4:-3]))
            np.testing.assert_allclose(formula.sigma(masses), target.cosmology.sigma(masses), rtol=0.01)
