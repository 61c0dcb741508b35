"""A block of rows as a linear map. The last coordinate of x is the intercept."""

from typing import Any

import numpy as np

from ssp_dist.core.workspace import slices
from ssp_dist.kernels.fits import newton_products as products
from ssp_dist.kernels.fits.newton_rows import RowTerms

_SPREAD_NUMBERS = 2**17  # in the dense copy that BLAS gets at a time


class RowBlock:
    def __init__(self, csr: products.Csr, terms: RowTerms, width: int, one: float):
        """`one` is each row's entry for the intercept: 1 in a loss, and 0 in a constraint."""
        self.csr, self.terms, self._width, self._one = csr, terms, width, one
        count, data = len(terms.target), csr[2]
        self._dense = data.reshape(count, width) if len(data) == count * width else None

    def multiply(self, x: np.ndarray) -> np.ndarray:
        if self._dense is not None:
            return self._dense @ x[:-1] + self._one * x[-1]
        out = np.empty(len(self.terms.target))
        products.multiply(self.csr, x, self._one * x[-1], out)
        return out

    def offsets(self, x: np.ndarray) -> np.ndarray:
        return np.full(len(self.terms.target), self._one * x[-1])

    def magnitudes(self, x: np.ndarray, power: int = 1) -> np.ndarray:
        """Σ_j |a_j·x_j|^power for each row."""
        (indptr, indices, data), x = self.csr, abs(x) ** power
        out = np.empty(len(self.terms.target))
        products.multiply((indptr, indices, abs(data) ** power), x, self._one * x[-1], out)
        return out

    def add_by_sign(self, y: np.ndarray, out: np.ndarray) -> None:
        if self._dense is None:
            products.add_by_sign(self.csr, y, self._one, out)
            return
        for side, part in zip(out, (np.maximum(y, 0.0), np.minimum(y, 0.0)), strict=True):
            side[:-1] += part @ self._dense
            side[-1] += self._one * part.sum()

    def add_hessian_product(self, curvature: np.ndarray, x: np.ndarray, out: np.ndarray) -> None:
        """Without the intercept."""
        if self._dense is None:
            products.add_hessian_product(self.csr, curvature, x, out)
        else:
            out += (curvature * (self._dense @ x)) @ self._dense

    def add_moments(self, weight: np.ndarray, out: np.ndarray) -> None:
        """Each coordinate's count of entries, Σ weight·a·one and Σ weight·a²."""
        sums = None if self._one else out[:, 1].copy()
        if self._dense is None:
            products.add_moments(self.csr, weight, out)
        else:
            products.add_dense_moments(self._dense, weight, out)
        if sums is None:
            out[-1] += len(weight), (total := weight.sum()), total
        else:
            out[:, 1] = sums

    def weighted_columns(self, curvature: np.ndarray, columns: np.ndarray) -> Any:
        """√curvature times `columns` and then the intercept's, in SciPy's CSR format."""
        import scipy.sparse as sp

        (indptr, indices, data), count = self.csr, len(curvature)
        chosen = sp.csr_array((data, indices, indptr), (count, self._width))[:, columns]
        chosen = sp.hstack([chosen, sp.csr_array(np.full((count, 1), self._one))], "csr")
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
            products.add_gram(self.csr, curvature, place, self._one, gram)
            return
        curved, size = np.flatnonzero(curvature), len(gram)
        step = max(_SPREAD_NUMBERS // size, size // 2)
        room = np.empty((min(step, len(curved)), size))
        for part in slices(len(curved), step):
            spread = room[: part.stop - part.start]
            products.spread_rows(
                self.csr, curvature, curved[part], columns, place, self._one, spread
            )
            gram += spread.T @ spread
