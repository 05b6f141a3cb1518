// The CPU's side of lanes.h, on the vector extensions of GCC and Clang. The compiler's target
// decides the width: AVX-512, AVX2, or 128 bits anywhere else (SSE2, NEON).
#pragma once

#include <math.h>

#include <cstring>

#if defined(__AVX2__)
#include <immintrin.h>
#define RS_HAS_BLEND
#endif

#define RS_FN inline __attribute__((always_inline))
#define RS_CALLED inline __attribute__((noinline))
#define RS_INLINE __attribute__((always_inline))
#define RS_KERNEL(threads) extern "C" __attribute__((visibility("default"))) void
#define RS_UNROLL _Pragma("GCC unroll 16")
#define RS_FOR_EACH(item, n, groups) for (int item = 0; item < (n); item += (groups) * LANES)
#define RS_FOR_ITEMS(item, n) for (int item = 0; item < (n); ++item)

// As CUDA's, which return the old value. A launch on the CPU has one thread.
RS_FN int atomicExch(int* at, int value) {
  const int old = *at;
  *at = value;
  return old;
}
RS_FN int atomicAdd(int* at, int value) { return atomicExch(at, *at + value); }
RS_FN int atomicMax(int* at, int value) { return atomicExch(at, *at > value ? *at : value); }

#if defined(__AVX512F__)
constexpr int LANES = 16;
#elif defined(__AVX2__)
constexpr int LANES = 8;
#else
constexpr int LANES = 4;
#endif

// Vectors of templates that cross a stretch of a table together, while it is in cache.
constexpr int GROUPS = 512 / LANES;

// Rows that take each step of a loop together. One row's steps wait on each other for longer
// than a processor looks ahead, so short loops over several rows keep it much busier.
constexpr int RUN = 16;

typedef float F __attribute__((vector_size(4 * LANES)));
typedef F Loose __attribute__((aligned(4)));
typedef double D __attribute__((vector_size(8 * LANES)));
typedef int I __attribute__((vector_size(4 * LANES)));

RS_FN F to_float(D x) { return __builtin_convertvector(x, F); }
RS_FN F to_float(I x) { return __builtin_convertvector(x, F); }
RS_FN D to_double(F x) { return __builtin_convertvector(x, D); }
RS_FN I to_int(F x) { return __builtin_convertvector(x, I); }
RS_FN I bits_of(F x) { return (I)x; }
RS_FN F from_bits(I x) { return (F)x; }
RS_FN float get(F x, int lane) { return x[lane]; }
RS_FN double get(D x, int lane) { return x[lane]; }
RS_FN int get(I x, int lane) { return x[lane]; }
RS_FN void set(F& x, int lane, float value) { x[lane] = value; }
RS_FN void set(D& x, int lane, double value) { x[lane] = value; }

// Adding 1.5 times a power of two pushes the fraction out of the mantissa.
RS_FN D nearest(D x) { return (x + 0x1.8p52) - 0x1.8p52; }

RS_FN I lane_index() {
  I index;
  for (int lane = 0; lane < LANES; ++lane) index[lane] = lane;
  return index;
}

RS_FN void prefetch_words(const int* base, const I& position) {
  RS_UNROLL for (int lane = 0; lane < LANES; ++lane) __builtin_prefetch(base + position[lane]);
}

typedef unsigned char B __attribute__((vector_size(4 * LANES)));
typedef unsigned short Wide __attribute__((vector_size(4 * LANES)));

#if defined(__AVX512F__)

RS_FN bool some(I mask) { return _mm512_test_epi32_mask((__m512i)mask, (__m512i)mask); }
RS_FN F square_root(F x) { return _mm512_sqrt_ps(x); }
RS_FN F nearest(F x) { return _mm512_roundscale_ps(x, _MM_FROUND_NO_EXC); }
RS_FN F round_down(F x) { return _mm512_roundscale_ps(x, _MM_FROUND_TO_NEG_INF | _MM_FROUND_NO_EXC); }
RS_FN F lower(F a, F b) { return _mm512_min_ps(a, b); }
RS_FN F higher(F a, F b) { return _mm512_max_ps(a, b); }
RS_FN B add_saturated(B a, B b) { return (B)_mm512_adds_epu8((__m512i)a, (__m512i)b); }

RS_FN I blend_pairs(I low, I high, I weight) {
  return (I)_mm512_add_epi16(_mm512_mulhrs_epi16((__m512i)low, (__m512i)(weight ^ 0x7fff7fff)),
                             _mm512_mulhrs_epi16((__m512i)high, (__m512i)weight));
}

// Loading each lane's words whole and transposing them is several times faster than gathers.
template <int COUNT>
RS_FN void load_words(const int* base, const I& position, I (&words)[8]) {
  // Read through memory, the positions stay off the port that the shuffles need.
  const volatile int* at = (const int*)&position;
  const auto load = [&](int lane) { return _mm256_loadu_ps((const float*)base + at[lane]); };
  __m512 in[8], half[8];
  RS_UNROLL for (int i = 0; i < 8; ++i) {
    const int lane = i % 4 + i / 4 * 8;
    in[i] = _mm512_insertf32x8(_mm512_castps256_ps512(load(lane)), load(lane + 4), 1);
  }
  RS_UNROLL for (int i = 0; i < 8; i += 4) {
    const __m512 a = _mm512_unpacklo_ps(in[i], in[i + 1]), b = _mm512_unpacklo_ps(in[i + 2], in[i + 3]);
    const __m512 c = _mm512_unpackhi_ps(in[i], in[i + 1]), d = _mm512_unpackhi_ps(in[i + 2], in[i + 3]);
    half[i] = _mm512_shuffle_ps(a, b, 0x44), half[i + 1] = _mm512_shuffle_ps(a, b, 0xEE);
    half[i + 2] = _mm512_shuffle_ps(c, d, 0x44), half[i + 3] = _mm512_shuffle_ps(c, d, 0xEE);
  }
  RS_UNROLL for (int w = 0; w < 4; ++w) {
    words[w] = (I)_mm512_shuffle_f32x4(half[w], half[w + 4], 0x88);
    words[w + 4] = (I)_mm512_shuffle_f32x4(half[w], half[w + 4], 0xDD);
  }
}

