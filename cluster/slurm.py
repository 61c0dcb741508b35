"""Solves a problem on workers that run as SLURM jobs.

    python cluster/slurm.py /shared/problem.zarr --jobs 8 --memory 4GB --checkpoint /shared/run

Run it where the compute nodes can connect to it. They need this Python environment and the store
at the same paths. Further dask-jobqueue options go under jobqueue.slurm in Dask's configuration.
"""

import argparse

import dask.config
from dask_jobqueue import SLURMCluster
from distributed import Client

import ssp_dist


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("input")
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--cores", type=int, default=1, help="of each job; one worker a core")
    parser.add_argument("--memory", default="2GB", help="of each job")
    parser.add_argument("--walltime", default="01:00:00")
    parser.add_argument("--queue")
    parser.add_argument("--interface", help="the network to use, such as ib0")
    parser.add_argument("--queue-wait", default="1 hour", help="how long to go without workers")
    parser.add_argument("--checkpoint", help="a folder to save to, and to resume from")
    options = parser.parse_args()

    problem = ssp_dist.read(options.input)
    cluster = SLURMCluster(
        cores=options.cores,
        processes=options.cores,
        memory=options.memory,
        walltime=options.walltime,
        queue=options.queue,
        interface=options.interface,
        security=True,  # mutual TLS with a new certificate: other users share this network
        shared_temp_directory=".",  # where the jobs find that certificate
        scheduler_options={"dashboard_address": "127.0.0.1:0"},
        worker_extra_args=["--no-dashboard", "--dashboard-address", "127.0.0.1:0"],
    )
    patience = {"ssp-dist.wait-for-workers": options.queue_wait}
    with cluster, Client(cluster) as client, dask.config.set(patience):
        # The solve begins with the first job that starts, and takes on the others as they come.
        cluster.scale(jobs=options.jobs)
        print(ssp_dist.solve(problem, client=client, checkpoint=options.checkpoint))


if __name__ == "__main__":
    main()
