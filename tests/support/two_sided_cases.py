"""Small LPs of the two-sided families, cut as large ones are, with HiGHS's answers."""

from functools import cache
from typing import NamedTuple
from unittest import mock

import numpy as np
import scipy.optimize
import scipy.sparse

import ssp_dist
from ssp_dist.core.workspace import Workspace
from ssp_dist.problems.generators.two_sided import FAMILIES
from ssp_dist.store import cut

SIZES = {"supply": 16, "network": 30, "energy": 24, "expander": 3000}


def cutting(parts=8):
    """Inside this, small problems are cut too."""
    return mock.patch.multiple(cut, LEAST_SHORT=1, LEAST_NONZEROS=1, _FEWEST_PARTS=parts)


class SparseLp(NamedTuple):
    c: np.ndarray
    A: scipy.sparse.csr_array
    row_lower: np.ndarray
    row_upper: np.ndarray
    lower: np.ndarray
    upper: np.ndarray

    def problem(self, parts=8, **options):
        with cutting(parts):
            return ssp_dist.LinearProgram(*self[:4], lower=self.lower, upper=self.upper, **options)

    def reordered(self):
        i, j = map(np.random.default_rng(0).permutation, self.A.shape)
        row_bounds = self.row_lower[i], self.row_upper[i]
        return SparseLp(self.c[j], self.A[i][:, j], *row_bounds, self.lower[j], self.upper[j])

    def dual(self):
        """Of an LP with equations and x ≥ 0, leaving out its upper bounds."""
        free, A = np.full(self.A.shape[0], np.inf), self.A.T.tocsr()
        return SparseLp(-self.row_lower, A, np.full(self.c.size, -np.inf), self.c, -free, free)

    def highs(self):
        rows = scipy.optimize.LinearConstraint(*self[1:4])
        return scipy.optimize.milp(self.c, constraints=rows, bounds=self[4:])

    def violation(self, x):
        activity = self.A @ x
        return max((self.row_lower - activity).max(), (activity - self.row_upper).max())


@cache
def family(name, size=None):
    table = FAMILIES[name](size or SIZES[name], 0, Workspace())
    rows, columns, values = map(np.concatenate, zip(*table.matrix.entries(2**16), strict=True))
    A = scipy.sparse.csr_array((values, (rows, columns)), table.matrix.shape)
    A.eliminate_zeros()
    vectors = {
        name: np.array(v[:]) for name, v in (table.row_vectors | table.column_vectors).items()
    }
    return SparseLp(vectors.pop("cost"), A, **vectors)


@cache
def optimum(name):
    return family(name).highs().fun


def stored_matrix(store):
    """K, with its rows and its columns in stored order."""
    blocks = map(store.whole_block, range(len(store.manifest.block_rows)))
    return scipy.sparse.vstack(
        [
            scipy.sparse.csr_array((data, indices, indptr), (len(indptr) - 1, store.manifest.short))
            for indptr, indices, data, _ in blocks
        ]
    ).tocsr()
