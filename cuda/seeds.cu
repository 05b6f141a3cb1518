// From the lattice's scores to the points that start up the ladder.
#include "chart.h"
#include "lattice.h"
#include "peaks.h"

constexpr int TRACK = 5;  // a track's coordinates: ln f_in, growth, bend, x and y

// A histogram of every `stride`-th byte. `counts` starts at zero.
RS_KERNEL(256)
count_bytes(int n, const unsigned char* bytes, int stride, int* counts) {
  RS_FOR_ITEMS(item, n) atomicAdd(counts + bytes[item * stride], 1);
}

// The first variant that gives a point its best score, among the batches with this low byte.
RS_FN Tracks::Variant best_variant(const Tracks& tracks, const unsigned char* sums, int row, int point, int label, int best) {
  const int batch = tracks.batch();
  for (int first = label * batch; first < tracks.n_variants(); first += 256 * batch)
    for (int index = first; index < smaller(first + batch, tracks.n_variants()); ++index) {
      const Tracks::Variant variant = tracks.variant(index);
      int score = 0;
      for (int g = 0; g < tracks.n_groups; ++g) score += sums[tracks.origin(row, variant, g) + point];
      if (score >= best) return variant;
    }
  return {};
}

// Entries to be thinned, in any order, for the points whose score reaches the threshold. Scores
// are small integers, so each gets a fraction that is its own and favours no part of the tile.
// `root` makes the track coordinates, and its northern point of the chart follows them. The
// lattice keeps the time of a clock at (clock_x, clock_y) seconds from the barycentre.
// `count` starts at zero, and goes on past `capacity`.
RS_KERNEL(256)
select_points(int n, const unsigned char* best, const unsigned char* best_batch, double threshold,
              const int* row_starts, int n_rows, const float* row_crossings, const float* sky_crossings,
              const int* slope_lines, const int* copies, int n_helicities, int n_bends, int n_sky, int n_groups,
              const unsigned char* sums, const double* chart, const double* rows, double log_step,
              const double* bends, const double* sky, double clock_x, double clock_y, const double* root,
              int capacity, int* count, double* entries) {
  const Tracks tracks = {(const Crossing*)row_crossings, (const Crossing*)sky_crossings, slope_lines, copies,
                         n_helicities, n_bends, n_sky, n_groups};
  int row = 0;
  for_high_bytes(best, n, int(threshold), [&](int item) {
    const double value = best[item] + unsigned(item) * 0x9E3779B9u * 0x1p-32;
    if (const int slot = value >= threshold ? atomicAdd(count, 1) : capacity; slot < capacity) {
      const int point = item - row_starts[next_owner(row, item, row_starts, 1, n_rows)];
      const Tracks::Variant variant = best_variant(tracks, sums, row, point, best_batch[item], best[item]);
      const double *bend = bends + 3 * variant.bend, *place = sky + 2 * variant.place;
      const LatticeRow& own = ((const LatticeRow*)rows)[row];
      const double growth = own.growth, log_f = own.first_log_f + point * log_step;
      const double track[TRACK] = {log_f, growth, double(variant.bend) / n_bends, place[0], place[1]};
      double* entry = entries + (1LL * COORDINATES + TRACK + POINT) * slot;
      entry[VALUE] = value;
      for (int i = 0; i < TRACK; ++i) {
        entry[COORDINATES + i] = 0;
        for (int j = 0; j < TRACK; ++j) entry[COORDINATES + i] += root[TRACK * i + j] * track[j];
      }
      const double delay = place[0] * clock_x + place[1] * clock_y, f = exp(log_f - growth * delay);
      Point p = {0, 0, bend[0], bend[1], bend[2], place[0], place[1], f * growth / (1 + 8. / 3 * growth * delay), f, 1};
      ((const Chart*)chart)->confine(p);
      *(Point*)(entry + COORDINATES + TRACK) = p;
    }
  });
}
