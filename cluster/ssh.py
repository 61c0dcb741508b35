"""Solves a problem on machines that you can log in to with an SSH key.

    python cluster/ssh.py /shared/problem.zarr --scheduler node0 --hosts node1 node2

Each machine needs this package, and the store at the same path. User names, ports and keys come
from ~/.ssh/config. Dask passes this process's configuration on, its TLS settings included; without
them, anyone who can connect to these machines can run code there.
"""

import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import dask.config
from distributed import Security, SpecCluster, SSHCluster
from job import parser_for, solve_and_save

from ssp_dist import ClusterError


def main() -> int:
    parser = parser_for(__doc__)
    parser.add_argument("--scheduler", required=True, help="the machine for the scheduler")
    parser.add_argument("--hosts", nargs="+", required=True, help="one worker for each mention")
    parser.add_argument("--threads", type=int, default=1, help="of each worker")
    parser.add_argument("--memory", default="2GB", help="Dask's limit for each worker")
    parser.add_argument("--python", default=sys.executable, help="its path on those machines")
    options = parser.parse_args()
    worker = {"nthreads": options.threads, "memory_limit": options.memory}
    common = {
        "interface": options.interface,
        # Given an interface, Dask no longer infers this.
        "protocol": "tls" if Security().require_encryption else "tcp",
        "dashboard": False,
        "dashboard_address": "127.0.0.1:0",
    }

    @contextmanager
    def start_cluster() -> Iterator[SpecCluster]:
        with ExitStack() as stack:
            # Dask learns from their logs that they are up, and would wait for ever on quiet ones.
            stack.enter_context(dask.config.set({"distributed.logging": {"distributed": "info"}}))
            try:
                cluster = SSHCluster(
                    [options.scheduler, *options.hosts],
                    remote_python=options.python,
                    scheduler_options={"port": 0, **common},
                    worker_options=worker | common,
                )
                stack.enter_context(cluster).wait_for_workers(len(options.hosts), timeout=120)
            except Exception as error:  # Dask raises a bare one
                raise ClusterError(
                    f"Dask did not start over SSH ({error}): check that each machine is in "
                    f"~/.ssh/known_hosts, accepts your key, and has Dask in {options.python}"
                ) from error
            yield cluster

    return solve_and_save(options, start_cluster)


if __name__ == "__main__":
    sys.exit(main())
