// Lists of points that are thinned to their local maxima and ranked: see raysearch/search/peaks.py.
#pragma once

#include "maths.h"

// The columns of an entry. Coordinates follow, in units of the radius, and then its point.
enum { VALUE, COORDINATES };

// Slabs of unit width along the first coordinate share the buckets in turn.
RS_FN int bucket_of(double slab, int n_buckets) {
  const double rest = slab - n_buckets * floor(slab / n_buckets);
  return rest >= 0 && rest < n_buckets ? int(rest) : 0;
}

// Put one of n entries into its bucket's chain, in any order. `chains` holds n heads, which start
// at zero, and n links. Both count from one.
RS_FN void chain_entry(const double* entry, int index, int n, int* chains) {
  chains[n + index] = atomicExch(chains + bucket_of(floor(entry[COORDINATES]), n), index + 1);
}
