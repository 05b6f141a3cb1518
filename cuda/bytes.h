// Vectors of bytes, in which the lattice is summed. A CPU holds one in a register. On a GPU it is
// spread over a warp, with four bytes packed in a word of each thread.
#pragma once

#include "teams.h"

// Vectors that a loop keeps in registers, with as many again for their sums. AVX2 has only 16.
constexpr int HELD = LANES == 8 ? 4 : 8;
constexpr int STRETCH = 1024;  // the bytes of a line that one team of a GPU takes: HELD vectors

#ifdef RS_SIMD

constexpr int BYTES = sizeof(B);

RS_FN constexpr int own_byte() { return 0; }

// The vectors that follow each other from any byte.
struct ByteLine {
  const unsigned char* first;
  RS_FN ByteLine(const unsigned char* array, int from) : first(array + from) {}
  RS_FN B operator[](int v) const {
    B x;
    std::memcpy(&x, first + v * BYTES, BYTES);
    return x;
  }
};

// Asks the cache for bytes that a loop will reach soon, as many as `count` vectors hold. A core does
// that by itself, but not for a hundred lines at once. A request past an array's end is harmless.
// It pays with AVX2 and not with AVX-512. The portable build was not timed, and asks for nothing.
RS_FN void prefetch_ahead(ByteLine line, int count) {
  constexpr int AHEAD = 256, CACHE_LINE = 64;  // bytes
  if constexpr (LANES == 8)
    for (int at = 0; at < count * BYTES; at += CACHE_LINE) __builtin_prefetch(line.first + AHEAD + at, 0, 2);
}

RS_FN void store_bytes(unsigned char* out, B x) { std::memcpy(out, &x, BYTES); }
RS_FN Wide odd_bytes(B x) { return (Wide)x >> 8; }

template <class Function>
RS_FN Wide each_pair(Wide x, Function function) { return function(x); }

#else

constexpr int BYTES = 4 * WARP;
using B = unsigned;
using Wide = unsigned;  // two numbers of 16 bits

RS_FN int own_byte() { return member() % WARP * 4; }

// A GPU loads only aligned words, so a thread's four bytes are cut out of two.
struct ByteLine {
  const unsigned *low, *high;
  unsigned shift;
  RS_FN ByteLine(const unsigned char* array, int from)
      : low((const unsigned*)(array + own_byte()) + (from >> 2)),
        high((const unsigned*)(array + own_byte()) + ((from + 3) >> 2)), shift(8 * from) {}
  RS_FN B operator[](int v) const { return __funnelshift_r(low[WARP * v], high[WARP * v], shift); }
};

RS_FN void prefetch_ahead(ByteLine, int) {}  // other warps run while one waits for memory
RS_FN void store_bytes(unsigned char* out, B x) { *(B*)(out + own_byte()) = x; }
RS_FN Wide odd_bytes(B x) { return __byte_perm(x, 0, 0x4341); }

template <class Function>
RS_FN Wide each_pair(Wide x, Function function) { return function(x & 0xffff) | function(x >> 16) << 16; }

#endif

// Sums of bytes, in 16 bits each. Neighbouring bytes are added as one number, and the odd bytes'
// own sum separates the two again.
struct ByteSum {
  Wide both, odd;

  RS_FN void add(B x) { both += (Wide)x, odd += odd_bytes(x); }
  RS_FN Wide even() const { return both - (odd << 8); }

  // What lies above `floor`, times `gain` / 256, up to 255.
  RS_FN B scaled(unsigned short floor, unsigned short gain) const {
    const Wide low = Wide{} + floor, high = low + (unsigned short)smaller(255 * 256 / gain, 30000);
    const auto byte = [&](Wide x) { return Wide((((x < low ? low : x > high ? high : x) - low) * gain + 128) >> 8); };
    return B(each_pair(even(), byte) | each_pair(odd, byte) << 8);
  }
};

// A `Score` is a sum of bytes that stops at 255. `Highest` keeps the highest score that each byte
// was offered. Where that is at least the one in `scores`, `update` puts it there, with a label.
#ifdef RS_SIMD

struct Score {
  B sum;
  RS_FN void add(B x) { sum = add_saturated(sum, x); }
};

struct Highest {
  B score;

  RS_FN void offer(Score offered) { score = offered.sum > score ? offered.sum : score; }
  RS_FN void update(B& scores, B& labels, unsigned char label) const {
    scores = score > scores ? score : scores;
    labels = score == scores ? B{} + label : labels;
  }
};

// Calls work(item) for those of n bytes that are at least `least`. Nearly all are lower.
template <class Work>
RS_FN void for_high_bytes(const unsigned char* bytes, int n, int least, Work work) {
  for (int first = 0; first < n; first += BYTES)
    if (some((I)(ByteLine(bytes, first)[0] >= (unsigned char)least) != 0))
      for (int item = first; item < first + BYTES; ++item)
        if (bytes[item] >= least) work(item);
}

#else

// A GPU has no saturating sum of packed bytes, so the limit is applied once, in `update`.
using Score = ByteSum;

struct Highest {
  unsigned keys[4];  // for each byte: its score in the upper half

  RS_FN void offer(Score offered) {
    const unsigned even = offered.even(), halves[] = {even << 16, offered.odd << 16, even, offered.odd};
    RS_UNROLL for (int b = 0; b < 4; ++b) keys[b] = max(keys[b], halves[b]);
  }
  RS_FN void update(B& scores, B& labels, unsigned char label) const {
    RS_UNROLL for (int b = 0; b < 4; ++b) {
      const unsigned score = min(keys[b] >> 16, 255u), others = ~(255u << 8 * b);
      if (score >= (scores >> 8 * b & 255)) scores = scores & others | score << 8 * b, labels = labels & others | label << 8 * b;
    }
  }
};

template <class Work>
RS_FN void for_high_bytes(const unsigned char* bytes, int n, int least, Work work) {
  RS_FOR_ITEMS(item, n) if (bytes[item] >= least) work(item);
}

#endif

// Calls work(vectors, at) over the bytes from `first` to `end`, with as many vectors at a time as
// fit. The last may be half a GPU's vector.
template <int N>
struct Vectors {
  static constexpr int COUNT = N;
};
template <int N = HELD, class Work>
RS_FN void in_vectors(int first, int end, Work work) {
  if constexpr (N == 1) {
    for (; first + own_byte() < end; first += BYTES) work(Vectors<1>(), first);
  } else {
    for (; first + N * BYTES <= end; first += N * BYTES) work(Vectors<N>(), first);
    in_vectors<N / 2>(first, end, work);
  }
}

// Calls work(line, first, end) over lines of length(line) bytes. Each line has `per_line` of the n
// items. A GPU's team takes one STRETCH of a line, and a CPU the whole line.
template <class Length, class Work>
RS_FN void for_stretches(int n, int per_line, Length length, Work work) {
  if constexpr (LANES > 1) {
    for (int line = 0; line < n / per_line; ++line)
      if (length(line)) work(line, 0, length(line));
  } else {
    const int line = team_index() / per_line, first = team_index() % per_line * STRETCH;
    if (first < length(line)) work(line, first, smaller(first + STRETCH, length(line)));
  }
}
