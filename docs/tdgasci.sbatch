#!/usr/bin/env bash
# From a shell in which `tdgasci` runs: sbatch tdgasci.sbatch CONFIG. Submit it again to go on after the time limit.
#SBATCH --job-name=tdgasci
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=1
#SBATCH --cpus-per-task=16
#SBATCH --gpus-per-node=4
#SBATCH --mem=0
#SBATCH --time=12:00:00
#SBATCH --signal=TERM@600
set -euo pipefail

nodes=$(scontrol show hostnames "$SLURM_JOB_NODELIST")
export COORDINATOR="${nodes%%$'\n'*}:$((20000 + SLURM_JOB_ID % 10000))"

# Only what srun starts gets the signal, and with it the chance to write a last checkpoint.
srun --cpus-per-task="$SLURM_CPUS_PER_TASK" bash -c \
    'exec tdgasci run "$0" --resume --coordinator "$COORDINATOR" --process "$SLURM_PROCID/$SLURM_NTASKS"' "$1"