#elif defined(__AVX2__)

RS_FN bool some(I mask) { return _mm256_movemask_ps((__m256)mask); }
RS_FN F square_root(F x) { return _mm256_sqrt_ps(x); }
RS_FN F nearest(F x) { return _mm256_round_ps(x, _MM_FROUND_NO_EXC); }
RS_FN F round_down(F x) { return _mm256_floor_ps(x); }
RS_FN F lower(F a, F b) { return _mm256_min_ps(a, b); }
RS_FN F higher(F a, F b) { return _mm256_max_ps(a, b); }
RS_FN B add_saturated(B a, B b) { return (B)_mm256_adds_epu8((__m256i)a, (__m256i)b); }

RS_FN I blend_pairs(I low, I high, I weight) {
  return (I)_mm256_add_epi16(_mm256_mulhrs_epi16((__m256i)low, (__m256i)(weight ^ 0x7fff7fff)),
                             _mm256_mulhrs_epi16((__m256i)high, (__m256i)weight));
}

template <int COUNT>
RS_FN void load_words(const int* base, const I& position, I (&words)[8]) {
  RS_UNROLL for (int w = 0; w < COUNT; w += 4) {
    const float* from = (const float*)base + w;
    __m256 in[4];
    RS_UNROLL for (int i = 0; i < 4; ++i)
      in[i] = _mm256_loadu2_m128(from + position[i + 4], from + position[i]);
    const __m256 a = _mm256_unpacklo_ps(in[0], in[1]), b = _mm256_unpacklo_ps(in[2], in[3]);
    const __m256 c = _mm256_unpackhi_ps(in[0], in[1]), d = _mm256_unpackhi_ps(in[2], in[3]);
    words[w] = (I)_mm256_shuffle_ps(a, b, 0x44), words[w + 1] = (I)_mm256_shuffle_ps(a, b, 0xEE);
    words[w + 2] = (I)_mm256_shuffle_ps(c, d, 0x44), words[w + 3] = (I)_mm256_shuffle_ps(c, d, 0xEE);
  }
}

#else

RS_FN bool some(I mask) { return mask[0] | mask[1] | mask[2] | mask[3]; }
RS_FN F nearest(F x) { return (x + 0x1.8p23f) - 0x1.8p23f; }
RS_FN F round_down(F x) { return to_float(to_int(x)); }  // for x >= 0
RS_FN F lower(F a, F b) { return a < b ? a : b; }
RS_FN F higher(F a, F b) { return a > b ? a : b; }
RS_FN B add_saturated(B a, B b) { return (a < ~b ? a : ~b) + b; }

RS_FN F square_root(F x) {
  for (int lane = 0; lane < LANES; ++lane) x[lane] = __builtin_sqrtf(x[lane]);
  return x;
}

template <int COUNT>
RS_FN void load_words(const int* base, const I& position, I (&words)[8]) {
  RS_UNROLL for (int w = 0; w < COUNT; ++w) {
    const int* from = base + w;
    words[w] = I{from[position[0]], from[position[1]], from[position[2]], from[position[3]]};
  }
}

#endif

#ifdef __clang__
#define SHUFFLE(a, b, ...) __builtin_shufflevector(a, b, __VA_ARGS__)
#else
#define SHUFFLE(a, b, ...) __builtin_shuffle(a, b, decltype(+a){__VA_ARGS__})
#endif

// Each 128 bits of the words are transposed, which gives four lanes' own four words.
RS_FN void store_words(int* out, int stride, const I (&words)[4], int begin, int end) {
  typedef int Four __attribute__((vector_size(16), aligned(4)));
  RS_UNROLL for (int first = 0; first < LANES; first += 4) {
    Four w[4];
    RS_UNROLL for (int i = 0; i < 4; ++i) std::memcpy(w + i, (const int*)(words + i) + first, sizeof(Four));
    const Four a = SHUFFLE(w[0], w[1], 0, 4, 1, 5), b = SHUFFLE(w[2], w[3], 0, 4, 1, 5);
    const Four c = SHUFFLE(w[0], w[1], 2, 6, 3, 7), d = SHUFFLE(w[2], w[3], 2, 6, 3, 7);
    const Four own[4] = {SHUFFLE(a, b, 0, 1, 4, 5), SHUFFLE(a, b, 2, 3, 6, 7), SHUFFLE(c, d, 0, 1, 4, 5), SHUFFLE(c, d, 2, 3, 6, 7)};
    RS_UNROLL for (int i = 0; i < 4; ++i)
      if (begin <= first + i && first + i < end) *(Four*)(out + (first + i) * stride) = own[i];
  }
}
