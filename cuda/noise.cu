// Gaussian noise for a background, drawn where it is searched.
#include "philox.h"

// One item per (tranche, bin) of a band that begins `skipped` bins into the data and has their gains.
RS_KERNEL(256)
draw_noise(int n, unsigned long long key, const float* all_gains, int all_bins, int skipped, int n_bins, float* bins,
           float* gains) {
  RS_FOR_EACH(item, n, 1) {
    float uniform[6][LANES];
    for (int lane = 0; lane < LANES; ++lane) {
      Random random = {key, {unsigned(item + lane)}};
      float own[6];
      random.uniform(own);
      RS_UNROLL for (int i = 0; i < 6; ++i) uniform[i][lane] = own[i];
    }
    Complex noise[3];
    RS_UNROLL for (int c = 0; c < 3; ++c)
      noise[c] = normal_pair(*(const Loose*)uniform[2 * c], *(const Loose*)uniform[2 * c + 1]);

    int tranche = item / n_bins, bin = item % n_bins;
    for (int lane = 0; lane < smaller(LANES, n - item); ++lane) {
      const float* gain = all_gains + 3 * (1LL * tranche * all_bins + skipped + bin);
      RS_UNROLL for (int c = 0; c < 3; ++c) {
        const long long at = 3LL * (item + lane) + c;
        bins[2 * at] = get(noise[c].re, lane), bins[2 * at + 1] = get(noise[c].im, lane);
        gains[at] = gain[c];
      }
      if (++bin == n_bins) bin = 0, ++tranche;
    }
  }
}
