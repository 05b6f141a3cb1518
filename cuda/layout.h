// Where the cells of a table lie: in each row, a sheared box in (chirp rate, frequency) that
// holds a family of tracks.
#pragma once

#include "response.h"
#include "table.h"
#include "teams.h"

constexpr int MOST_MASSES = 9;       // of a footprint: see raysearch/statistic/footprint.py
constexpr double DOPPLER = 1.03e-4;  // LISA's top speed over c
constexpr double ROEMER = 510;       // s: its greatest distance from the barycentre
constexpr double ARM = 8.339;        // s
constexpr float FREQUENCY_STEP = 1.5e-3f;    // Hz between knots: the response is linear over this to 0.1%
constexpr float SHORT_BLOCK = 1.5f * 86400;  // s
constexpr float SHORT_CHIRP_STEP = 0.25f;    // the range of fdot T^2 within a short block: Υ loses up to 0.1%
constexpr int LAYOUT_THREADS = 256;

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

// The row of one lane, from the reach of each chirp mass in rising order and of them all. The cells
// of a single tranche lie at whole multiples of their spacing, which `Taps` needs.
RS_FN Row box_of(const Reach* reach, int n_masses, const Reach& all, F fdot_per_top, int lane, double seconds,
                 bool is_tranche, const Resolution& resolution) {
  const double top = get(all.f_high, lane), slowest = get(all.rate_low, lane);
  const double fastest = get(all.rate_high, lane), per_rate = get(fdot_per_top, lane);
  const double span = clip(fastest - slowest, 1e-6 * slowest, 1e300), fdot = fastest * per_rate;
  const double layers = ceil(span * per_rate * seconds * seconds / resolution.chirp_step), scale = layers / span;
  const auto middle = [&](int m) { return (double(get(reach[m].f_low, lane)) + get(reach[m].f_high, lane)) / 2; };
  const double density = resolution.cells_per_bin * seconds;
  double shear = layers > 1 ? clip(middle(n_masses - 1) - middle(0), -1, 1) / layers : 0;
  if (is_tranche) shear = rint(shear * density) / density;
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
  const double cells = VECTOR * ceil(((high - low + 2 * margin) * density + 2) / VECTOR);
  Row row = {};
  row.density = density, row.first = rint((low + high) / 2 * density - (cells - 1) / 2), row.shear = shear * density;
  row.rate = slowest, row.layer_scale = scale, row.top_f = top, row.top_fdot = fdot;
  row.cells = int(clip(cells, VECTOR, 1 << 30)), row.layers = int(clip(layers, 1, 1 << 30));
  return row;
}

// The rows from `item` on, as many as GROUPS vectors hold, for the tracks of (mass, corner) templates.
// A row that begins after all have left the band gets no layers.
RS_FN void box_rows(int item, int n, const int* edges, const double* corners, int n_masses, int n_corners,
                    float tranche, float f_max, const Resolution& resolution, Row* rows) {
  const int count = smaller(GROUPS * LANES, n - item), groups = (count + LANES - 1) / LANES;
  D times[GROUPS] = {};
  for (int i = 0; i < groups * LANES; ++i) {
    const int* edge = edges + item + smaller(i, count - 1);
    set(times[i / LANES], i % LANES, 0.5 * (edge[0] + edge[1]) * tranche);
  }
  Reach reach[GROUPS][MOST_MASSES], all[GROUPS];
  F last = {};
  for (int corner = 0; corner < n_masses * n_corners; ++corner) {
    Chirp chirp;
    chirp.start(corners + corner * COLUMNS);
    const F end = higher(chirp.time_at(f_max), every(1));
    last = higher(last, end);
    for (int g = 0; g < groups; ++g) {
      const D t = to_double(lower(to_float(times[g]), end));
      const Emission emitted = chirp.at(t, chirp.guess(t, 1000));
      reach[g][corner / n_corners].include(to_float(emitted.f), emitted.rate);
      all[g].include(to_float(emitted.f), emitted.rate);
    }
  }
  for (int g = 0; g < groups; ++g) {
    const F per_rate = fdot_per_rate(all[g].f_high);
    for (int lane = 0, i = item + g * LANES; lane < LANES && i < n; ++lane, ++i) {
      const double length = edges[i + 1] - edges[i];
      Row row = box_of(reach[g], n_masses, all[g], per_rate, lane, length * tranche, length == 1, resolution);
      row.middle = edges[i] + length / 2, row.length = length;
      if (double(edges[i]) * tranche >= get(last, 0)) row.layers = 0;
      rows[i] = row;
    }
  }
}

// Seconds over which a cubic follows the phase of a row's fastest track: see raysearch/statistic/knots.py.
RS_FN float smooth_span(const Row& row) {
  const float life = 3 * row.top_f / (8 * row.top_fdot);
  return fminf(0.85f * sqrtf(life * sqrtf(life / row.top_f)), FREQUENCY_STEP / row.top_fdot);
}

// Seconds between knots. They are closer at high frequency, where the antenna pattern has more lobes.
RS_FN float longest_between_knots(const Row& row, float spacing) {
  return fminf(spacing / (1 + float(PI / 2 * ARM) * row.top_f), smooth_span(row));
}

// Seconds of a block that is so short that it loses next to nothing, with one layer for all its tracks.
RS_FN float longest_short_block(const Row& row) {
  const float rates = row.layers / row.layer_scale, fdots = row.top_fdot * rates / (row.rate + rates);
  return fminf(fminf(SHORT_BLOCK, smooth_span(row) / 3), sqrtf(fminf(10 / row.top_fdot, SHORT_CHIRP_STEP / fdots)));
}

// Cuts n rows into stretches in which share(row) adds up to about 1. Calls keep(number, row) for the
// first row of each, and then for n, and returns how many calls that makes. A cut comes `early`
// rows before the one that passes a whole number. `passes` has room for n marks.
template <class Share, class Keep>
RS_FN int cut_rows(int n, int early, int* passes, Share share, Keep keep) {
  running_sum<LAYOUT_THREADS>(n, share, [&](int i, double before, double own) { passes[i] = floor(before + own) > floor(before); });
  const auto begins = [&](int i) { return i == 0 || i == n || (i + early < n && passes[i + early]); };
  return running_sum<LAYOUT_THREADS>(n + 1, begins, [&](int i, double number, double own) { if (own) keep(int(number), i); });
}
