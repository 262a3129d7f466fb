"""Mock forests, and a writer for each format. Each follows its format's own description, and not our reader."""

import gzip

import h5py
import numpy as np

OMEGA_M, H = 0.3, 0.7
COSMOLOGY = {"omega_m": OMEGA_M, "omega_b": 0.045, "H0": 100 * H, "sigma8": 0.8, "ns": 0.96}
SNAPSHOTS = 30
SCALES = np.round(np.geomspace(0.15, 1, SNAPSHOTS), 5)


class Mock:
    """Forests of a host and its satellites, of which some survive and some merge. Rows run tree by tree."""

    def __init__(self, random, forests=4, satellites=5):
        self._rows = []
        for forest in range(forests):
            grown = 10 ** random.uniform(12, 13) * np.exp(-random.uniform(0.6, 1) * (1 / SCALES - 1))
            main = self._branch(forest, grown, 0, SNAPSHOTS, -1, None, None)
            for number in range(satellites):
                infall = random.integers(12, SNAPSHOTS - 4)
                mass = (grown[infall] - grown[infall - 1]) * random.uniform(0.2, 0.9) * grown / grown[infall - 1]
                mass[infall:] = mass[infall - 1] * 0.9 ** np.arange(1, SNAPSHOTS - infall + 1)
                end = infall + 3 if number < satellites // 2 else SNAPSHOTS
                self._branch(forest, mass, infall - 8, end, main.get(end, -1), infall, main)
        self.forest, self.snapshot, self.mass, self.descendant, self.host = map(np.array, zip(*self._rows, strict=True))
        self.scale = SCALES[self.snapshot]
        self.redshift = 1 / self.scale - 1
        self.concentration = random.uniform(4, 12, self.mass.size)
        self.id = 10**11 + 7 * random.permutation(self.mass.size)
        self.root = np.maximum.accumulate(np.where(self.descendant < 0, np.arange(self.mass.size), 0))

    def _branch(self, forest, mass, first, end, later, infall, main):
        rows = {}
        for snapshot in range(end - 1, first - 1, -1):
            host = main[snapshot] if main and snapshot >= infall else -1
            self._rows.append((forest, snapshot, mass[snapshot], later, host))
            later = rows[snapshot] = len(self._rows) - 1
        return rows

    def ids(self, rows, none=-1):
        return np.where(rows < 0, none, self.id[rows])

    @property
    def radius(self):
        """Virial (Bryan & Norman 1998), in comoving kpc/h."""
        matter = OMEGA_M / self.scale**3
        x = matter / (matter + 1 - OMEGA_M) - 1
        density = (18 * np.pi**2 + 82 * x - 39 * x**2) * 277.537 * (matter + 1 - OMEGA_M)
        return np.cbrt(3 * self.mass * H / (4 * np.pi * density)) / self.scale

    @property
    def rockstar(self):
        return {
            "scale": self.scale,
            "id": self.id,
            "desc_id": self.ids(self.descendant),
            "num_prog": np.bincount(self.descendant + 1, minlength=self.id.size + 1)[1:],
            "pid": self.ids(self.host),
            "upid": self.ids(self.host),
            "phantom": np.zeros(self.id.size, int),
            "Mvir": self.mass * H,
            "Rvir": self.radius,
            "rs": self.radius / self.concentration,
        }

    @property
    def forest_index(self):
        _, first, count = np.unique(self.forest, return_index=True, return_counts=True)
        return first, count


def lines(columns, rows=slice(None), separator=" "):
    values = zip(*(np.asarray(column)[rows].tolist() for column in columns.values()), strict=True)
    return [separator.join(map(str, row)) + "\n" for row in values]


