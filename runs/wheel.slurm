#!/bin/bash
# Usage, with the environment that holds tfm-sppy active:
#     sbatch runs/wheel.slurm INSTANCE DIR [FLAGS OF SOLVE]
#SBATCH --job-name=tfm-sppy
#SBATCH --ntasks=10
#SBATCH --cpus-per-task=1
#SBATCH --mem-per-cpu=2G
#SBATCH --time=00:30:00
#SBATCH --signal=B:USR1@60
#SBATCH --requeue
#SBATCH --open-mode=append
set -euo pipefail
instance=$1
out=$2
shift 2
restarts=${SLURM_RESTART_COUNT:-0}
# Only the plan carries over, so a gap that one job cannot prove may never be proved.
most_restarts=3

if ((restarts > 0)) && [[ -f $out/checkpoint.json || -f $out/result.json ]]; then
    set -- "$@" --start-from "$out"
fi

# USR1 is the warning asked for above. TERM comes from scancel, after which the job must stay ended.
out_of_time=false
trap 'out_of_time=true; kill $! || true' USR1
trap 'out_of_time=false; kill $! || true' TERM

# The solve runs in the background, since bash puts off a trap until a foreground command ends.
tfm-sppy solve "$instance" --out "$out" --ranks "$SLURM_NTASKS" "$@" &
solver=$!

# A trap cuts `wait` short. Once the solve has ended, `wait` gives its exit code.
while kill -0 "$solver" 2>/dev/null; do
    wait "$solver" || true
done
code=0
wait "$solver" || code=$?

# Slurm requeues a job after preemption or a node's failure, but not when its time is up.
if $out_of_time && ((code != 0 && restarts < most_restarts)); then
    scontrol requeue "$SLURM_JOB_ID"
fi
exit "$code"
