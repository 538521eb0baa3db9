#!/bin/bash
# One rank on each node, with a thread on each core. Submit it with: sbatch slurm.sbatch wind.toml results
# A job that is requeued or submitted again goes on from its checkpoint.
#SBATCH --job-name=windlight
#SBATCH --nodes=8
#SBATCH --ntasks-per-node=1
#SBATCH --cpus-per-task=64
#SBATCH --time=02:00:00
#SBATCH --requeue

srun --mpi=pmix --cpus-per-task="$SLURM_CPUS_PER_TASK" \
    windlight run "$1" --out "$2" --threads "$SLURM_CPUS_PER_TASK" --resume