def tree_file(mock, path, roots, more=""):
    """Returns the byte at which each tree's rows begin."""
    text = "#" + " ".join(f"{name}({number})" for number, name in enumerate(mock.rockstar)) + "\n"
    text += f"#Omega_M = {OMEGA_M}; Omega_L = {1 - OMEGA_M}; h0 = {H}{more}\n#Full box size = 50.0 Mpc/h\n"
    text += "#Mvir: Halo mass (Msun/h).\n#Rvir: Halo radius (kpc/h comoving).\n#Rs: Scale radius (kpc/h comoving).\n"
    text += f"#Consistent Trees Version 1.01\n{len(roots)}\n"
    offsets = []
    for root in roots:
        offsets.append(len(text := text + f"#tree {mock.id[root]}\n"))
        text += "".join(lines(mock.rockstar, mock.root == root))
    path.write_text(text)
    return offsets


def consistent_trees(mock, folder):
    tree_file(mock, folder / "tree_0_0_0.dat", np.unique(mock.root))
    return folder / "tree_0_0_0.dat"


def consistent_trees_by_forest(mock, folder):
    """Files of whole forests with no index, one of them packed and one empty."""
    for number in range(3):
        tree_file(mock, folder / f"tree_0_0_{number}.dat", np.unique(mock.root[mock.forest % 2 == number]))
    (folder / "tree_0_0_0.dat.gz").write_bytes(gzip.compress((folder / "tree_0_0_0.dat").read_bytes()))
    (folder / "tree_0_0_0.dat").unlink()
    return folder


def consistent_trees_box(mock, folder):
    """The trees of each forest are scattered over three files."""
    roots, located = np.unique(mock.root), "#TreeRootID FileID Offset Filename\n"
    for number in range(3):
        name, some = f"tree_{number}_0_0.dat", roots[number::3]
        for root, offset in zip(some, tree_file(mock, folder / name, some), strict=True):
            located += f"{mock.id[root]} {number} {offset} {name}\n"
    (folder / "locations.dat").write_text(located)
    listed = lines({"root": mock.id, "forest": 90 - mock.forest}, roots)
    (folder / "forests.list").write_text("#TreeRootID ForestID\n" + "".join(listed))
    return folder


def uchuu(mock, folder):
    """One file holds a dataset for each column, and the other a compound one."""
    with h5py.File(folder / "forest.h5", "w") as container:
        for number, rows in enumerate((mock.forest < 2, mock.forest >= 2)):
            container[f"File{number}"] = h5py.ExternalLink(f"forest_{number}.h5", "/")
            with h5py.File(folder / f"forest_{number}.h5", "w") as file:
                halos = np.rec.fromarrays([each[rows] for each in mock.rockstar.values()], names=[*mock.rockstar])
                datasets = {"halos": halos} if number else {name: halos[name] for name in mock.rockstar}
                file.create_group("Forests").update(datasets)
                index = np.unique(mock.forest[rows], return_index=True, return_counts=True)
                file["ForestInfo"] = np.rec.fromarrays(index, names="ForestID,ForestHalosOffset,ForestNhalos")
                file.create_group("simulation_params").attrs.update(Omega_M=OMEGA_M, Omega_L=1 - OMEGA_M, hubble=H)
    return folder / "forest.h5"


def uchuu_folder(mock, folder):
    return uchuu(mock, folder).parent


def galacticus(mock, folder):
    """Its masses leave out the subhalos', and are in 1e10 Msun/h."""
    inside = np.bincount(mock.host + 1, mock.mass, mock.id.size + 1)[1:]
    with h5py.File(folder / "trees.hdf5", "w") as file:
        halos = file.create_group("forestHalos")
        halos.attrs.update(haloMassesIncludeSubhalos=0, forestsAreSelfContained=1)
        halos.update(nodeIndex=mock.id, descendantIndex=mock.ids(mock.descendant), expansionFactor=mock.scale)
        halos.update(hostIndex=mock.ids(mock.host, mock.id), nodeMass=(mock.mass - inside) * H / 1e10)
        halos["scaleRadius"] = mock.radius / mock.concentration / 1000
        file["forestIndex/firstNode"], file["forestIndex/numberOfNodes"] = mock.forest_index
        units = file.create_group("units").attrs
        units.update(massUnitsInSI=1.9891e40, massHubbleExponent=-1, massScaleFactorExponent=0)
        units.update(lengthUnitsInSI=3.08568e22, lengthHubbleExponent=-1, lengthScaleFactorExponent=1)
        stated = {"Omega0": OMEGA_M, "OmegaLambda": 1 - OMEGA_M, "HubbleParam": H, "powerSpectrumIndex": 0.0}
        file.create_group("cosmology").attrs.update(stated)
    return folder / "trees.hdf5"


