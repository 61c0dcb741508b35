"""A solution as a zarr group: an array for each vector, and the status among its attributes."""

import json
import os
from pathlib import Path
from typing import Any

import numpy as np

from ssp_dist.core.workspace import Vector, Workspace, slices
from ssp_dist.errors import InputError
from ssp_dist.formats.solution.base import VECTORS, VERSION, SolutionFile, check_version, pieces

_FORMAT = "ssp-dist solution"
_CHUNK = 2**18
_OWN_NAMES = {"zarr.json", ".DS_Store", *VECTORS}


def replaceable(path: Path) -> bool:
    """Whether `path` is an empty folder, or holds a solution and nothing else."""
    if not path.is_dir():
        return False
    members = set(os.listdir(path))
    return not members or (members <= _OWN_NAMES and _attributes(path) is not None)


def write(path: Path, solution: SolutionFile, workspace: Workspace) -> None:
    import zarr
    from zarr.codecs import Crc32cCodec

    attributes = {"format": _FORMAT, "version": VERSION, "status": solution.status}
    group = zarr.create_group(path, attributes=attributes)
    for name, vector in solution.vectors.items():
        length = int(vector.shape[0])
        # A lost chunk reads as the fill value, which must not pass for a number.
        array = group.create_array(
            name,
            shape=(length,),
            dtype="float64",
            chunks=(max(min(length, _CHUNK), 1),),
            fill_value=np.nan,
            compressors=Crc32cCodec(),
        )
        for part, values in pieces(name, vector, _CHUNK, workspace):
            array[part] = values


def read(path: Path, workspace: Workspace) -> SolutionFile:
    attributes = _attributes(path)
    if attributes is None:
        raise InputError(f"{path} is a folder, but no solution that --output has written")
    check_version(path, attributes.get("version"))
    names = [name for name in VECTORS if (path / name).exists()]
    vectors = {name: _vector(path, name, workspace) for name in names}
    return SolutionFile(vectors, str(attributes.get("status")))


def _attributes(path: Path) -> dict[str, Any] | None:
    try:
        attributes = json.loads((path / "zarr.json").read_bytes())["attributes"]
        return attributes if attributes["format"] == _FORMAT else None
    except (FileNotFoundError, ValueError, KeyError, TypeError):
        return None


def _vector(path: Path, name: str, workspace: Workspace) -> Vector:
    import zarr

    vector = workspace.spool()
    try:
        # Version 2 of zarr lets a file choose codecs that run code, such as Pickle.
        array = zarr.open_array(path / name, mode="r", zarr_format=3)
        [length] = array.shape
        for part in slices(length, _CHUNK):
            vector.append(values := np.asarray(array[part], np.float64))
            if np.isnan(values).any():
                raise ValueError("a chunk is missing")
    except (FileNotFoundError, ValueError, KeyError, TypeError) as error:
        raise InputError(f"{path}: the array {name} is damaged: {error}") from None
    return vector
