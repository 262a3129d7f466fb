"""What `paper` costs, and `quick` from an empty cache, each beside halocal 0.1.0."""

import sys
from argparse import Namespace

from .runs import cost, estimates, measured_run, released_python

GALACTICUS_CPU_SECONDS = 40_000 * 3600


def main(options: Namespace) -> None:
    pythons, cold, paper = {"0.1.0": released_python(options), "now": sys.executable}, {}, {}
    for version, python in pythons.items():
        cache = {"NUMBA_CACHE_DIR": str((options.out / f"kernels-{version}").resolve())}
        cold[version] = measured_run(options, f"cold-{version}", ["quick"], [python], **cache)
        paper[version] = measured_run(
            options, f"paper-{version}", ["paper", "--target", options.target], [python], **cache
        )
    for title, runs in (("quick, from an empty cache", cold), ("paper", paper)):
        print(title)
        for version, run in runs.items():
            ess = min(run["parameters"][name]["ess"] for name in run["watched"])
            print(f"  {version:<6}{cost(run)}; {estimates(run)}; chi2 {run['chi2']:.0f}; {ess:.0f} effective samples")
        ratios = (f"{key} {runs['now'][key] / runs['0.1.0'][key]:.2f}" for key in ("cpu", "wall", "megabytes"))
        print("  now over 0.1.0:", ", ".join(ratios))
    for name, stage in paper["now"]["timing"].items():
        print("{:<9}{cpu_seconds:6.1f} CPU s {wall_seconds:6.1f} s {peak_megabytes:5.0f} MB".format(name, **stage))
    print(f"{GALACTICUS_CPU_SECONDS / paper['now']['cpu']:,.0f} times less than 40,000 core-hours")