def sublink(mock, folder):
    """As IllustrisTNG lays out a simulation. Every subhalo carries the mass of its group."""
    for number, scale in enumerate(SCALES):
        (groups := folder / "output" / f"groups_{number:03}").mkdir(parents=True)
        with h5py.File(groups / f"fof_subhalo_tab_{number:03}.0.hdf5", "w") as file:
            header = {"Redshift": 1 / scale - 1, "Omega0": OMEGA_M, "OmegaLambda": 1 - OMEGA_M, "HubbleParam": H}
            file.create_group("Header").attrs.update(header)
    (trees := folder / "postprocessing" / "trees" / "SubLink").mkdir(parents=True)
    central, large = np.where(mock.host < 0, np.arange(mock.id.size), mock.host), 5 * 10**16
    columns = {
        "SubhaloID": large + mock.id,
        "DescendantID": np.where(mock.descendant < 0, -1, large + mock.id[mock.descendant]),
        "FirstSubhaloInFOFGroupID": large + mock.id[central],
        "TreeID": 10**8 * mock.forest,
        "SnapNum": mock.snapshot.astype(np.int16),
        "Group_M_TopHat200": mock.mass[central] * H / 1e10,
        "SubhaloMass": mock.mass * np.where(mock.host < 0, 0.9, 1) * H / 1e10,
    }
    for number, rows in enumerate((mock.forest < 1, mock.forest >= 1)):
        with h5py.File(trees / f"tree_extended.{number}.hdf5", "w") as file:
            file.update({name: values[rows] for name, values in columns.items()})
    return trees


def millennium(mock, folder):
    """It is in that simulation's units, so H0 must be given."""
    columns = {"haloId": mock.id, "descendantId": mock.ids(mock.descendant), "redshift": mock.redshift}
    columns["firstHaloInFOFgroupId"] = mock.ids(mock.host, mock.id)
    columns["m_tophat"] = np.where(mock.host < 0, mock.mass * H / 1e10, 0)
    (path := folder / "export.csv").write_text(
        "".join(["#OK\n", ",".join(columns), "\n", *lines(columns, separator=","), "#OK\n"])
    )
    return path


def plain_table(mock, folder):
    """In no order, and with blanks for no halo."""
    columns = {"id": mock.id, "log10 Mvir [Msun/h]": np.log10(mock.mass * H), "z": mock.redshift}
    for name, rows in (("descendant_id", mock.descendant), ("host_id", mock.host)):
        columns[name] = np.where(rows < 0, "", mock.id[rows].astype(str))
    text = [",".join(columns), "\n", *lines(columns, np.argsort(mock.id), ",")]
    (path := folder / "trees.csv").write_text("".join(text))
    return path


def plain_hdf5(mock, folder):
    with h5py.File(folder / "table.h5", "w") as file:
        file.update(ID=mock.id, desc_id=mock.ids(mock.descendant), upid=mock.ids(mock.host), a=mock.scale)
        file.create_dataset("mass", data=mock.mass).attrs["units"] = "Msun"
    return folder / "table.h5"


def arbor(mock, folder):
    import ytree

    return ytree.load(str(consistent_trees(mock, folder)))


def saved_arbor(mock, folder):
    """A format that only ytree reads."""
    return arbor(mock, folder).save_arbor(filename=str(folder / "saved"))


WRITERS = (
    consistent_trees,
    consistent_trees_by_forest,
    consistent_trees_box,
    uchuu,
    uchuu_folder,
    galacticus,
    sublink,
    millennium,
    plain_table,
    plain_hdf5,
    arbor,
    saved_arbor,
)
