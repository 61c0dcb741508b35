"""Writing and reading a solution file, in the format that its name gives."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from ssp_dist.core.atomic import replacing
from ssp_dist.core.table import Names
from ssp_dist.core.workspace import Workspace, slices
from ssp_dist.errors import InputError
from ssp_dist.formats import readers
from ssp_dist.formats.solution import csv as solution_csv
from ssp_dist.formats.solution import npz as solution_npz
from ssp_dist.formats.solution import zarr as solution_zarr
from ssp_dist.formats.solution.base import SolutionFile


def check_solution_path(path: readers.AnyPath) -> str:
    """Gives the format. Refuses an unknown one, and a place that holds something else."""
    path = Path(path)
    kind = path.suffix.lower()
    if kind not in (".npz", ".csv", ".zarr"):
        raise InputError(f"{path}: a solution is written as .npz, .csv or .zarr")
    if path.exists() and not (
        solution_zarr.replaceable(path) if kind == ".zarr" else path.is_file()
    ):
        raise InputError(f"{path} exists and is not just a solution, so it is never overwritten")
    return kind


def write_solution(
    path: readers.AnyPath,
    solution: SolutionFile,
    names: Callable[..., Names | None],
    workspace: Workspace,
) -> None:
    """`names` gives those of the problem's "rows" or "columns"."""
    kind = check_solution_path(path)
    with replacing(path) as draft:
        if kind == ".csv":
            solution_csv.write(draft, solution, names, workspace)
        else:
            (solution_npz if kind == ".npz" else solution_zarr).write(draft, solution, workspace)


def read_solution(path: readers.AnyPath, workspace: Workspace) -> SolutionFile:
    """Also takes any file that holds one vector, as x."""
    path, solution = Path(path), None
    if path.is_dir():
        solution = solution_zarr.read(path, workspace)
    elif (kind := readers.detect(path)) in ("npz", "csv"):
        solution = (solution_npz if kind == "npz" else solution_csv).read(path, workspace)
    if solution is None:
        return SolutionFile({"x": readers.read_vector(path, workspace)})
    for name, vector in solution.vectors.items():
        for part in slices(vector.shape[0], workspace.chunk):
            if (faulty := np.flatnonzero(~np.isfinite(vector[part]))).size:
                place = f"{name}[{part.start + faulty[0]}]"
                raise InputError(f"{path}: {place} is missing, or no finite number")
    return solution
