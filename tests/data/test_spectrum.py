import json

import numpy as np
import pytest

from halocal.data import DataError, Target, TargetSettings, load_target
from halocal.model.cosmology import COCO, Cosmology

K = np.geomspace(1e-4, 1e3, 400)
CLASS = "# Matter power spectrum P(k) at redshift z=0\n# number of wavenumbers equal to 400\n"
CLASS += "#    1:k (h/Mpc)              2:P (Mpc/h)^3\n"


def rows(*columns):
    return "".join("  ".join(f"{value:.7E}" for value in row) + "\n" for row in zip(*columns, strict=True))


def load(path, **keys):
    return load_target(TargetSettings(source="coco-summary", cosmology={"power_spectrum": str(path), **keys}))


@pytest.mark.parametrize(
    "header, unit, keys",
    [
        ("#   k/h   P\n", COCO.h, {}),
        (CLASS, COCO.h, {}),
        ("k [1/Mpc]  P(k)\n", 1, {}),
        ("", 1, {"k_units": "1/Mpc"}),
    ],
)
def test_a_tabulated_spectrum_gives_the_variance_that_it_was_made_from(header, unit, keys, write):
    target = load(write(header + rows(K / unit, 5 * COCO.power(K))), **keys)
    np.testing.assert_allclose(target.cosmology.spectrum[0], K, rtol=1e-6)
    assert target.cosmology.sigma(1e9) == pytest.approx(COCO.sigma(1e9), rel=1e-3)
    assert Target.from_dict(json.loads(json.dumps(target.to_dict()))).cosmology == target.cosmology


@pytest.mark.parametrize(
    "make, words",
    [
        (lambda power: rows(K, power), r"target\.cosmology\.k_units"),
        (lambda power: CLASS + rows(K[:300], power[:300]), "cut off"),
        (lambda power: CLASS + rows(K, power) * 2, "line 404: .* one redshift"),
        (lambda power: CLASS + rows(np.log10(K), power), "line 4: .* logarithms"),
        (lambda power: CLASS + rows(K, K**3 * power), "does not peak"),
        (lambda power: "# k/h CDM baryon\n" + rows(K, power, power), "transfer functions"),
    ],
)
def test_a_doubtful_spectrum_is_refused(make, words, write):
    with pytest.raises(DataError, match=words):
        load(write(make(COCO.power(K))))


def nonlinear(power, growth=1.0):
    """Stable clustering, roughly: k³P/2π² gains a term that goes as its 3/2 power or faster. P is in (Mpc/h)³."""
    radius = 8 / COCO.h
    window = 3 * (np.sin(K * radius) - K * radius * np.cos(K * radius)) / (K * radius) ** 3
    variance = K**3 * power * (growth * COCO.sigma8) ** 2 / np.trapezoid(K**3 * power * window**2, np.log(K))
    return 2 * np.pi**2 * variance * (1 + variance**1.6) / (K / COCO.h) ** 3


@pytest.mark.parametrize("growth", [1.0, 0.4])
def test_a_nonlinear_spectrum_is_refused_unless_it_is_vouched_for(growth, write):
    path = write(CLASS + rows(K / COCO.h, nonlinear(COCO.power(K), growth)))
    with pytest.raises(DataError, match=r"looks nonlinear.*do_nonlinear = 0"):
        load(path)
    assert load(path, is_linear=True).cosmology.sigma(1e9) > 1.4 * COCO.sigma(1e9)


@pytest.mark.parametrize(
    "power",
    [
        COCO.power(K) * np.exp(-((K / 20) ** 2)),
        COCO.power(K) * np.sinc(K / 30) ** 2,
        COCO.power(K) * (1 + 8 * np.exp(-(np.log(K / 15) ** 2))),
        COCO.power(K) * (1 + 0.5 * np.sin(10 * np.log(K))),
        COCO.power(K) / 2500,
        Cosmology(0.4, 0.04, 75, 0.9, 1.05).power(K),
    ],
    ids=["cut-off to zero", "ringing", "bump", "oscillations", "early", "another cosmology"],
)
def test_linear_spectra_of_any_shape_are_accepted(power, write):
    assert load(write(CLASS + rows(K / COCO.h, power))).warnings == ()


def test_a_table_stands_in_for_the_baryons_and_the_tilt(write):
    catalogue = write("Mvir [Msun],c\n1e12,8\n")
    keys = {
        "omega_m": 0.272,
        "H0": 70.4,
        "sigma8": 0.81,
        "power_spectrum": str(write(CLASS + rows(K / COCO.h, COCO.power(K)), "pk.dat")),
    }
    target = load_target(TargetSettings(source=str(catalogue), redshift=0, noise="none", cosmology=keys))
    assert (target.cosmology.omega_b, target.cosmology.ns) == pytest.approx((COCO.omega_b, COCO.ns), abs=1e-3)


def test_halos_too_light_for_warm_matter_are_warned_of(write):
    assert load_target(TargetSettings(source="coco-summary", cosmology={"wdm_mass": 3})).warnings == ()
    assert "too light" in load_target(TargetSettings(source="coco-summary", cosmology={"wdm_mass": 0.5})).warnings[0]
    with pytest.raises(DataError, match="cut-off already"):
        load(write(CLASS + rows(K / COCO.h, COCO.power(K) * np.exp(-K / 20))), wdm_mass=3)
