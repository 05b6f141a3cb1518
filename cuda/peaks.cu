// Thin entries to those with no better one within a unit distance, and rank points by a value.
// No result depends on the order of a list, since threads fill it in any order.
#include "chart.h"

constexpr int RUN_OF_BINS = 256;

// Of two points with equal values, the one that comes first in a dictionary is the better.
RS_FN bool is_better(double value, const double* point, int index, double other_value, const double* other, int other_index) {
  if (value != other_value) return value > other_value;
  for (int i = POINT - 1; i >= 0; --i)
    if (point[i] != other[i]) return point[i] > other[i];
  return index < other_index;
}

RS_FN bool is_peak(int item, int n, const double* entries, int dimensions, const int* chains) {
  const int width = COORDINATES + dimensions + POINT;
  const double* own = entries + 1LL * width * item;
  for (int side = -1; side <= 1; ++side)
    for (int link = chains[bucket_of(floor(own[COORDINATES]) + side, n)]; link; link = chains[n + link - 1]) {
      const double* other = entries + 1LL * width * (link - 1);
      if (other[VALUE] < own[VALUE]) continue;
      double distance = 0;
      for (int i = COORDINATES; i < COORDINATES + dimensions; ++i) distance += power<2>(other[i] - own[i]);
      if (distance < 1 && is_better(other[VALUE], other + width - POINT, link - 1, own[VALUE], own + width - POINT, item))
        return false;
    }
  return true;
}

// n points, chained in n bins by the logarithm of their values. All starts at zero.
struct Bins {
  int n, *heads, *links, *counts, *run_counts;

  RS_FN Bins(int n, int* all) : n(n), heads(all), links(all + n), counts(all + 2 * n), run_counts(all + 3 * n) {}
  // What is not a number comes first, so that it is noticed.
  RS_FN int of(float value) const { return value < 1 ? 0 : value < 4000 ? int(log2f(value) / 12 * n) : n - 1; }
  RS_FN void add(int item, float value) const {
    const int bin = of(value);
    links[item] = atomicExch(heads + bin, item + 1);
    if (links[item] == 0) links[item] = -1;  // zero marks a point that is left out
    atomicAdd(counts + bin, 1), atomicAdd(run_counts + bin / RUN_OF_BINS, 1);
  }
  RS_FN int from(int bin) const {
    const int run = bin / RUN_OF_BINS + 1;
    int count = 0;
    for (int i = bin; i < smaller(run * RUN_OF_BINS, n); ++i) count += counts[i];
    for (int i = run; i <= n / RUN_OF_BINS; ++i) count += run_counts[i];
    return count;
  }
};

RS_KERNEL chain_entries(int n, const double* entries, int dimensions, int* chains) {
  RS_FOR_ITEMS(item, n) chain_entry(entries + (1LL * COORDINATES + dimensions + POINT) * item, item, n, chains);
}

// The peaks' points, each with its image in the ecliptic, in any order. `count` starts at zero.
RS_KERNEL list_peaks(int n, const double* entries, int dimensions, const int* chains, int* count, double* points) {
  RS_FOR_ITEMS(item, n) if (is_peak(item, n, entries, dimensions, chains)) {
    Point* pair = (Point*)points + atomicAdd(count, 2);
    pair[0] = pair[1] = *(const Point*)(entries + (1LL * COORDINATES + dimensions + POINT) * (item + 1) - POINT);
    pair[1][NORTH] = -pair[0][NORTH];
  }
}

RS_KERNEL bin_peaks(int n, const double* entries, const int* chains, float* values, int* bins) {
  RS_FOR_ITEMS(item, n) if (is_peak(item, n, entries, POINT, chains))
    Bins(n, bins).add(item, values[item] = entries[(COORDINATES + 2LL * POINT) * item + VALUE]);
}

RS_KERNEL bin_values(int n, const float* values, int stride, int* bins) {
  RS_FOR_ITEMS(item, n) Bins(n, bins).add(item, values[1LL * stride * item]);
}

// The best `keep` of the points in the bins and their values, the best first. If they
// are fewer they repeat. A point ends its row of `width` numbers.
RS_KERNEL rank_points(int n, const double* rows, int width, const float* values, int stride, int* bins, int keep,
                      double* points, float* kept_values) {
  const Bins sorted(n, bins);
  RS_FOR_ITEMS(item, n) if (sorted.links[item]) {
    const float value = values[1LL * stride * item];
    const auto point = [&](int i) { return rows + 1LL * width * (i + 1) - POINT; };
    const int bin = sorted.of(value);
    int rank = sorted.from(bin) - sorted.counts[bin];
    for (int link = sorted.heads[bin]; link > 0 && rank < keep; link = sorted.links[link - 1]) {
      const float other = values[1LL * stride * (link - 1)];
      rank += is_better(other == other ? other : 3e38f, point(link - 1), link - 1, value == value ? value : 3e38f, point(item), item);
    }
    for (const int total = rank < keep ? sorted.from(0) : 1; rank < keep; rank += total)
      ((Point*)points)[rank] = *(const Point*)point(item), kept_values[rank] = value;
  }
}

// So many copies of each point, every other one in the other hemisphere.
RS_KERNEL copy_points(int n, const double* points, int copies, double* out) {
  RS_FOR_ITEMS(item, n) {
    Point& p = ((Point*)out)[item] = ((const Point*)points)[item / copies];
    if (item % copies % 2) p[NORTH] = -p[NORTH];
  }
}
