import inspect
import runpy
from pathlib import Path
from types import SimpleNamespace

import pytest

reference = SimpleNamespace(**runpy.run_path(Path(__file__).parents[1] / "docs" / "reference.py"))


def test_the_page_is_what_the_docstrings_give():
    assert reference.PAGE.read_text("utf-8") == reference.page(), "run python docs/reference.py"


@pytest.mark.parametrize("package", reference.PACKAGES)
def test_every_public_function_and_class_has_a_docstring(package):
    items = reference.public(package)
    for name, item in list(items.items()):
        if inspect.isclass(item):
            items |= {f"{name}.{key}": value for key, value in reference.members(item).items()}
    assert [name for name, item in items.items() if reference.is_code(item) and not inspect.getdoc(item)] == []
