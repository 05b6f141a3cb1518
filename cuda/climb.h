// Υ near a point, without further waveforms: its overlaps with the data are kept row by row, and
// a step only turns their phases. That makes a value and its gradient some fifty times cheaper.
#pragma once

#include "metric.h"
#include "orientation.h"
#include "table.h"

constexpr int FREE = AXES - CHI;      // the coordinates that move, from CHI on
constexpr int CORRECTIONS = 2;        // see `arrive`
constexpr float LONGEST_STEP = 0.7f;  // in the unit metric
constexpr float FAINTEST = 20;        // a peak is taken to stand this high, at least

// What is kept of each row: the overlaps with h_plus and h_cross, and their norms. A part is a few
// rows at the best orientation: its overlap, its norm, and the slopes of its phase.
constexpr int ROW_FIELDS = 8, PART_FIELDS = 10, NODE_FIELDS = 11;
enum { RE, IM, NORM, SLOPES };
static_assert(PART_FIELDS == SLOPES + FREE);
// Phases are computed only in the middles of some parts, the nodes, and are cubics between those. A node
// has the track's frequency, and for each moved track the cycles and the frequency that it has gained.
enum { TRACK_F, GAINS };
static_assert(NODE_FIELDS == GAINS + 2 * N_SHAPING);

// So many fields for each of `count` rows or parts, for LANES points. What is read at the same
// time lies side by side: on a CPU the points, and on a GPU the rows.
template <int FIELDS>
struct Kept {
  float* at;
  int count;

  RS_FN Loose& operator()(int index, int field) const {
    return *(Loose*)(at + (LANES > 1 ? (index * FIELDS + field) * LANES : field * count + index));
  }
};

struct Overlaps {
  Kept<ROW_FIELDS> kept;

  RS_FN void store(int row, const BestOrientation::Segment& s) const {
    const F fields[] = {s.overlap[0].re, s.overlap[0].im, s.overlap[1].re, s.overlap[1].im,
                        s.norm.plus, s.norm.cross, s.norm.mixed.re, s.norm.mixed.im};
    RS_UNROLL for (int i = 0; i < ROW_FIELDS; ++i) kept(row, i) = fields[i];
  }
  // Over the rows from `first` to `end`, which the members of a crew share.
  RS_FN BestOrientation::Segment sum(int first, int end, int place = 0, int crew = 1) const {
    F s[ROW_FIELDS] = {};
    for (int row = first + place; row < end; row += crew)
      RS_UNROLL for (int i = 0; i < ROW_FIELDS; ++i) s[i] = s[i] + kept(row, i);
    add_up(s, crew);
    return {{{s[0], s[1]}, {s[2], s[3]}}, {s[4], s[5], {s[6], s[7]}}};
  }
};

using Steps = F[FREE];

// LANES points. Each of their segments has `per_segment` parts, which share the rows evenly. A
// small team shares one climber, and all its members call each method.
struct Climber {
  const Chart* chart;
  Mission mission;
  const Row* rows;
  int n_rows, n_segments, per_segment, per_node;
  Kept<PART_FIELDS> parts;
  Kept<NODE_FIELDS> nodes;
  float* places;  // (part, 3): its middle, and LISA's x and y then, all in seconds

  Point own[LANES], peaks[LANES];
  Chirp tracks[N_SHAPING + 1];  // with each coordinate moved, and UNMOVED
  D masses[N_SHAPING + 1];         // their chirp masses
  D first_cycles[N_SHAPING + 1];   // their phases at the first node
  D per_step[N_SHAPING];           // from the move to the coordinate's whole range
  Steps mass_slopes;               // of the chirp mass, as the slopes of the phase
  F end;                           // s: when the unmoved track leaves the band
  F per_norm;                      // from a part's norm to its weight in the metric of cycles
  F noise;                         // the mean of Υ in noise
  Steps origin;                    // of X and Y
  Steps lowest, highest;           // the moves that CHI, PN and E2 may make, in units of their ranges
  F axes[FREE][FREE];              // as `Axes`, for the metric that this signal has

