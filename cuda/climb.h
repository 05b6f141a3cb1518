// Υ near a point, without further waveforms: its overlaps with the data are kept row by row, and
// a step only turns their phases. That makes a value and its gradient some fifty times cheaper.
#pragma once

#include "metric.h"
#include "orientation.h"
#include "table.h"

constexpr int FREE = AXES - CHI;  // the coordinates that move, from CHI on
constexpr int FIELDS = 3 + FREE;  // numbers that are kept for each point and row
constexpr int TOGETHER = LANES > 1 ? LANES : 32;  // points whose numbers lie side by side
constexpr int CORRECTIONS = 2;                // see `arrive`
constexpr float LONGEST_STEP = 0.7f;              // in the unit metric
constexpr float FAINTEST = 20;                    // a peak is taken to stand this high, at least

// The kept numbers of LANES points. A row's are first its overlaps with h_plus and h_cross and
// their norms. Those of a part, which is a few rows, then take their place.
struct Kept {
  enum { RE, IM, NORM, SLOPES };
  float* at;

  RS_FN Kept(float* all, int n_rows, int item)
      : at(all + 1LL * (item - item % TOGETHER) * n_rows * FIELDS + item % TOGETHER) {}
  RS_FN Loose& operator()(int row, int field) const { return *(Loose*)(at + (row * FIELDS + field) * TOGETHER); }

  RS_FN void store(int row, const BestOrientation::Segment& s) const {
    const F fields[] = {s.overlap[0].re, s.overlap[0].im, s.overlap[1].re, s.overlap[1].im,
                        s.norm.plus, s.norm.cross, s.norm.mixed.re, s.norm.mixed.im};
    RS_UNROLL for (int i = 0; i < 8; ++i) (*this)(row, i) = fields[i];
  }
  RS_FN BestOrientation::Segment sum(int first, int end) const {
    BestOrientation::Segment s = {};
    for (int row = first; row < end; ++row) {
      const Kept& k = *this;
      s += {{{k(row, 0), k(row, 1)}, {k(row, 2), k(row, 3)}}, {k(row, 4), k(row, 5), {k(row, 6), k(row, 7)}}};
    }
    return s;
  }
};

using Steps = F[FREE];

// LANES points. Each of their segments has `per_segment` parts, which share the rows evenly.
struct Climber {
  const Chart& chart;
  Mission mission;
  Kept kept;
  const Row* rows;
  int n_rows, n_segments, per_segment;
  Point own[LANES];
  Inspiral own_track;
  D mass;
  Steps mass_slopes;      // of the chirp mass, as the slopes of the phase
  F end;                  // s: when that leaves the band
  F per_norm;             // from a part's norm to its weight in the metric of cycles
  F noise;                // the mean of Υ in noise
  Steps origin;           // of X and Y
  Steps lowest, highest;  // the moves that CHI, PN and E2 may make, in units of their ranges
  F axes[FREE][FREE];     // as `Axes`, for the metric that this signal has

  // A part's first row, and its middle in seconds.
  RS_FN int edge(int part) const { return unsigned(part * n_rows) / unsigned(n_segments * per_segment); }
  RS_FN double middle(int part) const {
    const Row &head = rows[edge(part)], &last = rows[edge(part + 1) - 1];
    return (head.middle - head.length / 2 + last.middle + last.length / 2) / 2 * mission.tranche;
  }

  // From the points `first` on, up to the last of n.
  RS_FN void prepare(const Point* points, int first, int n) {
    for (int lane = 0; lane < LANES; ++lane) {
      const Point& p = own[lane] = points[smaller(first + lane, n - 1)];
      for (int i = CHI; i <= E2; ++i) {
        set(lowest[i - CHI], lane, (chart.least(i) - p[i]) / chart.range(i, p));
        set(highest[i - CHI], lane, (chart.most(i) - p[i]) / chart.range(i, p));
      }
      set(origin[X - CHI], lane, p[X]), set(origin[Y - CHI], lane, p[Y]);
    }
    merge(), differentiate(), normalise();
  }

