import os
import subprocess
import sys

import numpy as np
from matplotlib.figure import Figure

from halocal.calibrate.outputs.libraries import import_arviz


def test_the_file_is_what_arviz_itself_would_make_of_the_draws(finished):
    made, read = finished.to_arviz(), import_arviz().from_netcdf(finished.folder / "posterior.nc")
    assert np.array_equal(made.posterior["b"], finished.draws["b"])
    assert made.posterior.equals(read.posterior) and made.sample_stats.equals(read.sample_stats)
    assert read.sample_stats["accepted"].dtype == bool
    assert made.attrs["config"] == read.attrs["config"]


def test_a_result_gives_its_corner_plot_and_shows_in_a_notebook(finished):
    figure = finished.corner(["b", "gamma", "G0"])
    assert isinstance(figure, Figure) and len(figure.axes) == 9
    assert figure._repr_png_().startswith(b"\x89PNG")
    mean = next(line for line in str(finished).splitlines() if line.startswith("gamma ")).split()[1]
    assert f"<td>gamma</td><td>{mean}</td>" in finished._repr_html_()
    assert "converged" in repr(finished) and len(repr(finished)) < 200


def test_results_are_written_in_silence_without_a_home_and_leave_corner_whole(finished, tmp_path):
    script = f"""
import sys
from halocal.calibrate import plot, status
plot({str(finished.folder)!r}, out="figures")
assert "arviz" not in sys.modules
data = status({str(finished.folder)!r}).to_arviz()
import corner
assert len(corner.corner(data, var_names=["b"], quiet=True).axes) == 1
"""
    hidden = "XDG_CACHE_HOME", "XDG_CONFIG_HOME", "MPLCONFIGDIR"
    environment = {key: value for key, value in os.environ.items() if key not in hidden} | {"HOME": os.devnull}
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
    assert (tmp_path / "figures" / "corner.png").exists()
