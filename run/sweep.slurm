#!/bin/bash
#SBATCH --job-name=fempattern-sweep
#SBATCH --ntasks=64
#SBATCH --time=12:00:00
#SBATCH --signal=B:USR1@300
#SBATCH --requeue
#SBATCH --open-mode=append
#
# A sweep, with one member at a time on each task: sbatch run/sweep.slurm CASE --vary K=2:3:100 -o DIR
# With --ntasks=1, there is one on each of its --cpus-per-task.
#
# Five minutes before the time limit, Slurm signals this script, which passes that on. fempattern keeps the members
# that are finished and exits with 75, and the job is queued again. So each member must fit in one job.
# Load your modules or environment first. LAUNCHER replaces srun, as in LAUNCHER="srun --mpi=pmix" or "mpiexec".
set -u
# Some releases of srun do not take this from sbatch.
export SRUN_CPUS_PER_TASK=${SLURM_CPUS_PER_TASK:-1}

${LAUNCHER:-srun} fempattern sweep "$@" --resume &
job=$!
trap 'kill -USR1 "$job"' USR1

# A signal interrupts the wait, though the job goes on.
while wait "$job"; status=$?; ((status > 128)) && kill -0 "$job" 2>/dev/null; do :; done

if ((status == 75)); then
    exec scontrol requeue "$SLURM_JOB_ID"
fi
exit "$status"