  // Project the rows on the orientation that fits best, and merge them into parts.
  RS_CALLED void merge() {
    BestOrientation sums = {};
    noise = F{};
    for (int s = 0; s < n_segments; ++s) {
      auto segment = kept.sum(edge(s * per_segment), edge((s + 1) * per_segment));
      noise = noise + (segment.norm.plus > 0.0f ? every(2) : F{});
      sums.close(segment, every(1));
    }
    Complex c[2];
    sums.best_weights(c);
    const Complex both = conjugate(c[0]) * c[1];
    for (int i = 0; i < n_segments * per_segment; ++i) {
      const auto part = kept.sum(edge(i), edge(i + 1));
      const Complex overlap = conjugate(c[0]) * part.overlap[0] + conjugate(c[1]) * part.overlap[1];
      const F norm = squared(c[0]) * part.norm.plus + squared(c[1]) * part.norm.cross + 2.0f * (both * part.norm.mixed).re;
      kept(i, Kept::RE) = overlap.re, kept(i, Kept::IM) = overlap.im, kept(i, Kept::NORM) = higher(norm, F{});
    }
  }

  // The track of point_at(lane). Gives its chirp mass.
  template <class PointAt>
  RS_FN D start(Inspiral& track, PointAt point_at) const {
    D columns[COLUMNS] = {};
    for (int lane = 0; lane < LANES; ++lane) {
      double t[COLUMNS] = {};
      chart.shape_of(point_at(lane), t);
      for (int c = 0; c < COLUMNS; ++c) set(columns[c], lane, t[c]);
    }
    solve(track, columns);
    return columns[CHIRP_MASS];
  }
  RS_CALLED void solve(Inspiral& track, D (&columns)[COLUMNS]) const { chart.mass_of(columns), track.start(columns); }

  // At this time, or where the points' own tracks leave the band.
  RS_CALLED Emission emission(const Inspiral& track, double time) const {
    const D t = to_double(lower(every(time), end));
    return track.at(t, track.guess(t, 1000));
  }

  // The phase's slopes in each part, in cycles over each coordinate's range.
  RS_FN void differentiate() {
    Inspiral tracks[N_SHAPING];
    D per_step[N_SHAPING], firsts[N_SHAPING];  // the first difference is taken out, so that floats hold the rest
    mass = start(own_track, [&](int lane) { return own[lane]; });
    end = higher(own_track.time_at(mission.f_max), F{});
    for (int k = 0; k < N_SHAPING; ++k) {
      const D moved_mass = start(tracks[k], [&](int lane) {
        Point p = own[lane];
        const double step = slope_step(chart, p, shaping(k), mission.span(p));
        set(per_step[k], lane, chart.range(shaping(k), p) / step), p[shaping(k)] += step;
        return p;
      });
      mass_slopes[shaping(k) - CHI] = to_float((moved_mass - mass) * per_step[k]);
    }
    for (int i = 0; i < n_segments * per_segment; ++i) {
      const double time = middle(i);
      const Emission base = emission(own_track, time);
      for (int k = 0; k < N_SHAPING; ++k) {
        const D cycles = emission(tracks[k], time).cycles - base.cycles;
        if (i == 0) firsts[k] = cycles;
        kept(i, Kept::SLOPES + shaping(k) - CHI) = to_float((cycles - firsts[k]) * per_step[k]);
      }
      for (int axis = X; axis <= Y; ++axis)
        kept(i, Kept::SLOPES + axis - CHI) = to_float(base.f * mission.position(time, axis - X));
    }
  }

