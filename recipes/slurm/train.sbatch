#!/bin/bash
# One recipe over several nodes and GPUs. Activate your environment, then:
#     sbatch recipes/slurm/train.sbatch RECIPE --data.root DIR [--key value ...]
# Flags before the script's name replace the lines below. Keep one task for each GPU.
#SBATCH --job-name=emgzoo
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=4
#SBATCH --gres=gpu:4
#SBATCH --cpus-per-task=4
#SBATCH --time=04:00:00
#SBATCH --requeue
#SBATCH --signal=B:USR1@120
#SBATCH --open-mode=append
set -euo pipefail

# Near the time limit, go back into the queue. The run saves its step on SIGTERM, and resumes there.
trap 'scontrol requeue "$SLURM_JOB_ID"' USR1

# Some versions of Slurm don't hand the job's --cpus-per-task on to srun.
srun --kill-on-bad-exit --cpus-per-task="${SLURM_CPUS_PER_TASK:-1}" \
    python -m emgzoo.fit "$@" --resume true --trainer.enable_progress_bar false &
training=$!

# A signal ends `wait` early, so wait again for as long as the training lives.
status=0
wait "$training" || status=$?
while kill -0 "$training" 2>/dev/null; do
    status=0
    wait "$training" || status=$?
done
exit "$status"
