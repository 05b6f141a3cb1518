// The CPU's loop order for the lattice: a row of points at a time, a byte per lane.
#pragma once

#include "../lattice.h"

typedef unsigned short Pairs __attribute__((vector_size(4 * LANES)));
constexpr int POINTS = sizeof(Pairs);
constexpr int SKY_BATCH = 32;  // sky points that share a stretch of the maps while it is in cache

RS_FN Pairs load_pairs(const void* from) {
  Pairs pairs;
  std::memcpy(&pairs, from, sizeof pairs);
  return pairs;
}

struct Sweep {
  const unsigned char* maps;
  unsigned short *best, *best_sky;
  int half;  // the results of odd points start here
  int n_segments, first_sky, n_sky;
  int origins[SKY_BATCH][MAX_SEGMENTS];

  RS_FN void keep(int at, Pairs score, int sky) const {
    const Pairs old = load_pairs(best + at);
    const Pairs top = score > old ? score : old;
    const Pairs where = score > old ? Pairs{} + (unsigned short)sky : load_pairs(best_sky + at);
    std::memcpy(best + at, &top, sizeof top);
    std::memcpy(best_sky + at, &where, sizeof where);
  }

  // Bytes are added in pairs, as 16-bit words; the odd bytes' own sum separates the two again.
  template <int VECTORS>
  RS_FN void points(int row_start, int point) const {
    for (int s = 0; s < n_sky; ++s) {
      Pairs both[VECTORS] = {}, odd[VECTORS] = {};
      const auto add = [&](auto... at) {
        RS_UNROLL for (int v = 0; v < VECTORS; ++v) {
          const Pairs sum = (load_pairs(maps + point + at + v * POINTS) + ...);
          both[v] += sum, odd[v] += sum >> 8;
        }
      };
      const int* o = origins[s];
      int n = 0;
      for (; n + 4 <= n_segments; n += 4) add(o[n], o[n + 1], o[n + 2], o[n + 3]);
      for (; n < n_segments; ++n) add(o[n]);
      RS_UNROLL for (int v = 0; v < VECTORS; ++v) {
        const int at = (row_start + point + v * POINTS) / 2;
        keep(at, both[v] - (odd[v] << 8), first_sky + s);
        keep(at + half, odd[v], first_sky + s);
      }
    }
  }
};

RS_FN void sweep(int n, const Crossings& crossings, const int* row_starts, int n_rows, int n_sky,
                 const unsigned char* maps, unsigned short* best, unsigned short* best_sky) {
  Sweep batch = {maps, best, best_sky, n / 2, crossings.n_segments, 0, 0, {}};
  for (int row = 0; row < n_rows; ++row) {
    const int start = row_starts[row], length = row_starts[row + 1] - start;
    for (batch.first_sky = 0; batch.first_sky < n_sky; batch.first_sky += SKY_BATCH) {
      batch.n_sky = n_sky - batch.first_sky < SKY_BATCH ? n_sky - batch.first_sky : SKY_BATCH;
      for (int s = 0; s < batch.n_sky; ++s)
        for (int segment = 0; segment < batch.n_segments; ++segment)
          batch.origins[s][segment] = crossings.origin(row, batch.first_sky + s, segment);
      int point = 0;
      for (; point + 4 * POINTS <= length; point += 4 * POINTS) batch.points<4>(start, point);
      for (; point < length; point += POINTS) batch.points<1>(start, point);
    }
  }
}
