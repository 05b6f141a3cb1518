// Entry points that build tables.
#include "layout.h"

// One row between each pair of `edges`, for the tracks of (mass, corner) templates. A row that
// begins after all have left the band gets no layers. `start` is left to the caller.
RS_KERNEL lay_out_rows(int n, const int* edges, const double* corners, int n_masses, int n_corners,
                       float tranche, float f_max, double cells_per_bin, double chirp_step,
                       double margin, int* rows) {
  RS_FOR_EACH(item, n, GROUPS) {
    const int count = smaller(GROUPS * LANES, n - item), groups = (count + LANES - 1) / LANES;
    D times[GROUPS] = {};
    for (int i = 0; i < groups * LANES; ++i) {
      const int* edge = edges + item + smaller(i, count - 1);
      set(times[i / LANES], i % LANES, 0.5 * (edge[0] + edge[1]) * tranche);
    }
    Reach reach[GROUPS][MOST_MASSES], all[GROUPS];
    F last = {};
    for (int corner = 0; corner < n_masses * n_corners; ++corner) {
      Inspiral inspiral;
      inspiral.start(corners + corner * COLUMNS);
      const F end = higher(inspiral.time_at(f_max), every(1));
      last = higher(last, end);
      for (int g = 0; g < groups; ++g) {
        const D t = to_double(lower(to_float(times[g]), end));
        const Emission emitted = inspiral.at(t, inspiral.guess(t, 1000));
        reach[g][corner / n_corners].include(to_float(emitted.f), emitted.rate);
        all[g].include(to_float(emitted.f), emitted.rate);
      }
    }
    for (int g = 0; g < groups; ++g) {
      const F per_rate = fdot_per_rate(all[g].f_high);
      for (int lane = 0, i = item + g * LANES; lane < LANES && i < n; ++lane, ++i) {
        const double length = edges[i + 1] - edges[i];
        Row row = box_of(reach[g], n_masses, all[g], per_rate, lane, length * tranche,
                         {cells_per_bin, chirp_step, margin});
        row.middle = edges[i] + length / 2, row.length = length;
        if (double(edges[i]) * tranche >= get(last, 0)) row.layers = 0;
        ((Row*)rows)[i] = row;
      }
    }
  }
}

// The cells, one to a thread or a SIMD lane, from the Fourier bins of each tranche.
RS_KERNEL tabulate(int n, const int* rows, int n_rows, float tranche, const float* bins,
                   const float* gains, int n_bins, int first_bin, int width, float value_step,
                   float gain_unit, int* out) {
  const Spectra spectra = {bins, gains, n_bins, first_bin, width};
  RS_FOR_EACH(item, n, 1) {
    const Cells at((const Row*)rows, n_rows, item);
    const Correlation sum = spectra.correlate(at.row, at.f * tranche, at.fdot * (tranche * tranche));
    store_cells(out, item, sum, value_step, gain_unit);
  }
}

// From a table of shorter rows: row i merges its rows parts[i] up to parts[i + 1].
RS_KERNEL merge_rows(int n, const int* rows, int n_rows, float tranche, const int* parts,
                     const int* short_rows, const int* short_cells, float short_step, float bend,
                     float value_step, float gain_unit, int* out) {
  const Table table = {(const Row*)short_rows, short_cells, short_step, bend};
  RS_FOR_EACH(item, n, 1) {
    const Cells at((const Row*)rows, n_rows, item);
    const int first = parts[at.row], count = parts[at.row + 1] - first;
    store_cells(out, item, table.merge(first, count, tranche, higher(at.f, every(1e-5f)), at.fdot), value_step, gain_unit);
  }
}
