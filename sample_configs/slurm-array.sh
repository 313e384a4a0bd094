#!/bin/bash
# A batch as a SLURM job array: each task does one shard, and all share one output folder.
#
#   sbatch slurm-array.sh cubes.txt results -r 6
#
# The arguments are the list of cubes, the output folder, and any options of `dcpd batch`.
# Submit it again to finish what failed or ran out of time: complete cubes are skipped.
# This script has not run on a real SLURM. Add your site's partition, account and modules.
#
#SBATCH --job-name=dcpd
#SBATCH --array=0-7
#SBATCH --cpus-per-task=8
#SBATCH --mem=8G
#SBATCH --time=02:00:00
#SBATCH --requeue
#SBATCH --open-mode=append
#SBATCH --output=dcpd-%A_%a.log

set -euo pipefail

usage="usage: sbatch slurm-array.sh LIST OUTPUT [OPTION...]"
list=${1:?$usage}
output=${2:?$usage}
shift 2

# Keep this equal to the size of --array above. SLURM_ARRAY_TASK_COUNT would not do: it shrinks when
# only some tasks are submitted again, as with `sbatch --array=3,5`.
shards=${SHARDS:-8}

# dcpd divides SLURM_CPUS_PER_TASK among the jobs. With exec, SLURM's SIGTERM reaches dcpd itself.
exec dcpd batch --list "$list" -o "$output" --shard "$SLURM_ARRAY_TASK_ID/$shards" --jobs 2 "$@"
