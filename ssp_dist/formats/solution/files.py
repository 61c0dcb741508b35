"""Writing and reading a solution file, in the format that its name gives."""

import functools
import os
from pathlib import Path

import numpy as np

from ssp_dist.core.atomic import replacing
from ssp_dist.core.crew import Crew
from ssp_dist.core.extras import require
from ssp_dist.core.urls import is_url
from ssp_dist.core.workspace import Workspace, slices
from ssp_dist.errors import InputError
from ssp_dist.formats import readers
from ssp_dist.formats.solution import csv as solution_csv
from ssp_dist.formats.solution import npz as solution_npz
from ssp_dist.formats.solution import zarr as solution_zarr
from ssp_dist.formats.solution.base import NamesOf, SolutionFile
from ssp_dist.formats.solution.matching import Keys, keys_in_file, place_by_name
from ssp_dist.formats.transfer import downloaded, kind_at, local_path, uploading

_FORMATS = {".npz": solution_npz, ".csv": solution_csv, ".zarr": solution_zarr}


def check_solution_path(path: readers.AnyPath) -> str:
    """Gives the format. Refuses an unknown one, and a place that holds something else."""
    kind = Path(path).suffix.lower()
    if kind not in _FORMATS:
        raise InputError(f"{path}: a solution is written as .npz, .csv or .zarr")
    if kind == ".zarr":
        require("zarr", "zarr")
    held = kind_at(path)
    is_own = held == "folder" and solution_zarr.replaceable(path)
    if held is not None and not (is_own if kind == ".zarr" else held == "file"):
        raise InputError(f"{path} exists and is not just a solution, so it is never overwritten")
    return kind


def write_solution(
    path: readers.AnyPath,
    solution: SolutionFile,
    names: NamesOf,
    workspace: Workspace,
    crew: Crew | None = None,
) -> None:
    """Writes to a path or a URL. `names` gives those of the problem's "rows" or "columns".

    A crew helps with the format zarr.
    """
    kind = check_solution_path(path)
    write = functools.partial(_FORMATS[kind].write, **({"crew": crew} if kind == ".zarr" else {}))
    target = uploading(os.fspath(path), workspace) if is_url(path) else replacing(local_path(path))
    with target as draft:
        write(draft, solution, solution.names_used(names), workspace)


def read_solution(
    path: readers.AnyPath,
    workspace: Workspace,
    names: NamesOf | None = None,
    partial: bool = False,
) -> SolutionFile:
    """Reads a solution file, or any file that holds one vector, which is then x.

    With a problem's `names`, the values are placed as `place_by_name` says.
    """
    with downloaded(path, workspace, solution_zarr.MEMBERS) as local:
        solution, keys = _read(local, workspace, names)
    for name, vector in solution.vectors.items():
        for part in slices(vector.shape[0], workspace.chunk):
            if (faulty := np.flatnonzero(~np.isfinite(vector[part]))).size:
                place = f"{name}[{part.start + faulty[0]}]"
                raise InputError(f"{path}: {place} is missing, or no finite number")
        if name in keys and len(keys[name]) != vector.shape[0]:
            counts = f"{vector.shape[0]:,} numbers, but {len(keys[name]):,} names"
            raise InputError(f"{path}: {name} has {counts}")
    if names is None:
        return solution
    return place_by_name(solution, keys, names, workspace, partial, os.fspath(path))


def _read(path: Path, workspace: Workspace, names: NamesOf | None) -> tuple[SolutionFile, Keys]:
    with_keys = names is not None
    if path.is_dir():
        return solution_zarr.read(path, workspace, with_keys)
    read = {"npz": solution_npz.read, "csv": solution_csv.read}.get(readers.detect(path))
    if read and (found := read(path, workspace, with_keys)):
        return found
    solution = SolutionFile({"x": readers.read_vector(path, workspace)})
    return solution, {} if names is None else keys_in_file(solution, path, names, workspace)
