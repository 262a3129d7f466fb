"""Measure the figures in the docs. Each module here with a `main` is one benchmark. Run nothing else meanwhile."""

import argparse
import os
from importlib import import_module
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

MODULES = sorted(Path(__file__).parent.glob("[a-z]*.py"))
BENCHMARKS = [path.stem for path in MODULES if "\ndef main(" in path.read_text("utf-8")]

parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(BENCHMARKS)}; by default all")
parser.add_argument("--target", default="coco", help="the real COCO histograms, unless another is named")
parser.add_argument("--suites", default="suites", help="the folder of MultiDark, Symphony and COZMIC histograms")
parser.add_argument("--assembly", default="suites", help="the folder of their progenitors and spins")
parser.add_argument("--source", default="universal", help="the preset, TOML file or run that `halos` measures")
parser.add_argument("--released", metavar="PYTHON", help="one that has halocal 0.2.0; by default it is installed")
parser.add_argument("--out", type=Path, default=Path("runs/benchmarks"), help="runs found here are not repeated")
options = parser.parse_args()
if unknown := set(options.names) - set(BENCHMARKS):
    parser.error(f"{unknown.pop()} is none of {', '.join(BENCHMARKS)}")
for name in options.names or BENCHMARKS:
    print(f"\n== {name}", flush=True)
    import_module(f"benchmarks.{name}").main(options)
