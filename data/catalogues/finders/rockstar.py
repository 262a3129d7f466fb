"""Rockstar (Behroozi, Wechsler & Wu 2013): halos_*.ascii, out_*.list, the output of find_parents, and HDF5.

Conventions are from its io/meta_io.c and CHANGELOG, and from io/io_internal_hdf5.c of MPI-Rockstar.
Its i_so column is a link within a friends-of-friends group, which distinct halos have too, and is not used. No header
has the dark energy, which is in the rockstar.cfg that it writes beside them (config.c).
"""

import re
from collections.abc import Callable
from typing import ClassVar

import numpy as np

from ...facts import Facts
from ...files.columns import simplify
from ...files.tables import Table
from ..finder import OVERDENSITY, Finder, Units, Values, first_rows, number, parameters_in

_FIRST_RIGHT_VERSION = (0, 99, 9, 3)
_HALVED = (0.22, 0.38)
"""The median T/|U| of a catalogue is 0.5 to 0.7, and so in this range from the faulty versions."""


class Rockstar(Finder):
    name = "Rockstar"
    roles: ClassVar[dict[str, str]] = {
        "mass": f"m{OVERDENSITY}",
        "radius": f"r{OVERDENSITY}",
        "scale_radius": "rs|scaleradius",
        "vmax_scale_radius": "rsklypin|klypinrs|scaleradiusklypin",
        "vmax": "vmax",
        "rmax": "rvmax|vmaxradius",
        "id": "id",
        "parent": "pid",
        "x": "x|positionx",
        "y": "y|positiony",
        "z": "z|positionz",
        "spin": "spin",
        "half_virial_ratio": "tu|kintopot|kinetictopotentialratio",
        "offset": "xoff|positionoffset",
        "half_mass_scale": "halfmassscale",
    }
    pieces = r"halos_.+\.(\d+)\.(?:ascii|hdf5)"
    copies = r"out_(.+)\.parents", r"out_(.+)\.list", r"halos_(.+)\.\d+\.hdf5", r"halos_(.+)\.\d+\.ascii"
    suffixes = r"\.(?:ascii|parents)"
    other_files = r"descscales\.txt|scales\.txt"
    noise = "rockstar"

    def recognises(self, table: Table) -> bool:
        keys = {column.key for column in table.columns}
        is_text = "rs" in keys and {"id", "descid", "nump"} & keys > {"id"} and "descscale" not in keys
        return (is_text and not {"upid", "numprog"} & keys) or {"scaleradius", "positionx"} <= keys

    def stated(self, table: Table) -> list[tuple[str, str]]:
        """HDF5 attributes have no units, which are those of the text header."""
        header = table.attributes("Header") or table.attributes("simulation_params")
        units = {"particlemass": " Msun/h", "boxsize": " Mpc/h"} if header else {}
        stated = [(name, text + units.get(simplify(name), "")) for name, text in table.stated]
        configured = parameters_in(table.path.with_name("rockstar.cfg"))
        return stated + [(name, configured[name]) for name in ("W0", "WA") if name in configured]

    def units(self, table: Table) -> Units:
        return Units(mass=1.0, length=1.0, per_h=True, comoving=True)

    def announced_pieces(self, table: Table) -> int | None:
        return int(number(table.attributes("Header"), "TotalChunks") or 0) or None

    def correction(self, table: Table, facts: Facts) -> Callable[[Values], None] | None:
        is_mended = any(name.startswith("Includes fix for Rockstar spins") for name, _ in table.stated)
        if (column := table.find("half_virial_ratio")) is None or is_mended:
            return None
        if (version := self._version(table)) is not None:
            if version >= _FIRST_RIGHT_VERSION:
                return None
            facts.note("Rockstar before 0.99.9-RC3 wrote half of T/|U|. It is doubled, and the spin corrected.")
            return _undo_halving
        ratios = first_rows(table, ratio=column)["ratio"]
        if (ratios > 0).sum() < 10 or not _HALVED[0] < (median := np.median(ratios[ratios > 0])) < _HALVED[1]:
            return None
        facts.warn(
            f"The median of {column.name} is {median:.2f}, as from Rockstar before 0.99.9-RC3, which wrote half of "
            "it. The file names no version of Rockstar. T/|U| is doubled, and the spin corrected."
        )
        return _undo_halving

    def _version(self, table: Table) -> tuple[int, ...] | None:
        for name, text in table.stated:
            found = re.match(r"v?(\d{1,3})\.(\d{1,3})(?:\.(\d{1,3}))?(?:[- ]?RC(\d))?", text, re.IGNORECASE)
            if found and re.fullmatch("rockstar.*version|version", simplify(name)):
                major, minor, patch, candidate = found.groups()
                return int(major), int(minor), int(patch or 0), int(candidate or 99)
        return None


def _undo_halving(values: Values) -> None:
    ratio = values["half_virial_ratio"] = 2 * values["half_virial_ratio"]
    if "spin" in values:
        with np.errstate(all="ignore"):
            values["spin"] = values["spin"] * np.sqrt(np.abs((1 - ratio) / (2 - ratio)))


FINDER = Rockstar()
