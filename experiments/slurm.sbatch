#!/usr/bin/env bash
# A search on several GPU nodes. Activate raysearch's environment, then:
#   sbatch experiments/slurm.sbatch +experiment=yorsh_gaps data.path=yorsh.h5 output_dir=gaps
#SBATCH --job-name=raysearch
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=1
#SBATCH --gpus-per-node=4
#SBATCH --cpus-per-task=16
#SBATCH --exclusive
#SBATCH --mem=0
#SBATCH --time=04:00:00
#SBATCH --requeue
#SBATCH --open-mode=append
set -euo pipefail

minutes=${RAYSEARCH_MINUTES:-230}  # a little under --time
port=${RAYSEARCH_PORT:-$((20000 + SLURM_JOB_ID % 10000))}
mapfile -t nodes < <(scontrol show hostnames "$SLURM_JOB_NODELIST")

# Left to itself, Ray may listen on an address that the other nodes cannot reach.
address_of() {
  python -c 'import socket, sys; print(socket.gethostbyname(sys.argv[1]))' "$1${RAYSEARCH_HOST_SUFFIX:-}"
}
head=$(address_of "${nodes[0]}")
if [[ $head == 127.* && ${nodes[0]} != "${nodes[-1]}" ]]; then
  echo "${nodes[0]} resolves to $head; set RAYSEARCH_HOST_SUFFIX to complete the nodes' names" >&2
  exit 2
fi

# A token for this job alone. srun hands it to the nodes in their environment.
RAY_AUTH_TOKEN=$(python -c 'import secrets; print(secrets.token_hex(32))')
export RAY_AUTH_TOKEN RAY_AUTH_MODE=token RAY_USAGE_STATS_ENABLED=0

# The nodes get a private home below, so the compiled kernels are kept in the user's own.
export CUPY_CACHE_DIR=${CUPY_CACHE_DIR:-$HOME/.cupy/kernel_cache}

# Ray miscounts a job's CPUs, needs a short temporary path, and probes cloud metadata addresses
# unless its home holds an empty ray_bootstrap_config.yaml. SLURM 22.05 to 23.02 do not pass
# --cpus-per-task on to srun.
scratch=/tmp/rs-$SLURM_JOB_ID
export RAY_TMPDIR=$scratch
start_ray() {
  exec srun --nodes=1 --ntasks=1 --cpus-per-task="$SLURM_CPUS_PER_TASK" --overlap --nodelist="$1" bash -c '
    export PYTHONUSERBASE=${PYTHONUSERBASE:-$HOME/.local} HOME=$0 TMPDIR=$0
    mkdir -p -m 700 "$HOME" && echo "{}" >"$HOME/ray_bootstrap_config.yaml"
    exec ray start --block --num-cpus="$SLURM_CPUS_PER_TASK" --num-gpus="${SLURM_GPUS_ON_NODE:-0}" "$@"
  ' "$scratch" --node-ip-address="$(address_of "$1")" "${@:2}"
}
trap 'kill $(jobs -p) 2>/dev/null; wait' EXIT

start_ray "${nodes[0]}" --head --port="$port" --include-dashboard=false --temp-dir="$scratch" &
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
