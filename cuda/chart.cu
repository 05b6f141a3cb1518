// Entry points of a tile's chart: one item per point.
#include "metric.h"

constexpr double PRIOR = 0.6;  // the mismatch that a coordinate's whole range counts as
constexpr int RIDGE_STEPS = 4;
constexpr double SKY_PRIOR = 9;  // rad² per unit of x² and y²: it holds them where data are weak

RS_KERNEL chart_templates(int n, const double* chart, const double* points, double* templates) {
  RS_FOR_ITEMS(item, n)
    ((const Chart*)chart)->template_of(((const Point*)points)[item], templates + 1LL * COLUMNS * item);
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
    const double ranges[AXES] = {1, 1, tile.pn_high - tile.pn_low, clip(tile.e2_max(), 1e-12, 1), 1, 1,
                                 tile.most_fdot(p) - tile.least_fdot(p),
                                 tile.high[FREQUENCY] - tile.low[FREQUENCY]};
    for (int i = 0; i < AXES; ++i) metric[i][i] += PRIOR / (ranges[i] * ranges[i]);
    invert_root(metric, tile.first(), ((Axes*)axes)[item]);
  }
}

// The origin, then points over all mass ratios and eccentricities that keep its phase. The ridge
// is curved, so a frame follows it only nearby; least-squares steps in the rest follow it all.
RS_KERNEL chart_ridge(int n, const double* chart, const double* orbit, int n_tranches, double tranche,
                      double f_max, double duration, const double* origin, const double* shares,
                      int n_shares, double* points) {
  const Chart& tile = *(const Chart*)chart;
  RS_FOR_ITEMS(item, n) {
    const Point from = *(const Point*)origin;
    double ones[MOST_NODES], phase[MOST_NODES];
    for (double& weight : ones) weight = 1;
    PhaseSlopes slopes(tile, {orbit, n_tranches, tranche, f_max, duration}, from, shares, n_shares);
    Axes metric, root;
    slopes.metric(ones, n_shares, metric);
    metric[X][X] += SKY_PRIOR, metric[Y][Y] += SKY_PRIOR;
    metric[FDOT][FDOT] += 1e-6 / power<2>(from[FDOT]);  // in hours of data, its slope can round to zero
    invert_root(metric, X, root);

    Point p = from;
    if (item > 0) {
      const double e2[] = {0, from[E2], 0.4 * tile.e2_max(), 0, tile.e2_max()};
      p[PN] = tile.pn_low + (tile.pn_high - tile.pn_low) * (item - 1) / (n - 2), p[E2] = e2[(item - 1) % 5];
    }
    for (int step = 0; step < RIDGE_STEPS; ++step) {
      slopes.phase_of(p, phase);
      double pull[AXES] = {};
      for (int node = 0; node < n_shares; ++node) {
        const double error = phase[node] - slopes.phase[node] - (phase[0] - slopes.phase[0]) +
                             (p[X] - from[X]) * slopes.by[X][node] + (p[Y] - from[Y]) * slopes.by[Y][node];
        for (int i = X; i < AXES; ++i) pull[i] += error * slopes.by[i][node];
      }
      for (int j = X; j < AXES; ++j) {
        double along = 0;
        for (int i = j; i < AXES; ++i) along += root[i][j] * pull[i];
        for (int i = j; i < AXES; ++i) p[i] -= root[i][j] * along;
      }
      tile.confine(p);
    }
    ((Point*)points)[item] = p;
  }
}
