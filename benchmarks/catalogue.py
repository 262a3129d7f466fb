"""Reading a large Rockstar catalogue: time against numpy.loadtxt, and peak memory."""

import json
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from halocal.data import TargetSettings, load_target

TITLES = (
    "ID DescID Mvir Vmax Vrms Rvir Rs Np X Y Z VX VY VZ JX JY JZ Spin rs_klypin Mvir_all M200b M200c M500c "
    "M2500c Xoff Voff spin_bullock b_to_a c_to_a A[x] A[y] A[z] T/|U| M_pe_Behroozi M_pe_Diemer PID"
)
NAMES = TITLES.split()
HEADER = f"""#{TITLES}
#a = 1.000000
#Om = 0.307115; Ol = 0.692885; h = 0.677700
#Particle mass: 6.2e+06 Msun/h
#Units: Masses in Msun / h
"""
DISTINCT_ROWS = 20_000


def write_catalogue(path: Path, halos: int) -> None:
    rng = np.random.default_rng(0)
    rows = min(halos, DISTINCT_ROWS)
    columns = {name: 10 ** rng.uniform(-1, 3, rows) for name in NAMES}
    columns["Mvir"] = 1e10 * (1 + rng.pareto(1.0, rows))
    columns["Rs"] = columns["Rvir"] / 10 ** rng.normal(1.0, 0.14, rows)
    columns["PID"] = np.where(rng.random(rows) < 0.85, -1, 1234567)
    formats = ["%d" if "ID" in name else "%.4e" if name[0] in "MJ" else "%.5f" for name in NAMES]
    np.savetxt(path, np.column_stack(list(columns.values())), fmt=formats)
    lines = path.read_text().splitlines(keepends=True)
    with path.open("w") as file:
        file.write(HEADER)
        for start in range(0, halos, rows):
            file.writelines(lines[: halos - start])


def peak_megabytes() -> float:
    # On Linux, getrusage would include the peak of the parent process.
    if (status := Path("/proc/self/status")).exists():
        return int(status.read_text().split("VmHWM:")[1].split()[0]) * 1024 / 1e6
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def measure(small: str, large: str) -> dict[str, float]:
    cosmology = {"omega_b": 0.048206, "sigma8": 0.823, "ns": 0.96}
    warm_up, settings = (
        TargetSettings.model_validate({"source": source, "cosmology": cosmology}) for source in (small, large)
    )
    load_target(warm_up)
    start = time.perf_counter()
    load_target(settings)
    ours, peak = time.perf_counter() - start, peak_megabytes()
    start = time.perf_counter()
    np.loadtxt(large, usecols=[NAMES.index(name) for name in ("Mvir", "Rvir", "Rs", "PID")])
    return {"ours": ours, "loadtxt": time.perf_counter() - start, "peak": peak}


def main(halos: int = 2_000_000) -> None:
    """Measure in a new process, so that the peak memory is the reader's alone."""
    with tempfile.TemporaryDirectory() as folder:
        small, large = Path(folder, "out_0.list"), Path(folder, "out_1.list")
        write_catalogue(small, 100)
        write_catalogue(large, halos)
        size = large.stat().st_size / 1e6
        result = json.loads(subprocess.check_output([sys.executable, __file__, small, large]))
    print(f"Rockstar catalogue of {halos:,} halos, {size:.0f} MB")
    print(f"  load_target, with cuts, binning and checksum: {result['ours']:.2f} s")
    print(f"  numpy.loadtxt on the same four columns:       {result['loadtxt']:.2f} s")
    print(f"  time ratio {result['ours'] / result['loadtxt']:.2f}, peak memory {result['peak']:.0f} MB")


if __name__ == "__main__":
    if len(sys.argv) == 3:
        print(json.dumps(measure(*sys.argv[1:])))
    else:
        main()
