// The metric of Υ in a chart's coordinates, from the derivatives of the phase.
#pragma once

#include "chart.h"

constexpr int MOST_NODES = 32;  // times at which the phase is taken
constexpr double PRIOR = 0.6;   // the mismatch that a coordinate's whole range counts as

struct Mission {
  const double* orbit;  // LISA's x and y at each edge of a tranche, in seconds
  int n_tranches;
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
constexpr int N_SHAPING = 5;
RS_FN int shaping(int i) { return i < 3 ? CHI + i : FDOT + i - 3; }
RS_FN double slope_step(const Chart& chart, const Point& p, int axis, double span) {
  if (axis == PN) return (2 * p[PN] < chart.pn_low + chart.pn_high ? 0.05 : -0.05) * (chart.pn_high - chart.pn_low);
  if (axis == FDOT) return clip(2 / (span * span), 0, 0.3 * p[FDOT]);
  return axis == CHI ? 0.05 : axis == E2 ? 1e-5 + 0.02 * chart.range(E2, p) : 1 / span;
}

// A point's phase at shares of its span, and its derivatives by the coordinates from CHI on.
struct PhaseSlopes {
  const Chart& chart;
  const double* shares;
  int count;
  double span, phase[MOST_NODES], by[AXES][MOST_NODES];  // rad

  RS_FN PhaseSlopes(const Chart& chart, const Mission& mission, const Point& p, const double* shares, int count)
      : chart(chart), shares(shares), count(count), span(mission.span(p)) {
    phase_of(p, phase);
    for (int i = 0; i < N_SHAPING; ++i) {
      const double step = slope_step(chart, p, shaping(i), span);
      Point moved = p;
      moved[shaping(i)] += step;
      double* slope = by[shaping(i)];
      phase_of(moved, slope);
      for (int node = 0; node < count; ++node) slope[node] = (slope[node] - phase[node]) / step;
    }
    for (int node = 0; node < count; ++node) {
      const double t = span * shares[node], left = 1 - t * 8 * p[FDOT] / (3 * p[F_IN]);
      const double omega = 2 * PI * p[F_IN] / power<3>(sqrt(sqrt(sqrt(left))));
      by[X][node] = omega * mission.position(t, 0), by[Y][node] = omega * mission.position(t, 1);
    }
  }

  RS_FN void phase_of(const Point& p, double* out) const {
    double t[COLUMNS];
    chart.binary_of(p, t);
    follow_track(t, count, [&](int node) { return span * shares[node]; },
                 [&](int node, double cycles, double) { out[node] = 2 * PI * cycles; });
  }

  // Each segment has a phase of its own, so only the variation within it is a mismatch. This
  // takes the mean out of `by`, weights it, and gives the lower triangle of its products.
  RS_FN void metric(const double* weights, int per_segment, Axes& out) {
    double total = 0;
    for (int node = 0; node < per_segment; ++node) total += weights[node];
    for (int i = CHI; i < AXES; ++i)
      for (double* slope = by[i]; slope < by[i] + count; slope += per_segment) {
        double mean = 0;
        for (int node = 0; node < per_segment; ++node) mean += weights[node] / total * slope[node];
        for (int node = 0; node < per_segment; ++node) slope[node] = (slope[node] - mean) * sqrt(weights[node]);
      }
    for (int i = 0; i < AXES; ++i)
      for (int j = 0; j <= i; ++j) {
        double sum = 0;
        for (int node = 0; j >= CHI && node < count; ++node) sum += by[i][node] * by[j][node];
        out[i][j] = sum * (i == j ? 1 + 1e-13 : 1);  // so that rounding leaves it positive
      }
  }
};

// The lower-triangular root of the inverse of a metric's part from `first` on. The metric
// becomes its own factor L, with LᵀL as it was.
RS_FN void invert_root(Axes& metric, int first, Axes& root) {
  for (int i = AXES - 1; i >= first; --i)
    for (int j = i; j >= first; --j) {
      double rest = metric[i][j];
      for (int k = i + 1; k < AXES; ++k) rest -= metric[k][i] * metric[k][j];
      metric[i][j] = j == i ? sqrt(rest) : rest / metric[i][i];
    }
  for (int i = 0; i < AXES; ++i)
    for (int j = 0; j < AXES; ++j) {
      double rest = i == j;
      for (int k = j; j >= first && k < i; ++k) rest -= metric[i][k] * root[k][j];
      root[i][j] = j < first || j > i ? 0 : rest / metric[i][i];
    }
}
