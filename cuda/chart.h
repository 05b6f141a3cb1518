// Coordinates in which the phase is nearly linear: see raysearch/search/chart.py.
#pragma once

#include "waveform.h"

enum { COS_I, PSI, PN, E2, X, Y, FDOT, F_IN, NORTH, AXES = NORTH };

struct Point {
  double at[9];
  RS_FN double& operator[](int i) { return at[i]; }
  RS_FN double operator[](int i) const { return at[i]; }
};

// Lower triangular. Column j is the step along axis j that costs a unit of mismatch.
using Axes = double[AXES][AXES];

RS_FN double reflect(double value, double low, double high) {
  const double period = 2 * (high - low) + 1e-300, cycles = (value - low) / period;
  return low + period * fabs(cycles - rint(cycles));
}

// With v³ = π Mc f: fdot = 96 / 5 π f² v⁵ (1 - pn v² + 157 / 24 e²).
RS_FN double speed(double chirp_mass, double f) { return cbrt(PI * SOLAR_MASS * chirp_mass * f); }
RS_FN double correction(const Point& p, double v) { return 1 - p[PN] * v * v + 157. / 24 * p[E2]; }
RS_FN double fdot_at(const Point& p, double v) {
  return 96. / 5 * PI * p[F_IN] * p[F_IN] * power<5>(v) * correction(p, v);
}

// pn = (743 / 336 + 11 / 4 η) η^(-2/5). Newton's method, in η^(1/5), rises to the root.
RS_FN double ratio_of(double pn) {
  double u = sqrt(743. / 336 / pn);
  for (int step = 0; step < 6; ++step)
    u -= (743. / 336 + 11. / 4 * power<5>(u) - pn * u * u) / (55. / 4 * power<4>(u) - 2 * pn * u);
  const double spread = sqrt(clip(1 - 4 * power<5>(u), 0, 1));
  return (1 - spread) / (1 + spread);
}

RS_FN Point point_of(const double* t) {
  const double eta = t[MASS_RATIO] / power<2>(1 + t[MASS_RATIO]), radius = cos(t[LATITUDE]);
  Point p = {cos(t[INCLINATION]), t[POLARISATION], (743. / 336 + 11. / 4 * eta) * pow(eta, -0.4),
             power<2>(t[ECCENTRICITY]), radius * cos(t[LONGITUDE]), radius * sin(t[LONGITUDE]), 0,
             t[FREQUENCY], t[LATITUDE] < 0 ? -1. : 1.};
  p[FDOT] = fdot_at(p, speed(t[CHIRP_MASS], t[FREQUENCY]));
  return p;
}

// A tile's limits, as `Chart` in Python lays them out.
struct Chart {
  double low[COLUMNS], high[COLUMNS];  // templates
  double pn_low, pn_high;
  double first_axis;  // COS_I, or PN where the orientation is maximised in closed form

  RS_FN int first() const { return int(first_axis); }
  RS_FN double e2_max() const { return power<2>(high[ECCENTRICITY]); }
  RS_FN double least_fdot(const Point& p) const { return fdot_at(p, speed(low[CHIRP_MASS], p[F_IN])); }
  RS_FN double most_fdot(const Point& p) const { return fdot_at(p, speed(high[CHIRP_MASS], p[F_IN])); }

  // The columns that set the phase at the barycentre. Nothing is clipped but the mass ratio.
  RS_FN void binary_of(const Point& p, double* t) const {
    const double newtonian = pow(p[FDOT] / (96. / 5 * PI * p[F_IN] * p[F_IN]), 0.2);
    double v = newtonian;
    for (int step = 0; step < 2; ++step) v = newtonian * pow(correction(p, v), -0.2);
    t[CHIRP_MASS] = power<3>(v) / (PI * SOLAR_MASS * p[F_IN]), t[FREQUENCY] = p[F_IN];
    t[MASS_RATIO] = clip(ratio_of(clip(p[PN], pn_low, pn_high)), low[MASS_RATIO], high[MASS_RATIO]);
    t[ECCENTRICITY] = sqrt(fabs(p[E2])), t[SPIN] = 0;
  }

  RS_FN void template_of(const Point& p, double* t) const {
    binary_of(p, t);
    const double longitude = atan2(p[Y], p[X]);
    t[LONGITUDE] = longitude + (longitude < 0 ? 2 * PI : 0);
    t[LATITUDE] = p[NORTH] * acos(clip(sqrt(p[X] * p[X] + p[Y] * p[Y]), 0, 1));
    t[INCLINATION] = acos(clip(p[COS_I], -1, 1)), t[POLARISATION] = p[PSI] - PI * floor(p[PSI] / PI);
  }

  // To the nearest values of f_in and fdot that the tile allows.
  RS_FN void confine(Point& p) const {
    p[F_IN] = clip(p[F_IN], low[FREQUENCY], high[FREQUENCY]);
    p[FDOT] = clip(p[FDOT], least_fdot(p), most_fdot(p));
  }

  // The point at these steps from an origin, folded into the tile. When a coordinate is
  // reflected at a bound, those after it move along with it, so that it stays on the ridge.
  RS_FN Point place(Point p, const Axes& axes, const double* steps) const {
    for (int i = first(); i < AXES; ++i)
      for (int j = first(); j <= i; ++j) p[i] += axes[i][j] * steps[j];
    const auto move = [&](int axis, double target) {
      const double step = (target - p[axis]) / axes[axis][axis];
      for (int i = axis + 1; i < AXES; ++i) p[i] += axes[i][axis] * step;
      p[axis] = target;
    };
    p[COS_I] = reflect(p[COS_I], -1, 1);
    move(PN, reflect(p[PN], pn_low, pn_high));
    move(E2, reflect(p[E2], 0, e2_max()));
    const double radius = sqrt(p[X] * p[X] + p[Y] * p[Y]) + 1e-300, laps = rint(radius / 2);
    const double shrink = reflect(radius, -1, 1) / radius, x = p[X] * shrink, y = p[Y] * shrink;
    if (laps != 2 * floor(laps / 2)) p[NORTH] = -p[NORTH];  // over the equator lies the other half
    move(X, x);
    move(Y, y);
    p[F_IN] = reflect(p[F_IN], low[FREQUENCY], high[FREQUENCY]);
    move(FDOT, reflect(p[FDOT], least_fdot(p), most_fdot(p)));
    confine(p);
    return p;
  }

  // The steps from an origin to a point.
  RS_FN void steps_to(const Point& p, const Point& origin, const Axes& axes, double* steps) const {
    for (int i = 0; i < AXES; ++i) {
      double rest = p[i] - origin[i];
      for (int j = first(); j < i; ++j) rest -= axes[i][j] * steps[j];
      steps[i] = i < first() ? 0 : rest / axes[i][i];
    }
  }
};
