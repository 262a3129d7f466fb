"""One mock population of NFW halos, and writers of it in each finder's layout. Colossus does the physics."""

import h5py
import numpy as np
from colossus.cosmology import cosmology as colossus
from colossus.halo import mass_so
from colossus.halo.profile_nfw import NFWProfile

from halocal.calibrate import Table

PARTICLE_MASS = 1e7  # Msun/h
BOX = 400.0  # Mpc/h
G = 4.30091e-6  # kpc (km/s)^2 / Msun


class Population:
    """Hosts, then subhalos. Masses are in Msun/h and radii in comoving kpc/h, by definition."""

    def __init__(self, rng, hosts=40, redshift=0.5, omega_m=0.3, h=0.7, concentrations=(5, 20)):
        self.redshift, self.scale, self.omega_m, self.h, self.hosts = redshift, 1 / (1 + redshift), omega_m, h, hosts
        self.size = hosts + hosts // 2
        self.row = np.arange(self.size)
        self.parent = np.append(np.full(hosts, -1), rng.integers(hosts, size=hosts // 2))
        self.is_host = self.parent < 0
        self.particles = np.round(
            10 ** np.where(self.is_host, rng.uniform(4.5, 7, self.size), rng.uniform(3, 4, self.size))
        )
        concentration = rng.uniform(*concentrations, self.size)
        colossus.setCosmology(
            "mock", flat=True, H0=100 * h, Om0=omega_m, Ob0=0.045, sigma8=0.8, ns=1, relspecies=False, persistence=""
        )
        mass = self.particles * PARTICLE_MASS
        self.rs = mass_so.M_to_R(mass, redshift, "vir") / self.scale / concentration
        self.mass, self.radius, self.concentration = {}, {}, {}
        grid = np.geomspace(0.2, 200, 20000)
        for definition in ("vir", "200c", "200m", "500c", "1000c"):
            ratio = mass_so.densityThreshold(redshift, definition) / mass_so.densityThreshold(redshift, "vir")
            density = ratio * NFWProfile.mu(concentration) / concentration**3
            self.concentration[definition] = size = np.interp(-density, -NFWProfile.mu(grid) / grid**3, grid)
            self.mass[definition] = mass * NFWProfile.mu(size) / NFWProfile.mu(concentration)
            self.radius[definition] = size * self.rs
        self.rmax = 2.16258 * self.rs
        self.vmax = np.sqrt(G * mass * NFWProfile.mu(2.16258) / NFWProfile.mu(concentration) / self.rmax / self.scale)
        site = np.where(self.is_host, self.row, self.parent)
        self.position = (
            10.0 * np.column_stack([site % 39, site // 39 % 39, site // 39**2]) - 0.02 * ~self.is_host[:, None]
        )
        self.position %= BOX

    def pieces(self, count=3):
        """Rows for each file, of which the second has none."""
        first, *rest = np.array_split(self.row, count - 1)
        return [first, first[:0], *rest]


def _text(path, header, columns, rows=slice(None), delimiter=" "):
    table = np.column_stack(np.broadcast_arrays(*columns.values()))[rows]
    np.savetxt(path, table, "%.12g", delimiter, header=header, comments="")
    return path


def _hdf5(path, datasets, attributes, rows=slice(None)):
    with h5py.File(path, "w") as file:
        for name, values in datasets.items():
            file[name] = values[rows]
        for name, values in attributes.items():
            (file[name] if name in file else file.create_group(name)).attrs.update(values)
    return path


def _rockstar_header(halos, names, version="0.99.9-RC3+"):
    return (
        f"#{' '.join(names)}\n#a = {halos.scale:.9f}\n#Bounds: (0.0, 0.0, 0.0) - (400.0, 400.0, 400.0)\n"
        f"#Om = {halos.omega_m:.9f}; Ol = {1 - halos.omega_m:.9f}; h = {halos.h:.9f}\n"
        f"#Particle mass: {PARTICLE_MASS:.5e} Msun/h\n#Box size: {BOX:f} Mpc/h\n#Units: Masses in Msun / h\n"
        f"#Units: Positions in Mpc / h (comoving)\n#Rockstar Version: {version}"
    )


def _rockstar_columns(halos):
    columns = {"Mvir": halos.mass["vir"], "Vmax": halos.vmax, "Rvir": halos.radius["vir"], "Rs": halos.rs}
    columns |= dict(zip("XYZ", halos.position.T, strict=True)) | {"Rs_Klypin": halos.rs, "Spin": 0.04}
    return columns | {"M200b": halos.mass["200m"], "M200c": halos.mass["200c"], "M500c": halos.mass["500c"]}


def rockstar_list(halos, folder, version="0.99.9-RC3+", ratio=0.55):
    columns = {"ID": halos.row, "DescID": -1} | _rockstar_columns(halos) | {"T/|U|": ratio}
    return _text(folder / "out_7.list", _rockstar_header(halos, columns, version), columns)


def rockstar_parents(halos, folder):
    columns = {"ID": halos.row, "DescID": -1} | _rockstar_columns(halos) | {"PID": halos.parent}
    return _text(folder / "out_7.parents", _rockstar_header(halos, columns), columns)


def rockstar_ascii(halos, folder):
    columns = {"id": halos.row, "num_p": halos.particles, "mbound_vir": 0.9 * halos.mass["vir"], "rvmax": halos.rmax}
    columns |= {name.lower(): values for name, values in _rockstar_columns(halos).items()} | {"i_so": 0}
    for number, rows in enumerate([halos.row[:0], *halos.pieces()]):
        path = _text(folder / f"halos_7.{number}.ascii", _rockstar_header(halos, columns), columns, rows)
    return path


def rockstar_hdf5(halos, folder):
    columns = {"ID": halos.row, "Position": halos.position, "ScaleRadius": halos.rs, "Vmax": halos.vmax}
    columns |= {"Mvir": halos.mass["vir"], "Rvir": halos.radius["vir"], "M200c": halos.mass["200c"]}
    header = {"ScaleFactor": halos.scale, "Omega_m": halos.omega_m, "Omega_L": 1 - halos.omega_m, "h": halos.h}
    header |= {"BoxSize": BOX, "ParticleMass": PARTICLE_MASS, "TotalChunks": 3, "Version": np.bytes_("0.99.9-RC3+")}
    for number, rows in enumerate(halos.pieces()):
        datasets = {f"Subhalo/{name}": values for name, values in columns.items()}
        path = _hdf5(folder / f"halos_7.{number}.hdf5", datasets, {"Header": header}, rows)
    return path


def _tree_columns(halos):
    columns = {"scale": halos.scale, "id": halos.row, "desc_scale": 0, "desc_id": -1, "num_prog": 0}
    columns |= {"pid": halos.parent, "upid": halos.parent, "phantom": 0} | _rockstar_columns(halos)
    return dict(zip(columns, np.broadcast_arrays(*columns.values()), strict=True))


def hlist(halos, folder):
    columns = _tree_columns(halos)
    names = " ".join(f"{name}({index})" for index, name in enumerate(columns))
    cosmology = f"Omega_M = {halos.omega_m}; Omega_L = {1 - halos.omega_m}; h0 = {halos.h}"
    header = f"#{names}\n#{cosmology}\n#Mvir: Halo mass (Msun/h)."
    return _text(folder / "hlist_0.5.list", header, columns)


def uchuu(halos, folder):
    for number, rows in enumerate(halos.pieces()):
        path = _hdf5(folder / f"halolist_z0p50_{number}.h5", _tree_columns(halos), {}, rows)
    return path


def _ahf_columns(halos, first_id, definition, names):
    columns = {
        "ID": halos.row + first_id,
        "hostHalo": np.where(halos.is_host, -1 + bool(first_id), halos.parent + first_id),
    }
    mass = halos.mass[definition]
    columns |= {"numSubStruct": 0, names[0]: mass, "npart": mass / PARTICLE_MASS, names[1]: halos.radius[definition]}
    columns |= {"Rmax": halos.rmax, "r2": halos.rs, "Vmax": halos.vmax, "b": 0.8, "c": 0.6}
    columns["cNFW"] = halos.concentration[definition]
    return columns, "#" + "".join(f"{name}({index})\t" for index, name in enumerate(columns, 1))


def ahf(halos, folder, definition="200c"):
    columns, header = _ahf_columns(halos, 0, definition, ("Mvir", "Rvir"))
    return _text(folder / f"box.z{halos.redshift:.3f}.AHF_halos", header, columns, delimiter="\t")


def ahf_mpi(halos, folder):
    columns, header = _ahf_columns(halos, 10**9, "vir", ("Mhalo", "Rhalo"))
    for rank, rows in enumerate([halos.row[:0], *halos.pieces()]):
        path = _text(
            folder / f"box.{rank:04}.z{halos.redshift:.3f}.AHF_halos", header * (rank == 0), columns, rows, "\t"
        )
    return path


def _velociraptor_columns(halos, mass_unit, length_unit):
    columns = {"ID": halos.row + 1, "hostHaloID": np.where(halos.is_host, -1, halos.parent + 1), "Vmax": halos.vmax}
    columns |= {"Mvir": halos.mass["500c"] / mass_unit, "cNFW": halos.concentration["500c"]}
    columns |= {"Rmax": halos.rmax / length_unit, "npart": halos.particles}
    for name, definition in (("200mean", "200m"), ("200crit", "200c"), ("BN98", "vir")):
        columns[f"Mass_{name}"] = halos.mass[definition] / mass_unit
        columns[f"R_{name}"] = halos.radius[definition] / length_unit
        columns[f"cNFW_{name}"] = halos.concentration[definition]
    return columns


def velociraptor(halos, folder):
    """Physical units, of which that of mass is no power of ten."""
    columns = _velociraptor_columns(halos, 2e10 * halos.h, 1000 * halos.h / halos.scale)
    attributes = {
        "/": {
            "Time": halos.scale,
            "Mass_unit_to_solarmass": 2e10,
            "Length_unit_to_kpc": 1e3,
            "Comoving_or_Physical": 0,
        },
        "SimulationInfo": {"Omega_m": str(halos.omega_m), "h_val": str(halos.h)},
    }
    for number, rows in enumerate(halos.pieces()):
        with h5py.File(path := _hdf5(folder / f"vr.properties.{number}", columns, attributes, rows), "a") as file:
            file["Num_of_files"] = [3]
    return path


def velociraptor_text(halos, folder):
    """Comoving units, which carry h."""
    columns = _velociraptor_columns(halos, 1e10, 1)
    (folder / "vr.units").write_text(
        "Comoving_or_Physical : 1\nLength_unit_to_kpc : 1\nMass_unit_to_solarmass : 1e+10\n"
    )
    (folder / "vr.siminfo").write_text(f"ScaleFactor : {halos.scale}\nOmega_m : {halos.omega_m}\nh_val : {halos.h}\n")
    names = "".join(f"{name}({index}) " for index, name in enumerate(columns, 1))
    return _text(folder / "vr.properties", f"0 1\n{halos.size} {halos.size}\n{names}", columns)


def soap(halos, folder, marker="InputHalos/IsCentral"):
    markers = {
        "InputHalos/IsCentral": halos.is_host,
        "SOAP/HostHaloIndex": np.where(halos.is_host, halos.row, halos.parent),
    }
    columns = {marker: markers[marker].astype(int), "BoundSubhalo/MaximumCircularVelocity": halos.vmax}
    for name, definition in (("200_crit", "200c"), ("200_mean", "200m"), ("500_crit", "500c"), ("BN98", "vir")):
        columns[f"SO/{name}/TotalMass"] = halos.is_host * halos.mass[definition] / halos.h / 1e10
        columns[f"SO/{name}/SORadius"] = halos.is_host * halos.radius[definition] / halos.h / 1e3
        columns[f"SO/{name}/Concentration"] = halos.is_host * halos.concentration[definition]
    attributes = {
        "Cosmology": {"Omega_m": [halos.omega_m], "h": [halos.h], "Redshift": [halos.redshift], "Omega_b": [0.0]},
        "Units": {"Unit mass in cgs (U_M)": [1.98841e43], "Unit length in cgs (U_L)": [3.08567758e24]},
    }
    return _hdf5(folder / "halo_properties_0077.hdf5", columns, attributes)


def soap_by_index(halos, folder):
    return soap(halos, folder, "SOAP/HostHaloIndex")


def illustris(halos, folder, parameters=None, length_unit=1.0, mass_unit=1e10):
    """The last group has no subhalos. Centrals lie in other files than their groups, and one file is empty."""
    order = np.argsort(np.where(halos.is_host, halos.row, halos.parent), kind="stable")
    groups = {"GroupFirstSub": np.append(np.argsort(order)[: halos.hosts], -1)}
    for name, definition in (("Crit200", "200c"), ("Mean200", "200m"), ("Crit500", "500c"), ("TopHat200", "vir")):
        groups[f"Group_M_{name}"] = halos.mass[definition][: halos.hosts + 1] / mass_unit
        groups[f"Group_R_{name}"] = halos.radius[definition][: halos.hosts + 1] / length_unit
    groups |= {"GroupMass": groups["Group_M_TopHat200"], "GroupLen": halos.particles[: halos.hosts + 1]}
    rmax = halos.rmax * (halos.scale if parameters else 1)  # Gadget-4's is physical
    subhalos = {"SubhaloVmax": halos.vmax[order], "SubhaloVmaxRad": rmax[order] / length_unit}
    cosmology = {"Omega0": halos.omega_m, "OmegaLambda": 1 - halos.omega_m, "HubbleParam": halos.h}
    header = {"Redshift": halos.redshift, "Time": halos.scale, "NumFiles": 3}
    attributes = (
        {"Header": header, "Parameters": cosmology | parameters} if parameters else {"Header": header | cosmology}
    )
    for number, (of_groups, of_subhalos) in enumerate([(np.s_[:-3], np.s_[:5]), (np.s_[-3:], np.s_[5:]), (None, None)]):
        datasets = {f"Group/{name}": values[of_groups] for name, values in groups.items()}
        datasets |= {f"Subhalo/{name}": values[of_subhalos] for name, values in subhalos.items()}
        path = _hdf5(folder / f"fof_subhalo_tab_099.{number}.hdf5", datasets if of_groups else {}, attributes)
    return path


def gadget4(halos, folder):
    units = {"UnitLength_in_cm": 3.085678e24, "UnitMass_in_g": 1.989e43, "UnitVelocity_in_cm_per_s": 1e5}
    return illustris(halos, folder, units | {"Hubble": 100.0, "OmegaBaryon": 0.0}, 1000.0)


def gadget4_without_h(halos, folder):
    units = {"UnitLength_in_cm": 3.085678e21, "UnitMass_in_g": 1.989e33, "HubbleParam": 1.0, "Hubble": halos.h / 10}
    return illustris(halos, folder, units, halos.h, halos.h)


def _halotools_columns(halos):
    columns = {"halo_id": halos.row, "halo_hostid": np.where(halos.is_host, halos.row, halos.parent)}
    columns |= {"halo_mvir": halos.mass["vir"], "halo_rvir": halos.radius["vir"] / 1000, "halo_vmax": halos.vmax}
    return columns | {"halo_nfw_conc": halos.concentration["vir"]}


def halotools(halos, folder):
    columns = _halotools_columns(halos) | {"halo_upid": halos.parent}
    attributes = {"redshift": f"{halos.redshift:.4f}", "particle_mass": PARTICLE_MASS, "Lbox": BOX}
    table = np.rec.fromarrays(columns.values(), names=list(columns))
    return _hdf5(folder / "cached.hdf5", {"data": table}, {"/": attributes})


def halotools_text(halos, folder):
    columns = _halotools_columns(halos)
    return _text(folder / "halos.csv", f"# redshift = {halos.redshift}\n{','.join(columns)}", columns, delimiter=",")


def halocal(halos, folder, name="halos.csv"):
    columns = {"halo": halos.row, "redshift": halos.redshift, "mass_definition": "200m"}
    columns |= {"mass": halos.mass["200m"] / halos.h, "concentration": halos.concentration["200m"]}
    columns |= {"scale_radius": halos.rs * halos.scale / halos.h / 1000, "is_host": halos.is_host}
    columns |= {"mass_low": 0.9 * columns["mass"], "mass_high": 1.1 * columns["mass"]}
    meta = {"omega_m": halos.omega_m, "H0": 100 * halos.h, "concentration_from": "vmax", "halocal_version": "0.3.0"}
    return Table(columns, meta).write(folder / name)


def halocal_hdf5(halos, folder):
    return halocal(halos, folder, "halos.hdf5")


def plain_table(halos, folder):
    columns = {"M200c [Msun]": halos.mass["200c"] / halos.h, "cvir": halos.concentration["vir"], "Vmax": halos.vmax}
    columns |= {"R200c": halos.radius["200c"], "pid": halos.parent, "z": halos.redshift}
    return _text(folder / "plain.csv", ",".join(columns), columns, delimiter=",")


LAYOUTS = {
    "Rockstar": [rockstar_list, rockstar_parents, rockstar_ascii, rockstar_hdf5],
    "consistent-trees": [hlist, uchuu],
    "AHF": [ahf, ahf_mpi],
    "VELOCIraptor": [velociraptor, velociraptor_text],
    "SOAP": [soap, soap_by_index],
    "Subfind": [illustris, gadget4, gadget4_without_h],
    "halotools": [halotools, halotools_text],
    "halocal": [halocal, halocal_hdf5],
    "no known halo finder": [plain_table],
}
