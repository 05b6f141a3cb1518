// Entry points of a climb: one item per point. See raysearch/search/climb.py.
#include "climb.h"
#include "upsilon.h"

// The overlaps with every row, of the templates from `first_point` on. `kept` has room for 32 more.
RS_KERNEL keep_overlaps(int n, int team, const double* templates, const float* knots, int n_knots,
                        float tranche, float f_max, const int* rows, const int* cells, float value_step,
                        float bend, int first_point, int n_rows, float* kept) {
  const Observation seen = {(const Knot*)knots, n_knots, tranche, f_max, 1};
  const FromTable source = {{(const Row*)rows, cells, value_step, bend}, 1 / tranche};
  RS_FOR_EACH(item, n, GROUPS) {
    Part<BestOrientation> unused[GROUPS];
    walk(seen, source, templates + 1LL * COLUMNS * first_point, item / team, n / team, item % team, team, unused,
         [&](int first, int row, BestOrientation::Segment& sums) { Kept(kept, n_rows, first).store(row, sums), sums = BestOrientation::Segment(); });
  }
}

// From each of these points, and from `n_starts` - 1 of the `starts` around it, up to the nearest
// peak. The best becomes an entry in the frame of the very first point.
RS_KERNEL climb_points(int n, const double* chart, const double* orbit, int n_tranches, double tranche, double f_max,
                       double duration, const double* points, int first_point, const int* rows, int n_rows,
                       float* kept, int n_segments, int per_segment, const float* starts, int all_starts,
                       int first_start, int n_starts, float spread, int iterations, const double* frame,
                       double radius, double* entries, int* chains, int n_entries) {
  const Chart& tile = *(const Chart*)chart;
  RS_FOR_EACH(first, n, 1) {
    Climber climber = {tile, {orbit, n_tranches, tranche, f_max, duration}, Kept(kept, n_rows, first),
                       (const Row*)rows, n_rows, n_segments, per_segment};
    climber.prepare((const Point*)points + first_point, first, n);
    Steps best = {}, steps = {};
    F value = every(-3e38f);
    for (int start = 0; start <= n_starts; ++start) {  // the last goes on from the best
      for (int lane = 0; start && lane < LANES; ++lane) {
        const float* drawn = starts + FREE * ((1LL * (first_point + first + lane) * n_starts + first_start + start) % all_starts);
        for (int k = 0; k < FREE; ++k) set(steps[k], lane, start < n_starts ? spread * drawn[k] : get(best[k], lane));
      }
      climber.ascend(steps, iterations, best, value);
    }
    Point peaks[LANES];
    climber.arrive(best, peaks);
    for (int lane = 0; lane < LANES && first + lane < n; ++lane)
      list_point(tile, peaks[lane], get(value, lane), points, frame, radius, entries, chains, first_point + first + lane, n_entries);
  }
}
