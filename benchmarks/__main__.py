"""Measure every figure in docs/performance.md and docs/trust.md. Run nothing else meanwhile."""

import argparse
import os
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from . import catalogue, coverage, fits, holdout, kernels, ranks

BENCHMARKS = {
    "kernels": kernels.main,
    "paper": fits.paper,
    "seeds": fits.seeds,
    "large": fits.large,
    "quick": fits.quick,
    "ranks": ranks.main,
    "catalogue": lambda _: catalogue.main(),
    "holdout": holdout.main,
    "coverage": coverage.main,
}

parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
parser.add_argument("names", nargs="*", metavar="NAME", help=f"any of {', '.join(BENCHMARKS)}; by default all")
parser.add_argument("--target", default="coco", help="the real COCO histograms, unless another is named")
parser.add_argument("--out", type=Path, default=Path("runs/benchmarks"), help="runs found here are not repeated")
options = parser.parse_args()
if unknown := set(options.names) - set(BENCHMARKS):
    parser.error(f"{unknown.pop()} is none of {', '.join(BENCHMARKS)}")
for name in options.names or BENCHMARKS:
    print(f"\n== {name}", flush=True)
    BENCHMARKS[name](options)
