// The metric of Υ in a chart's coordinates, from the derivatives of the phase.
#pragma once

#include "chart.h"
#include "teams.h"

constexpr int MOST_NODES = 32;  // times at which the phase is taken
constexpr double PRIOR = 0.6;   // the mismatch that a coordinate's whole range counts as

struct Mission {
  const double* orbit;  // LISA's x and y at each edge of a tranche, in seconds
  long long n_tranches;  // as wide as the rest, so that a copy reads no padding
  double tranche, f_max, duration;  // `duration` is the part in use

  // The seconds of a point's track that count.
  RS_FN double span(const Point& p) const {
    const double in_band = 3 * p[F_IN] / (8 * p[FDOT]) * (1 - pow(p[F_IN] / f_max, 8. / 3));
    return clip(0.995 * in_band, tranche, duration);
  }

  RS_FN double position(double t, int axis) const {
    const int below = smaller(int(t / tranche), n_tranches - 1);
    const double* x = orbit + 2 * below + axis;
    return x[0] + (t / tranche - below) * (x[2] - x[0]);
  }
};

// The coordinates that shape the phase at the barycentre, and the step for each one's slope.
constexpr int N_SHAPING = 5, UNMOVED = N_SHAPING;  // tracks are numbered by the coordinate that moved
RS_FN int shaping(int i) { return i < 3 ? CHI + i : FDOT + i - 3; }
RS_FN double slope_step(const Chart& chart, const Point& p, int axis, double span) {
  if (axis == PN) return (2 * p[PN] < chart.pn_low + chart.pn_high ? 0.05 : -0.05) * (chart.pn_high - chart.pn_low);
  if (axis == FDOT) return clip(2 / (span * span), 0, 0.3 * p[FDOT]);
  return axis == CHI ? 0.05 : axis == E2 ? 1e-5 + 0.02 * chart.range(E2, p) : 1 / span;
}

// Gauss nodes over a track: `per_segment` in each segment, all with the same weights.
struct Quadrature {
  const double *shares, *weights;  // `shares` of the track's span
  int count, per_segment;
};

// The metric at one point. A team works it out together, in one shared instance.
struct Metric {
  Chirp tracks[N_SHAPING + 1];
  double steps[N_SHAPING];
  double slopes[AXES][MOST_NODES];   // of the phase in radians, by the coordinates from CHI on
  double centred[AXES][MOST_NODES];  // less their mean in the segment, and weighted
  double mean_weights[MOST_NODES];
  Axes matrix;  // its lower triangle

  RS_FN void differentiate(const Chart& chart, const Mission& mission, const Point& p, const Quadrature& nodes) {
    const double span = mission.span(p);
    RS_SHARE(k, N_SHAPING + 1) {
      Point moved = p;
      if (k != UNMOVED) moved[shaping(k)] += steps[k] = slope_step(chart, p, shaping(k), span);
      D t[COLUMNS];
      chart.columns_of([&](int) { return moved; }, t);
      tracks[k].start(t);
    }
    team_wait();
    RS_SHARE(run, (nodes.count + LANES - 1) / LANES) {
      const int first = run * LANES;
      double unmoved[LANES];
      for (int k = UNMOVED; k >= 0; --k)
        follow_lanes(tracks[k], first, nodes.count, [&](int node) { return span * nodes.shares[node]; },
                     [&](int node, double cycles, double) { (k == UNMOVED ? unmoved[node - first] : slopes[shaping(k)][node]) = 2 * PI * cycles; });
      for (int node = first; node < smaller(first + LANES, nodes.count); ++node) {
        for (int k = 0; k < N_SHAPING; ++k) slopes[shaping(k)][node] = (slopes[shaping(k)][node] - unmoved[node - first]) / steps[k];
        const double t = span * nodes.shares[node], left = 1 - t * 8 * p[FDOT] / (3 * p[F_IN]);
        const double omega = 2 * PI * p[F_IN] / power<3>(sqrt(sqrt(sqrt(left))));
        slopes[X][node] = omega * mission.position(t, 0), slopes[Y][node] = omega * mission.position(t, 1);
      }
    }
    team_wait();
  }

  // Each segment has a phase of its own, so only the variation within it is a mismatch.
  RS_FN void integrate(const Chart& chart, const Point& p, const Quadrature& nodes) {
    double total = 0;
    for (int i = 0; i < nodes.per_segment; ++i) total += nodes.weights[i];
    RS_SHARE(i, nodes.per_segment) mean_weights[i] = nodes.weights[i] / total;
    team_wait();
    RS_SHARE(node, nodes.count) {
      const int within = node % nodes.per_segment;
      double means[AXES] = {};
      for (int i = 0; i < nodes.per_segment; ++i)
        RS_UNROLL for (int axis = CHI; axis < AXES; ++axis) means[axis] += mean_weights[i] * slopes[axis][node - within + i];
      RS_UNROLL for (int axis = CHI; axis < AXES; ++axis)
        centred[axis][node] = (slopes[axis][node] - means[axis]) * sqrt(nodes.weights[within]);
    }
    team_wait();
    RS_SHARE(entry, AXES * AXES) if (const int i = entry / AXES, j = entry % AXES; j <= i) {
      double sum = 0;
      for (int node = 0; j >= CHI && node < nodes.count; ++node) sum += centred[i][node] * centred[j][node];
      matrix[i][j] = sum * (i == j ? 1 + 1e-13 : 1);  // so that rounding leaves it positive
    }
    team_wait();
    RS_SHARE(i, AXES) matrix[i][i] += PRIOR / power<2>(chart.range(i, p));
    team_wait();
  }

  // The lower-triangular root of the inverse of the matrix's part from `first` on. The matrix
  // becomes its own factor L, with LᵀL as it was.
  RS_FN void invert_root(int first, Axes& root) {
    for (int i = AXES - 1; i >= first; --i) {
      RS_SHARE(j, i + 1)
        for (int k = i + 1; j >= first && k < AXES; ++k) matrix[i][j] -= matrix[k][i] * matrix[k][j];
      team_wait();
      const double diagonal = sqrt(matrix[i][i]);
      team_wait();
      RS_SHARE(j, i + 1) if (j >= first) matrix[i][j] = j == i ? diagonal : matrix[i][j] / diagonal;
      team_wait();
    }
    RS_SHARE(j, AXES) {
      double column[AXES];
      RS_UNROLL for (int i = 0; i < AXES; ++i) {
        double rest = i == j;
        RS_UNROLL for (int k = 0; k < i; ++k) if (j >= first && k >= j) rest -= matrix[i][k] * column[k];
        root[i][j] = column[i] = j < first || j > i ? 0 : rest / matrix[i][i];
      }
    }
  }
};

// The axes of the unit metric at a point. A whole team must call it.
RS_CALLED void frame_at(const Chart& chart, const Mission& mission, const Point& p, const Quadrature& nodes, Axes& axes) {
  RS_SHARED Metric metric;
  metric.differentiate(chart, mission, p, nodes);
  metric.integrate(chart, p, nodes);
  metric.invert_root(chart.first(), axes);
}
