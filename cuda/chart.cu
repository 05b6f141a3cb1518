// Entry points of a tile's chart.
#include "metric.h"

RS_KERNEL(32)
chart_templates(int n, const double* chart, const double* points, double* templates) {
  RS_FOR_EACH(first, n, 1)
    ((const Chart*)chart)->store_templates(first, n, templates, false, [&](int item) { return ((const Point*)points)[item]; });
}

// A team for each point: see `frame_at`.
RS_TEAM_KERNEL(WARP, 8)
chart_frames(int n, const double* chart, const double* orbit, int n_tranches, double tranche, double f_max,
             double duration, const double* points, const double* shares, int n_shares, const double* weights,
             int n_weights, double* axes) {
  const Mission mission = {orbit, n_tranches, tranche, f_max, duration};
  RS_FOR_TEAMS(first, n, 1)
    for (int item = first; item < smaller(first + LANES, n); ++item)
      frame_at(*(const Chart*)chart, mission, ((const Point*)points)[item], {shares, weights, n_shares, n_weights}, ((Axes*)axes)[item]);
}
