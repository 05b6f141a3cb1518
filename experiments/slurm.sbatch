#!/usr/bin/env bash
# A search on several GPU nodes. Activate raysearch's environment, then:
#   sbatch experiments/slurm.sbatch +experiment=yorsh_gaps data.path=yorsh.h5 output_dir=gaps
#SBATCH --job-name=raysearch
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=1
#SBATCH --gpus-per-node=4
#SBATCH --cpus-per-task=16
#SBATCH --time=04:00:00
#SBATCH --requeue
#SBATCH --open-mode=append
set -euo pipefail

minutes=${RAYSEARCH_MINUTES:-230}  # a little under --time
port=${RAYSEARCH_PORT:-$((20000 + SLURM_JOB_ID % 10000))}
mapfile -t nodes < <(scontrol show hostnames "$SLURM_JOB_NODELIST")
head=${nodes[0]}

# A token for this job alone. srun hands it to the nodes in their environment.
RAY_AUTH_TOKEN=$(python -c 'import secrets; print(secrets.token_hex(32))')
export RAY_AUTH_TOKEN RAY_AUTH_MODE=token RAY_USAGE_STATS_ENABLED=0

# Ray miscounts a job's CPUs, needs a short temporary path, and probes cloud metadata addresses
# unless its home holds an empty ray_bootstrap_config.yaml.
scratch=/tmp/rs-$SLURM_JOB_ID
start_ray() {
  exec srun --nodes=1 --ntasks=1 --overlap --nodelist="$1" bash -c '
    export PYTHONUSERBASE=${PYTHONUSERBASE:-$HOME/.local} HOME=$0
    mkdir -p -m 700 "$HOME" && echo "{}" >"$HOME/ray_bootstrap_config.yaml"
    exec ray start --block --num-cpus="$SLURM_CPUS_PER_TASK" --num-gpus="${SLURM_GPUS_ON_NODE:-0}" "$@"
  ' "$scratch" "${@:2}"
}
trap 'kill $(jobs -p) 2>/dev/null; wait' EXIT

start_ray "$head" --head --port="$port" --include-dashboard=false --temp-dir="$scratch" &
for _ in $(seq 120); do
  ray health-check --address="$head:$port" 2>/dev/null && break
  sleep 1
done
for node in "${nodes[@]:1}"; do
  start_ray "$node" --address="$head:$port" &
done

status=0
python -m raysearch compute.address="$head:$port" compute.wall_time_minutes="$minutes" "$@" || status=$?
if [ "$status" = 75 ]; then  # out of time: go on in a new allocation
  scontrol requeue "$SLURM_JOB_ID"
fi
exit "$status"
