#!/bin/bash
# One fit of many input files, on a Dask cluster that is started inside this job.
# Usage: sbatch shards.sbatch INPUT OUTPUT/ [more options]
# Submit the job from the folder that holds this script, or set SCRIPTS to that folder.
#SBATCH --nodes=4 --ntasks-per-node=16 --cpus-per-task=1 --mem-per-cpu=2G --time=08:00:00
set -eu
source "${SCRIPTS:-.}/dask-settings.sh"

# Workers write data that does not fit in memory to TMPDIR, which should be a local disk.
# Set INTERFACE to choose a network interface, such as ib0.
srun python "${SCRIPTS:-.}/dask_cluster.py" "$private/scheduler.json" "$1" -o "$2" "${@:3}"
