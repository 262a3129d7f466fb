"""What a column holds, from its name."""

import re
from dataclasses import dataclass

from .definitions import SPELLINGS, definition_in
from .units import SOLAR_MASS

_SIZES = {
    "mass": "(?:halo|group)?(?:m|mass)(?:halo|h)?",
    "concentration": "(?:halo|nfw)?(?:c|conc|concentration)(?:nfw)?",
    "radius": "(?:halo|group)?(?:r|radius)",
}
_EDGES = {"min": "min|minimum|lo|low|lower|left", "max": "max|maximum|hi|high|upper|right"}
_ROLES = {
    "scale_radius": "(?:halo)?rs|rscale|scaleradius",
    "vmax_scale_radius": "(?:halo)?(?:rsklypin|klypinrs)",
    "vmax": "(?:halo)?vmax",
    "rmax": "(?:halo)?rv?max",
    "count": "counts?|n|nhalos?|nhaloes|halos|haloes|number",
    "parent": "(?:halo)?u?pid|parentid",
    "id": "(?:halo)?id",
    "descendant": "descid",
    "main": "mmp",
    "phantom": "phantom",
    "scale": "scale|scalefactor|aexp|expansionfactor",
    "redshift": "redshift|zred|zsnap",
    "snapshot": "snap(?:shot)?(?:num|number|id|idx|index|nr)?",
    "half_mass_scale": "halfmassscale",
    "spin": "spin",
    "half_virial_ratio": "tu",
    "virial_ratio": "virialratio|2t[uw]",
    "offset": "xoff",
    "x": "x",
    "y": "y",
    "z": "z",
    "wavenumber": "kh?",
    "power": "p|pk|plin|power",
}
_LOG = r"(?:log_?10|log|lg)"


@dataclass(frozen=True)
class Column:
    """A table's column. `role` is None for one that is not recognised, and ends in _min or _max for edges.

    `definition` is as `definition_in` gives it.
    """

    index: int
    name: str
    role: str | None = None
    definition: str | None = None
    log: bool = False
    unit: str = ""
    key: str = ""
    """The quantity's name, simplified: without folder, unit, letter case or punctuation."""
    folder: str = ""
    """The HDF5 group or compound dataset that holds it."""

    @property
    def short_name(self) -> str:
        """The name without any folder or unit."""
        return re.sub(r"\s*[\[(].*", "", self.name.removeprefix(f"{self.folder}/"))


def simplify(name: str) -> str:
    """A name without letter case, spaces or punctuation."""
    return re.sub(r"[^a-z0-9]", "", name.lower().replace("ω", "omega").replace("σ", "sigma"))


def _split_unit(name: str) -> tuple[str, str, bool]:
    """A name's quantity, its unit, and whether it is marked as a base-10 logarithm."""
    unit = ""
    bracketed = re.fullmatch(r"(.+?)\s*(\[.*\]|\(.*\)\S*)", name)
    if bracketed and re.fullmatch(_LOG, bracketed[1]):
        bracketed = re.fullmatch(r"(.+?[)\]])\s*(\[.*\]|\(.*\))", name)
    if bracketed:
        name, unit = bracketed[1], bracketed[2]
        unit = unit[1:-1] if unit[-1] in ")]" else unit
    name, logs = re.subn(rf"^{_LOG}[ _]*|[ _]{_LOG}(?=$|[ _])", "", name)
    if tail := re.search(rf"[ _/][\s\[(]*((?:(?:1e\+?|10\^)\d+|h\^?-1|[ _])*(?:{SOLAR_MASS}).*)", name):
        name, unit = name[: tail.start()], tail[1]
    return name, unit, bool(logs) or bool(re.match(rf"{_LOG}|dex", unit))


def _size(key: str) -> tuple[str | None, str | None]:
    for role, stem in _SIZES.items():
        if found := re.fullmatch(f"{stem}({SPELLINGS})?", key) or re.fullmatch(f"({SPELLINGS}){stem}", key):
            return role, definition_in(found[1] or "")
    return None, None


def interpret(index: int, name: str, unit: str = "") -> Column:
    """The column called `name`, whose `unit` may have been given apart from it."""
    name = re.sub(r"^\d+:|(?<=\S)\(\d{1,3}\)$", "", name.strip())
    quantity, unit_in_name, log = _split_unit(name.lower()[:200])
    unit = unit or unit_in_name
    log = log or bool(re.match(rf"{_LOG}|dex", unit.lower()))
    key = simplify(quantity)
    role, definition = _size(key)
    role = next((each for each, pattern in _ROLES.items() if re.fullmatch(pattern, key)), role)
    for edge, words in _EDGES.items():
        marker = f"(?:bin)?(?:{words})(?:edge)?"
        for stem in (re.sub(f"^{marker}", "", key), re.sub(f"{marker}$", "", key)):
            size, its_definition = _size(re.sub(f"^{_LOG}", "", stem)) if stem != key else (None, None)
            if role is None and size in ("mass", "concentration"):
                role, definition, log = f"{size}_{edge}", its_definition, log or bool(re.match(_LOG, stem))
    return Column(index, name, role, definition, log, unit, key)
