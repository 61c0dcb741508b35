"""A solution as a zarr group that xarray opens: an array for each vector, indexed by names."""

import contextlib
import json
import os
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ssp_dist.core.extras import require
from ssp_dist.core.table import Names
from ssp_dist.core.workspace import Vector, Workspace, slices
from ssp_dist.errors import InputError
from ssp_dist.formats.solution.base import (
    DERIVED,
    VECTORS,
    VERSION,
    SolutionFile,
    check_version,
    pieces,
)
from ssp_dist.formats.solution.matching import Keys, keys_of
from ssp_dist.store.base import Side
from ssp_dist.store.folders import Folder, LocalFolder, folder_at

_FORMAT = "ssp-dist solution"
_NUMBERS_IN_CHUNK, _NAMES_IN_CHUNK = 2**18, 2**16
# xarray takes the array that is named like a dimension for its index.
_DIMENSIONS = {"rows": "row", "columns": "column"}
MEMBERS = {"zarr.json", *VECTORS, *_DIMENSIONS.values()}  # those that are read


def replaceable(path: str | os.PathLike[str]) -> bool:
    """Whether the folder at a path or a URL is empty, or holds a solution and nothing else."""
    folder = folder_at(path)
    members = set(folder.members())
    is_own = members <= {*MEMBERS, *DERIVED, ".DS_Store"}
    return not members or (is_own and _attributes(folder) is not None)


def write(
    path: Path, solution: SolutionFile, names: dict[Side, Names], workspace: Workspace
) -> None:
    import zarr
    from zarr.codecs import Crc32cCodec, ZstdCodec

    attributes = {"format": _FORMAT, "version": VERSION, "status": solution.status}
    group = zarr.create_group(path, attributes=attributes)

    def create(name: str, side: Side, length: int, chunk: int, **options: Any) -> Any:
        chunks, dimensions = (max(min(length, chunk), 1),), [_DIMENSIONS[side]]
        return group.create_array(
            name, shape=(int(length),), chunks=chunks, dimension_names=dimensions, **options
        )

    # A lost chunk reads as the fill value, which must not pass for a number.
    numbers = {"dtype": "float64", "fill_value": np.nan, "compressors": Crc32cCodec()}
    for name, vector in solution.vectors.items():
        array = create(name, solution.side(name), vector.shape[0], _NUMBERS_IN_CHUNK, **numbers)
        for part, values in pieces(name, vector, _NUMBERS_IN_CHUNK, workspace):
            array[part] = values
    text = {"dtype": str, "compressors": ZstdCodec(level=1, checksum=True)}
    for side, own in names.items():
        array = create(_DIMENSIONS[side], side, own.count, _NAMES_IN_CHUNK, **text)
        for part in slices(own.count, _NAMES_IN_CHUNK):
            workspace.report(f"writing the names of {side}", part.start, own.count)
            array[part] = np.array(own[part], np.dtypes.StringDType())
    with warnings.catch_warnings():  # xarray warns without this summary, and zarr warns with it.
        warnings.filterwarnings("ignore", "Consolidated metadata")
        zarr.consolidate_metadata(group.store)


def read(path: Path, workspace: Workspace, with_keys: bool) -> tuple[SolutionFile, Keys]:
    attributes = _attributes(LocalFolder(path))
    if attributes is None:
        raise InputError(f"{path} is a folder, but no solution that --output has written")
    check_version(path, attributes.get("version"))
    vectors = {name: _vector(path, name, workspace) for name in VECTORS if (path / name).exists()}
    solution, keys = SolutionFile(vectors, str(attributes.get("status"))), {}
    for name, vector in vectors.items():
        dimension = _DIMENSIONS[solution.side(name)]
        if with_keys and (path / dimension).exists():
            with _array(path, dimension, workspace) as array:
                parts = slices(min(array.shape[0], vector.shape[0] + 1), _NAMES_IN_CHUNK)
                keys[name] = keys_of((Names.of(array[part].tolist()) for part in parts), workspace)
    return solution, keys


def _attributes(folder: Folder) -> dict[str, Any] | None:
    try:
        attributes = json.loads(folder.read("zarr.json"))["attributes"]
        return attributes if attributes["format"] == _FORMAT else None
    except (FileNotFoundError, ValueError, KeyError, TypeError):
        return None


def _vector(path: Path, name: str, workspace: Workspace) -> Vector:
    vector = workspace.spool()
    with _array(path, name, workspace) as array:
        for part in slices(array.shape[0], _NUMBERS_IN_CHUNK):
            workspace.report(f"reading {name}", part.start, array.shape[0])
            vector.append(values := np.asarray(array[part], np.float64))
            if np.isnan(values).any():
                raise ValueError("a chunk is missing")
    return vector


@contextlib.contextmanager
def _array(path: Path, name: str, workspace: Workspace) -> Iterator[Any]:
    zarr = require("zarr", "zarr")

    try:
        # Version 2 of zarr lets a file choose codecs that run code, such as Pickle.
        array = zarr.open_array(path / name, mode="r", zarr_format=3)
        [chunk] = array.shards or array.chunks
        workspace.require(32 * chunk, f"for a chunk of {path / name}")
        yield array
    except InputError:
        raise
    except (FileNotFoundError, ValueError, LookupError, TypeError, AttributeError) as error:
        raise InputError(f"{path}: the array {name} is damaged: {error}") from None
    except RuntimeError as error:  # A decompressor raises this for damaged data.
        raise InputError(f"{path}: a chunk of {name} is damaged: {error}") from None
