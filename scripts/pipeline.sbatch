#!/usr/bin/env bash
# Runs a pipeline on every node of a Slurm allocation:
#
#   sbatch --nodes=16 --cpus-per-task=32 --mem=64G scripts/pipeline.sbatch pipeline.toml [FLAGS OF RUN]
#
# Submit it from a folder that the nodes share. It runs $TREEGRAFT, or else the treegraft on the PATH.
# If the job is preempted or runs out of time, the same command goes on from where it stopped.

#SBATCH --job-name=treegraft
#SBATCH --output=treegraft-%j.log
#SBATCH --open-mode=append
#SBATCH --ntasks-per-node=1
# treegraft goes on without a node that fails, so Slurm must not end the job for that.
#SBATCH --no-kill

set -euo pipefail
exec "${TREEGRAFT:-treegraft}" run "${@:?give the pipeline to run}" --cluster slurm
