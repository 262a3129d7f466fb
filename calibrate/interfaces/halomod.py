"""A concentration-mass relation for halomod (Murray et al. 2021)."""

from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from halomod.concentration import CMRelation
from hmf.density_field.filters import TopHat
from hmf.halos.mass_definitions import SOCritical, SphericalOverdensity
from numpy.typing import ArrayLike

from halocal.model import Cosmology
from halocal.model.arrays import Array

from ..errors import InputError
from ..predictions.libraries import from_astropy, with_spectrum
from .halo_model import OPTIONS, checked_options, median


class Halocal(CMRelation):
    """The median concentration, in a halo model's own cosmology, spectrum and mass definition. Masses are in Msun/h.

    Give it as `halo_concentration_model`. `halo_concentration_params` may hold `relaxed` (here false by default),
    `concentration_from`, `source`, `parameters` and `settings`, as for `concentration`. Outside a halo model there is
    no spectrum, so the `meta` of astropy's cosmology must give `sigma8` and `n`.
    """

    _defaults: ClassVar[dict[str, Any]] = OPTIONS

    def __init__(self, *arguments: Any, mdef: Any = None, **keywords: Any) -> None:
        mdef = SOCritical() if mdef is None else mdef
        if not isinstance(mdef, SphericalOverdensity):
            raise InputError(f"The mass definition {mdef} is no spherical overdensity. Choose one with mdef_model.")
        self.native_mdefs = (mdef,)
        super().__init__(*arguments, mdef=mdef, **keywords)

    @cached_property
    def _cosmology(self) -> Cosmology:
        """halomod tells a relation neither σ8 nor ns, but its filter holds the normalised spectrum."""
        background = self.cosmo.cosmo
        if self.filter is None:
            return from_astropy(background)
        wavenumber, power = self.filter.k, self.filter.power
        sigma8 = float(TopHat(wavenumber, power).sigma(8.0)[0])
        ns = float(np.log(power[1] / power[0]) / np.log(wavenumber[1] / wavenumber[0]))
        smooth = from_astropy(background, sigma8=sigma8, n=ns)
        return with_spectrum(smooth, wavenumber * smooth.h, power)

    def cm(self, m: ArrayLike, z: float = 0.0) -> Array:
        """Of halos of `m` Msun/h at redshift `z`."""
        # By its density, since hmf's mean density leaves out massive neutrinos and ours does not.
        definition = f"{self.mdef.halo_overdensity_crit(z, self.cosmo.cosmo):.12g}c"
        return median(np.divide(m, self._cosmology.h), z, self._cosmology, definition, checked_options(self.params))
