// Thin entries to those with no better one within a unit distance, and rank points by a value.
// No result depends on the order of a list, since threads fill it in any order.
#include "chart.h"
#include "peaks.h"
#include "teams.h"

constexpr int RANKING_THREADS = 512;
constexpr int RUN_OF_BINS = 256;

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

// n points, chained in n bins by the logarithm of their values. It takes 4 n numbers.
struct Bins {
  int n, *heads, *links, *counts, *run_counts;

  RS_FN Bins(int n, int* all) : n(n), heads(all), links(all + n), counts(all + 2 * n), run_counts(all + 3 * n) {}
  RS_FN void clear(int item) const { heads[item] = links[item] = counts[item] = run_counts[item] = 0; }
  // What is not a number comes first, so that it is noticed.
  RS_FN int of(float value) const { return value < 1 ? 0 : value < 4000 ? int(log2f(value) / 12 * n) : n - 1; }
  RS_FN void add(int item, float value) const {
    const int bin = of(value);
    links[item] = atomicExch(heads + bin, item + 1);
    if (links[item] == 0) links[item] = -1;  // zero marks a point that is left out
    atomicAdd(counts + bin, 1), atomicAdd(run_counts + bin / RUN_OF_BINS, 1);
  }
  // The number of points in this bin and those above it.
  RS_FN int from(int bin) const {
    const int run = bin / RUN_OF_BINS + 1;
    int count = 0;
    for (int i = bin; i < smaller(run * RUN_OF_BINS, n); ++i) count += counts[i];
    for (int i = run; i <= (n - 1) / RUN_OF_BINS; ++i) count += run_counts[i];
    return count;
  }

  // Store an item at its place among the best `keep`. If the points are fewer, they repeat.
  template <class ValueOf, class PointOf>
  RS_FN void place(int item, ValueOf value_of, PointOf point_of, int keep, double* points, float* values) const {
    if (!links[item]) return;
    const auto ordered = [&](int i) { return value_of(i) == value_of(i) ? value_of(i) : 3e38f; };
    const int bin = of(value_of(item));
    int rank = from(bin) - counts[bin];
    for (int link = heads[bin]; link > 0 && rank < keep; link = links[link - 1])
      rank += is_better(ordered(link - 1), point_of(link - 1).at, link - 1, ordered(item), point_of(item).at, item);
    for (const int total = rank < keep ? from(0) : 1; rank < keep; rank += total)
      ((Point*)points)[rank] = point_of(item), values[rank] = value_of(item);
  }
};

RS_KERNEL(128)
chain_entries(int n, const double* entries, int dimensions, int* chains) {
  RS_FOR_ITEMS(item, n) chain_entry(entries + (1LL * COORDINATES + dimensions + POINT) * item, item, n, chains);
}

// The peaks' points, each with its image in the ecliptic, in any order. `count` starts at zero.
RS_KERNEL(64)
list_peaks(int n, const double* entries, int dimensions, const int* chains, int* count, double* points) {
  RS_FOR_ITEMS(item, n) if (is_peak(item, n, entries, dimensions, chains)) {
    Point* pair = (Point*)points + atomicAdd(count, 2);
    pair[0] = pair[1] = *(const Point*)(entries + (1LL * COORDINATES + dimensions + POINT) * (item + 1) - POINT);
    pair[1][NORTH] = -pair[0][NORTH];
  }
}

// The best `keep` of `count` points and their values, the best first. `work` holds 4 `count` numbers.
RS_TEAM_KERNEL(RANKING_THREADS, 1)
rank_points(int n, int first_step, int last_step, int count, const double* points, const float* values, int stride,
            int* work, int keep, double* kept_points, float* kept_values) {
  const InSteps step = {first_step, last_step, count};
  const Bins bins(count, work);
  const auto value = [&](int i) { return values[1LL * stride * i]; };
  const auto point = [&](int i) -> const Point& { return ((const Point*)points)[i]; };
  step(0, [&](int item) { bins.clear(item); });
  step(1, [&](int item) { bins.add(item, value(item)); });
  step(2, [&](int item) { bins.place(item, value, point, keep, kept_points, kept_values); });
}

// The same for those of the entries that have no better one within `radius`. Distances are steps in
// the `frame` at the first of the `origins`. `work` holds 6 `count` numbers.
RS_TEAM_KERNEL(RANKING_THREADS, 1)
rank_peaks(int n, int first_step, int last_step, int count, double* entries, const double* chart,
           const double* origins, const double* frame, double radius, int* work, int keep, double* kept_points,
           float* kept_values) {
  const InSteps step = {first_step, last_step, count};
  const Bins bins(count, work);
  int* chains = work + 4LL * count;
  Entry* all = (Entry*)entries;
  const auto value = [&](int i) { return float(all[i].value); };
  const auto point = [&](int i) -> const Point& { return all[i].point; };
  step(0, [&](int item) {
    double steps[AXES];
    ((const Chart*)chart)->steps_to(point(item), *(const Point*)origins, *(const Axes*)frame, steps);
    // f_in comes first, since it varies most.
    RS_UNROLL for (int i = 0; i < POINT; ++i) all[item].coordinates[i] = (i < AXES ? steps[F_IN - i] : point(item)[NORTH]) / radius;
    bins.clear(item), chains[item] = 0;
  });
  step(1, [&](int item) { chain_entry(&all[item].value, item, count, chains); });
  step(2, [&](int item) { if (is_peak(item, count, entries, POINT, chains)) bins.add(item, value(item)); });
  step(3, [&](int item) { bins.place(item, value, point, keep, kept_points, kept_values); });
}

// So many copies of each of the first `copied` points, every other one in the other hemisphere. The
// other points follow, once each.
RS_KERNEL(128)
copy_points(int n, const double* points, int copied, int copies, double* out) {
  RS_FOR_ITEMS(item, n) {
    const bool is_copy = item < copied * copies;
    Point& p = ((Point*)out)[item] = ((const Point*)points)[is_copy ? item / copies : item - copied * (copies - 1)];
    if (is_copy && item % copies % 2) p[NORTH] = -p[NORTH];
  }
}
