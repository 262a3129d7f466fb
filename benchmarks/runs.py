"""Running the real command, and keeping what the operating system measured of it."""

import json
import os
import subprocess
import sys
import time
from argparse import Namespace
from typing import Any

COMMAND = sys.executable, "-m", "halocal.calibrate"


def measured_run(
    options: Namespace, name: str, preset: str, *settings: str, target: str = "", **variables: str
) -> dict[str, Any]:
    """A run's summary, with the whole process's `cpu`, `wall` and `megabytes`."""
    folder, record = options.out / name, options.out / f"{name}.json"
    if not record.exists():
        command = [*COMMAND, "run", preset, "--out", str(folder), "--target", target or options.target]
        command += [word for own in settings for word in ("--set", own)]
        folder.parent.mkdir(parents=True, exist_ok=True)
        began = time.perf_counter()
        with (options.out / f"{name}.log").open("w") as log:
            process = subprocess.Popen(command, stdout=log, stderr=log, env=os.environ | variables)
            _, status, usage = os.wait4(process.pid, 0)
        if status:
            sys.exit(f"{folder} did not converge: see {log.name}, then remove the folder.")
        used = {"cpu": usage.ru_utime + usage.ru_stime, "wall": time.perf_counter() - began}
        record.write_text(json.dumps(used))
    summary = json.loads((folder / "summary.json").read_text())
    peak = max(own["peak_megabytes"] for own in summary["timing"].values())
    return summary | json.loads(record.read_text()) | {"megabytes": peak}


def cost(run: dict[str, Any]) -> str:
    return f"{run['cpu']:.0f} CPU s, {run['wall']:.0f} s of wall time, {run['megabytes']:.0f} MB"


def estimates(run: dict[str, Any]) -> str:
    return ", ".join(
        f"{name} = {run['parameters'][name]['mean']:.3f} +- {run['parameters'][name]['sd']:.3f}"
        for name in run["watched"]
    )
