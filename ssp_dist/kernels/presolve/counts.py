"""Counting the entries of rows and columns, to see whether presolve may find enough."""

import numpy as np

from ssp_dist.kernels.jit import lean_exact_kernel


@lean_exact_kernel
def count_to_three(indices: np.ndarray, shared: np.ndarray, private: np.ndarray) -> None:
    for index in indices:
        if index < shared.size:
            shared[index] += shared[index] < 3
        else:
            private[index - shared.size] += private[index - shared.size] < 3
