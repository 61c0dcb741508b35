"""A block of rows as a linear map. The last coordinate of x is the intercept."""

from typing import Any

import numpy as np

from ssp_dist.core.buffers import allocate
from ssp_dist.core.workspace import slices
from ssp_dist.kernels.fits import newton_products as products
from ssp_dist.kernels.fits.newton_rows import CONSTRAINT, RowTerms

_SPREAD_NUMBERS = 2**17  # in the dense copy that BLAS gets at a time


class RowBlock:
    def __init__(self, csr: products.Csr, terms: RowTerms, width: int):
        self.csr, self.terms, self._width, self._kind = csr, terms, width, terms.kind
        count, data = len(terms.kind), csr[2]
        self._dense = data.reshape(count, width) if len(data) == count * width else None

    @property
    def is_loss(self) -> np.ndarray:
        return self._kind != CONSTRAINT

    def multiply(self, x: np.ndarray) -> np.ndarray:
        """Two rows: Ax and |A||x|."""
        out = allocate(2 * len(self._kind), np.float64).reshape(2, -1)
        if not x[:-1].any():
            out[0] = self.is_loss * x[-1]
            np.abs(out[0], out=out[1])
        elif self._dense is None:
            products.multiply(self.csr, self._kind, x, out)
        else:
            products.multiply_dense(self._dense, self._kind, x, out)
        return out

    def add_transposed(self, y: np.ndarray, out: np.ndarray) -> None:
        if self._dense is None:
            products.add_transposed(self.csr, self._kind, y, out)
        else:
            products.add_transposed_dense(self._dense, self._kind, y, out)

    def add_hessian_product(self, curvature: np.ndarray, x: np.ndarray, out: np.ndarray) -> None:
        if self._dense is None:
            products.add_hessian_product(self.csr, self._kind, curvature, x, out)
            return
        ones = self.is_loss
        change = curvature * (self._dense @ x[:-1] + ones * x[-1])
        out[:-1] += change @ self._dense
        out[-1] += change @ ones

    def weighted_columns(self, curvature: np.ndarray, columns: np.ndarray) -> Any:
        """√curvature times `columns` and then the intercept's, in SciPy's CSR format."""
        import scipy.sparse as sp

        (indptr, indices, data), count = self.csr, len(curvature)
        chosen = sp.csr_array((data, indices, indptr), (count, self._width))[:, columns]
        chosen = sp.hstack([chosen, sp.csr_array(1.0 * self.is_loss[:, None])], "csr")
        chosen.data *= np.repeat(np.sqrt(curvature), np.diff(chosen.indptr))
        chosen.eliminate_zeros()
        return chosen

    def add_gram(
        self,
        curvature: np.ndarray,
        columns: np.ndarray,
        place: np.ndarray,
        by_blas: bool,
        gram: np.ndarray,
    ) -> None:
        """Adds at least the upper triangle, over `columns` and then the intercept."""
        if not by_blas and self._dense is None:
            products.add_gram(self.csr, self._kind, curvature, place, gram)
            return
        curved, size = np.flatnonzero(curvature), len(gram)
        step = max(_SPREAD_NUMBERS // size, size // 2)
        room = np.empty((min(step, len(curved)), size))
        for part in slices(len(curved), step):
            spread = room[: part.stop - part.start]
            products.spread_rows(
                self.csr, self._kind, curvature, curved[part], columns, place, spread
            )
            gram += spread.T @ spread
