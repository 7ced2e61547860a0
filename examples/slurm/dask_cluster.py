"""Start a Dask cluster under srun, and run one fit on it. shards.sbatch calls this script.

Slurm task 0 runs Dask's scheduler, task 1 runs ``rwcluster fit``, and the other tasks are workers.
The first argument is the path at which to write Dask's scheduler file. The remaining arguments are
passed to ``rwcluster fit``.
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
        worker_class="distributed.Nanny",  # a Nanny restarts its worker if the worker dies
        worker_options=options | {"nthreads": 1, "memory_limit": memory},
    )
    # Only task 1 runs the code below. The other tasks stay inside SLURMRunner until the end.
    client = Client(runner.scheduler_address)
    try:
        client.wait_for_workers(runner.n_workers, timeout=600)
        fit = subprocess.run(["rwcluster", "fit", *arguments, "--scheduler", scheduler_file])
    finally:
        client.shutdown()  # SLURMRunner's own shutdown does not support TLS
    sys.exit(fit.returncode)
