#!/bin/bash
# One fit on a GPU. Near the time limit, the job saves a checkpoint and requeues itself.
# Usage: sbatch one-gpu.sbatch INPUT OUTPUT [more options]
#SBATCH --gpus=1 --cpus-per-task=4 --mem=32G --time=04:00:00
#SBATCH --signal=USR1@600 --requeue --open-mode=append

backend=${BACKEND:-cupy}
rwcluster doctor --require "$backend" || exit

srun rwcluster fit "$1" -o "$2" --backend "$backend" --stop converged \
    --checkpoint "$2.ckpt" --report "$2.json" "${@:3}"
status=$?
# Exit code 75 means that the fit was stopped by a signal and has saved a checkpoint.
if [ $status -eq 75 ]; then scontrol requeue "$SLURM_JOB_ID"; fi
exit $status
