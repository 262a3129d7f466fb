"""The cosmologies of astropy, colossus, CCL and CAMB as ours. None of these is imported unless its object is given."""

import weakref
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from halocal.model import Cosmology, ModelError
from halocal.model.arrays import Array
from halocal.model.cosmology import NEUTRINO_MASS_PER_DENSITY

from ..errors import InputError

AGREEMENT = 1e-3  # beyond which a library's own H(z) is tabulated, as its parameters do not tell it
GROWTH_AGREEMENT = 5e-3  # the same for growth
CAMB_KMAX = 20.0  # 1/Mpc
STEEP = -0.15  # a table whose ratio to Eisenstein & Hu ends on a steeper slope goes on falling
_REDSHIFTS = np.array([0.3, 1.0, 3.0, 10.0])
_last_of_ccl: list[tuple[weakref.ref, Cosmology]] = []  # its objects cannot change, and a halo model asks often


def from_library(given: Any) -> Cosmology | None:
    """None if the object is no cosmology of these libraries."""
    readers = {
        ("astropy", "FLRW"): from_astropy,
        ("colossus", "Cosmology"): _from_colossus,
        ("pyccl", "Cosmology"): _from_ccl,
        ("camb", "CAMBparams"): _from_camb,
        ("camb", "CAMBdata"): _from_camb,
    }
    for kind in type(given).__mro__:
        package = kind.__module__.partition(".")[0]
        if reader := readers.get((package, kind.__name__)):
            try:
                return reader(given)
            except ModelError as error:
                raise InputError(f"This cosmology of {package} cannot be modelled: {error}") from None
    return None


def from_astropy(given: Any, **more_meta: float) -> Cosmology:
    """astropy leaves massive neutrinos out of Om0, and keeps σ8 and ns, if at all, in `meta`."""
    meta = {**given.meta, **more_meta}
    values: dict[str, Any] = {
        "omega_b": given.Ob0 or None,
        "sigma8": meta.get("sigma8", meta.get("sigma_8")),
        "ns": meta.get("n", meta.get("ns", meta.get("n_s"))),
    }
    if missing := [key for key, value in values.items() if value is None]:
        raise InputError(
            f"astropy's cosmology {given.name or type(given).__name__} does not give {' or '.join(missing)}, which the "
            "power spectrum needs. Make it with Ob0=0.049, meta={'sigma8': 0.81, 'n': 0.965}, or your own values."
        )
    values |= _neutrinos(given.Om0, given.h, [] if given.m_nu is None else given.m_nu.to_value("eV"))
    values |= {"H0": 100 * given.h, "omega_k": given.Ok0, "cmb_temperature": given.Tcmb0.to_value("K")}
    if values["cmb_temperature"]:
        values["n_eff"] = given.Neff
    return _with_dark_energy(Cosmology(**values), given.w, given.efunc)


def _from_colossus(given: Any) -> Cosmology:
    if given.power_law:
        raise ModelError("its spectrum is a power law. Give one with a transfer function.")
    cosmology = Cosmology(given.Om0, given.Ob0, given.H0, given.sigma8, given.ns, omega_k=given.Ok0)
    if given.relspecies:
        cosmology = replace(cosmology, cmb_temperature=given.Tcmb0, n_eff=given.Neff)
    return _with_dark_energy(cosmology, given.wz, given.Ez)


def _from_ccl(given: Any) -> Cosmology:
    """Its linear spectrum is used, so CCL runs its Boltzmann code if it has not yet."""
    for known, cosmology in _last_of_ccl:
        if known() is given:
            return cosmology
    _, log_k, _ = given.get_linear_power().get_spline_arrays()
    cosmology = Cosmology(
        **_neutrinos(given["Omega_c"] + given["Omega_b"], given["h"], given["m_nu"]),
        omega_b=given["Omega_b"],
        H0=100 * given["h"],
        sigma8=given.sigma8(),
        ns=given["n_s"],
        omega_k=given["Omega_k"],
        cmb_temperature=given["T_CMB"],
        n_eff=given["Neff"],
    )
    cosmology = _with_dark_energy(
        cosmology, lambda z: given["w0"] + given["wa"] * z / (1 + z), lambda z: given.h_over_h0(1 / (1 + z))
    )
    if np.abs(given.growth_factor(1 / (1 + _REDSHIFTS)) / cosmology.growth(_REDSHIFTS) - 1).max() > GROWTH_AGREEMENT:
        cosmology = replace(cosmology, growth_history=_tabulated(lambda z: given.growth_factor(1 / (1 + z))))
    cosmology = with_spectrum(cosmology, np.exp(log_k), given.linear_matter_power(np.exp(log_k), 1.0))
    _last_of_ccl[:] = [(weakref.ref(given), cosmology)]
    return cosmology


