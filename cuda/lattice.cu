// Entry points of the lattice rung, in the order of their use: see raysearch/search/stages/lattice.py.
#include "chart.h"
#include "lattice.h"

// For each row, given as (growth, ln f_in at its middle), and each bend, given as (CHI, PN, E2):
// the rise of ln f, the Newtonian slope and the curvature that match its track in each group. A
// group is given as its middle and its outer Gauss node's distance from that.
RS_KERNEL follow_rows(int n, const double* chart, const double* rows, const double* bends, int n_bends,
                      double least_growth, const double* groups, int n_groups, double* out) {
  RS_FOR_ITEMS(item, n) {
    const double *row = rows + 2 * (item / n_bends), *bend = bends + 3 * (item % n_bends), f = exp(row[1]);
    const double growth = clip(row[0], least_growth, 1);  // a row can be slower than any binary
    double t[COLUMNS], *own = out + 3LL * n_groups * item;
    ((const Chart*)chart)->binary_of({0, 0, bend[0], bend[1], bend[2], 0, 0, f * growth, f, 1}, t);
    const auto time = [&](int i) { return groups[i / 3 * 2] + (i % 3 - 1) * groups[i / 3 * 2 + 1]; };
    follow_track(t, 3 * n_groups, time, [&](int i, double, double at) { own[i] = log(at / f) + (row[0] - growth) * time(i); });
    for (int g = 0; g < n_groups; ++g, own += 3) {
      const double h = groups[2 * g + 1], x = tanh(4. / 3 * (own[2] - own[0]));
      const double curved = own[0] + own[2] - 2 * own[1] + 3. / 8 * log1p(-x * x);
      own[0] = own[1] + 5. / 18 * curved, own[1] = 3. / 8 * x / h, own[2] = curved / (h * h);
    }
  }
}

// One of the three axes of a group's lines: a row's value becomes `offset` plus its steps from
// `least`, which are at most `last`. The sky adds up to `sky`.
struct GroupAxis {
  double least, step, last, offset, sky;
  RS_FN float operator()(double value) const { return clip((value - least) / step, 0, last) + offset; }
};

// From those, the rows' part of the crossings, and the extents of the slopes that they cross.
RS_KERNEL cross_rows(int n, const double* followed, const double* first_log_f, const int* row_starts, int n_bends,
                     const double* axes, int n_groups, float* crossings, int* extents) {
  RS_FOR_ITEMS(item, n) {
    const int row = item / n_bends;
    for (int g = 0; g < n_groups; ++g) {
      const GroupAxis* axis = (const GroupAxis*)axes + 3 * g;
      const double* own = followed + 3 * (1LL * n_groups * item + g);
      const Crossing c = {axis[0](own[0] + first_log_f[row]), axis[1](own[1]), axis[2](own[2])};
      ((Crossing*)crossings)[1LL * n_groups * item + g] = c;
      cover(extents, int(c.slope), int(c.slope + float(axis[1].sky)), int(c.shift),
            int(c.shift + float(axis[0].sky)) + row_starts[row + 1] - row_starts[row]);
    }
  }
}

// A slope of a group, which has a line for each curvature.
struct Slope {
  int group, first, length;  // its lines hold `length` cells from `first`
};

struct MapSegment {
  double time;  // from its group's middle
  double least_rise, least_rate, layer_step;
  double first_line, last_layer;  // of the slopes alone
  double most_line, most_shift;   // that curvature adds
};

// Where each slope crosses the maps of its group's segments, as (slope, `width`, line or shift),
// and the extents of the maps' lines. Group g has the segments parts[g] up to parts[g + 1].
RS_KERNEL cross_slopes(int n, const int* slopes, const double* rates, const int* parts, const double* segments,
                       double log_step, int width, float* crossings, int* extents) {
  RS_FOR_ITEMS(item, n) {
    const Slope slope = ((const Slope*)slopes)[item];
    float* out = crossings + 2LL * width * item;
    for (int i = parts[slope.group]; slope.length && i < parts[slope.group + 1]; ++i, out += 2) {
      const MapSegment& s = ((const MapSegment*)segments)[i];
      const double left = 1 - 8. / 3 * rates[item] * s.time;
      out[0] = clip((rates[item] / left - s.least_rate) / s.layer_step, 0, s.last_layer) + 0.01 + s.first_line;
      out[1] = clip((-3. / 8 * log(left) - s.least_rise) / log_step, 0, 1e9) + 0.5;
      cover(extents, int(out[0]), int(out[0] + float(s.most_line)), slope.first + int(out[1]),
            slope.first + int(out[1] + float(s.most_shift)) + slope.length);
    }
  }
}

