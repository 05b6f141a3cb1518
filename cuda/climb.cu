// The entry point of a climb: a team for each point. See raysearch/search/climb.py.
#include "climb.h"
#include "upsilon.h"

// From each of n points, and from `n_starts` - 1 of the `starts` around it, up to the nearest peak.
// The best becomes its entry. The launch that has the very first point also gives the `frame` there.
// `scratch` has room for the rows, the parts, their places and the nodes of n points, and of one vector more.
RS_TEAM_KERNEL(WARP, 8)
climb_points(int n, int first_point, const double* points, const double* chart, const double* orbit, int n_tranches,
             double tranche, double f_max, double duration, const float* knots, int n_knots, const float* mixing,
             int mixing_times, const int* rows, int n_rows, const int* cells, float value_step, float bend,
             int n_segments, int per_segment, int per_node, int n_nodes, const float* starts, int all_starts, int first_start, int n_starts,
             float spread, int iterations, const double* shares, int n_shares, const double* weights, int n_weights,
             float* scratch, double* frame, double* entries) {
  const Chart& tile = *(const Chart*)chart;
  const Mission mission = {orbit, n_tranches, tranche, f_max, duration};
  const Observation seen = {(const Knot*)knots, n_knots, {mixing, mixing_times}, float(tranche), float(f_max), 1};
  const FromTable source = {{(const Row*)rows, cells, value_step, bend}, 1 / float(tranche)};
  const Point* own = (const Point*)points + first_point;
  if (first_point == 0 && team_index() == 0) frame_at(tile, mission, *own, {shares, weights, n_shares, n_weights}, *(Axes*)frame);

  // A CPU uses the same scratch again for each GROUPS vectors of points.
  const int n_parts = n_segments * per_segment, per_point = ROW_FIELDS * n_rows;
  scratch += 1LL * team_index() * (per_point + (PART_FIELDS + 3) * n_parts + NODE_FIELDS * n_nodes);
  const auto rows_of = [&](int item) { return Overlaps{{scratch + 1LL * item * per_point, n_rows}}; };
  RS_SHARED double templates[GROUPS * LANES * COLUMNS];
  RS_SHARED Climber climber;
  RS_FOR_TEAMS(first, n, GROUPS) {
    const int count = smaller(GROUPS * LANES, n - first), padded = (count + LANES - 1) / LANES * LANES;
    for (int item = 0; leads() && item < count; item += LANES)
      tile.store_templates(item, count, templates, false, [&](int i) { return own[first + i]; });
    if (leads()) {
      climber.chart = &tile, climber.mission = mission, climber.rows = (const Row*)rows, climber.n_rows = n_rows;
      climber.n_segments = n_segments, climber.per_segment = per_segment, climber.per_node = per_node;
      climber.parts = {scratch + 1LL * padded * per_point, n_parts};
      climber.nodes = {climber.parts.at + LANES * PART_FIELDS * n_parts, n_nodes};
      climber.places = climber.nodes.at + LANES * NODE_FIELDS * n_nodes;
    }
    team_wait();
    climber.place_parts();
    Part<BestOrientation> unused[GROUPS];
    walk(seen, source, templates, 0, count, member(), SMALL_TEAM, unused, [&](int item, int row, BestOrientation::Segment& sums) {
      rows_of(item).store(row, sums), sums = BestOrientation::Segment();
    });
    team_wait();

    for (int item = 0; item < count; item += LANES) {
      const int point = first_point + first + item;
      climber.prepare(own + first, item, count, rows_of(item));
      Steps best;
      const F value = climber.best_peak(n_starts, iterations, best, [&](int start, int lane, int k) {
        return spread * starts[FREE * ((1LL * (point + lane) * n_starts + first_start + start) % all_starts) + k];
      });
      climber.arrive(best);
      for (int lane = 0; leads() && lane < LANES && item + lane < count; ++lane) {
        Entry& entry = ((Entry*)entries)[point + lane];
        entry.value = get(value, lane), entry.point = climber.peaks[lane];
      }
    }
  }
}
