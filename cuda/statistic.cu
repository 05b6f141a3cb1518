// Entry points for Υ: one team of threads, or one SIMD lane, per template.
#include "upsilon.h"

RS_KERNEL(WALKING_THREADS)
upsilon_fresnel(int n, int team, const double* templates, const float* knots, int n_knots, const float* mixing,
                int mixing_times, float tranche, float f_max, int n_segments, const float* bins, const float* gains,
                int n_bins, int first_bin, int width, float* out) {
  const Observation seen = {(const Knot*)knots, n_knots, {mixing, mixing_times}, tranche, f_max, n_segments};
  const FromSpectra source = {{bins, gains, n_bins, first_bin, width}};
  upsilon<FixedOrientation>(seen, source, templates, n, team, out);
}

RS_KERNEL(WALKING_THREADS)
upsilon_table(int n, int team, const double* templates, const float* knots, int n_knots, const float* mixing,
              int mixing_times, float tranche, float f_max, int n_segments, const int* rows, const int* cells,
              float value_step, float bend, const int* block_rows, const int* block_cells, float block_step,
              const int* first_blocks, int covered, float* out) {
  const Observation seen = {(const Knot*)knots, n_knots, {mixing, mixing_times}, tranche, f_max, n_segments};
  const FromTwoTables source = {{{(const Row*)rows, cells, value_step, bend}, 1 / tranche},
                                {{(const Row*)block_rows, block_cells, block_step, bend}, 1 / tranche},
                                first_blocks, covered};
  upsilon<FixedOrientation>(seen, source, templates, n, team, out);
}

RS_KERNEL(WALKING_THREADS)
upsilon_maximised(int n, int team, const double* templates, const float* knots, int n_knots, const float* mixing,
                  int mixing_times, float tranche, float f_max, int n_segments, const int* rows, const int* cells,
                  float value_step, float bend, float* out) {
  const Observation seen = {(const Knot*)knots, n_knots, {mixing, mixing_times}, tranche, f_max, n_segments};
  const FromTable source = {{(const Row*)rows, cells, value_step, bend}, 1 / tranche};
  upsilon<BestOrientation>(seen, source, templates, n, team, out);
}
