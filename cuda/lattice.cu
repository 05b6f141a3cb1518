// The lattice's maps and sums, in the order of their use: see raysearch/search/stages/lattice.py.
#include "lattice.h"

// One thread, or one SIMD lane, for each SHARED map cells. A line holds one segment at one
// fdot / f, on a grid in ln f. Segment i merges the table's rows parts[i] up to parts[i + 1].
RS_KERNEL(128)
power_maps(int n, const int* line_starts, const int* line_segment, const float* line_f, const float* line_growth,
           int n_lines, float log_step, float tranche, const int* parts, const float* weights, const int* rows,
           const int* cells, float value_step, float bend, unsigned char* out) {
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
RS_TEAM_KERNEL(WARP, 24)
sum_groups(int n, int per_line, const int* starts, const int* slopes, const int* parts, int width,
           const float* crossings, const float* curves, int n_curves, const int* line_origin,
           const unsigned char* maps, const int* floors, int gain, unsigned char* out) {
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
      unsigned char* line = out + starts[index] + curve * slope.length;
      in_vectors(first, end, [&](auto vectors, int at) {
        constexpr int COUNT = decltype(vectors)::COUNT;
        ByteSum sums[COUNT] = {};
        for (int i = 0; i < n_segments; ++i) {
          const ByteLine cells(maps, origins[i] + at);
          RS_UNROLL for (int v = 0; v < COUNT; ++v) sums[v].add(cells[v]);
        }
        RS_UNROLL for (int v = 0; v < COUNT; ++v) store_bytes(line + at + v * BYTES, sums[v].scaled(floor, gain));
      });
      team_wait();
    }
  });
}

// Neighbouring rows read the same few lines at each variant, so they are scored together: on a GPU
// by a warp each, and on a CPU in turn.
constexpr int SCORING_THREADS = 256;
static_assert(SCORING_THREADS == ROWS * WARP);
constexpr int OWN_ROWS = LANES > 1 ? ROWS : 1;
constexpr int BATCH = 32;           // variants whose origins are worked out at once, if there is room
constexpr int MOST_ORIGINS = 4096;  // that room: more would leave a GPU's cache less
static_assert(256 % BATCH == 0, "the low bytes of a batch's variants must rise");

// For each point of each row, the best score of its variants, which stops at 255, and the low
// byte of the last variant that has it.
RS_TEAM_KERNEL(SCORING_THREADS, 2)
lattice_scores(int n, int per_line, const int* row_starts, int n_rows, const float* row_crossings,
               const float* sky_crossings, const int* slope_lines, int n_bends, int n_sky, int n_groups,
               const unsigned char* sums, unsigned char* best, unsigned char* best_variant) {
  const Tracks tracks = {(const Crossing*)row_crossings, (const Crossing*)sky_crossings, slope_lines, n_bends, n_sky, n_groups};
  RS_SHARED int origins[MOST_ORIGINS];  // (variant, row, group)
  int batch = BATCH;
  while (batch * ROWS * n_groups > MOST_ORIGINS) batch /= 2;
  const auto length = [&](int band) { return row_starts[ROWS * band + 1] - row_starts[ROWS * band]; };
  for_stretches(n, per_line, length, [&](int band, int first, int end) {
    const int row = ROWS * band, rows = smaller(ROWS, n_rows - row), own = member() / WARP;
    const auto each_own_row = [&](auto work) {
      for (int r = 0; r < OWN_ROWS && own + r < rows; ++r) work(r);
    };
    for (int variant = 0; variant < n_bends * n_sky; variant += batch) {
      const int size = smaller(batch, n_bends * n_sky - variant);
      RS_SHARE(i, size * ROWS)
        if (i % ROWS < rows) tracks.origins(row + i % ROWS, variant + i / ROWS, origins + i * n_groups);
      team_wait();
      in_vectors(first, end, [&](auto vectors, int at) {
        constexpr int COUNT = decltype(vectors)::COUNT;
        Highest highest[OWN_ROWS][COUNT];
        each_own_row([&](int r) {
          const int point = row_starts[row + own + r] + at;
          RS_UNROLL for (int v = 0; v < COUNT; ++v)
            if (variant == 0) highest[r][v].begin(B{}, B{});
            else highest[r][v].begin(ByteLine(best + point, 0)[v], ByteLine(best_variant + point, 0)[v]);
        });
        for (int i = 0; i < size; ++i)
          each_own_row([&](int r) {
            const int* origin = origins + (i * ROWS + own + r) * n_groups;
            Score scores[COUNT] = {};
            for (int g = 0; g < n_groups; ++g) {
              const ByteLine cells(sums + at, origin[g]);
              RS_UNROLL for (int v = 0; v < COUNT; ++v) scores[v].add(cells[v]);
            }
            RS_UNROLL for (int v = 0; v < COUNT; ++v) highest[r][v].offer(scores[v], variant + i);
          });
        each_own_row([&](int r) {
          const int point = row_starts[row + own + r] + at;
          RS_UNROLL for (int v = 0; v < COUNT; ++v) {
            store_bytes(best + point + v * BYTES, highest[r][v].scores());
            store_bytes(best_variant + point + v * BYTES, highest[r][v].labels());
          }
        });
      });
      team_wait();
    }
  });
}
