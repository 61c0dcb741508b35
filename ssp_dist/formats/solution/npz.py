"""A solution as NumPy's .npz: the vectors, and the scalars "status" and "version"."""

import zipfile
from pathlib import Path
from typing import Any

import numpy as np

from ssp_dist.core.workspace import Workspace
from ssp_dist.errors import InputError
from ssp_dist.formats.numpy_files import read_members
from ssp_dist.formats.solution.base import VECTORS, VERSION, SolutionFile, check_version, pieces


def write(path: Path, solution: SolutionFile, workspace: Workspace) -> None:
    with zipfile.ZipFile(path, "w") as archive:
        for name, value in (("version", VERSION), ("status", solution.status)):
            with archive.open(f"{name}.npy", "w") as member:
                np.lib.format.write_array(member, np.array(value), allow_pickle=False)
        for name, vector in solution.vectors.items():
            header = {"descr": "<f8", "fortran_order": False, "shape": (int(vector.shape[0]),)}
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array_header_1_0(member, header)
                for _, values in pieces(name, vector, workspace.chunk, workspace):
                    member.write(values.data.cast("B"))


def read(path: Path, workspace: Workspace) -> SolutionFile | None:
    """None if no member has a solution's name."""
    if (version := _scalar(path, "version", "iu", workspace)) is not None:
        check_version(path, version)
    status = _scalar(path, "status", "U", workspace)
    vectors = read_members(path, dict.fromkeys(VECTORS, "biuf"), workspace)
    return SolutionFile(dict(vectors), status) if vectors or status else None


def _scalar(path: Path, name: str, kinds: str, workspace: Workspace) -> Any:
    member = read_members(path, {name: kinds}, workspace).get(name)
    if member is not None and len(member) != 1:
        raise InputError(f"{path}: {name} must be one value, not {len(member)}")
    return None if member is None else member[:].item()
