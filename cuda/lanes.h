// The one layer that differs between back ends. The kernels are written for F, D and I, which
// hold one item on a GPU thread and LANES items in a CPU's vector registers. Comparisons, the
// ?: operator and arithmetic mean the same for both. A kernel on lanes loops with RS_FOR_EACH,
// and one on plain numbers with RS_FOR_ITEMS.
#pragma once

#ifdef RS_SIMD
#include "host/simd.h"
#else

#define RS_FN __device__ __forceinline__
#define RS_CALLED __device__ __noinline__  // too large to repeat wherever it is used
#define RS_KERNEL extern "C" __global__ void
#define RS_UNROLL _Pragma("unroll")
#define RS_FOR_EACH(item, n, groups) \
  if (const int item = blockIdx.x * blockDim.x + threadIdx.x; item < (n))
#define RS_FOR_ITEMS(item, n) RS_FOR_EACH(item, n, 1)

constexpr int THREADS = 128;  // in a block, as raysearch/device/gpu.py launches them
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

// Bytes have lanes of their own, and their loops hold HELD vectors. The lattice takes
// BATCH variants of ROWS rows at a time.
constexpr int BYTES = 1, HELD = 1, BATCH = 1, ROWS = 1;
using B = int;
using Wide = int;
RS_FN B load_bytes(const unsigned char* from) { return *from; }
RS_FN void store_bytes(unsigned char* out, B x) { *out = (unsigned char)x; }
RS_FN B add_saturated(B a, B b) { return a + b < 255 ? a + b : 255; }

// COUNT consecutive 32-bit words from each lane's own position.
template <int COUNT>
RS_FN void load_words(const int* base, const I& position, I (&words)[8]) {
  RS_UNROLL for (int w = 0; w < COUNT; ++w) words[w] = base[position + w];
}

#endif

// A sum of bytes. A CPU adds them in pairs, as 16-bit words, and the odd bytes' own sum separates
// the two again.
struct ByteSum {
  Wide both, odd;

  RS_FN void add(B x) { both += (Wide)x, odd += (Wide)x >> 8; }

  // What lies above `floor`, times `gain` / 256, up to 255.
  RS_FN B scaled(unsigned short floor, unsigned short gain) const {
    const Wide low = Wide{} + floor, high = low + (unsigned short)(255 * 256 / gain < 30000 ? 255 * 256 / gain : 30000);
    const auto byte = [&](Wide x) { return Wide((((x < low ? low : x > high ? high : x) - low) * gain + 128) >> 8); };
    return B(byte(both - (odd << 8)) | byte(odd) << 8);
  }
};

#ifndef RS_HAS_BLEND
// Of two pairs of int16, (1 - w) low + w high; each half of `weight` holds w in 15 bits.
RS_FN I blend_pairs(I low, I high, I weight) {
  const I w = weight >> 16, rest = 32767 - w;
  const I first = ((low << 16 >> 16) * rest + (high << 16 >> 16) * w + 16384) >> 15;
  return ((low >> 16) * rest + (high >> 16) * w + 16384) >> 15 << 16 | (first & 65535);
}
#endif
