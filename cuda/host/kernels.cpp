// The CPU back end: the .cu entry points, compiled once for each instruction set.
#define RS_SIMD
#include "../chart.cu"
#include "../climb.cu"
#include "../crossings.cu"
#include "../harmonics.cu"
#include "../lattice.cu"
#include "../lines.cu"
#include "../noise.cu"
#include "../peaks.cu"
#include "../posterior.cu"
#include "../seeds.cu"
#include "../statistic.cu"
#include "../swarm.cu"
#include "../tables.cu"
#include "../track.cu"

// 2 for AVX-512, 1 for AVX2, 0 for neither. Call it in the portable build.
extern "C" __attribute__((visibility("default"))) int instruction_level() {
#if defined(__x86_64__)
  if (!__builtin_cpu_supports("avx2") || !__builtin_cpu_supports("fma")) return 0;
  const bool wide = __builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq") &&
                    __builtin_cpu_supports("avx512bw") && __builtin_cpu_supports("avx512vl");
  return wide ? 2 : 1;
#else
  return 0;
#endif
}
