import importlib
import sys

import numpy as np
import pytest

from halocal.model.simd import cache
from halocal.model.simd.fingerprint import fingerprint

FILES = {
    "constants": "import numpy as np\nSCALE = 2.0\nTABLE = np.array([1.0, 2.0])\nOFFSET = 0.0\nUNUSED = 1\n",
    "helpers": """
from typing import NamedTuple
from halocal.model.simd.compiling import inlined, kernel
from . import constants
from .constants import SCALE, TABLE

class Pair(NamedTuple):
    first: float
    second: float

@inlined
def scaled(x, power=1):
    return SCALE * x**power + constants.OFFSET

@kernel
def inner(x):
    return scaled(x) * TABLE[0]

def unreached():
    return 7
""",
    "user": """
from halocal.model.simd.compiling import kernel
from .helpers import inner

@kernel
def outer(pair):
    return inner(pair.first)  # a comment
""",
}


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Imports a package afresh after an edit. Gives its kernel's result, and whether that came from the cache."""
    package = tmp_path / "edited"
    package.mkdir()
    for name, text in FILES.items():
        (package / f"{name}.py").write_text(text)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(cache, "cache_folder", lambda: tmp_path)

    def run(name="user", old="", new=""):
        path = package / f"{name}.py"
        assert old in path.read_text()
        path.write_text(path.read_text().replace(old, new))
        try:
            outer = importlib.import_module("edited.user").outer
            return outer(sys.modules["edited.helpers"].Pair(3.0, 5.0)), bool(outer.stats.cache_hits)
        finally:
            for module in [module for module in sys.modules if module.split(".")[0] == "edited"]:
                del sys.modules[module]

    return run


def test_an_edit_to_anything_that_a_kernel_reaches_compiles_it_again(run):
    assert [run(), run()] == [(6.0, False), (6.0, True)]
    assert run("constants", "SCALE = 2.0", "SCALE = 4.0") == (12.0, False)
    assert run("constants", "[1.0, 2.0]", "[2.0, 2.0]") == (24.0, False)
    assert run("constants", "OFFSET = 0.0", "OFFSET = 1.0") == (26.0, False)
    assert run("helpers", "+ constants", "- constants") == (22.0, False)
    assert run("helpers", "power=1", "power=2") == (70.0, False)
    assert run("helpers", "first: float\n    second", "second: float\n    first") == (198.0, False)


def test_other_edits_do_not(run):
    run()
    assert run("constants", "UNUSED = 1", "UNUSED = 2") == (6.0, True)
    assert run("helpers", "return 7", "return 8") == (6.0, True)
    assert run("user", "@kernel", "# more words\n@kernel") == (6.0, True)


def test_a_damaged_file_is_compiled_again(run, tmp_path):
    run()
    (path,) = tmp_path.glob("outer-*")
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 1
    path.write_bytes(content)
    assert [run(), run()] == [(6.0, False), (6.0, True)]


def test_values_that_compare_equal_but_compile_differently_are_told_apart():
    values = 1, 1.0, True, np.float32(1), np.ones(1), (1,), "1", ((1,), 1), ((1, 1),)
    assert len({fingerprint(value) for value in values}) == len(values)