  // Calls work(first, end) with the parts of each segment that this member's crew takes. A crew
  // that has run out of segments gets an empty one, since all must join in `add_up`.
  template <class Work>
  RS_FN void each_segment(const Crews& crews, Work work) const {
    for (int turn = 0; turn < n_segments; turn += crews.count) {
      const int segment = turn + crews.own();
      work(smaller(segment, n_segments) * per_segment, smaller(segment + 1, n_segments) * per_segment);
    }
  }

  // A part's first row.
  RS_FN int edge(int part) const { return unsigned(part * n_rows) / unsigned(n_segments * per_segment); }

  RS_FN float lisa(int part, int axis) const { return places[3 * part + 1 + axis]; }
  RS_FN void place_parts() const {
    RS_SHARE(part, parts.count) {
      const Row &head = rows[edge(part)], &last = rows[edge(part + 1) - 1];
      const float middle = (head.middle - head.length / 2 + last.middle + last.length / 2) / 2 * mission.tranche;
      places[3 * part] = middle;
      RS_UNROLL for (int axis = 0; axis < 2; ++axis) places[3 * part + 1 + axis] = mission.position(middle, axis);
    }
  }

  // From the points `first` on, up to the last of n.
  RS_FN void prepare(const Point* points, int first, int n, const Overlaps& overlaps) {
    RS_SHARE(lane, LANES) {
      const Point& p = own[lane] = points[smaller(first + lane, n - 1)];
      for (int i = CHI; i <= E2; ++i) {
        set(lowest[i - CHI], lane, (chart->least(i) - p[i]) / chart->range(i, p));
        set(highest[i - CHI], lane, (chart->most(i) - p[i]) / chart->range(i, p));
      }
      set(origin[X - CHI], lane, p[X]), set(origin[Y - CHI], lane, p[Y]);
      for (int axis = X; axis <= Y; ++axis) set(mass_slopes[axis - CHI], lane, 0);
    }
    merge(overlaps), team_wait();
    differentiate(), team_wait();
    centre(), team_wait();
    normalise(), team_wait();
  }

  // Project the rows on the orientation that fits best, and merge them into parts.
  RS_CALLED void merge(const Overlaps overlaps) {
    const Crews crews(n_segments);
    BestOrientation sums = {};
    F mean = {};
    each_segment(crews, [&](int first, int end) {
      auto segment = overlaps.sum(edge(first), edge(end), crews.place(), crews.size);
      if (crews.place() > 0) return;
      mean = mean + (segment.norm.plus > 0.0f ? every(2) : F{});
      sums.close(segment, every(1));
    });
    F all[] = {sums.x.plus, sums.x.cross, sums.x.mixed.re, sums.x.mixed.im,
               sums.m.plus, sums.m.cross, sums.m.mixed.re, sums.m.mixed.im, mean};
    add_up(all);
    sums.x = {all[0], all[1], {all[2], all[3]}}, sums.m = {all[4], all[5], {all[6], all[7]}};
    if (leads()) noise = all[8];
    Complex c[2];
    sums.best_weights(c);
    const Complex both = conjugate(c[0]) * c[1];
    RS_SHARE(i, n_segments * per_segment) {
      const auto part = overlaps.sum(edge(i), edge(i + 1));
      const Complex overlap = conjugate(c[0]) * part.overlap[0] + conjugate(c[1]) * part.overlap[1];
      const F norm = squared(c[0]) * part.norm.plus + squared(c[1]) * part.norm.cross + 2.0f * (both * part.norm.mixed).re;
      parts(i, RE) = overlap.re, parts(i, IM) = overlap.im, parts(i, NORM) = higher(norm, F{});
    }
  }

  // The track of point_at(lane). Gives its chirp mass.
  template <class PointAt>
  RS_FN D start(Chirp& track, PointAt point_at) const {
    D columns[COLUMNS];
    chart->columns_of(point_at, columns);
    begin(track, columns);
    return columns[CHIRP_MASS];
  }
  RS_CALLED static void begin(Chirp& track, D (&columns)[COLUMNS]) { track.start(columns); }

  // A part's middle, or the time when the points' own tracks leave the band.
  RS_FN F time_of(int part) const { return lower(every(places[3 * part]), end); }
  RS_FN F node_time(int node) const { return time_of(smaller(node * per_node, parts.count - 1)); }

