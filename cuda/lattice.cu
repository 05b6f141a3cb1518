// Entry points of the lattice rung.
#include "lattice.h"

#ifdef RS_SIMD
#include "host/sweep.h"
#endif

struct MapSegment {
  double time, least_log_f, least_rate, layer_step;
  double first_line, last_layer;  // of the rows alone
  double sky_line, sky_shift;     // the most that the sky adds
};

// Where each row, given as (growth, first ln f_in), crosses the maps. For each line, `extents`
// starts at zero and gets minus the first cell that is read, and the end, both plus 2^30.
RS_KERNEL cross_rows(int n, const double* rows, const int* row_starts, const double* segments,
                     int n_segments, double unit_pn, double unit_tail, double log_step,
                     float* row_line, float* row_shift, int* extents) {
  RS_FOR_ITEMS(row, n) {
    RowTrack track(rows[2 * row], unit_pn, unit_tail);
    for (int i = 0; i < n_segments; ++i) {
      const MapSegment& s = ((const MapSegment*)segments)[i];
      track.go_to(s.time);
      const float shift = clip((rows[2 * row + 1] + track.rise - s.least_log_f) / log_step, 0, 1e9) + 0.5;
      const float line = clip((track.rate - s.least_rate) / s.layer_step, 0, s.last_layer) + 0.01 + s.first_line;
      row_line[row * n_segments + i] = line, row_shift[row * n_segments + i] = shift;
      const int end = int(shift + float(s.sky_shift)) + row_starts[row + 1] - row_starts[row];
      for (int crossed = int(line); crossed <= int(line + float(s.sky_line)); ++crossed) {
        atomicMax(extents + 2 * crossed, (1 << 30) - int(shift));
        atomicMax(extents + 2 * crossed + 1, (1 << 30) + end);
      }
    }
  }
}

// One thread, or one SIMD lane, per map cell. A line holds one segment at one fdot / f, on a
// grid in ln f. Segment i merges the table's rows parts[i] up to parts[i + 1].
RS_KERNEL power_maps(int n, const int* line_starts, const int* line_segment, const float* line_f,
                     const float* line_growth, int n_lines, float log_step, float tranche,
                     const int* parts, const float* weights, const int* rows, const int* cells,
                     float value_step, float bend, unsigned char* out) {
  const Table table = {(const Row*)rows, cells, value_step, bend};
  RS_FOR_EACH(item, n, 1) {
    const int line = owner_of(item, line_starts, 1, n_lines), segment = line_segment[line];
    const F f = line_f[line] * exponential(to_float(lane_index() + (item - line_starts[line])) * log_step);
    const int first = parts[segment], count = parts[segment + 1] - first;
    const Correlation sum = table.merge(first, count, tranche, f, f * line_growth[line]);
    store_bytes(out + item, map_value(sum, weights + 3 * segment));
  }
}

// For each point of each row, the best score over the sky and the first sky point that has it.
// Both outputs start at zero, and hold the even points before the odd ones.
RS_KERNEL lattice_scores(int n, const int* row_starts, int n_rows, int n_sky, int n_segments,
                         const float* row_line, const float* row_shift, const float* sky_line,
                         const float* sky_shift, const int* line_origin, const unsigned char* maps,
                         unsigned short* best, unsigned short* best_sky) {
  const Crossings crossings = {row_line, row_shift, sky_line, sky_shift, line_origin, n_segments};
#ifdef RS_SIMD
  sweep(n, crossings, row_starts, n_rows, n_sky, maps, best, best_sky);
#else
  RS_FOR_EACH(item, n, 1) {
    const int row = owner_of(item, row_starts, 1, n_rows), point = item - row_starts[row];
    int top = 0, where = 0;
    for (int sky = 0; sky < n_sky; ++sky) {
      int score = 0;
      for (int segment = 0; segment < n_segments; ++segment)
        score += maps[crossings.origin(row, sky, segment) + point];
      if (score > top) top = score, where = sky;
    }
    const int at = item / 2 + item % 2 * (n / 2);
    best[at] = (unsigned short)top, best_sky[at] = (unsigned short)where;
  }
#endif
}
