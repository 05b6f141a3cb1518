// Philox 4x32-10 (Salmon et al. 2011). Numbers depend on a key and a counter alone, never on
// which thread draws them or when.
#pragma once

#include "maths.h"

// Two normal numbers of unit variance from two uniform ones, by Box and Muller's method. Given the
// numbers of `Random::uniform`, none exceeds 5.8.
RS_FN Complex normal_pair(F first, F second) { return turn(second) * square_root(-2.0f * logarithm(first)); }

struct Random {
  unsigned long long key;
  unsigned counter[4];  // the caller names a sequence by the first three

  // Between 0 and 1, in steps of 2^-23.
  template <int N>
  RS_FN void uniform(float (&out)[N]) {
    RS_UNROLL for (int first = 0; first < N; first += 4, ++counter[3]) {
      unsigned w[4] = {counter[0], counter[1], counter[2], counter[3]}, low = key, high = key >> 32;
      RS_UNROLL for (int round = 0; round < 10; ++round, low += 0x9E3779B9, high += 0xBB67AE85) {
        const unsigned long long a = 0xD2511F53ULL * w[0], b = 0xCD9E8D57ULL * w[2];
        w[0] = unsigned(b >> 32) ^ w[1] ^ low, w[1] = unsigned(b);
        w[2] = unsigned(a >> 32) ^ w[3] ^ high, w[3] = unsigned(a);
      }
      RS_UNROLL for (int i = 0; i < 4; ++i)
        if (first + i < N) out[first + i] = (int(w[i] >> 9) + 0.5f) * 0x1p-23f;
    }
  }

  template <int N>
  RS_FN void normal(float (&out)[N]) {
    float u[N + N % 2];
    uniform(u);
    RS_UNROLL for (int i = 0; i < N; i += 2) {
      const Complex pair = normal_pair(every(u[i]), every(u[i + 1]));
      out[i] = get(pair.re, 0);
      if (i + 1 < N) out[i + 1] = get(pair.im, 0);
    }
  }
};