  RS_CALLED Emission emission(const Chirp& track, int node) const {
    const D t = to_double(node_time(node));
    return track.at(t, track.guess(t, 1000));
  }

  // At the nodes, what the first COUNT tracks have gained on the unmoved one, each times scale(k). The
  // gain at the first node is taken out, so that floats hold the rest.
  template <int COUNT, class Scale>
  RS_FN void compare_tracks(Scale scale) {
    RS_SHARE(k, COUNT) first_cycles[k] = emission(tracks[k], 0).cycles;
    team_wait();
    RS_SHARE(node, nodes.count) {
      const Emission base = emission(tracks[UNMOVED], node);
      nodes(node, TRACK_F) = to_float(base.f);
      for (int k = 0; k < COUNT; ++k) {
        const Emission moved = emission(tracks[k], node);
        nodes(node, GAINS + 2 * k) = to_float((moved.cycles - base.cycles - (first_cycles[k] - first_cycles[UNMOVED])) * scale(k));
        nodes(node, GAINS + 2 * k + 1) = to_float((moved.f - base.f) * scale(k));
      }
    }
    team_wait();
  }

  // Hermite's cubic from the nodes on either side of a part.
  struct Between {
    const Kept<NODE_FIELDS>& nodes;
    int before, after;
    F share, of_rise, of_early, of_late;

    RS_FN F f() const { return nodes(before, TRACK_F) + share * (nodes(after, TRACK_F) - nodes(before, TRACK_F)); }
    RS_FN F cycles_gained(int k) const {
      const int value = GAINS + 2 * k;
      return nodes(before, value) + (of_rise * (nodes(after, value) - nodes(before, value)) +
                                     of_early * nodes(before, value + 1) + of_late * nodes(after, value + 1));
    }
  };
  RS_FN Between between(int part) const {
    const int before = unsigned(part) / unsigned(per_node), after = smaller(before + 1, nodes.count - 1);
    const F start = node_time(before), t = time_of(part) - start, s = t / (node_time(after) - start + TINY);
    return {nodes, before, after, s, s * s * (3.0f - 2.0f * s), t * (1.0f - s) * (1.0f - s), t * s * (s - 1.0f)};
  }

  // The phase's slopes in each part, in cycles over each coordinate's range.
  RS_FN void differentiate() {
    RS_SHARE(k, N_SHAPING + 1) {
      masses[k] = start(tracks[k], [&](int lane) {
        Point p = own[lane];
        if (k == UNMOVED) return p;
        const double step = slope_step(*chart, p, shaping(k), mission.span(p));
        set(per_step[k], lane, chart->range(shaping(k), p) / step), p[shaping(k)] += step;
        return p;
      });
      if (k == UNMOVED) {
        end = higher(tracks[k].time_at(mission.f_max), F{});
        first_cycles[k] = emission(tracks[k], 0).cycles;
      }
    }
    team_wait();
    RS_SHARE(k, N_SHAPING) mass_slopes[shaping(k) - CHI] = to_float((masses[k] - masses[UNMOVED]) * per_step[k]);
    compare_tracks<N_SHAPING>([&](int k) { return per_step[k]; });
    RS_SHARE(i, parts.count) {
      const Between at = between(i);
      RS_UNROLL for (int k = 0; k < N_SHAPING; ++k) parts(i, SLOPES + shaping(k) - CHI) = at.cycles_gained(k);
      RS_UNROLL for (int axis = X; axis <= Y; ++axis) parts(i, SLOPES + axis - CHI) = at.f() * lisa(i, axis - X);
    }
  }

  // Each segment has a phase of its own, so the slopes lose their mean in it.
  RS_CALLED void centre() {
    const Crews crews(n_segments);
    F total[] = {every(TINY)};
    each_segment(crews, [&](int first, int end) {
      F norm[] = {every(TINY)};
      Steps mean = {};
      first += crews.place();
      for (int i = first; i < end; i += crews.size) norm[0] = norm[0] + parts(i, NORM);
      add_up(norm, crews.size);
      for (int i = first; i < end; i += crews.size)
        RS_UNROLL for (int k = 0; k < FREE; ++k) mean[k] = mean[k] + parts(i, NORM) / norm[0] * parts(i, SLOPES + k);
      add_up(mean, crews.size);
      for (int i = first; i < end; i += crews.size)
        RS_UNROLL for (int k = 0; k < FREE; ++k) parts(i, SLOPES + k) -= mean[k];
      if (crews.place() == 0) total[0] = total[0] + norm[0];
    });
    add_up(total);
    if (leads()) per_norm = float(4 * PI * PI) / higher(total[0], every(1e-20f));
  }

