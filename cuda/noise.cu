// Gaussian noise for a background, drawn where it is searched.
#include "philox.h"

// One item per (tranche, bin) of a band that begins `skipped` bins into the data and has their gains.
// `windows` holds each tranche's first bin that is wanted, and the end of those. The others are empty.
RS_KERNEL(256)
draw_noise(int n, unsigned long long key, const float* all_gains, int all_bins, int skipped, int n_bins,
           const int* windows, float* bins, float* gains) {
  RS_FOR_EACH(item, n, 1) {
    float uniform[6][LANES];
    const float* gain[LANES];  // null where a bin is not wanted
    const int count = smaller(LANES, n - item);
    bool any = false;
    for (int lane = 0, tranche = item / n_bins, bin = item % n_bins; lane < LANES; ++lane) {
      const bool wanted = lane < count && windows[2 * tranche] <= bin && bin < windows[2 * tranche + 1];
      gain[lane] = wanted ? all_gains + 3 * (1LL * tranche * all_bins + skipped + bin) : nullptr;
      float own[6] = {1, 1, 1, 1, 1, 1};
      if (wanted) Random{key, {unsigned(item + lane)}}.uniform(own), any = true;
      RS_UNROLL for (int i = 0; i < 6; ++i) uniform[i][lane] = own[i];
      if (++bin == n_bins) bin = 0, ++tranche;
    }
    Complex noise[3] = {};
    RS_UNROLL for (int c = 0; c < 3; ++c)
      if (any) noise[c] = normal_pair(*(const Loose*)uniform[2 * c], *(const Loose*)uniform[2 * c + 1]);

    for (int lane = 0; lane < count; ++lane)
      RS_UNROLL for (int c = 0; c < 3; ++c) {
        const long long at = 3LL * (item + lane) + c;
        bins[2 * at] = get(noise[c].re, lane), bins[2 * at + 1] = get(noise[c].im, lane);
        gains[at] = gain[lane] ? gain[lane][c] : 0;
      }
  }
}
