#!/bin/bash
# Usage, with the environment that holds tfm-sppy active:  sbatch runs/wheel.slurm INSTANCE DIR
#SBATCH --job-name=tfm-sppy
#SBATCH --ntasks=10
#SBATCH --cpus-per-task=1
#SBATCH --mem-per-cpu=2G
#SBATCH --time=00:30:00
#SBATCH --signal=B:TERM@60
#SBATCH --requeue
set -euo pipefail
instance=$1
out=$2

# A requeued job continues from the plan that the last one left.
resume=()
for saved in "$out/checkpoint.json" "$out/result.json"; do
    if [ "${SLURM_RESTART_COUNT:-0}" -gt 0 ] && [ -f "$saved" ]; then
        resume=(--start-from "$saved")
        break
    fi
done

# `exec` lets Slurm's warning reach mpiexec, which passes it on to the ranks.
exec tfm-sppy solve "$instance" --out "$out" --ranks "$SLURM_NTASKS" "${resume[@]}"
