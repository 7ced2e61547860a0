"""Under srun: task 0 is Dask's scheduler, task 1 runs ``rwcluster fit``, and the rest are workers.

The arguments are the path for a scheduler file, and then those of the fit.
"""

import os
import subprocess
import sys

from dask_jobqueue.slurm import SLURMRunner
from distributed import Client

if __name__ == "__main__":
    scheduler_file, *arguments = sys.argv[1:]
    options = {
        "protocol": "tls",
        "interface": os.environ.get("INTERFACE"),
        "dashboard": False,
        "dashboard_address": "127.0.0.1:0",
    }
    memory = f"{os.environ['SLURM_MEM_PER_CPU']}MiB"
    runner = SLURMRunner(
        scheduler_file=scheduler_file,
        scheduler_options=options | {"port": 0},
        worker_class="distributed.Nanny",  # which restarts a worker that dies
        worker_options=options | {"nthreads": 1, "memory_limit": memory},
    )
    # Only task 1 gets here.
    client = Client(runner.scheduler_address)
    try:
        client.wait_for_workers(runner.n_workers, timeout=600)
        fit = subprocess.run(["rwcluster", "fit", *arguments, "--scheduler", scheduler_file])
    finally:
        client.shutdown()  # the runner's own way to do this does not speak TLS
    sys.exit(fit.returncode)
