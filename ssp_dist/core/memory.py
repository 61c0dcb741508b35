"""Memory budgets: what a process may hold at its peak, and how much of that is left for data."""

import contextlib
import functools
import os
import time
from pathlib import Path

import psutil

from ssp_dist.errors import InputError

MB = 10**6
# The interpreter, numba with its compiler, zarr and distributed take this much before any data is
# held.
RUNTIME_BYTES = 260 * MB
SMALLEST_DATA_BYTES = 40 * MB
# Dask pauses a worker at 80% of its limit, and a machine has other work to do.
SHARE_OF_LIMIT = 0.75


class OverBudget(InputError):
    """A stage needs more memory than it may have. Its caller may know a leaner way."""


def parse_size(size: int | float | str) -> int:
    """Converts a number, or text such as 512MB or 1.5GiB, to bytes."""
    text = str(size).strip()
    if text.isdecimal():  # A plain number spares us the import of Dask.
        return int(text)
    from dask.utils import parse_bytes

    if text.removeprefix(".")[:1].isdigit():  # Dask would also take "MB" and "-1GB"
        with contextlib.suppress(ValueError, OverflowError):
            return parse_bytes("".join(text.split()))
    raise InputError(f"memory must be a size such as 512MB or 4GiB, not {size!r}")


def machine_limit() -> int:
    """The machine's memory, or the tightest cgroup limit above this process.

    Dask's `memory_limit` reads only the root cgroup, and so misses a SLURM job's limit.
    """
    return _limit_during(int(time.monotonic()))


# The limit may be changed, but reading it is slow beside a small solve. So it is kept for a second.
@functools.lru_cache(maxsize=1)
def _limit_during(second: int) -> int:
    limits = [psutil.virtual_memory().total]
    for file in _cgroup_limit_files():
        try:
            limits.append(int(file.read_text()))
        except (OSError, ValueError):  # The file is absent, or says "max".
            continue
    return min(limits)


@functools.cache  # Finding these files is slow beside a small solve.
def _cgroup_limit_files() -> list[Path]:
    try:
        lines = Path("/proc/self/cgroup").read_text().splitlines()
    except OSError:
        return []
    files = []
    for line in lines:
        _, controllers, group = line.split(":", 2)
        if controllers in ("", "memory"):
            name = "memory.limit_in_bytes" if controllers else "memory.max"
            own = Path(group.lstrip("/"))
            files += [Path("/sys/fs/cgroup", controllers, p, name) for p in (own, *own.parents)]
    return [file for file in files if os.access(file, os.R_OK)]


def peak_budget(memory: int | float | str | None, processes: int = 1) -> int:
    """The peak resident bytes of each process: the user's figure, or a share of the machine."""
    if memory is not None:
        return parse_size(memory)
    share = int(SHARE_OF_LIMIT * machine_limit() / processes)
    return max(share, RUNTIME_BYTES + SMALLEST_DATA_BYTES)


def data_budget(peak: int, needed: int = 0, purpose: str = "to start") -> int:
    """The part of `peak` that arrays may take. Refuses a budget that cannot hold `needed`."""
    least = RUNTIME_BYTES + max(needed, SMALLEST_DATA_BYTES)
    if peak < least:
        raise OverBudget(
            f"a memory budget of {peak / MB:.0f}MB is too small: "
            f"each process needs {-(-least // MB)}MB {purpose}"
        )
    return peak - RUNTIME_BYTES
