// Galactic binaries in windows of the spectrum: their waves, their fits and the search for them. See
// raysearch/galaxy/windows.py. Each window is a series of `size` samples.
#include "line_fit.h"

// Line i of each lane, from an array of (line, n, LINE_COLUMNS).
RS_FN Line line_of(const double* lines, int i, int first, int n, const Window& window, double period) {
  D row[LINE_COLUMNS];
  load_rows(lines + 1LL * i * n * LINE_COLUMNS, first, n, row);
  Line line;
  line.load(row, window, period);
  return line;
}

RS_FN Window window_of(const double* windows, int first, int n) {
  D row[WINDOW_COLUMNS];
  load_rows(windows, first, n, row);
  Window window;
  window.load(row);
  return window;
}

// Adds `count` lines to each of n windows. `values` is (n, sample, channel), complex.
RS_TEAM_KERNEL(WARP, 8)
add_lines(int n, const double* lines, int count, const double* windows, const float* samples, int size, double period,
          float spread, int n_channels, float* values) {
  const Sampling sampling = {(const Sampling::Sample*)samples, size, period, spread};
  RS_FOR_TEAMS(first, n, 1) {
    const Window window = window_of(windows, first, n);
    for (int i = 0; i < count; ++i) {
      const Line line = line_of(lines, i, first, n, window, period);
      LineTrack track;
      track.start(line, window, period);
      RS_SHARE(sample, size) {
        const Sampling::Sample& now = sampling.samples[sample];
        const float t = sampling.time(sample);
        Complex aet[3][2], h[3];
        antenna(track.sky, now.knot, track.frequency(t), track.strength(t) * now.fade, aet);
        const Complex carrier = turn(track.cycles(t, now.knot, spread));
        RS_UNROLL for (int c = 0; c < 3; ++c)
          h[c] = (aet[c][0] * line.amplitude[0] + aet[c][1] * line.amplitude[1]) * carrier * window.gain[c];
        for (int lane = 0; lane < smaller(LANES, n - first); ++lane) {
          float* own = values + 2LL * n_channels * (1LL * (first + lane) * size + sample);
          for (int c = 0; c < n_channels; ++c) own[2 * c] += get(h[c].re, lane), own[2 * c + 1] += get(h[c].im, lane);
        }
      }
    }
  }
}

// Fits `count` lines to each of n windows of A and E, from the `lines` to the `fits`. `values` needs
// SAMPLE_WORDS to spare at its end. With no steps, `matrices` gets the lower triangles of JᵀJ instead.
RS_TEAM_KERNEL(WARP, 8)
fit_lines(int n, const double* lines, int count, const double* windows, const float* samples, int size, double period,
          float spread, const float* values, int most_steps, double* fits, float* misfits, float* matrices) {
  const Sampling sampling = {(const Sampling::Sample*)samples, size, period, spread};
  RS_FOR_TEAMS(first, n, 1) {
    const I own = lane_index() + first;
    const FitData data = {sampling, window_of(windows, first, n), values, (own < n ? own : I{} + first) * (SAMPLE_WORDS * size)};
    Line best[MOST_LINES];
    for (int i = 0; i < count; ++i) best[i] = line_of(lines, i, first, n, data.window, period);
    NormalEquations equations;
    equations.count = count, equations.size = count * (AMPLITUDES + SHAPES);
    const F misfit = climb(best, equations, data, most_steps);
    const int entries = most_steps ? 0 : triangle(equations.size);
    if (entries) equations.measure(best, data);
    for (int lane = 0; leads() && lane < smaller(LANES, n - first); ++lane) {
      const long long item = first + lane;
      misfits[item] = get(entries ? equations.misfit : misfit, lane);
      for (int i = 0; i < count; ++i) best[i].store(fits + (1LL * i * n + item) * LINE_COLUMNS, lane, data.window, period);
      for (int ab = 0; ab < entries; ++ab) matrices[item * entries + ab] = get(equations.matrix[ab], lane);
    }
  }
}

constexpr int MOST_PARTS = 256;  // of a segment: the longest Fourier transform
constexpr int OFFSET_COLUMNS = 5, OFFSETS_TOGETHER = 16;

// In place, from bit-reversed order, for both polarisations. `turns` has exp(-2πi k / MOST_PARTS).
RS_FN void transform(Complex (*x)[2], int size, const float* turns) {
  for (int half = 1; half < size; half *= 2) {
    const int stride = MOST_PARTS / half;
    RS_SHARE(pair, size / 2) {
      const int k = pair & (half - 1), low = 2 * pair - k;
      const Complex factor = {every(turns[k * stride]), every(turns[k * stride + 1])};
      RS_UNROLL for (int p = 0; p < 2; ++p) {
        const Complex a = x[low][p], b = x[low + half][p] * factor;
        x[low][p] = a + b, x[low + half][p] = a - b;
      }
    }
    team_wait();
  }
}

