"""Whether a worker can take part in a solve, and with how much memory."""

import logging
import socket
import sys
from functools import cache
from importlib import metadata
from typing import Any, TypedDict

from ssp_dist import __version__
from ssp_dist.core import memory
from ssp_dist.errors import ClusterError, InputError

logger = logging.getLogger("ssp_dist")


class Facts(TypedDict):
    """What a worker says of itself."""

    versions: dict[str, str | None]
    machine: str
    machine_bytes: int
    limit_bytes: int | None  # Dask's limit for this worker
    held_bytes: int  # other tasks' results


@cache
def versions() -> dict[str, str | None]:
    """Dask's own comparison leaves these out. Read from metadata: importing them takes longer."""
    found: dict[str, str | None] = {"Python": "{}.{}".format(*sys.version_info)}
    found["ssp-dist"] = __version__
    for package in ("numba", "zarr"):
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
        limit_bytes=worker.memory_manager.memory_limit,
        held_bytes=worker.state.nbytes,
    )


def compare_versions(address: str, theirs: dict[str, str | None], reads_store: bool) -> None:
    for package, ours in versions().items():
        found = theirs.get(package)
        if found == ours or (package == "zarr" and not reads_store):
            continue
        if found is None:
            raise missing_package(address, package)
        difference = f"worker {address} has {package} {found}, and this process has {ours}"
        other_format = package == "zarr" and found.split(".")[0] != str(ours).split(".")[0]
        if package in ("Python", "ssp-dist") or other_format:
            raise ClusterError(f"{difference}: install the same version on both")
        if package == "numba":
            logger.warning("%s: results may differ in their last digits", difference)


def missing_package(address: str, package: str) -> ClusterError:
    return ClusterError(
        f"{package} is not installed on worker {address}: install it in every worker's environment"
    )


def store_fingerprint(location: str) -> str:
    from ssp_dist.store import open_store

    return open_store(location).fingerprint()


def data_bytes(address: str, facts: Facts, peak: int | None, neighbours: int = 1) -> int:
    """A worker's budget for data, when its machine runs `neighbours` workers in all."""
    if limit := facts["limit_bytes"]:
        allowed = int(memory.SHARE_OF_LIMIT * limit) - facts["held_bytes"]
        try:
            return memory.data_budget(min(allowed, peak or allowed))
        except InputError as error:
            raise ClusterError(
                f"worker {address} has too little room under its Dask memory limit of "
                f"{limit / memory.MB:.0f}MB, of which {memory.SHARE_OF_LIMIT:.0%} is used: {error}"
            ) from None
    if peak is not None:
        return memory.data_budget(peak)
    share = int(memory.SHARE_OF_LIMIT * facts["machine_bytes"] / neighbours)
    return max(share - memory.RUNTIME_BYTES, memory.SMALLEST_DATA_BYTES)
