"""Mass units as people write them."""

import re
from typing import NamedTuple

SOLAR_MASS = r"m[_ ]?\{?\\?(?:sun|solar|sol|odot|☉|⊙)\}?|solmass|solar[_ ]?mass(?:es)?"
_UNIT = re.compile(
    r"(?P<log>log10|log|lg|dex)?(?P<before>h-1)?(?:(?:1(?:\.0*)?e\+?|10)(?P<power>\d\d?))?"
    r"(?P<between>h-1)?M(?P<after>/h|perh|h-1|hinv)?"
)


class MassUnit(NamedTuple):
    """10^power Msun, divided by h if `per_h`; with `log`, values are base-10 logarithms."""

    power: int = 0
    per_h: bool = False
    log: bool = False

    def __str__(self) -> str:
        unit = (f"1e{self.power} " if self.power else "") + ("Msun/h" if self.per_h else "Msun")
        return f"log10({unit})" if self.log else unit


def parse_mass_unit(text: str) -> MassUnit | None:
    """The unit that `text` spells, or None if there is any doubt."""
    text = text.lower().replace("littleh", "h").replace("⁻¹", "-1")
    # "10^10" is a power of ten, while a bare "100" is not 10^0.
    if re.search(r"(?<![\d^e+{*])10\d", text):
        return None
    match = _UNIT.fullmatch(re.sub(r"[\s_*^$(){}\[\]]", "", re.sub(SOLAR_MASS, "M", text)))
    if not match:
        return None
    inverse_hs = sum(bool(match[place]) for place in ("before", "between", "after"))
    if inverse_hs > 1:
        return None
    return MassUnit(int(match["power"] or 0), inverse_hs == 1, bool(match["log"]))
