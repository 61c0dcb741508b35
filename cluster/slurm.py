"""Solves a problem on workers that run as SLURM jobs.

    python cluster/slurm.py /shared/problem.zarr --jobs 8 --memory 4GB --checkpoint /shared/run

Run it where the compute nodes can connect to it. They need this Python environment and the store
at the same paths. Further dask-jobqueue options go under jobqueue.slurm in Dask's configuration.
"""

import sys

import dask.config
from dask_jobqueue import SLURMCluster
from job import parser_for, solve_and_save


def main() -> int:
    parser = parser_for(__doc__)
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--cores", type=int, default=1, help="of each job")
    parser.add_argument("--memory", default="2GB", help="of each job")
    parser.add_argument("--walltime", default="01:00:00", help="after which a job is replaced")
    parser.add_argument("--queue")
    parser.add_argument("--queue-wait", default="1 hour", help="how long to go without workers")
    options = parser.parse_args()

    def start_cluster() -> SLURMCluster:
        cluster = SLURMCluster(
            cores=options.cores,
            processes=1,
            memory=options.memory,
            walltime=options.walltime,
            queue=options.queue,
            interface=options.interface,
            security=True,  # mutual TLS with a new certificate: other users share this network
            shared_temp_directory=".",  # where the jobs find that certificate
            scheduler_options={"dashboard_address": "127.0.0.1:0"},
            worker_extra_args=["--no-dashboard", "--dashboard-address", "127.0.0.1:0"],
        )
        # Unlike `scale`, this submits a new job for each one that ends. The solve begins with the
        # first job that starts, and takes on the others as they come.
        cluster.adapt(minimum_jobs=options.jobs, maximum_jobs=options.jobs)
        return cluster

    with dask.config.set({"ssp-dist.wait-for-workers": options.queue_wait}):
        return solve_and_save(options, start_cluster)


if __name__ == "__main__":
    sys.exit(main())
