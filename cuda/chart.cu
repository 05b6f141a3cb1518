// Entry points of a tile's chart: one item per point.
#include "metric.h"

RS_KERNEL chart_templates(int n, const double* chart, const double* points, double* templates) {
  RS_FOR_EACH(first, n, 1)
    ((const Chart*)chart)->store_templates(first, n, templates, false, [&](int item) { return ((const Point*)points)[item]; });
}

// Axes from the metric, by quadrature: `shares` of the span hold one set of `weights` per segment.
RS_KERNEL chart_frames(int n, const double* chart, const double* orbit, int n_tranches, double tranche,
                       double f_max, double duration, const double* points, const double* shares,
                       int n_shares, const double* weights, int n_weights, double* axes) {
  const Chart& tile = *(const Chart*)chart;
  RS_FOR_ITEMS(item, n) {
    const Point p = ((const Point*)points)[item];
    PhaseSlopes slopes(tile, {orbit, n_tranches, tranche, f_max, duration}, p, shares, n_shares);
    Axes metric;
    slopes.metric(weights, n_weights, metric);
    for (int i = 0; i < AXES; ++i) metric[i][i] += PRIOR / power<2>(tile.range(i, p));
    invert_root(metric, tile.first(), ((Axes*)axes)[item]);
  }
}