// One thread, or one SIMD lane, for each SHARED map cells. A line holds one segment at one
// fdot / f, on a grid in ln f. Segment i merges the table's rows parts[i] up to parts[i + 1].
RS_KERNEL power_maps(int n, const int* line_starts, const int* line_segment, const float* line_f,
                     const float* line_growth, int n_lines, float log_step, float tranche,
                     const int* parts, const float* weights, const int* rows, const int* cells,
                     float value_step, float bend, unsigned char* out) {
  const Table table = {(const Row*)rows, cells, value_step, bend};
  RS_FOR_EACH(item, n, 1) {
    const int line = owner_of(SHARED * item, line_starts, 1, n_lines), segment = line_segment[line];
    const F cell = to_float(lane_index() * SHARED + (SHARED * item - line_starts[line])) + 0.5f * (SHARED - 1);
    const F f = line_f[line] * exponential(cell * log_step);
    const int first = parts[segment], count = parts[segment + 1] - first;
    const I words = map_cells(table, first, count, tranche, f, f * line_growth[line], log_step, weights + 3 * segment);
    RS_UNROLL for (int lane = 0; lane < LANES; ++lane) ((int*)out)[item + lane] = get(words, lane);
  }
}

// The groups' lines, of which those of slope i begin at starts[i]. `curves` is (segment, curvature,
// line or shift). A cell is the sum above its group's floor, times `gain` / 256.
RS_KERNEL sum_groups(int n, const int* starts, const int* slopes, int n_slopes, const int* parts, int width,
                     const float* crossings, const float* curves, int n_curves, const int* line_origin,
                     const unsigned char* maps, const int* floors, int gain, unsigned char* out) {
  for_stretches(n, starts, n_slopes, 1, [&](int index, int, int first, int count) {
    const Slope slope = ((const Slope*)slopes)[index];
    const int segment = parts[slope.group], n_segments = parts[slope.group + 1] - segment;
    for (int curve = first / slope.length; curve * slope.length < first + count; ++curve) {
      int origins[MOST_GROUPS];
      for (int i = 0; i < n_segments; ++i) {
        const float *own = crossings + 2 * (1LL * width * index + i), *more = curves + 2 * ((segment + i) * n_curves + curve);
        origins[i] = line_origin[int(own[0] + more[0])] + slope.first + int(own[1] + more[1]);
      }
      unsigned char* line = out + starts[index] + curve * slope.length;
      in_vectors(first % slope.length, smaller(count, slope.length), [&](auto vectors, int at) {
        ByteSum sums[vectors.COUNT] = {};
        for (int i = 0; i < n_segments; ++i)
          RS_UNROLL for (int v = 0; v < vectors.COUNT; ++v) sums[v].add(load_bytes(maps + origins[i] + at + v * BYTES));
        RS_UNROLL for (int v = 0; v < vectors.COUNT; ++v)
          store_bytes(line + at + v * BYTES, sums[v].scaled(floors[slope.group], gain));
      });
    }
  });
}

// For each point of each row, the best score of its variants, which stops at 255, and the low
// byte of the last variant that has it. `best` starts at zero.
RS_KERNEL lattice_scores(int n, const int* row_starts, int n_rows, const float* row_crossings,
                         const float* sky_crossings, const int* slope_lines, int n_bends, int n_sky, int n_groups,
                         const unsigned char* sums, unsigned char* best, unsigned char* best_variant) {
  const Tracks tracks = {(const Crossing*)row_crossings, (const Crossing*)sky_crossings, slope_lines, n_bends, n_sky, n_groups};
  // Neighbouring rows read the same few lines at each variant, so they take it in turn.
  for_stretches(n, row_starts, n_rows, ROWS, [&](int row, int rows, int first, int count) {
    for (int variant = 0; variant < n_bends * n_sky; variant += BATCH) {
      const int size = smaller(BATCH, n_bends * n_sky - variant);
      int origins[BATCH * ROWS * MOST_GROUPS];
      for (int i = 0; i < size; ++i)
        for (int r = 0; r < rows; ++r) tracks.origins(row + r, variant + i, origins + (i * rows + r) * n_groups);
      in_vectors(first, count, [&](auto vectors, int at) {
        const int* origin = origins;
        for (int i = 0; i < size; ++i)
          for (int r = 0, point = row_starts[row] + at; r < rows; ++r, point += count) {
            B score[vectors.COUNT] = {};
            for (int g = 0; g < n_groups; ++g, ++origin)
              RS_UNROLL for (int v = 0; v < vectors.COUNT; ++v)
                score[v] = add_saturated(score[v], load_bytes(sums + at + *origin + v * BYTES));
            RS_UNROLL for (int v = 0; v < vectors.COUNT; ++v) {
              unsigned char *top = best + point + v * BYTES, *which = best_variant + point + v * BYTES;
              const B old = load_bytes(top), most = score[v] > old ? score[v] : old;
              store_bytes(top, most);
              store_bytes(which, score[v] == most ? B{} + (unsigned char)(variant + i) : load_bytes(which));
            }
          }
      });
    }
  });
}
