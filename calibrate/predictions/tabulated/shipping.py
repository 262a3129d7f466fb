"""The tables that ship with the package: `universal`, in the cosmologies of Planck18 and the suites."""

from halocal.model.cosmology import MULTIDARK, SYMPHONY

from ..calibration import load_calibration
from ..cosmologies import PLANCK18
from ..growing import Grower
from .cache import BUILDERS, SHIPPED, content_key, write_grid


def shipped_tables() -> dict[str, tuple[Grower, str, bool]]:
    """The grower, the kind and the selection of each, by its key."""
    calibration = load_calibration("universal")
    tables = [
        (Grower(calibration if kind == "band" else calibration.central(), cosmology), kind, relaxed)
        for kind in BUILDERS
        for cosmology in (PLANCK18, MULTIDARK, SYMPHONY)
        for relaxed in (True, False)
    ]
    return {content_key(*table): table for table in tables}


def remake() -> None:
    tables = shipped_tables()
    for key, (grower, kind, relaxed) in tables.items():
        write_grid(SHIPPED / f"{key}.npz", key, BUILDERS[kind](grower, relaxed, True))
    for path in SHIPPED.glob("*.npz"):
        if path.stem not in tables:
            path.unlink()
