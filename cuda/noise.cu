// Gaussian noise for a background, drawn where it is searched.
#include "philox.h"

// One item per (tranche, bin) of a band that begins `skipped` bins into the data and has their gains.
RS_KERNEL(256)
draw_noise(int n, unsigned long long key, const float* all_gains, int all_bins, int skipped, int n_bins, float* bins,
           float* gains) {
  RS_FOR_ITEMS(item, n) {
    Random random = {key, {unsigned(item)}};
    float parts[6];
    random.normal(parts);
    const float* gain = all_gains + 3 * (1LL * (item / n_bins) * all_bins + skipped + item % n_bins);
    RS_UNROLL for (int i = 0; i < 6; ++i) bins[6LL * item + i] = parts[i];
    RS_UNROLL for (int c = 0; c < 3; ++c) gains[3LL * item + c] = gain[c];
  }
}
