// Coordinates in which the phase is nearly linear: see raysearch/search/chart.py.
#pragma once

#include "chirp.h"

enum { COS_I, PSI, CHI, PN, E2, X, Y, FDOT, F_IN, NORTH, AXES = NORTH, POINT };

constexpr float LATEST = 0.1f, EARLIEST = 0.99f;  // the life left where a track meets its Newtonian one
constexpr int MASS_STEPS = 3;                     // each gains a factor of 300

struct Point {
  double at[POINT];
  RS_FN double& operator[](int i) { return at[i]; }
  RS_FN double operator[](int i) const { return at[i]; }
};

// Lower triangular. Column j is the step along axis j that costs a unit of mismatch.
using Axes = double[AXES][AXES];

RS_FN double reflect(double value, double low, double high) {
  const double period = 2 * (high - low) + 1e-300, cycles = (value - low) / period;
  return low + period * fabs(cycles - rint(cycles));
}

// pn = (743 / 336 + 11 / 4 η) η^(-2/5). Newton's method, in η^(1/5), rises to the root.
RS_FN D ratio_of(D pn) {
  D u = to_double(square_root(to_float(743. / 336 / pn))), spread = {};
  for (int step = 0; step < 6; ++step)
    u -= (743. / 336 + 11. / 4 * power<5>(u) - pn * u * u) / (55. / 4 * power<4>(u) - 2. * pn * u);
  for (int lane = 0; lane < LANES; ++lane) set(spread, lane, sqrt(clip(1 - 4 * power<5>(get(u, lane)), 0, 1)));
  return (1. - spread) / (1. + spread);
}

// A tile's limits, as `Chart` in Python lays them out.
struct Chart {
  double low[COLUMNS], high[COLUMNS];  // templates
  double pn_low, pn_high;
  double slowest, fastest;  // bounds on FDOT / F_IN^(11/3)
  double duration;          // of the data
  double first_axis;        // COS_I, or CHI where the orientation is maximised in closed form

  RS_FN int first() const { return int(first_axis); }

  // Of the coordinates that have bounds of their own: CHI, PN and E2.
  RS_FN double least(int axis) const { return axis == CHI ? low[SPIN] : axis == PN ? pn_low : power<2>(low[ECCENTRICITY]); }
  RS_FN double most(int axis) const { return axis == CHI ? high[SPIN] : axis == PN ? pn_high : power<2>(high[ECCENTRICITY]); }

  // What a coordinate may change by. It is 1 for x and y, and that of the spin even if that is held.
  RS_FN double range(int axis, const Point& p) const {
    if (axis == CHI) return 2;
    if (axis == PN || axis == E2) return clip(most(axis) - least(axis), 1e-12, 1e9);
    if (axis == FDOT) return (fastest - slowest) * power<11>(cbrt(p[F_IN]));
    return axis == F_IN ? high[FREQUENCY] - low[FREQUENCY] : 1;
  }

  // The columns that set the phase at the barycentre, of point_at(lane). Their chirp masses may lie
  // outside the tile.
  template <class PointAt>
  RS_FN void columns_of(PointAt point_at, D (&t)[COLUMNS]) const {
    RS_UNROLL for (int c = 0; c < COLUMNS; ++c) t[c] = D{};
    for (int lane = 0; lane < LANES; ++lane) {
      const Point p = point_at(lane);
      set(t[CHIRP_MASS], lane, p[FDOT]), set(t[FREQUENCY], lane, p[F_IN]), set(t[SPIN], lane, p[CHI]);
      set(t[MASS_RATIO], lane, clip(p[PN], pn_low, pn_high)), set(t[ECCENTRICITY], lane, sqrt(fabs(p[E2])));
    }
    solve_masses(t);
  }

