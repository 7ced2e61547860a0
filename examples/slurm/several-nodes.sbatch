#!/bin/bash
# sbatch several-nodes.sbatch INPUT OUTPUT [more options]
#SBATCH --nodes=4 --ntasks-per-node=1 --cpus-per-task=32 --mem=0 --time=08:00:00
#SBATCH --signal=USR1@900 --requeue --open-mode=append

# Your site may need a "module load" for its MPI. MPICH takes pmi2, and Open MPI pmix.
export SLURM_MPI_TYPE=${SLURM_MPI_TYPE:-pmi2}

rm -f "$2.ckpt.stopped"
srun --cpus-per-task="$SLURM_CPUS_PER_TASK" rwcluster fit "$1" -o "$2" --mpi --stop converged \
    --checkpoint "$2.ckpt" --report "$2.json" "${@:3}"
status=$?
# Open MPI can turn the exit code 75 into 1, so a file says the same.
if [ -e "$2.ckpt.stopped" ]; then status=75; fi
if [ $status -eq 75 ]; then scontrol requeue "$SLURM_JOB_ID"; fi
exit $status
