"""Solves a problem on machines that you can log in to with an SSH key.

    python cluster/ssh.py /shared/problem.zarr --scheduler node0 --hosts node1 node2

Each machine needs this package, and the store at the same path. User names, ports and keys come
from ~/.ssh/config. Dask passes this process's configuration on, its TLS settings included; without
them, anyone who can connect to these machines can run code there.
"""

import argparse
import sys

from distributed import Client, Security, SSHCluster

import ssp_dist


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("input")
    parser.add_argument("--scheduler", required=True, help="the machine for the scheduler")
    parser.add_argument("--hosts", nargs="+", required=True, help="one worker for each mention")
    parser.add_argument("--memory", default="2GB", help="Dask's limit for each worker")
    parser.add_argument("--interface", help="the network to use, such as ib0")
    parser.add_argument("--python", default=sys.executable, help="its path on those machines")
    parser.add_argument("--checkpoint", help="a folder to save to, and to resume from")
    options = parser.parse_args()

    problem = ssp_dist.read(options.input)
    common = {
        "interface": options.interface,
        # Given an interface, Dask no longer infers this.
        "protocol": "tls" if Security().require_encryption else "tcp",
        "dashboard": False,
        "dashboard_address": "127.0.0.1:0",
    }
    cluster = SSHCluster(
        [options.scheduler, *options.hosts],
        remote_python=options.python,
        scheduler_options={"port": 0, **common},
        worker_options={"nthreads": 1, "memory_limit": options.memory, **common},
    )
    with cluster, Client(cluster) as client:
        client.wait_for_workers(len(options.hosts), timeout=120)
        print(ssp_dist.solve(problem, client=client, checkpoint=options.checkpoint))


if __name__ == "__main__":
    main()
