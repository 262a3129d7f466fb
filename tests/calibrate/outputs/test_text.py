"""Users' text stays text in every output, and many targets stay readable."""

import csv
import json
import re
from dataclasses import replace

import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.text import Text

from halocal.calibrate import compare, export, plot, status
from halocal.calibrate.likelihood.goodness import Prediction
from halocal.calibrate.outputs.fit_plot import fit_figure
from halocal.calibrate.outputs.report import prediction_text
from halocal.calibrate.outputs.text import for_latex, printable

AWKWARD = "=_a^b~c\\input{x}$\\y$ 50% #&<i>\x1b[31m\n1 2,é暗"


def rewrite_record(folder, change):
    record = json.loads((folder / "run.json").read_text())
    change(record)
    (folder / "run.json").write_text(json.dumps(record))
    (folder / "summary.json").unlink()


@pytest.fixture
def awkward(copy_of_run):
    def change(record):
        record["targets"][0].update(name=AWKWARD, label=AWKWARD)
        record["config"]["model"]["name"] = "mine.py"
        record["free"]["b"]["label"] = r"\unknowncommand{b}"
        record["free"]["gamma"]["label"] = ""

    rewrite_record(copy_of_run, change)
    return copy_of_run


@given(st.text())
def test_nothing_is_left_for_latex_to_act_on(text):
    rest = re.sub(r"\\text[a-z]+\{\}|\\[_%&#{}$]|-\{\}", "", for_latex(text))
    assert not set(rest) & set("\\^~$%&#{}_<>|\n")


@given(st.text())
def test_printable_text_is_one_line_and_ordinary_text_is_unchanged(text):
    assert printable(text).isprintable()
    assert printable(text) == text or not text.isprintable()


def test_the_exports_keep_a_name_as_text(awkward, tmp_path):
    import getdist

    export(awkward, tmp_path / "out")
    latex = (tmp_path / "out" / "table.tex").read_text()
    assert r"a\textasciicircum{}b\textasciitilde{}c\textbackslash{}input\{x\}\$" in latex
    samples = getdist.loadMCSamples(str(tmp_path / "out" / "chains"), no_cache=True)
    assert samples.numrows == status(awkward).draws["b"].size


def test_figures_and_tables_keep_a_name_as_text(awkward, finished, tmp_path):
    assert len(plot(awkward)) == 4
    texts = [text.get_text() for text in status(awkward).corner().findobj(Text)]
    assert any(r"\$" in text for text in texts) and "gamma" in texts and "b" in texts
    compare([awkward.rename(tmp_path / "_$\\x$"), finished.folder], out=tmp_path / "both")
    rows = list(csv.DictReader((tmp_path / "both" / "comparison.csv").read_text().splitlines()))
    assert rows[0]["target"] == "'" + printable(AWKWARD)


def test_a_terminal_and_a_notebook_keep_a_name_as_text(awkward, halocal, refusal):
    shown = halocal("status", awkward).stdout
    assert "\x1b" not in shown and r"\x1b[31m\n1 2,é暗" in shown
    assert "\x1b" not in refusal("status", "\x1b[31m")
    page = status(awkward)._repr_html_()
    assert "&lt;i&gt;" in page and "<i>" not in page


def test_many_targets_are_counted_and_only_the_worst_are_listed(copy_of_run, tmp_path):
    def change(record):
        record["targets"] = [record["targets"][0] | {"label": f"Box {number}"} for number in range(40)]
        record["kinds"] *= 40

    rewrite_record(copy_of_run, change)
    result = status(copy_of_run)
    export(copy_of_run, tmp_path)
    for text in (str(result), (tmp_path / "table.tex").read_text()):
        assert "40 targets" in text and "Box 39" not in text
    best = Prediction.from_dict(result.summary["best_fit"])
    bins = [replace(mass_bin, target=f"Box {number}") for number in range(40) for mass_bin in best.bins[:4]]
    many = replace(best, bins=bins)
    bins[80] = replace(bins[80], chi2=1e6)
    lines = prediction_text(many, "gaussian").splitlines()
    assert len(lines) == 15 and lines[2].startswith("Box 20 ")
    assert "on 320 medians and scatters" in prediction_text(many, "quantiles")
    assert len(prediction_text(many, "gaussian", everything=True).splitlines()) > 160
    figure = fit_figure(many, "40 targets")
    assert len(figure.axes) == 6 and len(figure.axes[0].collections[1].get_offsets()) == 160
