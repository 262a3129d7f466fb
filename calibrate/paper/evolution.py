"""The autocorrelation of scale radii along main branches."""

from functools import partial

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from halocal.data.settings import NOISE_AMPLITUDES
from halocal.model import MULTIDARK, Cosmology
from halocal.model.arrays import Array
from halocal.model.noise import concentration_noise
from halocal.model.profiles import convert_nfw

from ..errors import InputError
from ..outputs.style import COLUMN
from ..predictions.measures import main_branches
from ..predictions.table import Table
from .branches import LAGS, Tracks, measured_tracks, model_tracks
from .nbody import LEAST_HALOS, Branches, choose
from .study import BIGMDPL, MODELS, RELAXATION_TIME, VSMDPL, Plate, Sample, Study, legend

SCALE_FACTORS = np.linspace(0.25, 1.0, 31)
LEAST_PARTICLES = 300
LEAST_FINAL_PARTICLES = 1000  # of a published branch
NOISE_AMPLITUDE = 0.20  # the paper tuned it for this figure; it is no model of Rockstar's catalogues
RESAMPLINGS = 100


def gao_concentration(mass_200c: Array, scale_factor: Array, h: float) -> Array:
    """A fit to the relation of Gao et al. (2008)."""
    log_a = np.log10(scale_factor)
    slope, offset = -0.140 * np.exp(-(((log_a + 0.05) / 0.35) ** 2)), 2.646 * np.exp(-((log_a / 0.5) ** 2))
    return 10**offset * (mass_200c * h) ** slope


def normalised_radii(
    cosmology: Cosmology, scale: Array, mass: Array, scale_radius: Array
) -> tuple[Array, Array, Array]:
    """From virial masses (halo, time): scale radii over those of Gao et al., then c200c and M200c."""
    redshift = 1 / scale - 1
    density = cosmology.halo_density(redshift, "200c") / cosmology.halo_density(redshift)
    concentration, growth = convert_nfw(cosmology.halo_radius(mass, redshift) / scale_radius, density)
    return gao_concentration(mass * growth, scale, cosmology.h) / concentration, concentration, mass * growth


def correlate(radii: Array, weight: Array) -> Array:
    """Pearson's coefficient of each time with the last, over the halos that are measured at both."""
    known = np.isfinite(radii) & np.isfinite(radii[:, -1:])
    share = known * weight[:, None]
    with np.errstate(invalid="ignore", divide="ignore"):
        share = share / share.sum(axis=0)
        then, now = (np.where(known, values, 0) for values in (radii, radii[:, -1:]))
        then, now = then - (share * then).sum(axis=0), now - (share * now).sum(axis=0)
        found = (share * then * now).sum(axis=0) / np.sqrt((share * then**2).sum(axis=0) * (share * now**2).sum(axis=0))
    return np.where(known.sum(axis=0) >= LEAST_HALOS, found, np.nan)


def _curve(scale: Array, radii: Array) -> dict[str, Array]:
    """With its 10th and 90th percentiles over resamplings of the halos."""
    weights = np.random.default_rng(0).exponential(size=(RESAMPLINGS, len(radii)))
    low, high = np.quantile([correlate(radii, weight) for weight in weights], (0.1, 0.9), axis=0)
    return {"scale_factor": scale, "correlation": correlate(radii, np.ones(len(radii))), "low": low, "high": high}


def _relaxed(cosmology: Cosmology, scale: Array, mass: Array) -> Array:
    then = 1 / (1 + cosmology.redshift_at(np.maximum(cosmology.age(1 / scale[-1] - 1) - RELAXATION_TIME, 0.1)))
    return np.array([np.interp(then, scale, np.nan_to_num(history)) > history[-1] / 2 for history in mass])


def _model_curve(study: Study, model: str, sample: Sample) -> dict[str, Array]:
    grower = study.grower(model)
    least = LEAST_PARTICLES * sample.particle_mass
    roots = grower.roots(None, study.count(0.25), sample.mass_range, 0.0, "vir", max_resolution_mass=least)
    found = grower.measure(roots, partial(main_branches, definition="vir", redshifts=1 / SCALE_FACTORS - 1))
    mass, scale_radius = found["mass"][0], found["scale_radius"][0]
    radii, concentration, mass_200c = normalised_radii(MULTIDARK, SCALE_FACTORS, mass, scale_radius)
    noise = concentration_noise(concentration, mass_200c / sample.particle_mass, NOISE_AMPLITUDE)
    radii *= 10 ** (noise * np.random.default_rng(1).standard_normal(radii.shape))
    return _curve(SCALE_FACTORS, np.where(mass > least, radii, np.nan)[_relaxed(MULTIDARK, SCALE_FACTORS, mass)])


