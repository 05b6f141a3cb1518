#!/usr/bin/env bash
# Test and time the kernels on this machine, from a clone and without installing anything:
#   experiments/check_gpu.sh [REPORT]
# It needs CMake, a C++17 compiler, and Python 3.11 or later with NumPy, SciPy, h5py and Rich; for a
# GPU also CuPy. It uses no network. PYTHON names the interpreter. See docs/clusters.md.
set -uo pipefail

clone=$(cd "$(dirname "$0")/.." && pwd)
report=${1:-check_gpu.txt}
python=$(command -v "${PYTHON:-python3}") || { echo "${PYTHON:-python3} is not a command" >&2; exit 2; }
[[ $python == /* ]] || python=$PWD/$python
tiles=${RAYSEARCH_CHECK_TILES:-32}  # of the two-year plan, to be timed
deadline=450  # s: no sanitizer runs beyond this
: >"$report" || exit 2
scratch=$(mktemp -d) || exit 2
trap 'rm -rf "$scratch"' EXIT

build() {
  cmake -S "$clone" -B "$scratch/build" && cmake --build "$scratch/build" --parallel 3 &&
    cmake --install "$scratch/build" --prefix "$scratch" && cp -R "$clone/raysearch" "$scratch"
}

# Each tool gets an equal share of the time that is left. One that runs out of it is no pass.
sanitise() {
  local tools=(memcheck racecheck initcheck synccheck) status=0 i share code
  for i in "${!tools[@]}"; do
    share=$(((deadline - SECONDS) / (${#tools[@]} - i)))
    timeout --kill-after=5 $((share > 1 ? share : 1)) compute-sanitizer --tool "${tools[i]}" --error-exitcode 1 \
      "$python" -m raysearch check --launch-only >"$scratch/log" 2>&1
    code=$?
    case $code in
      0) echo "${tools[i]}: passed" ;;
      124 | 137) echo "${tools[i]}: NOT FINISHED in $share s" ;;
      *) echo "${tools[i]}: FAILED" ;;
    esac
    ((code == 0)) || { head -n 40 "$scratch/log"; status=1; }
  done
  return $status
}

main() {
  local status=0
  echo "raysearch $(git -C "$clone" describe --always --dirty 2>/dev/null || echo "(no commit)"), $(date -u +%F)"
  build >"$scratch/log" 2>&1 || { tail -n 40 "$scratch/log"; echo "FAILED to build"; return 1; }
  cd "$scratch" || return 1
  export OMP_NUM_THREADS=1 CUPY_CACHE_DIR=${CUPY_CACHE_DIR:-$scratch/kernels}
  "$python" -m raysearch check --plan "$tiles" 2>&1 | tee "$scratch/check" || status=1
  if grep -q '^No GPU' "$scratch/check"; then
    echo "Only the CPU was checked, so compute-sanitizer was not run"
  elif command -v compute-sanitizer >/dev/null; then
    sanitise || status=1
  else
    echo "compute-sanitizer is not on the PATH, so it was not run"
  fi
  if ((status == 0)); then echo "Passed in $SECONDS s"; else echo "FAILED after $SECONDS s"; fi
  return $status
}

main | tee "$report"
