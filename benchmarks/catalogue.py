"""Reading large catalogues: CPU time against numpy.loadtxt, and how time and peak memory grow with their size."""

import json
import resource
import subprocess
import sys
import tempfile
import time
from argparse import Namespace
from functools import partial
from pathlib import Path

import h5py
import numpy as np

from halocal.data import TargetSettings, load_target
from halocal.model import MULTIDARK

ALL_COLUMNS = (
    "ID DescID Mvir Vmax Vrms Rvir Rs Np X Y Z VX VY VZ JX JY JZ Spin rs_klypin Mvir_all M200b M200c M500c "
    "M2500c Xoff Voff spin_bullock b_to_a c_to_a A[x] A[y] A[z] T/|U| M_pe_Behroozi M_pe_Diemer PID"
)
FEW_COLUMNS = "ID DescID Mvir Rvir Rs X Y Z"
HEADER = """#a = 1.000000
#Om = 0.307115; Ol = 0.692885; h = 0.677700
#Particle mass: 6.2e+06 Msun/h
#Box size: 1000.0 Mpc/h
#Units: Masses in Msun / h
"""
HALOS = 2_000_000
LAYER = 20_000
"""Halos in each Mpc/h of X. Every layer repeats the first, but for its place."""


def first_layer(names: list[str]) -> dict[str, np.ndarray]:
    rng = np.random.default_rng(0)
    columns = {name: 10 ** rng.uniform(-1, 3, LAYER) for name in names}
    mass = np.minimum(1e10 * (1 + rng.pareto(1.0, LAYER)), 1e15)
    radius = 1000 * MULTIDARK.h * MULTIDARK.halo_radius(mass / MULTIDARK.h, 0.0)
    columns |= {"Mvir": mass, "Rvir": radius, "Rs": radius / 10 ** rng.normal(1.0, 0.14, LAYER)}
    columns |= {"X": rng.uniform(0, 0.999, LAYER), "Y": rng.uniform(0, 1000, LAYER), "Z": rng.uniform(0, 1000, LAYER)}
    columns["PID"] = np.where(rng.random(LAYER) < 0.85, -1, 1234567)
    return {name: columns[name] for name in names}


def write_text(titles: str, path: Path, halos: int) -> None:
    names = titles.split()
    formats = ["%d" if "ID" in name else "%.4e" if name[0] in "MJ" else "%.5f" for name in names]
    formats[names.index("X")] = "@%.5f"
    np.savetxt(path, np.column_stack(list(first_layer(names).values())), fmt=formats)
    layer = path.read_text()
    with path.open("w") as file:
        file.write(f"#{titles}\n{HEADER}")
        file.writelines(layer.replace("@0", str(number)) for number in range(halos // LAYER))


def write_hdf5(path: Path, halos: int) -> None:
    with h5py.File(path, "w") as file:
        file.attrs.update(a=1.0, omega_m=MULTIDARK.omega_m, h=MULTIDARK.h, particle_mass="6.2e6 Msun/h")
        for name, values in first_layer(["ID", "DescID", "Mvir", "Rvir", "Rs", "PID"]).items():
            file[name] = np.tile(values.astype("f4"), halos // LAYER)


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
    start = time.process_time()
    load_target(settings)
    return {"cpu": time.process_time() - start, "peak": peak_megabytes()}


def measured_apart(small: Path, large: Path) -> dict[str, float]:
    """In a new process, so that the peak memory is the reader's alone."""
    return json.loads(subprocess.check_output([sys.executable, __file__, small, large]))


def main(options: Namespace) -> None:
    writers = {
        "text, with PID": partial(write_text, f"{FEW_COLUMNS} PID"),
        "text, subhalos from positions": partial(write_text, FEW_COLUMNS),
        "HDF5": write_hdf5,
    }
    with tempfile.TemporaryDirectory() as folder:
        small, large = Path(folder, "small"), Path(folder, "large")
        write_text(ALL_COLUMNS, small, LAYER)
        write_text(ALL_COLUMNS, large, HALOS)
        measured_apart(small, small)  # compiles the parser
        ours, start = measured_apart(small, large), time.process_time()
        np.loadtxt(large, usecols=[ALL_COLUMNS.split().index(name) for name in ("Mvir", "Rvir", "Rs", "PID")])
        print(
            f"{HALOS:,} Rockstar halos, {large.stat().st_size / 1e6:.0f} MB, with cuts, binning and checksum: "
            f"{ours['cpu']:.2f} CPU s, {ours['cpu'] / (time.process_time() - start):.2f} of numpy.loadtxt's"
        )
        for name, write in writers.items():
            write(small, LAYER)
            found = []
            for halos in (HALOS, 10 * HALOS):
                write(large, halos)
                found.append(measured_apart(small, large))
            few, many = found
            print(
                f"{name}: {few['cpu']:.2f} CPU s and {few['peak']:.0f} MB; ten times the halos take "
                f"{many['cpu'] / few['cpu']:.1f} times as long, and {many['peak']:.0f} MB",
                flush=True,
            )


if __name__ == "__main__":
    print(json.dumps(measure(*sys.argv[1:])))
