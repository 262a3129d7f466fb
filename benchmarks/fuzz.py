"""Seeded damage to every layout that is read. Each file must load or be refused in words, and quickly.

Text is damaged byte by byte. HDF5 is damaged in its datasets and attributes, since its bytes are for the HDF5
library to parse. Files that declare a huge array or line are then read under a cap on memory.
"""

import gzip
import logging
import os
import random
import re
import resource
import runpy
import signal
import subprocess
import sys
import tempfile
import time
import traceback
import warnings
from argparse import Namespace
from collections import Counter
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from halocal.data import DataError, TargetSettings, describe_source, load_target
from halocal.model import COCO

CASES = int(os.environ.get("HALOCAL_FUZZ_CASES", "300"))  # for each layout
SEED = int(os.environ.get("HALOCAL_TEST_SEED", "0"))
CPU_LIMIT = 10.0  # seconds for one file
MEMORY_CAP = 2 << 30
COSMOLOGY = {"omega_m": 0.3, "omega_b": 0.045, "H0": 70.0, "sigma8": 0.8, "ns": 1.0}
WORDS = (
    b"",
    b"nan",
    b"-inf",
    b"1e308",
    b"1e-320",
    b"0",
    b"-1",
    b"9" * 400,
    b"#",
    b'"',
    b"[",
    b"(",
    b"\0",
    b"\xff",
    b"\n",
    b"\r",
    b",",
    b";",
    b"=",
)
VALUES = (0, -1, 1e300, 1e-300, np.nan, np.inf, 2**62, "word", b"\xff", [1, 2], True, 1j)


def damage_text(path: Path, rng: random.Random) -> None:
    content = path.read_bytes()
    for _ in range(rng.randint(1, 4)):
        # Half of the damage falls on the header, where most of the parsing is.
        at = rng.randint(0, min(len(content), rng.choice([600, len(content)])))
        word = re.compile(rb"[\w.+-]+").search(content, at)
        start, stop = word.span() if word else (at, at)
        content = rng.choice(
            [
                content[:start] + rng.choice(WORDS) + content[stop:],
                content[:start] + rng.choice(WORDS) + content[stop:],
                content[:at] + rng.choice(WORDS) * rng.choice([1, 1, 5000]) + content[at:],
                content[:at] + rng.randbytes(2) + content[at + 2 :],
                content[:at] + content[at + rng.randint(1, 200) :],
                content[: at + 200] + content[at:],
                content[:at],
            ]
        )
    path.write_bytes(content)


def damage_hdf5(path: Path, rng: random.Random) -> None:
    with h5py.File(path, "a") as file:
        names = ["/"]
        file.visit(names.append)
        described = [(name, key) for name in names for key in file[name].attrs]
        if described and (rng.random() < 0.5 or len(names) == 1):
            name, key = rng.choice(described)
            del file[name].attrs[key]
            if rng.random() < 0.9:
                file[name].attrs[key] = rng.choice(VALUES)
        for name in rng.sample(names[1:], min(rng.randint(0, 2), len(names) - 1)):
            if name not in file:
                continue
            old = file[name][()] if isinstance(file[name], h5py.Dataset) else np.zeros(3)
            spoilt = np.where(
                np.arange(len(old)) % 7 == 0,
                rng.choice(VALUES[:7]),
                old if old.ndim == 1 and not old.dtype.names else 1,
            )
            forms = [
                spoilt,
                spoilt,
                old[:-1],
                old[:0],
                old[::-1],
                old[None],
                np.full(len(old), rng.choice(VALUES[:7])),
                1.0,
                "word",
                None,
            ]
            del file[name]
            if (form := rng.choice(forms)) is not None:
                file[name] = form


def write_bins(halos: Any, folder: Path) -> Path:
    rows = "".join(f"{mass},{mass + 1},{c},{2 * c},{mass * c}\n" for mass in (11, 12) for c in (2, 4, 8))
    header = "# redshift = 0.5\n# mass_definition = vir\n# mass_units = Msun\nlog_m_min,log_m_max,c_min,c_max,count\n"
    (path := folder / "bins.csv").write_text(header + rows)
    return path


def write_spectrum(halos: Any, folder: Path) -> Path:
    wavenumber = np.geomspace(1e-4, 1e3, 60)
    np.savetxt(
        path := folder / "pk.dat", np.column_stack([wavenumber / 0.7, COCO.power(wavenumber)]), "%.5e", header="k/h P"
    )
    return path


def write_transfer(halos: Any, folder: Path) -> Path:
    wavenumber = np.geomspace(1e-4, 300, 60)
    with h5py.File(path := folder / "pk.hdf5", "w") as file:
        file["wavenumber"], file["darkMatter/T"] = wavenumber, np.sqrt(COCO.power(wavenumber) / wavenumber)
        file.create_group("parameters").attrs["HubbleConstant"] = 70.0
    return path


