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
             float knot_spacing, const float* every_knot, int wants_blocks, int* work, int* rows, float* knots,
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
  const auto knot_share = [&](int i) { return all[i].length * tranche / longest_between_knots(all[i], knot_spacing); };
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
         int first_bin, int width, float value_step, float gain_unit, int* out) {
  const Spectra spectra = {bins, gains, n_bins, first_bin, width};
  RS_FOR_EACH(item, n, 1) {
    const Cells at((const Row*)rows, n_rows, item);
    const Correlation sum = spectra.correlate(at.row, at.f * tranche, at.fdot * (tranche * tranche));
    store_cells(out, item, sum, value_step, gain_unit);
  }
}

// From a table of shorter rows: row i merges its rows parts[i] up to parts[i + 1].
RS_KERNEL(128)
merge_rows(int n, const int* rows, int n_rows, float tranche, const int* parts, const int* short_rows,
           const int* short_cells, float short_step, float bend, float value_step, float gain_unit, int* out) {
  const Table table = {(const Row*)short_rows, short_cells, short_step, bend};
  RS_FOR_EACH(item, n, 1) {
    const Cells at((const Row*)rows, n_rows, item);
    const int first = parts[at.row], count = parts[at.row + 1] - first;
    store_cells(out, item, table.merge(first, count, tranche, higher(at.f, every(1e-5f)), at.fdot), value_step, gain_unit);
  }
}
