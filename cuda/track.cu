// One template along its whole track, with a tranche for each thread or SIMD lane: see
// raysearch/statistic/track.py. `chirps` is (tranche, position or chirp), as `ChirpBins` takes them.
#include "fresnel.h"

// For the LANES tranches from `first`. Lanes past the end repeat the last.
RS_FN ChirpBins chirps_from(const double* chirps, int first, int n, int n_bins, int width) {
  D columns[2];
  load_rows(chirps, first, n, columns);
  return {to_float(columns[0]), to_float(columns[1]), n_bins, width};
}

// In each tranche: the overlap of each channel with a unit chirp of zero mean phase, and that chirp's norm.
RS_KERNEL(128)
overlap_track(int n, const double* chirps, const float* bins, int n_bins, int width, float* overlaps, float* norms) {
  RS_FOR_EACH(first, n, 1) {
    const ChirpBins around = chirps_from(chirps, first, n, n_bins, width);
    const I tranche = lane_index() < n - first ? lane_index() : I{} + (n - first - 1);
    Complex sum[3] = {};
    const F norm = around.overlap(bins + 6LL * first * n_bins, tranche * (6 * n_bins), sum);
    RS_UNROLL for (int c = 0; c < 3; ++c) sum[c] = sum[c] * turn(around.lead());
    for (int lane = 0; lane < smaller(LANES, n - first); ++lane) {
      float* out = overlaps + 6 * (first + lane);
      RS_UNROLL for (int c = 0; c < 3; ++c) out[2 * c] = get(sum[c].re, lane), out[2 * c + 1] = get(sum[c].im, lane);
      norms[first + lane] = get(norm, lane);
    }
  }
}

// Adds that chirp to the bins, times `amplitudes`: (tranche, channel, re or im).
RS_KERNEL(128)
add_track(int n, const double* chirps, const double* amplitudes, int n_bins, int width, float* bins) {
  RS_FOR_EACH(first, n, 1) {
    const ChirpBins around = chirps_from(chirps, first, n, n_bins, width);
    D given[6];
    load_rows(amplitudes, first, n, given);
    Complex amplitude[3];
    RS_UNROLL for (int c = 0; c < 3; ++c)
      amplitude[c] = Complex{to_float(given[2 * c]), to_float(given[2 * c + 1])} * turn(-around.lead());
    around.each([&](I bin, Complex integral) {
      Complex added[3];
      RS_UNROLL for (int c = 0; c < 3; ++c) added[c] = amplitude[c] * integral;
      for (int lane = 0; lane < smaller(LANES, n - first); ++lane) {
        float* out = bins + 6 * (1LL * (first + lane) * n_bins + get(bin, lane));
        RS_UNROLL for (int c = 0; c < 3; ++c) out[2 * c] += get(added[c].re, lane), out[2 * c + 1] += get(added[c].im, lane);
      }
    });
  }
}
