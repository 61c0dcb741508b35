"""Whether a worker can take part in a solve, and with how much memory."""

import contextlib
import socket
import sys
from functools import cache
from importlib import metadata
from typing import Any, TypedDict

import psutil

from ssp_dist import __version__
from ssp_dist.backends.dask import allocator, internals
from ssp_dist.core import memory
from ssp_dist.errors import ClusterError, InputError

_LIBRARIES = ("numba", "numpy", "scipy", "distributed", "cloudpickle")
_KERNEL_BYTES = 100 * memory.MB  # A worker's first solve is yet to load this much of RUNTIME_BYTES.
# Dask kills a worker at 95% of its limit. It keeps a full one at 60% to 70%, by spilling.
_MOST_OF_LIMIT = 0.9


class NoRoom(ClusterError):
    """A worker that is otherwise fit has too little free memory."""


class Facts(TypedDict):
    """What a worker says of itself."""

    versions: dict[str, str | None]
    machine: str
    machine_bytes: int
    limit_bytes: int | None  # Dask's limit for this worker
    local_directory: str


@cache
def versions() -> dict[str, str | None]:
    """Reads the libraries' versions from their metadata, which is quicker than importing them."""
    found: dict[str, str | None] = {"Python": "{}.{}".format(*sys.version_info)}
    found["ssp-dist"] = __version__
    for package in _LIBRARIES:
        try:
            found[package] = metadata.version(package)
        except metadata.PackageNotFoundError:
            found[package] = None
    return found


def describe(worker: Any) -> Facts:
    return Facts(
        versions=dict(versions()),
        machine=socket.gethostname(),
        machine_bytes=memory.machine_limit(),
        limit_bytes=internals.memory_limit(worker),
        local_directory=worker.local_directory,
    )


def held_bytes() -> int:
    """Gives the memory that this process holds for others: its resident size, as Dask counts it."""
    allocator.return_free_pages()
    runtime = memory.RUNTIME_BYTES - (0 if "ssp_dist.methods" in sys.modules else _KERNEL_BYTES)
    return max(psutil.Process().memory_info().rss - runtime, 0)


def compare_versions(address: str, theirs: dict[str, str | None]) -> list[str]:
    """Refuses the versions that cannot work together, and returns the harmless differences."""
    differences = []
    for package, ours in versions().items():
        found = theirs.get(package)
        if found == ours:
            continue
        if found is None:
            raise missing_package(address, package)
        differences.append(f"{package} {found}, and this process has {ours}")
        if package not in _LIBRARIES:
            raise ClusterError(
                f"worker {address} has {differences[-1]}: install the same version on both"
            )
    return differences


def missing_package(address: str, package: str) -> ClusterError:
    return ClusterError(
        f"{package} is not installed on worker {address}: install it in every worker's environment"
    )


def data_bytes(address: str, facts: Facts, held: int, peak: int | None, neighbours: int = 1) -> int:
    """A worker's budget for data, when its machine runs `neighbours` workers in all."""
    if limit := facts["limit_bytes"]:
        allowed = int(memory.SHARE_OF_LIMIT * limit) - held
        smallest = memory.RUNTIME_BYTES + memory.SMALLEST_DATA_BYTES
        if held and held + smallest <= _MOST_OF_LIMIT * limit:
            allowed = max(allowed, smallest)
        with contextlib.suppress(InputError):
            return memory.data_budget(min(allowed, peak or allowed))
        raise NoRoom(
            f"worker {address} has too little room under its Dask memory limit of "
            f"{limit / memory.MB:.0f}MB: a solve needs {smallest / memory.MB:.0f}MB within "
            f"{memory.SHARE_OF_LIMIT:.0%} of it, and other data takes {held / memory.MB:.0f}MB"
        )
    if peak is not None:
        return memory.data_budget(peak)
    share = int(memory.SHARE_OF_LIMIT * facts["machine_bytes"] / neighbours)
    return max(share - memory.RUNTIME_BYTES, memory.SMALLEST_DATA_BYTES)
