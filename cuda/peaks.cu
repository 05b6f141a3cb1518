// Keep the entries that have no better one within a unit distance.
#include "maths.h"
#include "peaks.h"

// Slabs of unit width along the first coordinate share the buckets in turn.
RS_FN int bucket_of(double slab, int n_buckets) {
  const double rest = slab - n_buckets * floor(slab / n_buckets);
  return rest >= 0 && rest < n_buckets ? int(rest) : 0;
}

// Chain each bucket's entries, in any order. `heads` starts at zero; links count from one.
RS_KERNEL chain_entries(int n, const double* entries, int width, int* heads, int* links) {
  RS_FOR_ITEMS(item, n) {
    const double slab = floor(entries[1LL * width * item + COORDINATES]);
    links[item] = atomicExch(heads + bucket_of(slab, n), item + 1);
  }
}

// Of equal values, the earlier entry is the better.
RS_KERNEL mark_peaks(int n, double* entries, int width, int dimensions, const int* heads, const int* links) {
  RS_FOR_ITEMS(item, n) {
    double* own = entries + 1LL * width * item;
    bool is_peak = true;
    for (int side = -1; side <= 1; ++side) {
      int link = heads[bucket_of(floor(own[COORDINATES]) + side, n)];
      for (; link && is_peak; link = links[link - 1]) {
        const double* other = entries + 1LL * width * (link - 1);
        double distance = 0;
        for (int i = COORDINATES; i < COORDINATES + dimensions; ++i) distance += power<2>(other[i] - own[i]);
        is_peak = !(distance < 1 && (other[VALUE] > own[VALUE] || (other[VALUE] == own[VALUE] && link <= item)));
      }
    }
    own[IS_PEAK] = is_peak;
  }
}