  // Make the slopes orthonormal, by Gram and Schmidt's method, with the stiffest first. `axes` is
  // left in units of the ranges. Each segment has a phase of its own, so its mean is taken out.
  RS_CALLED void normalise() {
    const int n_parts = n_segments * per_segment;
    F total = every(TINY);
    for (int first = 0; first < n_parts; first += per_segment) {
      F norm = every(TINY);
      Steps mean = {};
      for (int i = first; i < first + per_segment; ++i) norm = norm + kept(i, Kept::NORM);
      for (int i = first; i < first + per_segment; ++i)
        RS_UNROLL for (int k = 0; k < FREE; ++k) mean[k] = mean[k] + kept(i, Kept::NORM) / norm * kept(i, Kept::SLOPES + k);
      for (int i = first; i < first + per_segment; ++i)
        RS_UNROLL for (int k = 0; k < FREE; ++k) kept(i, Kept::SLOPES + k) -= mean[k];
      total = total + norm;
    }
    per_norm = float(4 * PI * PI) / higher(total, every(1e-20f));
    for (int i = 0; i < FREE; ++i)
      for (int k = 0; k < FREE; ++k) axes[i][k] = every(i == k);
    for (int k = FREE - 1; k >= 0; --k) {
      Steps shares = {};
      for (int i = 0; i < n_parts; ++i) {
        const F weighted = kept(i, Kept::NORM) * per_norm * kept(i, Kept::SLOPES + k);
        RS_UNROLL for (int j = 0; j < FREE; ++j) shares[j] = shares[j] + weighted * kept(i, Kept::SLOPES + j);
      }
      for (int j = 0; j <= k; ++j)
        for (int i = k; i < FREE; ++i) shares[j] = shares[j] + float(PRIOR) * axes[i][k] * axes[i][j];
      const F scale = 1.0f / square_root(shares[k]);
      for (int j = 0; j < k; ++j) shares[j] = shares[j] * scale;
      const auto reduce = [&](auto column) {
        column(k) *= scale;
        for (int j = 0; j < k; ++j) column(j) -= shares[j] * column(k);
      };
      for (int i = 0; i < n_parts; ++i) reduce([&](int j) -> Loose& { return kept(i, Kept::SLOPES + j); });
      for (int i = k; i < FREE; ++i) reduce([&](int j) -> Loose& { return axes[i][j]; });
      reduce([&](int j) -> Loose& { return mass_slopes[j]; });
    }
  }

  // Υ above the mean of noise at these steps, and its gradient.
  RS_CALLED F measure(const Steps& steps, Steps& gradient) const {
    F value = -noise;
    RS_UNROLL for (int k = 0; k < FREE; ++k) gradient[k] = F{};
    for (int first = 0; first < n_segments * per_segment; first += per_segment) {
      Complex sum = {}, moments[FREE] = {};
      F norm = every(TINY);
      for (int i = first; i < first + per_segment; ++i) {
        F cycles = {};
        RS_UNROLL for (int k = 0; k < FREE; ++k) cycles = cycles + steps[k] * kept(i, Kept::SLOPES + k);
        const Complex turned = conjugate(rough_turn(cycles)) * Complex{kept(i, Kept::RE), kept(i, Kept::IM)};
        sum = sum + turned, norm = norm + kept(i, Kept::NORM);
        RS_UNROLL for (int k = 0; k < FREE; ++k) moments[k] = moments[k] + turned * kept(i, Kept::SLOPES + k);
      }
      const Complex amplitude = sum * (1.0f / norm);
      value = value + amplitude.re * sum.re + amplitude.im * sum.im;
      RS_UNROLL for (int k = 0; k < FREE; ++k)
        gradient[k] = gradient[k] + float(4 * PI) * (amplitude.re * moments[k].im - amplitude.im * moments[k].re);
    }
    return value;
  }

  // How far these steps move a coordinate, in units of its range.
  RS_FN F moved(int i, const Steps& steps) const {
    F sum = {};
    for (int k = 0; k <= i; ++k) sum = sum + axes[i][k] * steps[k];
    return sum;
  }

  RS_FN F mass_gained(const Steps& steps) const {
    F sum = {};
    RS_UNROLL for (int k = 0; k < FREE; ++k) sum = sum + mass_slopes[k] * steps[k];
    return sum;
  }

