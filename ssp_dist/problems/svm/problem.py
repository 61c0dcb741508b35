"""Sparse and robust support vector machines, on a store of labelled samples."""

import math
from typing import NamedTuple

import numpy as np
import xxhash

from ssp_dist.core.settings import require_positive
from ssp_dist.core.workspace import Workspace
from ssp_dist.errors import InputError
from ssp_dist.kernels.fits.svm import add_moments
from ssp_dist.problems.base import SaddleProblem
from ssp_dist.problems.saddle import Saddle
from ssp_dist.problems.svm.saddle import MOST_ZEROS_IN_SHIFTED, SvmSaddle
from ssp_dist.store.base import Store
from ssp_dist.store.extended import ExtendedStore

COVARIANCES = ("class", "shared")
_SAMPLES_FOR_CENTRES = 200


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
        self.samples = self._store = store
        self.penalty, self.noise, self.covariance = float(penalty), float(noise), covariance
        features, blocks = self.shape[1], len(store.manifest.block_rows)
        workspace.require(150 * features, f"for the moments of {features:,} features")
        self.centres = _centres(store, workspace)
        # The diagonal of each D: none, one for both classes, or that of −1 and then that of +1.
        self.deviations = np.zeros((0, features))
        if noise > 0:
            by_class = covariance == "class"
            variances = _moments(store, blocks, by_class, workspace).variance
            if not by_class and variances.size:
                variances[:] = variances.mean()
            self.deviations = np.sqrt(noise * variances)
            self._store = ExtendedStore(store, len(self.deviations) * (features + 1))

    @property
    def shape(self) -> tuple[int, int]:
        return self.samples.manifest.shape

    def hyperplane(self, x: np.ndarray) -> tuple[np.ndarray, float]:
        """The weights and the intercept at a point of the solver."""
        weights = x[: len(self.centres)] + 0.0  # without −0
        return weights, float(x[len(weights)] - weights @ self.centres)

    def point(self, weights: np.ndarray, intercept: float) -> np.ndarray:
        """The inverse of `hyperplane`."""
        x = np.append(weights, intercept + weights @ self.centres)
        return self._saddle().polish(x, lambda: x)

    def radii(self, weights: np.ndarray) -> tuple[float, float]:
        """‖D·w‖ for the class −1 and for +1: how far noise can move a sample's score."""
        norms = np.linalg.norm(self.deviations * weights, axis=1).tolist() or [0.0]
        return norms[0], norms[-1]

    def _saddle(self) -> Saddle:
        return SvmSaddle(self.penalty, self.deviations, self.centres)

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


def _centres(store: Store, workspace: Workspace) -> np.ndarray:
    """What to subtract from each feature, so that none is nearly parallel to the intercept.

    Any centres give the same optimum, so the first few of the shuffled samples are enough.
    """
    ends = np.cumsum(store.manifest.block_rows)
    blocks = min(int(np.searchsorted(ends, _SAMPLES_FOR_CENTRES)) + 1, len(ends))
    [mean], [variance], [indicator] = _moments(store, blocks, False, workspace)
    # With a share p of zeros, variance ≥ p·(mean² + variance): sparse features stay sparse.
    far = variance < MOST_ZEROS_IN_SHIFTED * (mean**2 + variance)
    far &= ~indicator  # centring those doubled the passes on one-hot data
    # A round centre leaves no specks of rounding, which would mislead the scaling.
    unit = np.ldexp(1.0, np.frexp(np.sqrt(variance))[1] - 4)
    return np.where(far, np.where(variance > 0, np.rint(mean / unit) * unit, mean), 0.0)


class _Moments(NamedTuple):
    mean: np.ndarray
    variance: np.ndarray
    indicator: np.ndarray  # whether the feature has zeros, and at most one other value


def _moments(store: Store, blocks: int, by_class: bool, workspace: Workspace) -> _Moments:
    """Means and population variances over the first blocks, in a row for each class or in one."""
    moments = np.zeros((1 + by_class, store.manifest.short, 3))
    samples = np.zeros((1 + by_class, 1))
    for index in range(blocks):
        block = store.block(index)
        groups = ((block.vectors["label"] > 0) & by_class).astype(np.uint8)
        add_moments(*block[:3], groups, moments)
        samples[:, 0] += np.bincount(groups, minlength=len(samples))
        workspace.report("measuring the features", index + 1, blocks)
    count, mean, squares = np.moveaxis(moments, 2, 0)
    share = count / samples
    # The zeros join the nonzeros as a second group, of mean and variance 0.
    variance = squares / samples + mean**2 * share * (1 - share)
    return _Moments(share * mean, variance, (squares == 0) & (share < 1))
