"""A solution as NumPy's .npz: the vectors, their names, and the scalars "status" and "version"."""

import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from ssp_dist.core.table import Names
from ssp_dist.core.workspace import Vector, Workspace, slices
from ssp_dist.errors import InputError
from ssp_dist.formats.numpy_files import read_members
from ssp_dist.formats.solution.base import VECTORS, VERSION, SolutionFile, check_version, pieces
from ssp_dist.formats.solution.matching import Keys, keys_of
from ssp_dist.store.base import Side

# NumPy's own strings would each take the room of the longest name, four times over.
_NAMES = {"rows": ("row_names", "row_name_ends"), "columns": ("column_names", "column_name_ends")}


def write(
    path: Path, solution: SolutionFile, names: dict[Side, Names], workspace: Workspace
) -> None:
    arrays = {name: (vector, "<f8") for name, vector in solution.vectors.items()}
    for side, own in names.items():
        arrays.update(zip(_NAMES[side], [(own.text, "|u1"), (own.ends, "<i8")], strict=True))
    with zipfile.ZipFile(path, "w") as archive:
        for name, value in (("version", VERSION), ("status", solution.status)):
            with archive.open(f"{name}.npy", "w") as member:
                np.lib.format.write_array(member, np.array(value), allow_pickle=False)
        for name, (vector, dtype) in arrays.items():
            header = {"descr": dtype, "fortran_order": False, "shape": (int(vector.shape[0]),)}
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array_header_1_0(member, header)
                for _, values in pieces(name, vector, workspace.chunk, workspace, dtype):
                    member.write(values.data.cast("B"))


def read(path: Path, workspace: Workspace, with_keys: bool) -> tuple[SolutionFile, Keys] | None:
    """Reads an .npz solution, or gives None if no member has the name of a solution's vector."""
    if (version := _scalar(path, "version", "iu", workspace)) is not None:
        check_version(path, version)
    status = _scalar(path, "status", "U", workspace)
    vectors = read_members(path, dict.fromkeys(VECTORS, "biuf"), workspace)
    solution, keys = SolutionFile(dict(vectors), status), {}
    for name in vectors if with_keys and version else ():
        if (names := _names(path, *_NAMES[solution.side(name)], workspace)) is not None:
            keys[name] = keys_of([names], workspace)
    return (solution, keys) if vectors or status else None


def _names(path: Path, text: str, ends: str, workspace: Workspace) -> Names | None:
    members = read_members(path, {text: "u", ends: "i"}, workspace)
    if not members:
        return None
    if len(members) < 2 or members[text].dtype != np.uint8:
        raise InputError(f"{path}: {text} is damaged")
    if not _rise_to(members[ends], len(members[text]), workspace):
        raise InputError(f"{path}: {ends} is damaged")
    return Names(members[text], members[ends])


def _rise_to(ends: Vector, total: int, workspace: Workspace) -> bool:
    last = 0
    for part in slices(ends.shape[0], workspace.chunk):
        some = np.append(last, ends[part])
        if (some[1:] < some[:-1]).any() or np.diff(some).max() > workspace.data_bytes // 8:
            return False
        last = int(some[-1])
    return last == total


def _scalar(path: Path, name: str, kinds: str, workspace: Workspace) -> Any:
    member = read_members(path, {name: kinds}, workspace).get(name)
    if member is not None and len(member) != 1:
        raise InputError(f"{path}: {name} must be one value, not {len(member)}")
    return None if member is None else member[:].item()
