"""`posterior.nc`: the kept draws for ArviZ, with all that is needed to say where they came from."""

import json
import platform
import tempfile
import warnings
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any

import numpy as np

from halocal.chains.files import write_atomically

from .folder import CONFIG_FILE, POSTERIOR_FILE
from .result import Result
from .summary import kept

FORMAT = 1
LIBRARIES = "halocal", "numpy", "scipy", "numba", "emcee", "colossus", "arviz"


def provenance(result: Result) -> dict[str, str | int]:
    summary = result.summary
    versions = {"python": platform.python_version()} | {name: version(name) for name in LIBRARIES}
    return {
        "halocal_format": FORMAT,
        "halocal_version": versions["halocal"],
        "versions": json.dumps(versions),
        "created_at": datetime.now(UTC).isoformat(timespec="seconds"),
        "seed": summary["seed"],
        "config": (result.folder / CONFIG_FILE).read_text("utf-8"),
        "target": summary["target"],
        "target_label": "; ".join(target["label"] for target in summary["targets"]),
        "target_sha256": " ".join(target["sha256"] for target in summary["targets"]),
        "converged": int(summary["converged"]),
        "burn_in": summary["burn_in"],
        "rejected_chains": json.dumps(summary["outliers"]),
    }


def write_posterior(result: Result) -> None:
    chains, assessment = result.stored.chains, result.stored.assessment
    assert chains is not None and assessment is not None
    statistics = {
        "lp": chains.log_posterior,
        "ln_likelihood": chains.log_likelihood,
        "accepted": chains.accepted,
    }
    groups: dict[str, Any] = {
        "posterior": result.draws,
        "sample_stats": {name: kept(array, assessment).T for name, array in statistics.items()},
    }
    coords = {"chain": np.delete(np.arange(len(chains.start)), list(assessment.outliers))}
    with warnings.catch_warnings(), tempfile.TemporaryDirectory() as scratch:
        warnings.simplefilter("ignore")  # ArviZ announces its next version, and doubts more chains than draws
        import arviz

        if arviz.__version__.startswith("0."):
            data = arviz.from_dict(**groups, coords=coords)
        else:
            data = arviz.from_dict(groups, coords=coords)
        data.attrs.update(provenance(result))
        data.posterior.attrs.update(data.attrs)
        data.to_netcdf(f"{scratch}/{POSTERIOR_FILE}", engine="h5netcdf")
        write_atomically(result.folder / POSTERIOR_FILE, Path(scratch, POSTERIOR_FILE).read_bytes())
