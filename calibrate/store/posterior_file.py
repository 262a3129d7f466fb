"""`posterior.nc`: the kept draws for ArviZ, with all that is needed to say where they came from."""

import io
import json
import platform
from datetime import UTC, datetime
from importlib.metadata import version

import numpy as np

from halocal.model.arrays import Array

from ..config.template import commented, unicode
from .snapshot import Snapshot
from .summary import kept

FORMAT = 2
LIBRARIES = "halocal", "numpy", "scipy", "numba", "emcee", "colossus", "arviz"
DIMENSIONS = "chain", "draw"


def provenance(snapshot: Snapshot) -> dict[str, str | int]:
    summary = snapshot.summary
    versions = {"python": platform.python_version()} | {name: version(name) for name in LIBRARIES}
    return {
        "halocal_format": FORMAT,
        "run_format": snapshot.stored.format,
        "halocal_version": versions["halocal"],
        "versions": json.dumps(versions),
        "created_at": datetime.now(UTC).isoformat(timespec="seconds"),
        "seed": summary["seed"],
        "config": commented(snapshot.stored.settings.to_dict()),
        "target": unicode(summary["target"]),
        "target_label": unicode("; ".join(target["label"] for target in summary["targets"])),
        "target_sha256": " ".join(target["sha256"] for target in summary["targets"]),
        "converged": int(summary["converged"]),
        "burn_in": summary["burn_in"],
        "rejected_chains": json.dumps(summary["outliers"]),
    }


def posterior_groups(snapshot: Snapshot) -> tuple[dict[str, dict[str, Array]], Array]:
    """ArviZ's groups of arrays (chain, draw), and the numbers of the chains that are in them."""
    draws = {_variable(name): values for name, values in snapshot.draws.items()}
    chains, assessment = snapshot.stored.chains, snapshot.stored.assessment
    assert chains is not None and assessment is not None
    statistics = {"lp": chains.log_posterior, "ln_likelihood": chains.log_likelihood, "accepted": chains.accepted}
    statistics = {name: kept(values, assessment).T for name, values in statistics.items()}
    numbers = np.delete(np.arange(len(chains.start)), list(assessment.outliers))
    return {"posterior": draws, "sample_stats": statistics}, numbers


def posterior_bytes(snapshot: Snapshot) -> bytes:
    """The file, made in memory: HDF5 crashes the interpreter if it meets a full disk."""
    import h5netcdf

    groups, chain_numbers = posterior_groups(snapshot)
    attributes, content = provenance(snapshot), io.BytesIO()
    with h5netcdf.File(content, "w") as file:
        file.attrs.update(attributes)
        for title, arrays in groups.items():
            group = file.create_group(title)
            chain_count, draw_count = next(iter(arrays.values())).shape
            group.dimensions = {"chain": chain_count, "draw": draw_count}
            group.create_variable("chain", ("chain",), data=chain_numbers)
            group.create_variable("draw", ("draw",), data=np.arange(draw_count))
            for name, values in arrays.items():
                is_boolean = values.dtype == bool  # netCDF has no such type, and xarray marks it so
                variable = group.create_variable(name, DIMENSIONS, data=values.astype("i1") if is_boolean else values)
                if is_boolean:
                    variable.attrs["dtype"] = "bool"
        file["posterior"].attrs.update(attributes)
    return content.getvalue()


def _variable(name: str) -> str:
    """A parameter's name as netCDF can hold it."""
    return f"{name}_" if name in DIMENSIONS else name.replace("/", "_")
