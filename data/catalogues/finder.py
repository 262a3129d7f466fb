"""What the description of a halo finder consists of. Each module in `finders/` holds one."""

import re
from collections.abc import Callable, Mapping
from dataclasses import replace
from pathlib import Path
from typing import ClassVar, NamedTuple

import numpy as np

from ..facts import Facts
from ..files.columns import Column, simplify
from ..files.definitions import definition_in
from ..files.tables import Table
from ..files.text import read_text

OVERDENSITY = r"(?:vir|\d{2,4}[bcm])"
"""How Rockstar and the codes that follow it end the name of a mass or radius."""

Values = dict[str, np.ndarray]


class Units(NamedTuple):
    """The units of a catalogue's columns. None stands for what is not known."""

    mass: float | None = None
    """In Msun, or in Msun/h if `per_h`."""
    length: float | None = None
    """Of halo radii: in kpc, or in kpc/h if `per_h`."""
    per_h: bool | None = None
    comoving: bool | None = None
    velocity: float = 1.0
    """In physical km/s."""
    rmax: float = 1.0
    """The unit of the radius of Vmax, over that of halo radii."""


class HostRule(NamedTuple):
    """How to tell hosts from subhalos."""

    words: str
    columns: Mapping[str, Column]
    is_host: Callable[[Values], np.ndarray]
    """Given the values of `columns`, under the same keys, with each row's "place" and its number from 0, "row"."""

    @staticmethod
    def every_row(words: str) -> "HostRule":
        return HostRule(words, {}, lambda values: np.ones(len(values["place"]), bool))


def host_marked(column: Column, value: float) -> HostRule:
    """The rule that hosts have this value in this column."""
    return HostRule(f"{column.name} = {value:g}", {"parent": column}, lambda values: values["parent"] == value)


def first_rows(table: Table, **columns: Column) -> Values:
    """Some values from the start of a table, to tell its conventions by."""
    return next(table.chunks(columns, lenient=True)).values


class Finder:
    """A halo finder's conventions. As it stands, it describes a table of unknown origin."""

    name: ClassVar[str] = ""
    roles: ClassVar[Mapping[str, str]] = {}
    """For each role, a pattern for the simplified names of its columns, alone or as `folder/name`.

    mass, radius and concentration take their definition from their name. scale_radius and concentration come
    from the profile, and vmax_scale_radius and vmax_concentration from Vmax. parent is -1 for hosts. The other
    roles are vmax, rmax, id, x, y, z (in Mpc/h), scale, phantom, descendant, main, half_mass_scale, spin,
    half_virial_ratio (T/|U|) and offset.
    """
    pieces: ClassVar[str | None] = None
    """A pattern for the names of a snapshot's files, with one group: the number of the piece."""
    tiles: ClassVar[str | None] = None
    """Likewise, for files that are joined when their folder is named, but stand alone when they are named."""
    copies: ClassVar[tuple[str, ...]] = ()
    """Patterns for names under which it writes the same snapshot, best first, with one group: the snapshot."""
    suffixes: ClassVar[str | None] = None
    """A pattern for how the names of its catalogues end, if not as those of ordinary text or HDF5 files."""
    other_files: ClassVar[str | None] = None
    """A pattern for the names of files beside its catalogues that hold none."""
    concentration_from: ClassVar[tuple[str, ...]] = ("profile", "vmax", "rmax")
    """In order of preference."""
    noise: ClassVar[str | None] = "poisson"
    leaves_gaps: ClassVar[bool] = False
    """Whether it gives no concentration for halos of some shapes, so that another measure must stand in."""
    least_particles: ClassVar[int] = 0
    """It gives no concentration for a halo of fewer, whatever its shape."""
    is_complete: ClassVar[bool] = True
    """Whether it lists every halo over its least mass, and not a sample at chosen masses."""
    lists_subhalos: ClassVar[bool] = True
    """Whether, with no column that marks them, subhalos must be found from their positions."""
    names_definition: ClassVar[bool] = True
    """False if the overdensity is the user's choice and must be measured from masses and radii."""
    particle_count: ClassVar[tuple[str, str] | None] = None
    """Patterns for a mass and the number of particles in it, from which their mass follows."""

    def recognises(self, table: Table) -> bool:
        return False

    def matching(self, table: Table, pattern: str) -> list[Column]:
        matches = re.compile(pattern).fullmatch
        return [each for each in table.columns if matches(each.key) or matches(f"{simplify(each.folder)}/{each.key}")]

    def prepare(self, table: Table) -> Table:
        """The table with one row for each halo, and with roles as this finder means its columns."""
        roles = {column.index: role for role, pattern in self.roles.items() for column in self.matching(table, pattern)}
        labelled = []
        for column in table.columns:
            # A column that a user has added to date the rows keeps its meaning.
            is_time = column.role in ("scale", "redshift", "snapshot") and not column.folder
            role = roles.get(column.index, column.role if is_time else None)
            is_defined = self.names_definition and role in ("mass", "radius", "concentration")
            definition = self.definition(column) if is_defined else None
            labelled.append(replace(column, role=role, definition=definition))
        table.columns = labelled
        return table

    def definition(self, column: Column) -> str | None:
        return definition_in(column.key)

    def stated(self, table: Table) -> list[tuple[str, str]]:
        """The redshift, cosmology, particle mass and box size, under names that `offer_metadata` knows."""
        return table.stated

    def check(self, table: Table, facts: Facts) -> None:
        """Refuse a catalogue that says of itself what cannot be modelled."""

    def units(self, table: Table) -> Units:
        return Units()

    def host_rule(self, table: Table) -> HostRule | None:
        """None leaves it to the column with the role parent."""
        return None

    def announced_pieces(self, table: Table) -> int | None:
        """The number of files that the snapshot says it has."""
        return None

    def correction(self, table: Table, facts: Facts) -> Callable[[Values], None] | None:
        """What mends a chunk's half_virial_ratio and spin in place, if this version wrote them wrongly."""
        return None


def number(values: Mapping[str, str], *names: str) -> float | None:
    """The first of these attributes that is there and is a finite number."""
    for name in names:
        try:
            if np.isfinite(value := float(values[name])):
                return value
        except (KeyError, ValueError):
            continue
    return None


def parameters_in(path: Path) -> dict[str, str]:
    """The lines `name = value` or `name : value` of a file beside a catalogue; none if it is not there."""
    return dict(re.findall(r"(?m)^(\w+) *[:=] *(\S+)", read_text(path))) if path.is_file() else {}


def background(omega_cold: float | None, omega_nu: float | None, **more: float | None) -> list[tuple[str, str]]:
    """What a finder states, if its matter density leaves the massive neutrinos out. Ours includes them."""
    stated = {"omega_m": omega_cold and omega_cold + (omega_nu or 0), "omega_nu": omega_nu, **more}
    return [(name, repr(value)) for name, value in stated.items() if value is not None]
