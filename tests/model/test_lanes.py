import math
from collections import namedtuple
from types import FunctionType, SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from halocal.model.simd import compiling
from halocal.model.simd.kernels import corners_of, empty_lanes, lookup_2d, lookup_lanes
from halocal.model.simd.lanes import eight_from, load, rounded, store
from halocal.model.walk.rules import Rule, apply_rule, named_parameters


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
    compiling.kernel(apply, cached=False)(x, y, corners_of(table), result)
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


AWKWARD = [0, 1, -1, 2, -2, 3, -3, 0.5, -0.5, 1.0001, -7.25, 40, -90, 95, 1e-6, -1e-20, 1e-40, 1e21, -1e21, 3e38]


def operations(x, y, n):
    """All that lanes offer, on lanes `x` and `y` and a plain number `n`."""
    a, b, c, d = x, x, x, x
    a += y
    b -= y
    c *= y
    d /= y
    return (
        a, b, c, d, x + y, x - y, x * y, x / y, n + x, n - x, x * n, n / x, x / n, -x, abs(x),
        min(x, y), max(x, y), min(n, x), max(x, n), x**y, x**n, n**y, x**2.0, x**-3.0, x**0.5, x**3, x**-2, x**0,
        (-2) ** y, math.sqrt(x), math.exp(x), math.log(x), math.log10(x), np.sqrt(x), np.exp(x), np.log(x), np.log10(x),
    )  # fmt: skip


def or_nan(function):
    def call(x):
        try:
            return function(x)
        except (ValueError, OverflowError):
            return math.nan

    return call


FORGIVING_MATH = SimpleNamespace(**{name: or_nan(getattr(math, name)) for name in ("sqrt", "exp", "log", "log10")})


def in_python(x, y, n):
    """The same source, run by the interpreter in double precision. What would be an error is NaN or infinite."""
    with np.errstate(all="ignore"):
        return FunctionType(operations.__code__, {"math": FORGIVING_MATH, "np": np})(*np.array([x, y, n], float))


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_every_operation_on_lanes_gives_what_python_would():
    compiled = compiling.kernel(operations, cached=False)

    def apply(x, y, n, result):
        for row in range(n.size):
            for which, found in enumerate(compiled(load(x, row), load(y, row), n[row])):
                store(result, (which, row), found)

    values = np.array(AWKWARD, "f4")
    x, y = (np.tile(grid.reshape(-1, 8), (values.size, 1)) for grid in np.meshgrid(values, values))
    n = np.repeat(values, len(x) // values.size).astype(float)
    expected = np.array(np.vectorize(in_python)(x, y, n[:, None]))
    found = empty_lanes(*expected.shape[:2])
    compiling.kernel(apply, cached=False)(x, y, n, found)
    for which, (ours, theirs) in enumerate(zip(found, expected, strict=True)):
        in_range = np.abs(theirs) < 1e38
        overflowed_on_the_way = (np.abs(x) > 1e19) & (which == 26)  # 1 / x²
        usable = in_range & ~overflowed_on_the_way
        assert_allclose(ours[usable], theirs[usable], rtol=2e-5, atol=2e-38, err_msg=f"operation {which}")
        assert not np.isfinite(ours[~(np.abs(theirs) < 3.5e38)]).any(), f"operation {which}"


Pair = namedtuple("Pair", "main mass")


def quadrature(step, p):
    return math.sqrt(step.main**2 + p.x) + step.main * (1e15 * step.main / (step.main * step.main))


def cubes(step, p):
    return 1e45 / step.mass**3 + (p.x - 2) ** 2.0


def beyond_lanes(step, p):
    return math.tanh(p.x) + p.x % 3 + max(p.x, 1.0, -p.x)


def equality(step, p):
    return 1.0 if p.x == p.x * p.x else 2.0


@pytest.mark.parametrize("function", [quadrature, cubes, beyond_lanes, equality])
def test_a_users_rule_gives_what_python_would_where_lanes_cannot(function):
    def apply(rule, main, mass, values, result):
        store(result, 0, apply_rule(rule, Pair(load(main, 0), mass), named_parameters(rule, values)))

    main, x = -np.logspace(15, 22, 8, dtype="f4")[None], np.arange(-3, 5, dtype="f4")[None]
    result, mass = empty_lanes(1), np.float32(1e15)
    compiling.kernel(apply, cached=False)(Rule(function, ("x",)), main, mass, x, result)
    pairs = zip(main[0].tolist(), x[0].tolist(), strict=True)
    assert_allclose(result[0], [function(Pair(a, float(mass)), SimpleNamespace(x=b)) for a, b in pairs], rtol=1e-6)