// The F-statistic of each window, summed over `n_segments`, on a grid around the window's own line.
// There are `n_offsets` points for each window, a multiple of OFFSETS_TOGETHER, and n in all. An offset is in
// bins, drift, and x and y on the ecliptic; its last column is the side of the ecliptic, ±1.
//
// Each segment is summed in `n_parts` and Fourier transformed, which tries `reach` half bins of a segment
// on either side. They are divided into `n_cells`. `out` is (n, cell, the highest value or its half bin).
// The response is held for `parts_per_knot`. `order` is the bit-reversed order of MOST_PARTS.
RS_TEAM_KERNEL(WARP, 8)
scan_lines(int n, const double* lines, const double* offsets, int n_offsets, const double* windows, const float* samples,
           int size, double period, float spread, const float* values, int n_segments, int n_parts, int parts_per_knot,
           const float* turns, const int* order, int reach, int n_cells, float* out) {
  const Sampling sampling = {(const Sampling::Sample*)samples, size, period, spread};
  const int per_part = size / n_segments / n_parts, per_knot = per_part * parts_per_knot, tried = 2 * reach;
  RS_SHARED Complex sums[MOST_PARTS][2];
  RS_SHARED F power[2 * MOST_PARTS];
  RS_FOR_TEAMS(first, n, 1) {
    const int index = first / n_offsets;
    const Window window = window_of(windows + 1LL * WINDOW_COLUMNS * index, 0, 1);
    const float* data = values + 1LL * SAMPLE_WORDS * size * index;
    Line line = line_of(lines + 1LL * LINE_COLUMNS * index, 0, 0, 1, window, period);
    D offset[OFFSET_COLUMNS];
    load_rows(offsets, first % n_offsets, n_offsets, offset);
    line.offset = line.offset + to_float(offset[0]), line.drift = line.drift + to_float(offset[1]);
    const F x = line.direction[0] + to_float(offset[2]), y = line.direction[1] + to_float(offset[3]);
    line.direction[0] = x, line.direction[1] = y;
    line.direction[2] = to_float(offset[4]) * square_root(higher(1.0f - x * x - y * y, every(0.004f)));
    LineTrack track;
    track.start(line, window, period);

    RS_SHARE(k, tried) power[k] = F{};
    for (int segment = 0; segment < n_segments; ++segment) {
      F norms[4] = {}, own_norms[4] = {};  // of the two polarisations, and their complex product
      Channels basis[2] = {};
      int next_knot = 0;  // the first sample for which the response must be computed again
      RS_SHARE(part, n_parts) {
        const int begin = (segment * n_parts + part) * per_part;
        if (begin >= next_knot) {
          next_knot = (begin / per_knot + 1) * per_knot;
          const int middle = next_knot - (per_knot + 1) / 2;
          respond(track.sky, sampling.samples[middle].knot, track.frequency(sampling.time(middle)), {every(1), F{}}, window, basis);
          own_norms[0] = basis[0].dot(basis[0]), own_norms[1] = basis[1].dot(basis[1]);
          own_norms[2] = basis[1].dot(basis[0]), own_norms[3] = basis[1].times_i(every(1)).dot(basis[0]);
        }
        Channels sum = {};
        float weight = 0;
        for (int sample = begin; sample < begin + per_part; ++sample) {
          const Sampling::Sample& now = sampling.samples[sample];
          const Complex carrier = rough_turn(track.cycles(sampling.time(sample), now.knot, spread));
          const float* value = data + SAMPLE_WORDS * sample;
          add_product(sum.a, carrier, {every(value[0]), every(value[1])});
          add_product(sum.e, carrier, {every(value[2]), every(value[3])});
          weight += now.weight;
        }
        RS_UNROLL for (int i = 0; i < 4; ++i) norms[i] = norms[i] + own_norms[i] * weight;
        RS_UNROLL for (int p = 0; p < 2; ++p) {
          Complex product = {};
          add_product(product, basis[p].a, sum.a), add_product(product, basis[p].e, sum.e);
          sums[order[part * (MOST_PARTS / n_parts)]][p] = product;
        }
      }
      add_up(norms), team_wait();
      transform(sums, n_parts, turns);

      const F ridge = 1e-3f * (norms[0] + norms[1]) + TINY, first_weight = 1.0f / (norms[0] + ridge);
      const Complex shared = Complex{norms[2], norms[3]} * first_weight;
      const F second_weight = 1.0f / (norms[1] + ridge - squared(shared) * (norms[0] + ridge));
      const auto statistic = [&](Complex a, Complex b) { return squared(a) * first_weight + squared(b - shared * a) * second_weight; };
      RS_SHARE(k, reach) {
        const Complex *bin = sums[(k - reach / 2) & (n_parts - 1)], *next = sums[(k + 1 - reach / 2) & (n_parts - 1)];
        power[2 * k] = power[2 * k] + statistic(bin[0], bin[1]);
        // The difference of two bins stands in for the frequency halfway between them.
        power[2 * k + 1] = power[2 * k + 1] + 0.5f * statistic(bin[0] - next[0], bin[1] - next[1]);
      }
      team_wait();
    }
    RS_SHARE(cell, n_cells) {
      F highest = every(-1), at = F{};
      for (int k = cell * tried / n_cells; k < (cell + 1) * tried / n_cells; ++k)
        at = power[k] > highest ? every(k - reach) : at, highest = higher(highest, power[k]);
      for (int lane = 0; lane < LANES; ++lane) {
        float* own = out + 2 * (1LL * (first + lane) * n_cells + cell);
        own[0] = get(highest, lane), own[1] = get(at, lane);
      }
    }
  }
}
