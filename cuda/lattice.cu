// The lattice's maps and sums, in the order of their use: see raysearch/search/stages/lattice.py.
#include "lattice.h"

// One thread, or one SIMD lane, for each SHARED map cells. A line holds one segment at one
// fdot / f, on a grid in ln f. Segment i merges the table's rows parts[i] up to parts[i + 1].
RS_KERNEL(128)
power_maps(int n, const int* line_starts, const int* line_segment, const float* line_f, const float* line_growth,
           int n_lines, float log_step, float tranche, const int* parts, const float* weights, int n_helicities,
           const int* rows, const int* cells, float value_step, float bend, unsigned char* out) {
  const Table table = {(const Row*)rows, cells, value_step, bend};
  int line = 0;
  RS_FOR_EACH(item, n, 1) {
    const int segment = line_segment[next_owner(line, SHARED * item, line_starts, 1, n_lines)];
    const F cell = to_float(lane_index() * SHARED + (SHARED * item - line_starts[line])) + 0.5f * (SHARED - 1);
    const F f = line_f[line] * exponential(cell * log_step), fdot = f * line_growth[line];
    const int first = parts[segment], count = parts[segment + 1] - first;
    const MapWeights& own = ((const MapWeights*)weights)[segment];
    I words[2];
    if (own.channel[2] > 0) map_cells<3>(table, first, count, tranche, f, fdot, log_step, own, words);
    else map_cells<2>(table, first, count, tranche, f, fdot, log_step, own, words);
    RS_UNROLL for (int h = 0; h < 2; ++h)
      if (h < n_helicities) *(Loose*)(out + SHARED * (1LL * h * n + item)) = from_bits(words[h]);
  }
}

// The groups' lines, of which those of slope i begin at starts[i]. `curves` is (segment, curvature,
// line or shift). A cell is the sum above its group's floor, times `gain` / 256. The copies for the
// helicities lie `map_cells` and `group_cells` apart.
RS_TEAM_KERNEL(WARP, 24)
sum_groups(int n, int per_line, const int* starts, const int* slopes, const int* parts, int width,
           const float* crossings, const float* curves, int n_curves, const int* line_origin,
           const unsigned char* maps, int n_helicities, int map_cells, int group_cells, const int* floors, int gain,
           unsigned char* out) {
  RS_SHARED int origins[MOST_GROUPS];
  const auto length = [&](int index) { return ((const Slope*)slopes)[index].length; };
  for_stretches(n, per_line, length, [&](int index, int first, int end) {
    const Slope slope = ((const Slope*)slopes)[index];
    const int segment = parts[slope.group], n_segments = parts[slope.group + 1] - segment, floor = floors[slope.group];
    for (int curve = 0; curve < n_curves; ++curve) {
      RS_SHARE(i, n_segments) {
        const float *own = crossings + 2 * (1LL * width * index + i), *more = curves + 2 * ((segment + i) * n_curves + curve);
        origins[i] = line_origin[int(own[0] + more[0])] + slope.first + int(own[1] + more[1]);
      }
      team_wait();
      for (int h = 0; h < n_helicities; ++h) {
        unsigned char* line = out + h * group_cells + starts[index] + curve * slope.length;
        in_vectors(first, end, [&](auto vectors, int at) {
          constexpr int COUNT = decltype(vectors)::COUNT;
          ByteSum sums[COUNT] = {};
          for (int i = 0; i < n_segments; ++i) {
            const ByteLine cells(maps, h * map_cells + origins[i] + at);
            RS_UNROLL for (int v = 0; v < COUNT; ++v) sums[v].add(cells[v]);
          }
          RS_UNROLL for (int v = 0; v < COUNT; ++v) store_bytes(line + at + v * BYTES, sums[v].scaled(floor, gain));
        });
      }
      team_wait();
    }
  });
}

// Neighbouring rows read the same few lines at each variant, so they are scored together: on a GPU
// by a warp each, and on a CPU in turn.
constexpr int SCORING_THREADS = 256;
static_assert(SCORING_THREADS == ROWS * WARP);
constexpr int OWN_ROWS = LANES > 1 ? ROWS : 1;

// For each point of each row, the best score of its variants, which stops at 255, and the low byte
// of the number of the last batch of variants that has it.
RS_TEAM_KERNEL(SCORING_THREADS, 2)
lattice_scores(int n, int per_line, const int* row_starts, int n_rows, const float* row_crossings,
               const float* sky_crossings, const int* slope_lines, const int* copies, int n_helicities, int n_bends,
               int n_sky, int n_groups, const unsigned char* sums, unsigned char* best, unsigned char* best_batch) {
  const Tracks tracks = {(const Crossing*)row_crossings, (const Crossing*)sky_crossings, slope_lines, copies,
                         n_helicities, n_bends, n_sky, n_groups};
  RS_SHARED int origins[MOST_ORIGINS];  // (row, variant, group)
  const int batch = tracks.batch();
  const auto length = [&](int band) { return row_starts[ROWS * band + 1] - row_starts[ROWS * band]; };
  for_stretches(n, per_line, length, [&](int band, int first, int end) {
    const int row = ROWS * band, rows = smaller(ROWS, n_rows - row), own = member() / WARP;
    for (int number = 0; number * batch < tracks.n_variants(); ++number) {
      const int size = smaller(batch, tracks.n_variants() - number * batch);
      RS_SHARE(i, size * (ROWS / OWN_ROWS)) {
        const Tracks::Variant variant = tracks.variant(number * batch + i % size);
        for (int r = i / size; r < smaller(i / size + OWN_ROWS, rows); ++r)
          for (int g = 0; g < n_groups; ++g) origins[(r * size + i % size) * n_groups + g] = tracks.origin(row + r, variant, g);
      }
      team_wait();
      in_vectors(first, end, [&](auto vectors, int at) {
        constexpr int COUNT = decltype(vectors)::COUNT;
        for (int r = own; r < smaller(own + OWN_ROWS, rows); ++r) {
          const int point = row_starts[row + r] + at, *origin = origins + r * size * n_groups;
          Highest highest[COUNT] = {};
          for (int i = 0; i < size; ++i, origin += n_groups) {
            Score scores[COUNT] = {};
            for (int g = 0; g < n_groups; ++g) {
              const ByteLine cells(sums + at, origin[g]);
              RS_UNROLL for (int v = 0; v < COUNT; ++v) scores[v].add(cells[v]);
              prefetch_ahead(cells, COUNT);
            }
            RS_UNROLL for (int v = 0; v < COUNT; ++v) highest[v].offer(scores[v]);
          }
          RS_UNROLL for (int v = 0; v < COUNT; ++v) {
            B scores = {}, labels = {};
            if (number > 0) scores = ByteLine(best + point, 0)[v], labels = ByteLine(best_batch + point, 0)[v];
            highest[v].update(scores, labels, number);
            store_bytes(best + point + v * BYTES, scores), store_bytes(best_batch + point + v * BYTES, labels);
          }
        }
      });
      team_wait();
    }
  });
}
