"""Casts for kernels. numba tests a signed index for being negative, and makes a float of a sum of
a signed and an unsigned 64-bit integer.
"""

from collections.abc import Callable
from typing import Any, cast

import numpy as np

signed = cast(Callable[[Any], int], np.int64)
unsigned = cast(Callable[[Any], int], np.uint64)