def _half_way(curve: dict[str, Array]) -> float:
    """The latest scale factor at which the correlation passes 0.5."""
    below = np.flatnonzero(curve["correlation"] < 0.5)
    pair = slice(below[-1], below[-1] + 2) if below.size else None
    return float(np.interp(0.5, curve["correlation"][pair], curve["scale_factor"][pair])) if pair else np.nan


def autocorrelation(study: Study, high_mass: bool) -> Plate:
    sample = BIGMDPL if high_mass else VSMDPL
    # The paper does not say whether these trees had an environment, which adds to the correlation.
    models = ("walk", "ludlow") if high_mass else ("walk", "walk-no-environment", "ludlow")
    curves, findings = {model: _model_curve(study, model, sample) for model in models}, []
    for label, (branches, cosmology) in study.nbody.branches.items():
        scale, mass = branches.scale_factors, branches.mass
        chosen, note = choose(mass[:, -1], sample.mass_range[0])
        chosen &= _relaxed(cosmology, scale, mass)
        if chosen.sum() >= LEAST_HALOS and not (high_mass and note):
            radii = normalised_radii(cosmology, scale, mass, branches.scale_radius)[0]
            curves[f"{label}{note} ({chosen.sum()} halos)"] = _curve(scale, radii[chosen])
        else:
            findings.append(f"{label} is left out: it has fewer than {LEAST_HALOS} relaxed halos of these masses")

    published = {} if high_mass else study.nbody.published
    figure = Figure(figsize=(COLUMN * 1.15 * (1 + len(published)), 3.2), layout="constrained")
    first, *others = figure.subplots(1, 1 + len(published), squeeze=False, sharey=True)[0]
    _draw(first, curves, "scale factor $a$", sample.title, bool(published) or len(curves) > len(models))
    first.set_ylabel(r"correlation of $r_\mathrm{s}$ with its final value")
    for axes, label in zip(others, published, strict=True):
        matched = _matched_curves(study, label, published[label])
        title = f"{label}, {LEAST_FINAL_PARTICLES:,} particles or more"
        _draw(axes, matched, r"$a / a_\mathrm{final}$", title, True)
        curves |= {f"{source} like {label}" if source in MODELS else source: matched[source] for source in matched}
    for source, curve in curves.items():
        half = _half_way(curve)
        findings.append(f"{source}: " + ("never under 0.5" if np.isnan(half) else f"0.5 at a = {half:.2f}"))
    return Plate(figure, Table.stack({"source": source} | curve for source, curve in curves.items()), findings)


def _matched_curves(study: Study, label: str, branches: Branches) -> dict[str, dict[str, Array]]:
    """The branches, and models of like halos. The paper's noise would exceed these halos' whole scatter."""
    histories, cosmology, particle_mass = branches
    measured = measured_tracks(histories, cosmology, LEAST_FINAL_PARTICLES * particle_mass, RELAXATION_TIME)
    if len(measured.mass) < LEAST_HALOS:
        raise InputError(f"{label} has under {LEAST_HALOS} relaxed halos of {LEAST_FINAL_PARTICLES} particles or more.")

    def curve(tracks: Tracks, amplitude: float | None) -> dict[str, Array]:
        seen = tracks.mass > LEAST_PARTICLES * particle_mass
        radii = np.full(seen.shape, np.nan)
        radii[seen], concentration, mass = normalised_radii(cosmology, *(values[seen] for values in tracks))
        if amplitude is not None:
            noise = concentration_noise(concentration, mass / particle_mass, amplitude)
            radii[seen] *= 10 ** (noise * np.random.default_rng(1).standard_normal(noise.size))
        return _curve(np.exp(-LAGS), radii)

    curves = {f"{label} ({len(measured.mass)} halos)": curve(measured, None)}
    for model in ("walk", "universal"):
        tracks = model_tracks(study.grower(model, cosmology), measured, study.count(0.25), RELAXATION_TIME)
        curves[model] = curve(tracks, NOISE_AMPLITUDES["rockstar"])
    return curves


def _draw(axes: Axes, curves: dict[str, dict[str, Array]], x_label: str, title: str, with_nbody: bool) -> None:
    for source, curve in curves.items():
        label, colour = MODELS[source][:2] if source in MODELS else (source, "black")
        axes.plot(curve["scale_factor"], curve["correlation"], color=colour, label=label)
        axes.fill_between(curve["scale_factor"], curve["low"], curve["high"], color=colour, alpha=0.25, lw=0)
    axes.axhline(0.5, color="0.7", lw=0.6, ls=":")
    axes.set(xlim=(0.25, 1), ylim=(-0.1, 1.15), xlabel=x_label, title=title)
    legend(axes, with_nbody, loc="upper left")