  // Bring the steps within the bounds: first by the shortest way from each, then exactly. Without
  // any steps, the chirp mass is taken to be `base`.
  RS_CALLED void confine(Steps& steps, D base) const {
    const F lightest = to_float(chart.low[CHIRP_MASS] - base), heaviest = to_float(chart.high[CHIRP_MASS] - base);
    const auto overweight = [&] {
      const F gained = mass_gained(steps);
      return gained - lower(higher(gained, lightest), heaviest);
    };
    constexpr int SKY = X - CHI;
    const auto excess = [&](int i) {
      const F at = moved(i, steps);
      return at - lower(higher(at, lowest[i]), highest[i]);
    };
    for (int sweep = 0; sweep < 2; ++sweep) {
      const F heavier = overweight() / (mass_gained(mass_slopes) + TINY);
      RS_UNROLL for (int k = 0; k < FREE; ++k) steps[k] = steps[k] - heavier * mass_slopes[k];
      RS_UNROLL for (int i = 0; i < SKY; ++i) {
        F length = every(TINY);
        for (int k = 0; k <= i; ++k) length = length + axes[i][k] * axes[i][k];
        const F back = excess(i) / length;
        for (int k = 0; k <= i; ++k) steps[k] = steps[k] - back * axes[i][k];
      }
    }
    RS_UNROLL for (int i = 0; i < SKY; ++i) steps[i] = steps[i] - excess(i) / axes[i][i];
    const F x = origin[SKY] + moved(SKY, steps), y = origin[SKY + 1] + moved(SKY + 1, steps);
    const F shrink = 1.0f / higher(square_root(x * x + y * y), every(1));
    steps[SKY] = steps[SKY] + (shrink - 1.0f) * x / axes[SKY][SKY];
    steps[SKY + 1] = steps[SKY + 1] + (shrink * y - origin[SKY + 1] - moved(SKY + 1, steps)) / axes[SKY + 1][SKY + 1];
    steps[FDOT - CHI] = steps[FDOT - CHI] - overweight() / (mass_slopes[FDOT - CHI] + TINY);
  }

  // Newton's method, for a peak that has the metric's shape. It keeps the best place so far.
  RS_FN void ascend(Steps& steps, int iterations, Steps& best, F& best_value) const {
    for (int iteration = 0; iteration < iterations; ++iteration) {
      Steps gradient;
      confine(steps, mass);
      const F value = measure(steps, gradient);
      F length = every(TINY);
      RS_UNROLL for (int k = 0; k < FREE; ++k)
        best[k] = value > best_value ? steps[k] : best[k], length = length + gradient[k] * gradient[k];
      best_value = higher(value, best_value);
      const F rate = lower(0.5f / higher(value + 0.2f * noise, every(FAINTEST)), LONGEST_STEP / square_root(length));
      RS_UNROLL for (int k = 0; k < FREE; ++k) steps[k] = steps[k] + rate * gradient[k];
    }
  }

  // The points whose true phases come closest to those that `target` stands for. Over the whole
  // range of spin or mass ratio, a merger's phase is off its straight line by radians.
  RS_FN void arrive(const Steps& target, Point (&points)[LANES]) const {
    Steps steps, moves;
    for (int k = 0; k < FREE; ++k) steps[k] = target[k];
    for (int round = 0;; ++round) {
      for (int i = 0; i < FREE; ++i) moves[i] = moved(i, steps);
      for (int lane = 0; lane < LANES; ++lane) {
        Point& p = points[lane] = own[lane];
        for (int i = CHI; i < AXES; ++i) p[i] += chart.range(i, own[lane]) * get(moves[i - CHI], lane);
        chart.confine(p);
      }
      if (round == CORRECTIONS) return;
      Inspiral track;
      const D base = start(track, [&](int lane) { return points[lane]; }) - to_double(mass_gained(steps));
      D constant = {};
      for (int i = 0; i < n_segments * per_segment; ++i) {
        const double time = middle(i);
        const Emission there = emission(track, time);
        D cycles = there.cycles - emission(own_track, time).cycles;
        for (int axis = 0; axis < 2; ++axis) cycles += there.f * mission.position(time, axis) * to_double(moves[X - CHI + axis]);
        if (i % per_segment == 0) constant = cycles;
        F miss = to_float(cycles - constant);
        RS_UNROLL for (int k = 0; k < FREE; ++k) miss = miss - target[k] * kept(i, Kept::SLOPES + k);
        miss = miss * kept(i, Kept::NORM) * per_norm;
        RS_UNROLL for (int k = 0; k < FREE; ++k) steps[k] = steps[k] - miss * kept(i, Kept::SLOPES + k);
      }
      confine(steps, base);
    }
  }
};
