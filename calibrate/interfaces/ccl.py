"""A concentration-mass relation for the Core Cosmology Library (Chisari et al. 2019)."""

from typing import Any

from pyccl.halos import Concentration

from halocal.model.arrays import Array

from .halo_model import checked_options, median


class ConcentrationHalocal(Concentration):
    """The median concentration, in CCL's own cosmology and spectrum. As in all of CCL, masses are in Msun with no h.

    `mass_def` is any spherical overdensity, as a name or a `MassDef`. `options` are `relaxed` (here false by default),
    `concentration_from`, `source`, `parameters` and `settings`, as for `concentration`.
    """

    name = "halocal"
    __repr_attrs__ = __eq_attrs__ = ("mass_def", "options")

    def __init__(self, *, mass_def: Any = "200c", **options: Any) -> None:
        self.options = checked_options(options)
        super().__init__(mass_def=mass_def)

    def _check_mass_def_strict(self, mass_def: Any) -> bool:
        return mass_def.Delta == "fof"

    def _concentration(self, cosmo: Any, mass: Array, scale_factor: float) -> Array:
        return median(mass, 1 / scale_factor - 1, cosmo, self.mass_def.name, self.options)
