#!/bin/bash
# sbatch several-nodes.sbatch INPUT OUTPUT [more options]
#SBATCH --nodes=4 --ntasks-per-node=1 --cpus-per-task=32 --mem=0 --time=08:00:00
#SBATCH --signal=USR1@900 --requeue --open-mode=append

# Your site may need a "module load" for its MPI, and srun --mpi=pmix.
srun --cpus-per-task="$SLURM_CPUS_PER_TASK" rwcluster fit "$1" -o "$2" --mpi --stop converged \
    --checkpoint "$2.ckpt" --report "$2.json" "${@:3}"
status=$?
if [ $status -eq 75 ]; then scontrol requeue "$SLURM_JOB_ID"; fi
exit $status
