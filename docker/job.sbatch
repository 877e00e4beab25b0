#!/bin/bash
# Run a fem-oed command, and go back into the queue shortly before each time limit until it is done:
#   sbatch --ntasks=64 --time=4:00:00 docker/job.sbatch design board.toml
#
# LAUNCH        what starts the ranks; default: mpirun -n $SLURM_NTASKS
# MAX_RESTARTS  ends a job whose tasks are each longer than its time limit; default: 20
#
#SBATCH --job-name=fem-oed
#SBATCH --time=1:00:00
#SBATCH --requeue
#SBATCH --signal=B:USR1@120
#SBATCH --open-mode=append
set -u

restarts=${SLURM_RESTART_COUNT:-0}
read -ra launch <<<"${LAUNCH:-mpirun -n ${SLURM_NTASKS:-1}}"

requeue() {
    if ((restarts >= ${MAX_RESTARTS:-20})); then
        echo "Not requeued after $restarts restarts. If time runs out, submit the same job to carry on." >&2
    else
        echo "The time limit is near: requeueing." >&2
        scontrol requeue "$SLURM_JOB_ID"
    fi
}
trap requeue USR1

echo "Start $((restarts + 1)): fem-oed $*" >&2
# Bash runs a trap only between commands, so the run goes in the background. A signal also ends `wait`.
"${launch[@]}" fem-oed "$@" &
run=$!
while kill -0 "$run" 2>/dev/null; do
    wait "$run"
done
wait "$run"
