// Entry points that build tables.
#include "layout.h"

// How many of each a layout has. A row is too large if a float cannot count its cells.
struct Totals {
  double rows, cells, rows_too_large, knots, short_edges;
};

// A row between each pair of `edges`, in two steps (see `InSteps`). The first gives each its box.
// The second, for one team, gives the rows that are in the band their cells, and picks their
// `knots` from those at each edge of a tranche. If asked, it also groups them into short blocks.
RS_TEAM_KERNEL(LAYOUT_THREADS, 1)
lay_out_rows(int n, int first_step, int last_step, int count, const int* edges, const double* corners, int n_masses,
             int n_corners, float tranche, float f_max, double cells_per_bin, double chirp_step, double margin,
             float knot_spacing, float knot_slack, const float* every_knot, int wants_blocks, int* work, int* rows, float* knots,
             int* short_edges, double* totals) {
  constexpr int TOGETHER = GROUPS * LANES;
  const InSteps step = {first_step, last_step, (count + TOGETHER - 1) / TOGETHER};
  Row* all = (Row*)rows;
  step(0, [&](int run) {
    box_rows(run * TOGETHER, count, edges, corners, n_masses, n_corners, tranche, f_max, {cells_per_bin, chirp_step, margin}, all);
  });
  if (!step.has(1) || team_index() > 0) return;

  Totals found = {};
  const auto cells = [&](int i) { return double(all[i].cells) * all[i].layers; };
  const auto ignore = [](int, double, double) {};
  const int live = found.rows = running_sum<LAYOUT_THREADS>(count, [&](int i) { return all[i].layers > 0; }, ignore);
  found.cells = running_sum<LAYOUT_THREADS>(live, cells, [&](int i, double before, double) { all[i].start = clip(before, 0, 1 << 30); });
  found.rows_too_large = running_sum<LAYOUT_THREADS>(live, [&](int i) { return cells(i) > 1 << 24; }, ignore);
  const auto knot_share = [&](int i) { return all[i].length * tranche / (knot_slack * longest_between_knots(all[i], knot_spacing)); };
  found.knots = cut_rows(live, 0, work, knot_share, [&](int number, int row) {
    Knot& knot = ((Knot*)knots)[number] = ((const Knot*)every_knot)[edges[row]];
    knot.row = row;
  });
  if (wants_blocks) {
    const auto block_share = [&](int i) { return all[i].length * tranche / longest_short_block(all[i]); };
    found.short_edges = cut_rows(live, 1, work, block_share, [&](int number, int row) { short_edges[number] = edges[row]; });
  }
  if (leads()) *(Totals*)totals = found;
}

// The cells, one to a thread or a SIMD lane, from the Fourier bins of each tranche.
RS_KERNEL(128)
tabulate(int n, const int* rows, int n_rows, float tranche, const float* bins, const float* gains, int n_bins,
         int first_bin, int width, const float* taps, int cells_per_bin, float value_step, float gain_unit, int* out) {
  const Spectra spectra = {bins, gains, n_bins, first_bin, width};
  int index = 0;
  RS_FOR_EACH(item, n, 1) {
    const Row& row = ((const Row*)rows)[next_row(index, item, (const Row*)rows, n_rows)];
    const Cells at(row, lane_index() + (item - row.start));
    const F chirp = at.fdot * (tranche * tranche);
    I words[4];
    pack_cells(spectra.correlate(index, int(rintf(get(at.number, 0))), chirp, {taps, cells_per_bin}), value_step, gain_unit, words);
    store_words(out + 4LL * item, 4, words, 0, LANES);
  }
}

// From a table of shorter rows: row i merges its rows parts[i] up to parts[i + 1]. Each item is SHARED
// cells, which share their look-ups if they merge at least `shared_from` rows.
RS_KERNEL(128)
merge_rows(int n, const int* rows, int n_rows, float tranche, const int* parts, const int* short_rows,
           const int* short_cells, float short_step, float bend, int shared_from, float value_step, float gain_unit,
           int* out) {
  const Table table = {(const Row*)short_rows, short_cells, short_step, bend};
  int index = 0;
  RS_FOR_EACH(item, n, 1) {
    // A vector can reach into the next rows. Each takes its own lanes, from `begin` to `end`.
    for (int begin = 0, end; begin < smaller(LANES, n - item); begin = end) {
      const Row& row = ((const Row*)rows)[next_row(index, SHARED * (item + begin), (const Row*)rows, n_rows)];
      end = smaller((row.start + row.cells * row.layers) / SHARED - item, LANES);
      const int first = parts[index], count = parts[index + 1] - first;
      const I cell = SHARED * (to_int(clamp(to_float(lane_index()), begin, end - 1)) + item) - row.start;
      const auto store = [&](int i, const Correlation& merged) {
        I words[4];
        pack_cells(merged, value_step, gain_unit, words);
        store_words(out + 4 * (1LL * SHARED * item + i), 4 * SHARED, words, begin, end);
      };
      if (count < shared_from) {
        for (int i = 0; i < SHARED; ++i) {
          const Cells at(row, cell + i);
          store(i, table.merge(first, count, tranche, at.f, at.fdot));
        }
        continue;
      }
      const Cells at(row, cell + 1);
      const F step = every(1 / row.density), f = at.f + 0.5f * step;
      Complex sums[SHARED][3];
      F norm[3];
      table.merge_shared(first, count, tranche, f, at.fdot * (1.0f + 11.0f / 6 * step / f), step, sums, norm);
      RS_UNROLL for (int i = 0; i < SHARED; ++i) store(i, Table::normalised(sums[i], norm));
    }
  }
}
