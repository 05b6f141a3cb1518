// Where the cells of a table lie: in each row, a sheared box in (chirp rate, frequency) that
// holds a family of tracks.
#pragma once

#include "table.h"

constexpr int MOST_MASSES = 9;       // of a footprint: see raysearch/statistic/footprint.py
constexpr int VECTOR = 16;           // a layer holds a whole number of the widest vectors
constexpr double DOPPLER = 1.03e-4;  // LISA's top speed over c
constexpr double ROEMER = 510;       // s: its greatest distance from the barycentre

// Bounds on the tracks of one chirp mass, at each lane's time.
struct Reach {
  F f_low = every(3e38f), f_high = {}, rate_low = every(3e38f), rate_high = {};

  RS_FN void include(F f, F rate) {
    f_low = lower(f_low, f), f_high = higher(f_high, f);
    rate_low = lower(rate_low, rate), rate_high = higher(rate_high, rate);
  }
};

struct Resolution {
  double cells_per_bin, chirp_step, margin;  // see raysearch/statistic/layout.py
};

// The row of one lane, from the reach of each chirp mass in rising order and of them all.
RS_FN Row box_of(const Reach* reach, int n_masses, const Reach& all, F fdot_per_top, int lane, double seconds,
                 const Resolution& resolution) {
  const double top = get(all.f_high, lane), slowest = get(all.rate_low, lane);
  const double fastest = get(all.rate_high, lane), per_rate = get(fdot_per_top, lane);
  const double span = clip(fastest - slowest, 1e-6 * slowest, 1e300), fdot = fastest * per_rate;
  const double layers = ceil(span * per_rate * seconds * seconds / resolution.chirp_step), scale = layers / span;
  const auto middle = [&](int m) { return (double(get(reach[m].f_low, lane)) + get(reach[m].f_high, lane)) / 2; };
  const double shear = layers > 1 ? clip(middle(n_masses - 1) - middle(0), -1, 1) / layers : 0;
  const auto sheared = [&](F f, F rate, double slack) {
    return get(f, lane) - shear * clip(floor((get(rate, lane) - slowest) * scale + slack), 0, layers - 1);
  };
  // Between two sampled masses, a track lies between theirs. The
  // slack covers tables merged from this one, whose layers begin elsewhere.
  double low = 1e300, high = -1e300;
  for (int m = 0; m == 0 || m < n_masses - 1; ++m) {
    const Reach &light = reach[m], &heavy = reach[smaller(m + 1, n_masses - 1)];
    const F bottom = lower(light.f_low, heavy.f_low), peak = higher(light.f_high, heavy.f_high);
    const auto reach_at = [&](F rate, double slack) {
      low = clip(sheared(bottom, rate, slack), -1e300, low), high = clip(sheared(peak, rate, slack), high, 1e300);
    };
    reach_at(heavy.rate_high, 0.25), reach_at(light.rate_low, -0.25);
  }
  const double margin = resolution.margin / seconds + DOPPLER * top + ROEMER * fdot;
  const double density = resolution.cells_per_bin * seconds;
  const double cells = VECTOR * ceil(((high - low + 2 * margin) * density + 1) / VECTOR);
  Row row = {};
  row.density = density, row.first = (low + high) / 2 * density - (cells - 1) / 2, row.shear = shear * density;
  row.rate = slowest, row.layer_scale = scale, row.top_f = top, row.top_fdot = fdot;
  row.cells = int(clip(cells, VECTOR, 1 << 30)), row.layers = int(clip(layers, 1, 1 << 30));
  return row;
}
