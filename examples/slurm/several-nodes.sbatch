#!/bin/bash
# One MPI fit on several nodes. Near the time limit, the job saves a checkpoint and requeues itself.
# Usage: sbatch several-nodes.sbatch INPUT OUTPUT [more options]
#SBATCH --nodes=4 --ntasks-per-node=1 --cpus-per-task=32 --mem=0 --time=08:00:00
#SBATCH --signal=USR1@900 --requeue --open-mode=append

# You may need to "module load" your site's MPI library here.
# Set SLURM_MPI_TYPE to pmi2 for MPICH, or to pmix for Open MPI.
export SLURM_MPI_TYPE=${SLURM_MPI_TYPE:-pmi2}

rm -f "$2.ckpt.stopped"
srun --cpus-per-task="$SLURM_CPUS_PER_TASK" rwcluster fit "$1" -o "$2" --mpi --stop converged \
    --checkpoint "$2.ckpt" --report "$2.json" "${@:3}"
status=$?
# Exit code 75 means that the fit was stopped by a signal and has saved a checkpoint.
# Open MPI can turn that code into 1, so the fit also creates a .stopped file.
if [ -e "$2.ckpt.stopped" ]; then status=75; fi
if [ $status -eq 75 ]; then scontrol requeue "$SLURM_JOB_ID"; fi
exit $status
