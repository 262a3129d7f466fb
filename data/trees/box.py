"""From a file, a folder or an arbor to parts of whole forests, which can be read one at a time or on other ranks."""

import re
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

from halocal.model.cosmology import MassDefinition

from ..errors import DataError
from .formats import FORMATS
from .formats.arbor import Arbor, is_arbor, load_arbor
from .formats.consistent_trees import ConsistentTrees
from .formats.consistent_trees_hdf5 import linked_files
from .formats.empty import NoTrees, no_halos
from .formats.locations import FORESTS, LOCATIONS, IndexedBox
from .merger_trees import MergerTrees, linked
from .snapshots import read_snapshots
from .tree_file import Given, Probe, Span, TreeFile

SAME = 1e-3  # to which the cosmologies of one box's files must agree
_DATA = r"[^.].*\.(?:dat|csv|tsv|ecsv|txt|h5|hdf5|hdf|npz)(?:\.gz)?"


class NotTrees(DataError):
    """No front end knows the file."""


class Part(NamedTuple):
    """Whole forests."""

    file: TreeFile
    span: Span

    def read(self) -> MergerTrees:
        return linked(self.file.read(self.span.where), str(self.file.path), self.file.cosmology, self.file.definition)


@dataclass(frozen=True)
class Box:
    """Trees that have been found, and not yet read."""

    parts: list[Part]
    paths: list[Path]
    """Every file that they are read from."""
    cosmology: dict[str, float]
    tabulated: tuple[str, ...]
    """The tables in the trees' cosmology, which the user must give."""
    definition: str
    notes: list[str]
    warnings: list[str]

    def read(self) -> MergerTrees:
        """All of it at once."""
        trees = MergerTrees.joined([part.read() for part in self.parts] or [linked(no_halos(), "", self.cosmology)])
        return replace(trees, notes=self.notes + trees.notes, warnings=self.warnings + trees.warnings)


def read_merger_trees(
    path: Any,
    H0: float | None = None,
    *,
    mass_units: str | None = None,
    definition: str | None = None,
    snapshots: str | Path | None = None,
) -> MergerTrees:
    """Read whole a file or folder of merger trees in any format that `halocal walk` takes, or a ytree arbor.

    `H0`, in km/s/Mpc, and `mass_units`, such as "Msun/h", are used in place of the file's. `definition` is that of
    masses which do not name theirs. `snapshots` gives the redshifts of snapshots that are only numbered: it is a
    table with the columns snapshot and redshift, or a folder of Subfind's group catalogues.
    """
    return open_box(path, H0, mass_units=mass_units, definition=definition, snapshots=snapshots).read()


def holds_trees(path: str | Path) -> bool:
    """Whether a file is in one of our own formats of merger trees."""
    try:
        probe = Probe(linked_files(Probe(Path(path)))[0])
        return any(kind.recognises(probe) for kind in FORMATS)
    except DataError:
        return False


def open_box(
    source: Any,
    H0: float | None = None,
    *,
    mass_units: str | None = None,
    definition: str | None = None,
    snapshots: str | Path | None = None,
) -> Box:
    """The arguments are those of `read_merger_trees`."""
    times = None if snapshots is None else read_snapshots(Path(snapshots).expanduser())
    given = Given(H0, mass_units, definition and str(MassDefinition.parse(definition)), times)
    warnings: list[str] = []
    if is_arbor(source):
        return _box([Arbor(source, given)], given, warnings)
    if not isinstance(source, str | Path):
        raise DataError(f"Trees cannot be read from a {type(source).__name__}. Give a file, a folder or a ytree arbor.")
    path = Path(source).expanduser()
    path = path.parent if path.name in (LOCATIONS, FORESTS) and path.exists() else path
    if path.is_dir():
        return _box(_open_folder(path, given, warnings), given, warnings, path)
    try:
        files = [_open(each, given) for each in linked_files(Probe(path))]
    except NotTrees:
        if (arbor := load_arbor(path)) is None:
            raise
        files = [Arbor(arbor, given)]
    if isinstance(files[0], ConsistentTrees) and len(_named(list(path.parent.iterdir()), ConsistentTrees)) > 1:
        warnings.append(
            f"{path} is one of several files of a box, so satellites of its hosts may lie in another file, which can "
            "lower their concentrations. Name the folder."
        )
    return _box(files, given, warnings)