def _from_camb(given: Any) -> Cosmology:
    """From results or from parameters. If today's matter spectrum is not among the results, CAMB is run for it."""
    import camb

    results, settings = given, getattr(given, "Params", given)
    redshifts = settings.Transfer.PK_redshifts[: settings.Transfer.PK_num_redshifts]
    if settings is given or not (settings.WantTransfer and 0 in redshifts):
        settings = settings.copy()
        settings.WantCls = settings.Want_CMB = settings.DoLensing = False
        settings.NonLinear = camb.model.NonLinear_none
        results = camb.get_results(settings.set_matter_power(kmax=max(CAMB_KMAX, settings.Transfer.kmax), silent=True))
    wavenumber, redshifts, power = results.get_linear_matter_power_spectrum(hubble_units=False, k_hunit=False)

    h, states = settings.H0 / 100, settings.nu_mass_eigenstates
    numbers, shares = np.array(settings.nu_mass_numbers[:states], int), np.array(settings.nu_mass_fractions[:states])
    masses = np.repeat(NEUTRINO_MASS_PER_DENSITY * settings.omnuh2 * shares / numbers, numbers)
    cosmology = Cosmology(
        **_neutrinos((settings.ombh2 + settings.omch2) / h**2, h, masses),
        omega_b=settings.ombh2 / h**2,
        H0=settings.H0,
        sigma8=results.get_sigma8_0(),
        ns=getattr(settings.InitPower, "ns", None) or settings.InitPower.effective_ns_for_nonlinear,
        omega_k=settings.omk,
        cmb_temperature=settings.TCMB,
        n_eff=settings.N_eff,
    )
    cosmology = _with_dark_energy(
        cosmology,
        lambda z: results.get_dark_energy_rho_w(1 / (1 + z))[1],
        lambda z: results.hubble_parameter(z) / settings.H0,
    )
    return with_spectrum(cosmology, wavenumber, power[np.argmin(redshifts)])


def _neutrinos(omega_cold: float, h: float, masses: Any) -> dict[str, Any]:
    """Unequal masses, in eV, count as fewer species of equal mass."""
    if not (total := float(np.sum(masses))):
        return {"omega_m": omega_cold}
    return {
        "omega_m": omega_cold + total / NEUTRINO_MASS_PER_DENSITY / h**2,
        "neutrino_mass": total,
        "neutrino_species": max(total**2 / np.square(masses).sum(), 1.0),
    }


def _with_dark_energy(cosmology: Cosmology, w: Callable[[Array], Array], rate: Callable[[Array], Array]) -> Cosmology:
    """With the w0 and wa that give `rate`, which is H/H0, or else with a table of that."""
    today, halfway = np.broadcast_to(w(np.array([0.0, 1.0])), 2)
    if 2 * halfway - today <= 0:
        simple = replace(cosmology, w0=today, wa=2 * (halfway - today))
        if np.abs(simple.hubble_rate(_REDSHIFTS) / simple.H0 / rate(_REDSHIFTS) - 1).max() < AGREEMENT:
            return simple
    return replace(cosmology, expansion_history=_tabulated(rate))


def _tabulated(history: Callable[[Array], Array]) -> Any:
    redshift = np.geomspace(1.0, 100.0, 150) - 1
    return redshift, history(redshift)


def with_spectrum(cosmology: Cosmology, wavenumber: Array, power: Array) -> Cosmology:
    """With this table, whose k is in 1/Mpc. Beyond its ends, it keeps its ratio to Eisenstein & Hu's spectrum."""
    tabulated = replace(cosmology, spectrum=(wavenumber, power))  # type: ignore[arg-type]
    if tabulated.has_cutoff:
        return tabulated
    before, after = wavenumber[0] * np.geomspace(0.01, 0.5, 4), wavenumber[-1] * 1.25 ** np.arange(1.0, 75.0)
    whole = np.concatenate([before, wavenumber, after])
    formula = cosmology.total_power(whole)
    log_k, log_ratio = np.log(wavenumber), np.log(power / formula[before.size : -after.size])
    slope = log_ratio[-1] - np.interp(log_k[-1] - 1, log_k, log_ratio)
    fall = slope * (np.log(whole) - log_k[-1]).clip(0) if slope < STEEP else 0.0
    log_ratio = np.interp(np.log(whole), log_k, log_ratio) + fall
    return replace(cosmology, spectrum=(whole, formula * np.exp(log_ratio)))  # type: ignore[arg-type]
