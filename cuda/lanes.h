// The layer that differs between back ends, with teams.h and bytes.h. The kernels are written for
// F, D and I, which hold one item on a GPU thread and LANES items in a CPU's vector registers.
// Comparisons, the ?: operator and arithmetic mean the same for both.
//
// RS_KERNEL(threads) gives each of its n items a thread, in blocks of that size. Python reads the
// size from there. A kernel on lanes loops with RS_FOR_EACH, and one on plain numbers with
// RS_FOR_ITEMS.
#pragma once

#ifdef RS_SIMD
#include "host/simd.h"
#else

#define RS_FN __device__ __forceinline__
#define RS_CALLED __device__ __noinline__  // too large to repeat wherever it is used
#define RS_INLINE  // after the parameters of a lambda that must be inlined, as all are on a GPU
#define RS_KERNEL(threads) extern "C" __global__ void
#define RS_UNROLL _Pragma("unroll")
#define RS_FOR_EACH(item, n, groups) \
  if (const int item = blockIdx.x * blockDim.x + threadIdx.x; item < (n))
#define RS_FOR_ITEMS(item, n) RS_FOR_EACH(item, n, 1)

constexpr int LANES = 1;
constexpr int GROUPS = 1;
constexpr int RUN = 1;
using F = float;
using D = double;
using I = int;
using Loose = F;  // at any address of a float

RS_FN I lane_index() { return 0; }
RS_FN bool some(I mask) { return mask; }
RS_FN F to_float(D x) { return float(x); }
RS_FN F to_float(I x) { return float(x); }
RS_FN D to_double(F x) { return x; }
RS_FN I to_int(F x) { return int(x); }
RS_FN I bits_of(F x) { return __float_as_int(x); }
RS_FN F from_bits(I x) { return __int_as_float(x); }
RS_FN F square_root(F x) { return sqrtf(x); }
RS_FN F nearest(F x) { return rintf(x); }
RS_FN D nearest(D x) { return rint(x); }
RS_FN F round_down(F x) { return floorf(x); }
RS_FN F lower(F a, F b) { return fminf(a, b); }
RS_FN F higher(F a, F b) { return fmaxf(a, b); }
RS_FN float get(F x, int) { return x; }
RS_FN double get(D x, int) { return x; }
RS_FN int get(I x, int) { return x; }
RS_FN void set(F& x, int, float value) { x = value; }
RS_FN void set(D& x, int, double value) { x = value; }

// COUNT consecutive 32-bit words from each lane's own position.
template <int COUNT>
RS_FN void load_words(const int* base, const I& position, I (&words)[8]) {
  RS_UNROLL for (int w = 0; w < COUNT; ++w) words[w] = base[position + w];
}

RS_FN void prefetch_words(const int*, const I&) {}  // other warps run while one waits for memory

// Four consecutive words for each lane from `begin` to `end`. The lanes lie `stride` words apart.
RS_FN void store_words(int* out, int, const I (&words)[4], int, int) {
  RS_UNROLL for (int w = 0; w < 4; ++w) out[w] = words[w];
}

#endif

#ifndef RS_HAS_BLEND
// Of two pairs of int16, (1 - w) low + w high; each half of `weight` holds w in 15 bits.
RS_FN I blend_pairs(I low, I high, I weight) {
  const I w = weight >> 16, rest = 32767 - w;
  const I first = ((low << 16 >> 16) * rest + (high << 16 >> 16) * w + 16384) >> 15;
  return ((low >> 16) * rest + (high >> 16) * w + 16384) >> 15 << 16 | (first & 65535);
}
#endif