def write_suite(halos: Any, folder: Path) -> Path:
    with h5py.File(path := folder / "suite.hdf5", "w") as file:
        group = file.create_group("simulation0001")
        group.attrs["description"] = "for the COZMIC MilkyWay WDM:3keV z0.504 simulation"
        group["mass"], group["concentration"], group["count"] = [1e10, 1e11], [3.0, 9, 27], np.full((3, 2), 90)
        group.create_group("simulation").attrs["massParticle"] = 4e5
    return path


def outcome(path: Path, rng: random.Random) -> str:
    keys: dict[str, Any] = {"source": str(path), "noise": "none", "cosmology": COSMOLOGY}
    if path.stem == "pk":
        keys = {"source": "coco-summary", "cosmology": {"power_spectrum": str(path)}}
    keys |= rng.choice([{}, {}, {"mass_definition": "200m"}, {"concentration_from": "vmax"}, {"cosmology": {}}])
    signal.setitimer(signal.ITIMER_PROF, CPU_LIMIT)
    try:
        if rng.random() < 0.3:
            return "shown" if describe_source(TargetSettings(**keys)) else "fault"
        target = load_target(TargetSettings(**keys))
        return "loaded" if np.isfinite(target.counts).all() and np.isfinite(target.cosmology.sigma(1e9)) else "fault"
    except DataError:
        return "refused"
    except BaseException as error:
        if isinstance(error, KeyboardInterrupt):
            raise
        print(f"{path.name}: {''.join(traceback.format_exception(error)[-2:])}")
        return "hang" if isinstance(error, Hang) else "fault"
    finally:
        signal.setitimer(signal.ITIMER_PROF, 0)


class Hang(BaseException):
    """Not an Exception, so that no reader takes it for damage."""


def give_up(*_: Any) -> None:
    raise Hang


def fuzz() -> Counter[str]:
    layouts = runpy.run_path(str(Path(__file__).parents[1] / "tests/data/catalogues/layouts.py"))
    writers = [writer for each in layouts["LAYOUTS"].values() for writer in each]
    halos = layouts["Population"](np.random.default_rng(SEED), 12)
    outcomes: Counter[str] = Counter()
    for writer in [*writers, write_bins, write_spectrum, write_transfer, write_suite]:
        with tempfile.TemporaryDirectory() as folder:
            path = writer(halos, Path(folder))
            clean = {each: each.read_bytes() for each in sorted(Path(folder).iterdir())}
            describe_source(TargetSettings(source=str(write_bins(halos, Path(folder)))))  # compiles the parser
            for case in range(CASES):
                rng = random.Random(f"{SEED} {writer.__name__} {case}")
                victim = rng.choice(list(clean))
                (damage_hdf5 if h5py.is_hdf5(victim) else damage_text)(victim, rng)
                outcomes[outcome(path, rng)] += 1
                victim.write_bytes(clean[victim])
    return outcomes


def refuse_huge_files() -> None:
    with tempfile.TemporaryDirectory() as folder:
        with h5py.File(array := Path(folder, "array.h5"), "w") as file:
            for name in ("Mvir", "c"):
                file.create_dataset(name, (10**12,), "f8", chunks=(10**5,), compression="gzip")
        line = Path(folder, "line.csv.gz")
        line.write_bytes(gzip.compress(b"Mvir,c\n1e12,8\n") + gzip.compress(b"1" * 10**7) * 1000)
        for path in (array, line):
            before = resource.getrusage(resource.RUSAGE_CHILDREN).ru_utime
            done = subprocess.run(
                [sys.executable, "-m", "halocal.calibrate", "data", "show", path, "--set", "target.mass_units=Msun"],
                capture_output=True,
                preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (MEMORY_CAP, MEMORY_CAP)),
                timeout=300,
            )
            used = resource.getrusage(resource.RUSAGE_CHILDREN).ru_utime - before
            print(f"{path.name}, {path.stat().st_size / 1e6:.2g} MB: exit status {done.returncode} in {used:.1f} CPU s")


def main(options: Namespace) -> None:
    signal.signal(signal.SIGPROF, give_up)
    logging.disable(logging.WARNING)
    start = time.process_time()
    with warnings.catch_warnings():
        warnings.simplefilter("error", RuntimeWarning)
        outcomes = fuzz()
    logging.disable(logging.NOTSET)
    print(f"{outcomes.total()} damaged files in {time.process_time() - start:.0f} CPU s: {dict(outcomes)}")
    refuse_huge_files()
    if outcomes["fault"] or outcomes["hang"]:
        sys.exit("Some files gave a traceback or a hang.")
