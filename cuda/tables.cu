// Entry points that build tables: one thread, or one SIMD lane, per cell.
#include "table.h"

// From the Fourier bins of each tranche.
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
