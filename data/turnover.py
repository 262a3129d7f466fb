"""Telling from its turnover and its baryon oscillations that a spectrum's wavenumbers are off by a factor h."""

from dataclasses import replace

import numpy as np

from halocal.model.cosmology import Cosmology

_WAVENUMBERS = np.geomspace(0.003, 0.2, 48)
"""1/Mpc. No dark matter that is still allowed changes these scales."""
_MISFIT = 0.04
"""The rms in ln P, about a power law, that no table of the stated cosmology reaches against Eisenstein & Hu."""
_BETTER = 2.5
"""By this factor the misfit must fall when the wavenumbers are scaled."""


def doubt_of_units(cosmology: Cosmology, mend: str) -> str | None:
    """A warning, if the table has this cosmology's shape only once its k is multiplied or divided by h."""
    if cosmology.spectrum is None:
        return None
    log_k, log_power = np.log(np.maximum(np.array(cosmology.spectrum), 1e-200))
    wavenumber = _WAVENUMBERS[(np.log(_WAVENUMBERS) >= log_k[0]) & (np.log(_WAVENUMBERS) <= log_k[-1])]
    if wavenumber.size < _WAVENUMBERS.size * 2 / 3:
        return None
    factors = cosmology.h ** np.array([0, 1, -1])
    formula = replace(cosmology, spectrum=None, wdm_mass=None).total_power(np.outer(wavenumber, factors).ravel())
    log_ratio = np.interp(np.log(wavenumber), log_k, log_power)[:, None] - np.log(formula).reshape(-1, factors.size)
    as_given, *scaled = np.sqrt(np.polyfit(np.log(wavenumber), log_ratio, 1, full=True)[1] / wavenumber.size)
    if as_given < max(_MISFIT, _BETTER * min(scaled)):
        return None
    return (
        f"The power spectrum turns over where this cosmology's would if its k were "
        f"{'multiplied' if scaled[0] < scaled[1] else 'divided'} by h. If k is in the wrong units, concentrations "
        f"will be wrong. {mend}"
    )
