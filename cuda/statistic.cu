// Entry points for Υ: one thread, or one SIMD lane, per template.
#include "upsilon.h"

RS_KERNEL upsilon_fresnel(int n, const double* templates, const float* knots, int n_knots,
                          float tranche, float f_max, int n_segments, const float* bins,
                          const float* gains, int n_bins, int first_bin, int width, float* out) {
  const Observation seen = {(const Knot*)knots, n_knots, tranche, f_max, n_segments};
  const FromSpectra source = {{bins, gains, n_bins, first_bin, width}};
  RS_FOR_EACH(item, n, GROUPS) upsilon<FixedOrientation>(seen, source, templates, item, n, out);
}

RS_KERNEL upsilon_table(int n, const double* templates, const float* knots, int n_knots,
                        float tranche, float f_max, int n_segments, const int* rows,
                        const int* cells, float value_step, float bend, float* out) {
  const Observation seen = {(const Knot*)knots, n_knots, tranche, f_max, n_segments};
  const FromTable source = {{(const Row*)rows, cells, value_step, bend}, 1 / tranche};
  RS_FOR_EACH(item, n, GROUPS) upsilon<FixedOrientation>(seen, source, templates, item, n, out);
}

RS_KERNEL upsilon_maximised(int n, const double* templates, const float* knots, int n_knots,
                            float tranche, float f_max, int n_segments, const int* rows,
                            const int* cells, float value_step, float bend, float* out) {
  const Observation seen = {(const Knot*)knots, n_knots, tranche, f_max, n_segments};
  const FromTable source = {{(const Row*)rows, cells, value_step, bend}, 1 / tranche};
  RS_FOR_EACH(item, n, GROUPS) upsilon<BestOrientation>(seen, source, templates, item, n, out);
}

// The phase, in cycles and up to a constant, at the given shares of each template's span.
RS_KERNEL track_phases(int n, const double* templates, const double* spans, const double* shares,
                       int n_shares, double* out) {
  RS_FOR_EACH(item, n, 1) {
    D p[COLUMNS], span[1];
    load_rows(templates, item, n, p);
    load_rows(spans, item, n, span);
    Inspiral inspiral;
    inspiral.start(p[0], p[1], p[2], p[3], p[8]);
    for (int i = 0; i < n_shares; ++i) {
      const D t = span[0] * shares[i], cycles = inspiral.at(t, inspiral.guess(t, 1000)).cycles;
      for (int lane = 0; lane < LANES && item + lane < n; ++lane)
        out[1LL * (item + lane) * n_shares + i] = get(cycles, lane);
    }
  }
}
