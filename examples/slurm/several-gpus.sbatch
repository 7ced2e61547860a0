#!/bin/bash
# One fit of many input files on several GPUs, with a Dask worker for each GPU.
# Usage: sbatch several-gpus.sbatch INPUT OUTPUT/ [more options]
# Submit the job from the folder that holds this script, or set SCRIPTS to that folder.
# Keep the tasks of a node equal to its GPUs.
#SBATCH --nodes=2 --ntasks-per-node=4 --gpus-per-node=4
#SBATCH --cpus-per-task=4 --mem-per-cpu=8G --time=04:00:00
set -eu
source "${SCRIPTS:-.}/dask-settings.sh"

backend=${BACKEND:-cupy}
rwcluster doctor --require "$backend"

# Set INTERFACE to choose a network interface, such as ib0.
file=$private/scheduler.json
options=(--scheduler-file "$file" --protocol tls --no-dashboard --dashboard-address 127.0.0.1:0)
options+=(${INTERFACE:+--interface "$INTERFACE"})
dask scheduler "${options[@]}" --port 0 &
srun --cpus-per-task="$SLURM_CPUS_PER_TASK" dask worker "${options[@]}" --nthreads 1 \
    --memory-limit "$((SLURM_MEM_PER_CPU * SLURM_CPUS_PER_TASK))MiB" &

# The fit would start with the first worker, and size its partitions for that one's GPU alone.
client="import distributed; distributed.Client(scheduler_file='$file')"
python -c "$client.wait_for_workers($SLURM_NTASKS, timeout=600)"
status=0
rwcluster fit "$1" -o "$2" --scheduler "$file" --backend "$backend" "${@:3}" || status=$?
python -c "$client.shutdown()"
wait
exit $status