def _open(path: Path, given: Given) -> TreeFile:
    probe = Probe(path)
    try:
        kind = next((kind for kind in FORMATS if kind.recognises(probe)), None)
    except DataError as error:
        raise (DataError if probe.is_hdf5 else NotTrees)(str(error)) from None
    if kind is None:
        raise NotTrees(
            f"{path} holds no merger trees: it is no table with the columns id, descendant, mass and redshift, nor in "
            "another format of docs/trees.md. For the formats of ytree, install halocal[ytree]."
        )
    return kind(probe, given)


def _named(paths: list[Path], kind: type[TreeFile]) -> list[Path]:
    return [path for path in paths if kind.file_names and re.fullmatch(kind.file_names, path.name)]


def _open_folder(folder: Path, given: Given, warnings: list[str]) -> list[TreeFile]:
    """The files that have a format's own names, if any do, and else all that hold trees."""

    def by_number(path: Path) -> list[Any]:
        return [int(piece) if place % 2 else piece for place, piece in enumerate(re.split(r"([0-9]+)", path.name))]

    paths = sorted(folder.iterdir(), key=by_number)
    paths = [path for path in paths if not (path.suffix == ".gz" and path.with_suffix("").exists())]
    named = next(filter(None, (_named(paths, kind) for kind in FORMATS)), [])
    candidates = [path for path in paths if re.fullmatch(_DATA, path.name, re.IGNORECASE) and not path.is_dir()]
    if given.snapshots:
        candidates = [path for path in candidates if not path.samefile(given.snapshots.path)]
    files, left_out = [], []
    for path in named or [path for path in candidates if path.name != LOCATIONS]:
        try:
            files.append(_open(path, given))
            given = files[-1].given  # with any snapshots that it has found
        except NotTrees:
            if named:
                raise
            left_out.append(path.name)
    if not files:
        raise NotTrees(f"{folder} holds no files of merger trees. See docs/trees.md for the formats.")
    if left_out:
        listed = ", ".join(left_out[:5]) + f" and {len(left_out) - 5} more" * (len(left_out) > 5)
        warnings.append(f"In {folder}, these hold no trees or are damaged, and are left out: {listed}.")
    return files


def _box(files: list[TreeFile], given: Given, warnings: list[str], folder: Path | None = None) -> Box:
    first = next((file for file in files if not isinstance(file, NoTrees)), files[0])
    for file in files:
        if isinstance(file, NoTrees):
            continue
        if file.definition != (given.definition or first.definition):
            wanted = given.definition or f"{first.definition}, as those of {first.path.name} are"
            raise DataError(f"The masses of {file.path} are {file.definition}, and not {wanted}.")
        for key in sorted(first.cosmology.keys() | file.cosmology.keys()):
            ours, theirs = (each.cosmology.get(key) for each in (first, file))
            if ours is None or theirs is None or abs(theirs / ours - 1) > SAME:
                raise DataError(
                    f"{first.path} has {key} = {ours}, and {file.path} has {theirs}, so they are not of one "
                    "simulation. Walk each by itself."
                )
    paths = [file.path for file in files]
    notes = [f"Reading {len(files)} file{'s' * (len(files) > 1)} as {first.name}."]
    tiles = [file for file in files if isinstance(file, ConsistentTrees)]
    if folder and tiles and (folder / LOCATIONS).exists() and (folder / FORESTS).exists():
        index = IndexedBox(tiles)
        listed = set(index.paths.values())
        files = [index] * bool(listed) + [file for file in files if file.path not in listed]
    parts = [Part(file, span) for file in files for span in file.spans()]
    return Box(parts, paths, first.cosmology, first.tabulated, first.definition, notes, warnings)
