import json

import numpy as np
import pytest

from halocal.data import DataError, Target, TargetSettings, load_target
from halocal.model.cosmology import COCO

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
