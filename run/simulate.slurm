#!/bin/bash
#SBATCH --job-name=fempattern
#SBATCH --ntasks=16
#SBATCH --time=12:00:00
#SBATCH --signal=B:USR1@300
#SBATCH --requeue
#SBATCH --open-mode=append
#
# One run, for as many jobs as it takes: sbatch run/simulate.slurm CASE -o DIR
#
# Five minutes before the time limit, Slurm signals this script, which passes that on. fempattern writes a checkpoint
# and exits with 75, and the job is queued again.
# Load your modules or environment first. LAUNCHER replaces srun, as in LAUNCHER="srun --mpi=pmix" or "mpiexec".
set -u

${LAUNCHER:-srun} fempattern run "$@" --resume &
job=$!
trap 'kill -USR1 "$job"' USR1

# A signal interrupts the wait, though the job goes on.
while wait "$job"; status=$?; ((status > 128)) && kill -0 "$job" 2>/dev/null; do :; done

if ((status == 75)); then
    exec scontrol requeue "$SLURM_JOB_ID"
fi
exit "$status"
