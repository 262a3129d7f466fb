"""Following main branches through a consistent-trees file."""

from collections.abc import Iterator, Mapping

import numpy as np

from ..errors import DataError
from ..files.columns import Column
from ..files.tables import Table


def follow_main_branches(
    table: Table, columns: Mapping[str, Column], scale: float, roots: np.ndarray | None = None
) -> Iterator[dict[str, np.ndarray]]:
    """The rows on the main branches of the halos at `scale`, or of those among them at the places `roots`.

    Each chunk holds `columns`, the scale factor, and "root": the place in the file of the branch's first
    row. consistent-trees writes every halo before its progenitors, so one pass is enough.
    """
    links = {role: table.find(role) for role in ("scale", "id", "descendant", "main")}
    if not all(links.values()):
        raise DataError(
            f"{table.path} holds no merger trees: they need the columns scale, id, desc_id and mmp?. "
            "Name a tree_*.dat file from consistent-trees."
        )
    tips: dict[float, int] = {}
    for places, values in table.chunks({**columns, **{role: each for role, each in links.items() if each}}):
        starts = values["scale"] == scale
        if roots is not None:
            starts &= np.isin(places, roots)
        rows = np.flatnonzero(starts | ((values["main"] == 1) & (values["scale"] < scale)))
        owners = np.where(starts[rows], places[rows], 0).tolist()
        pairs = zip(values["id"][rows].tolist(), values["descendant"][rows].tolist(), strict=True)
        for index, (halo, descendant) in enumerate(pairs):
            if owner := owners[index] or tips.pop(descendant, 0):
                tips[halo] = owners[index] = owner
        root = np.array(owners, int)
        yield {"root": root[root > 0], **{key: values[key][rows[root > 0]] for key in (*columns, "scale")}}


def half_mass_scales(table: Table, mass: Column, scale: float) -> tuple[np.ndarray, np.ndarray]:
    """The place of each halo at `scale`, and the scale factor at which it first had half its mass."""
    final_mass: dict[int, float] = {}
    formed: dict[int, float] = {}
    for rows in follow_main_branches(table, {"mass": mass}, scale):
        for root, halo_mass, when in zip(*(rows[key].tolist() for key in ("root", "mass", "scale")), strict=True):
            if halo_mass >= final_mass.setdefault(root, halo_mass) / 2 or root not in formed:
                formed[root] = when
    return np.array(list(formed)), np.array(list(formed.values()))