  // Make the slopes orthonormal, by Gram and Schmidt's method, with the stiffest first. `axes` is
  // left in units of the ranges. Only the leader touches it.
  RS_CALLED void normalise() {
    const int n_parts = n_segments * per_segment;
    for (int i = 0; leads() && i < FREE; ++i)
      for (int k = 0; k < FREE; ++k) axes[i][k] = every(i == k);
    for (int k = FREE - 1; k >= 0; --k) {
      Steps shares = {};
      RS_SHARE(i, n_parts) {
        const F weighted = parts(i, NORM) * per_norm * parts(i, SLOPES + k);
        RS_UNROLL for (int j = 0; j < FREE; ++j) shares[j] = shares[j] + weighted * parts(i, SLOPES + j);
      }
      for (int i = k; leads() && i < FREE; ++i)
        RS_UNROLL for (int j = 0; j < FREE; ++j) shares[j] = shares[j] + float(PRIOR) * axes[i][k] * axes[i][j];
      add_up(shares);
      const F scale = 1.0f / square_root(shares[k]);
      RS_UNROLL for (int j = 0; j < FREE; ++j) shares[j] = shares[j] * scale;
      const auto reduce = [&](auto column) {
        const F unit = column(k) *= scale;
        RS_UNROLL for (int j = 0; j < FREE; ++j) if (j < k) column(j) -= shares[j] * unit;
      };
      RS_SHARE(i, n_parts) reduce([&](int j) -> Loose& { return parts(i, SLOPES + j); });
      if (!leads()) continue;
      for (int i = k; i < FREE; ++i) reduce([&](int j) -> Loose& { return axes[i][j]; });
      reduce([&](int j) -> Loose& { return mass_slopes[j]; });
    }
  }

