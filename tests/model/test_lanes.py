import math
import os
import shutil
import subprocess
import sys

import numpy as np
from numpy.testing import assert_allclose

from halocal.model.simd import compiling
from halocal.model.simd.kernels import empty_lanes, lookup_2d, lookup_lanes
from halocal.model.simd.lanes import eight_from, load, rounded, store


def test_functions_of_lanes_agree_with_numpy(seed):
    def apply(x, y, table, result):
        for row in range(x.shape[0]):
            store(result, (0, row), math.exp(load(y, row)))
            store(result, (1, row), math.log(load(x, row)))
            store(result, (2, row), load(x, row) ** -0.7 + load(y, row) ** 2)
            store(result, (3, row), lookup_lanes(table, 0.25, load(y, row)))

    random, result = np.random.default_rng(seed), empty_lanes(4, 300)
    x, y = (10 ** random.uniform(-30, 30, (300, 8))).astype("f4"), random.uniform(-80, 80, (300, 8)).astype("f4")
    x[0, 0], y[0, 0], table = -1, np.nan, random.random((2, 100))
    compiling.kernel(apply, cached=False)(x, y, table, result)
    assert np.isnan(result[:3, 0, 0]).all()
    found, x, y = result.reshape(4, -1)[:, 1:], x.ravel()[1:].astype(float), y.ravel()[1:].astype(float)
    assert_allclose(found[0], np.exp(y), rtol=4e-7)
    assert_allclose(found[1], np.log(x), rtol=4e-7, atol=2e-7)
    assert_allclose(found[2], x**-0.7 + y**2, rtol=2e-5)
    assert_allclose(found[3], [lookup_2d(table, 0.25, at) for at in y], atol=2e-5)


def test_each_lane_fetches_its_own_eight_numbers(seed):
    def fetch(table, starts, result):
        found = eight_from(table, rounded(load(starts, 0)))
        for k in range(8):
            store(result, k, found[k])

    random, result = np.random.default_rng(seed), empty_lanes(8)
    table, starts = random.random((10, 10), "f4"), random.uniform(0, 92, (1, 8)).astype("f4")
    compiling.kernel(fetch, cached=False)(table, starts, result)
    assert np.array_equal(result, table.ravel()[starts.round().astype(int) + np.arange(8)[:, None]])


def test_an_edit_to_a_shared_helper_reaches_the_cached_kernels(tmp_path):
    shutil.copytree(compiling.PACKAGE, tmp_path / "edited", ignore=shutil.ignore_patterns("__pycache__"))
    (tmp_path / "edited" / "__init__.py").write_text("")
    (tmp_path / "edited" / "user.py").write_text(
        "import numpy as np\nfrom .simd.compiling import kernel\nfrom .simd.kernels import lookup\n"
        "@kernel\ndef half(table):\n    return lookup(table, 0.5)\n"
        "print(half(np.array([0.0, 2.0])), len(half.stats.cache_hits))\n"
    )

    def result():
        command, variables = [sys.executable, "-m", "edited.user"], os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
        return subprocess.check_output(command, cwd=tmp_path, env=variables, text=True).split()

    assert [result(), result()] == [["1.0", "0"], ["1.0", "1"]]
    helpers = tmp_path / "edited" / "kernels.py"
    helpers.write_text(helpers.read_text().replace("return table[low] + share", "return 5 + table[low] + share"))
    assert result() == ["6.0", "0"]
