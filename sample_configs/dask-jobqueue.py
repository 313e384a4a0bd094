"""Run a dcpd command on Dask workers that SLURM starts, and give the nodes back when it ends.

    python dask-jobqueue.py batch 'scenes/*.hdr' -r 6 -o results
    python dask-jobqueue.py unmix flightline.hdr -r 8 -o result

This script has not run on a real SLURM. Set the queue and the interface to your site's.
Whoever can reach a Dask scheduler or worker can run any code as you, so that interface must be on a
trusted network.
"""

import os
import subprocess
import sys

from dask_jobqueue import SLURMCluster

SLURM_JOBS = 4
QUEUE_SECONDS = 3600  # how long dcpd waits for SLURM to start a worker


def main() -> int:
    with SLURMCluster(
        queue="normal",
        interface="ib0",  # the cluster's own network, for the scheduler and the workers
        cores=8,  # a batch runs one cube on each
        processes=2,
        memory="16GB",
        walltime="02:00:00",
        scheduler_options={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
    ) as cluster:
        cluster.scale(jobs=SLURM_JOBS)
        command = [sys.executable, "-m", "dcpd_cli", *sys.argv[1:], "--scheduler", cluster.scheduler_address]
        return subprocess.call(command, env=os.environ | {"DCPD_WORKER_WAIT": str(QUEUE_SECONDS)})


if __name__ == "__main__":
    sys.exit(main())
