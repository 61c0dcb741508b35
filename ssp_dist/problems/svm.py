"""Sparse and robust support vector machines, on a store of labelled samples."""

import math

import numpy as np
import xxhash

from ssp_dist.errors import InputError
from ssp_dist.kernels.svm import add_moments
from ssp_dist.problems.base import SaddleProblem
from ssp_dist.problems.saddle import Saddle
from ssp_dist.problems.svm_saddle import SvmSaddle
from ssp_dist.settings import require_positive
from ssp_dist.store.base import Store
from ssp_dist.workspace import Workspace

COVARIANCES = ("class", "shared")


class Svm(SaddleProblem):
    """Minimise ‖w‖₁ + penalty·Σ max(0, max(1, ‖D·w‖) − y(wᵀz + d)) over w and d.

    D² is `noise` times the variances of the features: those within the sample's class, or if
    `covariance` is "shared" their mean over all samples and features.
    """

    _methods = _automatic = ("ssp-dual",)

    def __init__(
        self,
        store: Store,
        workspace: Workspace,
        penalty: float = 1.0,
        noise: float = 0.0,
        covariance: str = "class",
    ):
        check_parameters(penalty, noise, covariance)
        self._store, self.penalty = store, float(penalty)
        # The diagonal of each D: none, one for both classes, or that of −1 and then that of +1.
        self.deviations = np.zeros((0, self.shape[1]))
        if noise > 0:
            by_class = covariance == "class"
            variances = _variances(store, by_class, workspace)
            if not by_class and variances.size:
                variances[:] = variances.mean()
            self.deviations = np.sqrt(noise * variances)

    def _saddle(self) -> Saddle:
        return SvmSaddle(self.penalty, self.deviations)

    def _fingerprint(self) -> str:
        digest = xxhash.xxh3_128(f"{super()._fingerprint()} {self.penalty!r}".encode())
        digest.update(self.deviations.tobytes())
        return digest.hexdigest()


def check_parameters(penalty: float, noise: float, covariance: str) -> None:
    require_positive(penalty=penalty)
    require_positive(noise=noise, or_zero=True)
    for name, value in (("penalty", penalty), ("noise", noise)):
        if value is None or math.isinf(value):
            raise InputError(f"{name} must be a finite number, not {value}")
    if covariance not in COVARIANCES:
        raise InputError(f"covariance must be {' or '.join(COVARIANCES)}, not {covariance!r}")


def _variances(store: Store, by_class: bool, workspace: Workspace) -> np.ndarray:
    """Population variances, in a row for each class or in one for all samples."""
    features, blocks = store.manifest.short, len(store.manifest.block_rows)
    workspace.require(100 * features, f"for the variances of {features:,} features")
    moments = np.zeros((1 + by_class, features, 3))
    samples = np.zeros((1 + by_class, 1))
    for index in range(blocks):
        block = store.block(index)
        groups = ((block.vectors["label"] > 0) & by_class).astype(np.uint8)
        add_moments(*block[:3], groups, moments)
        samples[:, 0] += np.bincount(groups, minlength=len(samples))
        workspace.report("measuring variances", index + 1, blocks)
    count, mean, squares = np.moveaxis(moments, 2, 0)
    # The zeros join the nonzeros as a second group, of mean and variance 0.
    return (squares + mean**2 * count * (samples - count) / samples) / samples
