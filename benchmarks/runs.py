"""Running fits, and keeping what was measured of them."""

import json
import os
import subprocess
import sys
import time
from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path
from typing import Any
from unittest.mock import patch

from halocal.calibrate import run

RELEASED = "91c55db"  # halocal 0.2.0


def released_python(options: Namespace) -> str:
    """The Python of an environment that has the released commit, which is installed unless --released names one."""
    if options.released:
        return options.released
    folder = (options.out / "released").resolve()
    if not (folder / "bin" / "halocal").exists():
        subprocess.run([sys.executable, "-m", "venv", folder], check=True)
        source = f"git+{Path(__file__).resolve().parents[1].as_uri()}@{RELEASED}"
        subprocess.run([folder / "bin" / "pip", "install", "--quiet", source], check=True)
    return str(folder / "bin" / "python")


def measured_run(
    options: Namespace,
    name: str,
    arguments: Sequence[str],
    launcher: Sequence[str] = (sys.executable,),
    **variables: str,
) -> dict[str, Any]:
    """The summary of `halocal run`, with the whole command's `cpu`, `wall` and `megabytes`."""
    folder, record = options.out / name, options.out / f"{name}.json"
    if not record.exists():
        command = [*launcher, "-m", "halocal.calibrate", "run", *arguments, "--out", str(folder)]
        folder.parent.mkdir(parents=True, exist_ok=True)
        began = time.perf_counter()
        with (options.out / f"{name}.log").open("w") as log:
            process = subprocess.Popen(command, stdout=log, stderr=log, env=os.environ | variables)
            _, status, usage = os.wait4(process.pid, 0)
        if status:
            sys.exit(f"{folder} did not converge: see {log.name}, then remove the folder.")
        record.write_text(json.dumps({"cpu": usage.ru_utime + usage.ru_stime, "wall": time.perf_counter() - began}))
    summary = json.loads((folder / "summary.json").read_text())
    peak = max(stage["peak_megabytes"] for stage in summary["timing"].values())
    return summary | json.loads(record.read_text()) | {"megabytes": peak}


def bare_fit(options: Namespace, name: str, preset: str, settings: dict[str, Any], target: Any = "") -> dict[str, Any]:
    """The summary of a fit on one thread of this process, without figures. `cpu` is the sum over its stages."""
    file = options.out / name / "summary.json"
    if not file.exists():
        with patch("halocal.calibrate.outputs.figures.draw_run"):
            run(preset, file.parent, target=target or None, settings=settings, resume=True, threads=1, progress=False)
    summary = json.loads(file.read_text())
    return summary | {"cpu": sum(stage["cpu_seconds"] for stage in summary["timing"].values())}


def cost(summary: dict[str, Any]) -> str:
    return f"{summary['cpu']:.1f} CPU s, {summary['wall']:.1f} s of wall time, {summary['megabytes']:.0f} MB"


def estimates(summary: dict[str, Any]) -> str:
    entries = ((name, summary["parameters"][name]) for name in summary["watched"])
    return ", ".join(f"{name} = {entry['mean']:.4g} +- {entry['sd']:.2g}" for name, entry in entries)


def outcome(summary: dict[str, Any]) -> str:
    check = summary["fast_path_check"]
    return (
        f"{'converged' if summary['converged'] else 'NOT CONVERGED'} at step {summary['steps']} in "
        f"{summary['cpu']:.1f} CPU s; {estimates(summary)}; chi2 {summary['chi2']:.0f}; "
        f"{summary['method']} path, rms {check['rms']:.2f} after {check['walks']} exact walks, "
        f"error left {check['error_left']:.2f} +- {check['error_uncertainty']:.2f}; "
        f"{len(summary['outliers'])} chains rejected"
    )
