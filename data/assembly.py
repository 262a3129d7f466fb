"""Making a target of a histogram and what is known about it, with warnings of what would spoil a fit."""

import numpy as np

from halocal.model.cosmology import Cosmology
from halocal.model.noise import concentration_noise
from halocal.model.profiles import convert_nfw

from .facts import Facts
from .histogram import Histogram
from .published.coco import SUMMARY_CHECKSUM
from .target import Target

_ENOUGH_FOR_A_SCATTER = 20


def assemble(histogram: Histogram, cosmology: Cosmology, facts: Facts) -> Target:
    facts.require(*facts.missing_for_fit())
    relaxation_time = facts.relaxation_time()
    redshift, definition = facts.get("redshift"), facts.get("mass_definition")
    if relaxation_time >= (age := cosmology.age(redshift)):
        raise facts.error(
            f"a relaxation time of {relaxation_time:.3g} Gyr leaves no halos in a universe {age:.3g} Gyr "
            "old. Lower target.relaxation_time or target.relaxation_crossings."
        )
    if 10 ** histogram.mass_bins[0, 0] < (lightest := cosmology.lightest_halo_mass()):
        facts.warn(
            f"Halos under {lightest:.2g} Msun are too light to form from this power spectrum, and in a simulation "
            f"are numerical fragments. The mass bins start at {10 ** histogram.mass_bins[0, 0]:.2g} Msun: "
            f"set target.log10_mass_min = {np.ceil(10 * np.log10(lightest)) / 10:g} or more."
        )
    if facts.noise_amplitude is not None:
        density_ratio = cosmology.halo_density(redshift, "200c") / cosmology.halo_density(redshift, definition)
        _check_noise(histogram, float(density_ratio), facts.noise_amplitude, facts)
    return Target(
        **facts.identity,
        is_summary=facts.identity["checksum"] == SUMMARY_CHECKSUM,
        mass_bins=histogram.mass_bins,
        concentration_edges=histogram.concentration_edges,
        counts=histogram.counts,
        mass_definition=definition,
        redshift=redshift,
        cosmology=cosmology,
        particle_mass=facts.get("particle_mass") or 0.0,
        relaxation_time=relaxation_time,
        noise_amplitude=facts.noise_amplitude,
        error_floor=facts.settings.error_floor,
        notes=tuple(facts.notes),
        warnings=tuple(facts.warnings),
    )


def _check_noise(histogram: Histogram, density_ratio: float, amplitude: float, facts: Facts) -> None:
    """Warn if the noise that the model adds is wider than the data. `density_ratio` is 200c over the target's."""
    low, median, high = histogram.quantiles(0.16, 0.5, 0.84)
    scatter = (high - low) / 2
    concentration_200c, mass_ratio = convert_nfw(10 ** median.clip(0, 2), density_ratio)
    # The mass function falls steeply, so a bin's median halo lies about this far up it.
    mass = 10 ** (histogram.mass_bins @ [0.62, 0.38])
    noise = concentration_noise(concentration_200c, mass * mass_ratio / facts.get("particle_mass"), amplitude)
    too_noisy = np.flatnonzero((noise > scatter) & (histogram.counts.sum(axis=1) >= _ENOUGH_FOR_A_SCATTER))
    if too_noisy.size:
        first, last = too_noisy[[0, -1]]
        facts.warn(
            f"The particle noise alone exceeds the data's whole scatter in log10 c, from log10(M/Msun) = "
            f"{histogram.mass_bins[first, 0]:.4g} to {histogram.mass_bins[last, 1]:.4g} ({noise[first]:.2f} against "
            f"{scatter[first]:.2f} dex in the first of these bins), so the model cannot fit them. Check "
            "target.particle_mass and target.noise, or raise target.min_particles."
        )
