"""A solution as a zarr group that xarray opens: an array for each vector, indexed by names."""

import contextlib
import json
import os
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from ssp_dist.core.crew import Crew, Threads, task_workspace
from ssp_dist.core.extras import require
from ssp_dist.core.table import Names
from ssp_dist.core.workspace import Vector, Workspace, slices
from ssp_dist.errors import InputError
from ssp_dist.formats.solution.base import (
    DERIVED,
    VECTORS,
    VERSION,
    NamesOf,
    SolutionFile,
    check_version,
)
from ssp_dist.formats.solution.matching import Keys, keys_of
from ssp_dist.store.base import SIDES, Side
from ssp_dist.store.places.folders import Folder, LocalFolder, folder_at
from ssp_dist.store.sharing.lodged import Lodged
from ssp_dist.store.striped.job import MOST_TASKS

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
    path: Path,
    solution: SolutionFile,
    names: dict[Side, Names],
    workspace: Workspace,
    crew: Crew | None = None,
) -> None:
    """A crew that reaches `path` writes the vectors that are lodged, and the names."""
    import zarr
    from zarr.codecs import Crc32cCodec, ZstdCodec

    attributes = {"format": _FORMAT, "version": VERSION, "status": solution.status}
    group = zarr.create_group(path, attributes=attributes)

    here = Threads(workspace, most=1)
    if crew is None or not crew.all_agree((path / "zarr.json").is_file):
        crew = here

    def create(name: str, side: Side, length: int, chunk: int, **options: Any) -> Any:
        chunks, dimensions = (max(min(length, chunk), 1),), [_DIMENSIONS[side]]
        return group.create_array(
            name, shape=(int(length),), chunks=chunks, dimension_names=dimensions, **options
        )

    # A lost chunk reads as the fill value, which must not pass for a number.
    numbers = {"dtype": "float64", "fill_value": np.nan, "compressors": Crc32cCodec()}
    for name, vector in solution.vectors.items():
        create(name, solution.side(name), vector.shape[0], _NUMBERS_IN_CHUNK, **numbers)
        calls = [(path / name, vector, run) for run in _runs(vector.shape[0])]
        (crew if isinstance(vector, Lodged) else here).map(f"writing {name}", _put_numbers, calls)
    text = {"dtype": str, "compressors": ZstdCodec(level=1, checksum=True)}
    for side, own in names.items():
        create(_DIMENSIONS[side], side, own.count, _NAMES_IN_CHUNK, **text)
        of_names = [(path / _DIMENSIONS[side], own, run) for run in _runs(own.count)]
        crew.map(f"writing the names of {side}", _put_names, of_names)
    with warnings.catch_warnings():  # xarray warns without this summary, and zarr warns with it.
        warnings.filterwarnings("ignore", "Consolidated metadata")
        zarr.consolidate_metadata(group.store)


def _runs(length: int) -> list[range]:
    """Whole chunks, for one task each."""
    step = _NUMBERS_IN_CHUNK * -(-length // (_NUMBERS_IN_CHUNK * MOST_TASKS))
    return [range(length)[part] for part in slices(length, step or 1)]


def _chunks(run: range, step: int) -> Iterator[slice]:
    return (slice(start, min(start + step, run.stop)) for start in run[::step])


def _put_numbers(path: Path, vector: Vector, run: range) -> None:
    array = require("zarr", "zarr").open_array(path, mode="r+")
    for part in _chunks(run, _NUMBERS_IN_CHUNK):
        array[part] = np.ascontiguousarray(vector[part], "<f8")


def _put_names(path: Path, names: Names, run: range) -> None:
    array = require("zarr", "zarr").open_array(path, mode="r+")
    for part in _chunks(run, _NAMES_IN_CHUNK):
        array[part] = np.array(names[part], np.dtypes.StringDType())


def open_for_tasks(
    path: Path, shape: tuple[int, int], names: NamesOf, crew: Crew
) -> SolutionFile | None:
    """Its vectors are read where they are sliced. None unless `read` would leave their order."""
    attributes = _attributes(LocalFolder(path)) if path.is_dir() else None
    if attributes is None or not crew.all_agree((path / "zarr.json").is_file):
        return None
    check_version(path, attributes.get("version"))
    vectors = {name: _ArrayVector(path, name) for name in VECTORS if (path / name).exists()}
    solution = SolutionFile(dict(vectors), str(attributes.get("status")))
    lengths = dict(zip(SIDES, shape, strict=True))
    if any(each.shape != (lengths[solution.side(name)],) for name, each in vectors.items()):
        return None
    calls = [
        (path, _DIMENSIONS[side], own, run)
        for side, own in solution.names_used(names).items()
        if (path / _DIMENSIONS[side]).exists()
        for run in _runs(own.count)
    ]
    return solution if not calls or all(crew.map("reading names", _has_names, calls)) else None


class _ArrayVector:
    dtype = np.dtype(np.float64)

    def __init__(self, path: Path, name: str):
        self._path, self._name = path, name
        with _array(path, name, task_workspace()) as array:
            self.shape: tuple[int, ...] = array.shape

    def __getitem__(self, part: slice) -> np.ndarray:
        with _array(self._path, self._name, task_workspace()) as array:
            values = np.asarray(array[part], np.float64)
        if (faulty := np.flatnonzero(~np.isfinite(values))).size:
            place = f"{self._name}[{(part.start or 0) + faulty[0]}]"
            raise InputError(f"{self._path}: {place} is missing, or no finite number")
        return values


def _has_names(path: Path, dimension: str, names: Names, run: range) -> bool:
    with _array(path, dimension, task_workspace()) as array:
        parts = _chunks(run, _NAMES_IN_CHUNK)
        return array.shape == (names.count,) and all(array[p].tolist() == names[p] for p in parts)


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
