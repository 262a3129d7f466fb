"""The keys of a `[target]` table."""

from typing import Any, Literal, Self

from pydantic import BaseModel, ConfigDict, Field, field_validator, model_validator

from halocal.model import MassDefinition, ModelError

from .files.units import parse_mass_unit

MAX_MASS_BINS = 100
MAX_CONCENTRATION_BINS = 200
LOG10_MASS_LIMITS = (3.0, 17.0)
NOISE_AMPLITUDES = {"coco": -0.20, "poisson": -0.95, "rockstar": -0.95, "none": None}
"""Rockstar's concentrations scatter with particle number as those of Poisson samples do: see docs/data.md."""
OVERSHOOT = 0.01
"""A last snapshot often lies a little beyond a = 1. A redshift that is no further than this under 0 is 0."""


def _optional(description: str, **limits: Any) -> Any:
    return Field(default=None, description=description, **limits)


class _Settings(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @field_validator("*", mode="before")
    @classmethod
    def _refuse_booleans_as_numbers(cls, value: Any, info: Any) -> Any:
        if isinstance(value, bool) and cls.model_fields[info.field_name].annotation not in (bool, bool | None):
            raise ValueError("true and false have no meaning here")
        return value


class CosmologySettings(_Settings):
    """The simulation's cosmology. None leaves a value to the file. If that is silent, the universe is flat ΛCDM."""

    omega_m: float | None = _optional("Matter density today, with baryons and massive neutrinos", ge=0.05, lt=1)
    omega_b: float | None = _optional("Baryon density today", gt=0, le=0.3)
    H0: float | None = _optional("Hubble constant in km/s/Mpc", ge=20, le=150)
    sigma8: float | None = _optional("Linear rms density contrast of all matter in 8 Mpc/h today", ge=0.1, le=3)
    ns: float | None = _optional("Primordial spectral index", ge=0.5, le=1.5)
    power_spectrum: str | None = _optional(
        "CAMB or CLASS table of linear P(k), or HDF5 transfer function, in place of Eisenstein & Hu"
    )
    k_units: Literal["h/Mpc", "1/Mpc"] | None = _optional('Units of k in that table: "h/Mpc" or "1/Mpc"')
    is_linear: bool | None = _optional("True to accept a table that rises at small scales as a nonlinear one does")
    wdm_mass: float | None = _optional("Mass in keV of a thermal warm dark matter particle", ge=0.1, le=1000)
    omega_k: float | None = _optional("Curvature density today; by default 0", ge=-0.5, le=0.95)
    w0: float | None = _optional("Dark energy has w = w0 + wa (1 - a); by default -1", ge=-3, le=-0.2)
    wa: float | None = _optional("The same; by default 0", ge=-5, le=3)
    neutrino_mass: float | None = _optional("Sum of the neutrinos' masses in eV; by default 0", ge=0, le=3)
    neutrino_species: float | None = _optional("How many neutrinos share that mass; by default 3", ge=1, le=6)
    cmb_temperature: float | None = _optional("In K; by default 0, which leaves radiation out", ge=0, le=5)
    n_eff: float | None = _optional("Effective number of neutrinos in the radiation; by default 3.046", ge=0, le=10)


class TargetSettings(_Settings):
    """Where a target is and what its file does not say. A value given here wins over the file's."""

    source: str | None = _optional('"coco-summary", "coco", "suites", or a histogram, halo catalogue or folder')
    kinds: list[str] | None = _optional(
        'What to fit of it: "concentrations", the default, "progenitors", "spins" or "halos", or a list of them',
        min_length=1,
    )
    mass_definition: str | None = _optional(
        'Overdensity that defines masses and concentrations: "vir", "200c", "200m", "500c" and so on'
    )
    mass_units: str | None = _optional(
        'Units of the masses in the file, such as "Msun", "Msun/h", "1e10 Msun/h" or "log10(Msun/h)"'
    )
    concentration_units: Literal["linear", "log10"] | None = _optional(
        'Whether a table holds c or its logarithm: "linear" or "log10"'
    )
    redshift: float | None = _optional("Redshift of the halos", ge=0, le=30)
    particle_mass: float | None = _optional("Particle mass of the simulation in Msun, no h", ge=1e-12, le=1e14)
    noise: Literal["coco", "poisson", "rockstar", "none"] | None = _optional(
        'Particle noise in measured masses and concentrations: "coco", "poisson", "rockstar" or "none"'
    )
    noise_amplitude: float | None = _optional(
        "Leading term of the concentration noise (coco -0.20, poisson -0.95); wins over noise", ge=-3, le=2
    )
    relaxation_time: float | None = _optional(
        "Halos that doubled their mass within this many Gyr are left out; 0 keeps all", ge=0, le=20
    )
    relaxation_crossings: float | None = _optional(
        "The same in crossing times, 2 r200c/V200c; relaxation_time wins over it", ge=0, le=5
    )
    error_floor: float = Field(default=0.0, ge=0, le=1, description="Least fractional error of a count")
    min_particles: int | None = _optional("Leave out halos of fewer particles than this", ge=0, le=10**12)
    min_halos: int | None = _optional("Leave out mass bins of fewer halos than this", ge=0, le=10**12)
    log10_mass_min: float | None = _optional("Least log10(M/Msun) to use, no h", ge=3, le=17)
    log10_mass_max: float | None = _optional("Greatest log10(M/Msun) to use, no h", ge=3, le=17)
    mass_bin_width: float = Field(default=0.5, ge=0.01, le=5, description="Catalogues: mass bin width in dex")
    concentration_min: float = Field(default=1.0, ge=0.1, description="Catalogues: lowest edge in c")
    concentration_max: float = Field(default=100.0, le=1e4, description="Catalogues: highest edge in c")
    concentration_bins: int = Field(
        default=40, ge=2, le=MAX_CONCENTRATION_BINS, description="Catalogues: number of bins, even in log c"
    )
    max_virial_ratio: float | None = _optional("Catalogues: leave out halos with 2T/|W| above this", gt=0)
    max_offset: float | None = _optional("Catalogues: leave out halos with Xoff/Rvir above this", gt=0)
    mass_column: str | None = _optional("Catalogues: the column of masses, if its name is not recognised")
    concentration_column: str | None = _optional("Catalogues: the column of concentrations, likewise")
    mass_column_definition: str | None = _optional(
        'Catalogues: what the column of masses holds, whatever its name, such as "vir" or "200c"'
    )
    concentration_column_definition: str | None = _optional("Catalogues: the same for the column of concentrations")
    concentration_from: Literal["profile", "vmax", "rmax"] | None = _optional(
        'Catalogues: take concentrations from the "profile", from "vmax", or from the radius of Vmax, "rmax"'
    )
    parent_column: str | None = _optional("Catalogues: the column that tells hosts from subhalos")
    host_value: float | None = _optional("Catalogues: that column's value for hosts, if not -1 or their own ID")
    all_hosts: bool = Field(default=False, description="Catalogues: count every row as a host halo")
    cosmology: CosmologySettings = Field(default=CosmologySettings(), description="The simulation's cosmology")

    @field_validator("kinds", mode="before")
    @classmethod
    def _list_kinds(cls, given: Any) -> Any:
        return [word.strip() for word in given.split(",")] if isinstance(given, str) else given

    @field_validator("mass_definition", "mass_column_definition", "concentration_column_definition", mode="before")
    @classmethod
    def _name_definition(cls, given: Any) -> str | None:
        try:
            return None if given is None else str(MassDefinition.parse(given))
        except ModelError:
            raise ValueError('give "vir", or an overdensity such as "200c", "200m" or "500c"') from None

    @field_validator("redshift", mode="before")
    @classmethod
    def _end_today(cls, given: Any) -> Any:
        return 0.0 if isinstance(given, float) and -OVERSHOOT < given < 0 else given

    @field_validator("mass_units")
    @classmethod
    def _check_mass_units(cls, text: str | None) -> str | None:
        if text is not None and parse_mass_unit(text) is None:
            raise ValueError('write it like "Msun", "Msun/h", "1e10 Msun/h" or "log10(Msun/h)"')
        return text

    @model_validator(mode="after")
    def _check_ranges(self) -> Self:
        for name in ("log10_mass", "concentration"):
            low, high = getattr(self, f"{name}_min"), getattr(self, f"{name}_max")
            if low is not None and high is not None and low >= high:
                raise ValueError(f"{name}_min ({low:g}) must be less than {name}_max ({high:g})")
        return self
