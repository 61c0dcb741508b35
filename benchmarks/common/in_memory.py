"""ssp_dist's streamed data as SciPy arrays."""

import numpy as np
import scipy.sparse as sp

from ssp_dist.core.table import Matrix
from ssp_dist.core.workspace import Workspace
from ssp_dist.problems.generators.two_sided import FAMILIES


def as_csr(matrix: Matrix) -> sp.csr_array:
    rows, columns, values = map(np.concatenate, zip(*matrix.entries(10**6), strict=True))
    positions = rows.astype(np.int32), columns.astype(np.int32)
    result = sp.csr_array((values, positions), matrix.shape)
    result.eliminate_zeros()
    return result


def generated_case(family: str, size: int) -> dict:
    """In the form of peer_cases.lp_case, without the optimum."""
    table = FAMILIES[family](size, 0, Workspace())
    case = {name: v[:] for name, v in (table.row_vectors | table.column_vectors).items()}
    return {"kind": "lp", "A": sp.csc_array(as_csr(table.matrix)), "c": case.pop("cost")} | case
