#!/bin/bash
# One parameter sweep, shared among 16 tasks. The last task to finish writes the table.
# Usage: sbatch job-array.sbatch INPUT OUTPUT [more options]
#SBATCH --array=0-15 --cpus-per-task=2 --mem=8G --time=02:00:00

srun rwcluster sweep "$1" -o "$2" --stop converged --merge centroid \
    --n-neighbors 5-25:5 --method rw1,rw2 --seeds 0-19 "${@:3}"