  // Υ above the mean of noise at these steps, and its gradient. So many members share the work.
  RS_CALLED F measure(const Steps& steps, Steps& gradient, int members) const {
    const Crews crews(n_segments, members);
    F total[FREE + 1] = {};  // the gradient, and then Υ
    if (crews.own() == 0 && crews.place() == 0) total[FREE] = -noise;
    each_segment(crews, [&](int first, int end) {
      Complex sum = {}, moments[FREE] = {};
      F norm = every(TINY);
      for (int i = first + crews.place(); i < end; i += crews.size) {
        F cycles = {};
        RS_UNROLL for (int k = 0; k < FREE; ++k) cycles = cycles + steps[k] * parts(i, SLOPES + k);
        const Complex turned = conjugate(rough_turn(cycles)) * Complex{parts(i, RE), parts(i, IM)};
        sum = sum + turned, norm = norm + parts(i, NORM);
        RS_UNROLL for (int k = 0; k < FREE; ++k) moments[k] = moments[k] + turned * parts(i, SLOPES + k);
      }
      F whole[] = {sum.re, sum.im, norm};
      add_up(whole, crews.size);
      const Complex amplitude = Complex{whole[0], whole[1]} * (1.0f / whole[2]);
      total[FREE] = total[FREE] + amplitude.re * sum.re + amplitude.im * sum.im;
      RS_UNROLL for (int k = 0; k < FREE; ++k)
        total[k] = total[k] + float(4 * PI) * (amplitude.re * moments[k].im - amplitude.im * moments[k].re);
    });
    add_up(total, crews.size * crews.count);
    RS_UNROLL for (int k = 0; k < FREE; ++k) gradient[k] = total[k];
    return total[FREE];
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
    const F lightest = to_float(chart->low[CHIRP_MASS] - base), heaviest = to_float(chart->high[CHIRP_MASS] - base);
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
  RS_FN void ascend(Steps& steps, int iterations, int members, Steps& best, F& best_value) const {
    for (int iteration = 0; iteration < iterations; ++iteration) {
      Steps gradient;
      confine(steps, masses[UNMOVED]);
      const F value = measure(steps, gradient, members);
      F length = every(TINY);
      RS_UNROLL for (int k = 0; k < FREE; ++k)
        best[k] = value > best_value ? steps[k] : best[k], length = length + gradient[k] * gradient[k];
      best_value = higher(value, best_value);
      const F rate = lower(0.5f / higher(value + 0.2f * noise, every(FAINTEST)), LONGEST_STEP / square_root(length));
      RS_UNROLL for (int k = 0; k < FREE; ++k) steps[k] = steps[k] + rate * gradient[k];
    }
  }

  // The highest peak that is reached from the points themselves, or from the steps drawn(start,
  // lane, axis) for the other starts. Each crew takes a start. Gives its Υ above the mean of noise.
  template <class Drawn>
  RS_FN F best_peak(int n_starts, int iterations, Steps& best, Drawn drawn) const {
    const Crews crews(n_starts);
    Steps steps = {};
    F value = every(-3e38f);
    RS_UNROLL for (int k = 0; k < FREE; ++k) best[k] = F{};
    for (int turn = 0; turn < n_starts; turn += crews.count) {
      const int start = smaller(turn + crews.own(), n_starts - 1);
      for (int lane = 0; start > 0 && lane < LANES; ++lane)
        RS_UNROLL for (int k = 0; k < FREE; ++k) set(steps[k], lane, drawn(start, lane, k));
      ascend(steps, iterations, crews.size, best, value);
    }
    for (int bit = crews.size; bit < SMALL_TEAM; bit *= 2) {  // of equal peaks, all take the lower crew's
      const F other = exchange(value, bit);
      const I takes = member() & bit ? other >= value : other > value;
      RS_UNROLL for (int k = 0; k < FREE; ++k) {
        const F theirs = exchange(best[k], bit);
        best[k] = takes ? theirs : best[k];
      }
      value = takes ? other : value;
    }
    RS_UNROLL for (int k = 0; k < FREE; ++k) steps[k] = best[k];
    ascend(steps, iterations, SMALL_TEAM, best, value);
    return value;
  }

  // Sets `peaks` to the points whose true phases come closest to those that `target` stands for. Over
  // the whole range of spin or mass ratio, a merger's phase is off its straight line by radians.
  RS_FN void arrive(const Steps& target) {
    const Crews crews(n_segments);
    Steps steps, moves;
    RS_UNROLL for (int k = 0; k < FREE; ++k) steps[k] = target[k];
    for (int round = 0;; ++round) {
      RS_UNROLL for (int i = 0; i < FREE; ++i) moves[i] = moved(i, steps);
      RS_SHARE(lane, LANES) {
        Point& p = peaks[lane] = own[lane];
        for (int i = CHI; i < AXES; ++i) p[i] += chart->range(i, own[lane]) * get(moves[i - CHI], lane);
        chart->confine(p);
      }
      if (round == CORRECTIONS) return;
      if (leads()) masses[0] = start(tracks[0], [&](int lane) { return peaks[lane]; });
      team_wait();
      const D base = masses[0] - to_double(mass_gained(steps));
      compare_tracks<1>([](int) { return 1.0; });
      const auto cycles_gained = [&](int part) {
        const Between at = between(part);
        return at.cycles_gained(0) + at.f() * (lisa(part, 0) * moves[X - CHI] + lisa(part, 1) * moves[Y - CHI]);
      };
      RS_UNROLL for (int k = 0; k < FREE; ++k) steps[k] = leads() ? steps[k] : F{};  // the others add their corrections
      each_segment(crews, [&](int first, int end) {
        if (first == end) return;
        const F constant = cycles_gained(first);
        for (int i = first + crews.place(); i < end; i += crews.size) {
          F miss = cycles_gained(i) - constant;
          RS_UNROLL for (int k = 0; k < FREE; ++k) miss = miss - target[k] * parts(i, SLOPES + k);
          miss = miss * parts(i, NORM) * per_norm;
          RS_UNROLL for (int k = 0; k < FREE; ++k) steps[k] = steps[k] - miss * parts(i, SLOPES + k);
        }
      });
      add_up(steps);
      confine(steps, base);
      team_wait();
    }
  }
};