  // The chirp mass and the mass ratio take the places of FDOT and PN.
  RS_CALLED void solve_masses(D (&t)[COLUMNS]) const {
    const D ratio = ratio_of(t[MASS_RATIO]);
    for (int lane = 0; lane < LANES; ++lane) set(t[MASS_RATIO], lane, clip(get(ratio, lane), low[MASS_RATIO], high[MASS_RATIO]));
    const D life = 3. / 8 * t[FREQUENCY] / t[CHIRP_MASS];
    D left = 1.0 - duration / life;
    for (int lane = 0; lane < LANES; ++lane) set(left, lane, clip(get(left, lane), LATEST, EARLIEST));
    const D inverse_y = inverse_root<24>(1.0 / left), per_time = 1.0 / (life * (1.0 - left));
    t[CHIRP_MASS] = power<3>(inverse_root<5>(256 * PI / 5 * life * t[FREQUENCY])) / (PI * SOLAR_MASS * t[FREQUENCY]);
    for (int step = 0; step < MASS_STEPS; ++step) {
      Chirp chirp;
      chirp.start(t);
      const D slower = chirp.time_at_root(inverse_y) * per_time;
      t[CHIRP_MASS] = t[CHIRP_MASS] * slower * power<2>(inverse_root<5>(slower));
    }
  }

  // The templates of LANES points from `first`, which point_at(item) gives, once for each. If
  // `confined`, a chirp mass outside the tile is moved to its edge.
  template <class PointAt>
  RS_FN void store_templates(int first, int n, double* templates, bool confined, PointAt point_at) const {
    const int count = smaller(LANES, n - first);
    Point points[LANES];
    for (int lane = 0; lane < count; ++lane) points[lane] = point_at(first + lane);
    D columns[COLUMNS];
    columns_of([&](int lane) { return points[smaller(lane, count - 1)]; }, columns);
    for (int lane = 0; lane < count; ++lane) {
      const Point& p = points[lane];
      double* t = templates + 1LL * COLUMNS * (first + lane);
      RS_UNROLL for (int c = 0; c < COLUMNS; ++c) t[c] = get(columns[c], lane);
      if (confined) t[CHIRP_MASS] = clip(t[CHIRP_MASS], low[CHIRP_MASS], high[CHIRP_MASS]);
      const double longitude = atan2(p[Y], p[X]);
      t[LONGITUDE] = longitude + (longitude < 0 ? 2 * PI : 0);
      t[LATITUDE] = p[NORTH] * acos(clip(sqrt(p[X] * p[X] + p[Y] * p[Y]), 0, 1));
      t[INCLINATION] = acos(clip(p[COS_I], -1, 1)), t[POLARISATION] = p[PSI] - PI * floor(p[PSI] / PI);
    }
  }

  // To the nearest values that the tile allows, but for the sky.
  RS_FN void confine(Point& p) const {
    for (int i = CHI; i <= E2; ++i) p[i] = clip(p[i], least(i), most(i));
    p[F_IN] = clip(p[F_IN], low[FREQUENCY], high[FREQUENCY]);
    const double unit = power<11>(cbrt(p[F_IN]));
    p[FDOT] = clip(p[FDOT], slowest * unit, fastest * unit);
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
    RS_UNROLL for (int axis = CHI; axis <= E2; ++axis) move(axis, reflect(p[axis], least(axis), most(axis)));
    const double radius = sqrt(p[X] * p[X] + p[Y] * p[Y]) + 1e-300, laps = rint(radius / 2);
    const double shrink = reflect(radius, -1, 1) / radius, x = p[X] * shrink, y = p[Y] * shrink;
    if (laps != 2 * floor(laps / 2)) p[NORTH] = -p[NORTH];  // over the equator lies the other half
    move(X, x);
    move(Y, y);
    p[F_IN] = reflect(p[F_IN], low[FREQUENCY], high[FREQUENCY]);
    const double unit = power<11>(cbrt(p[F_IN]));
    move(FDOT, reflect(p[FDOT], slowest * unit, fastest * unit));
    p[F_IN] = clip(p[F_IN], low[FREQUENCY], high[FREQUENCY]);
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

// A rung's result, to be thinned and ranked. `rank_peaks` in peaks.cu fills in its coordinates.
struct Entry {
  double value, coordinates[POINT];
  Point point;
};
