"""Reading a user's file as an LP, a matrix, a vector or labelled samples."""

import os
from pathlib import Path

from ssp_dist.formats.mps import read_mps
from ssp_dist.table import Table
from ssp_dist.workspace import Workspace

AnyPath = str | os.PathLike[str]


def detect(path: AnyPath) -> str:
    suffixes = [s for s in Path(str(path).lower()).suffixes if s not in (".gz", ".bz2", ".xz")]
    return suffixes[-1][1:] if suffixes else "mps"


def read_lp(path: AnyPath, workspace: Workspace, *, relax: bool = False) -> Table:
    return read_mps(Path(path), workspace, relax)
