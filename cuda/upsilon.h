// Υ, accumulated row by row as the waveform is built, so that no waveform is stored.
//
// The float64 phase and the response are computed at knots. Between two knots the phase is a
// cubic and the response a straight line, both in float32.
#pragma once

#include "response.h"
#include "table.h"

constexpr int COLUMNS = 9;  // of a template: see raysearch/physics/source.py

struct Observation {
  const Knot* knots;
  int n_knots;
  float tranche;   // s
  float f_max;     // Hz: a template ends here
  int n_segments;  // each an equal share of the template's tranches
};

// The paper's statistic, for the template's own inclination and polarisation.
struct FixedOrientation {
  static constexpr int MODES = 1, OUTPUTS = 1;
  struct Segment {
    Complex overlap;
    F norm;
  };
  Complex weights[2];
  F total;

  RS_FN void project(const Complex (&in)[2], Complex (&out)[1]) const {
    out[0] = in[0] * weights[0] + in[1] * weights[1];
  }
  RS_FN static void add(Segment& s, const Complex (&y)[3][1], const Complex (&data)[3], Complex back) {
    Complex overlap = conjugate(y[0][0]) * data[0];
    RS_UNROLL for (int c = 1; c < 3; ++c) add_product(overlap, y[c][0], data[c]);
    add_product(s.overlap, conjugate(back), overlap);
    s.norm = s.norm + (squared(y[0][0]) + squared(y[1][0]) + squared(y[2][0]));
  }
  RS_FN void close(Segment& s, F ending) {
    total = total + ending * squared(s.overlap) / (s.norm + TINY);
    s = {s.overlap * (1.0f - ending), s.norm * (1.0f - ending)};
  }
  RS_FN void finish(F (&out)[OUTPUTS]) const { out[0] = total; }
};

// One inclination and polarisation for all segments, maximised in closed form. With x the
// overlaps of h_plus and h_cross in a segment and M their inner products, this is the largest
// eigenvalue of sum(x x* / tr M) over mean(M / tr M). For one segment it is Υ maximised over
// both angles: the F-statistic. The outputs are the statistic, both sums, and the sum of tr M.
struct BestOrientation {
  static constexpr int MODES = 2, OUTPUTS = 10;
  struct Hermitian {
    F plus, cross;
    Complex mixed;
  };
  struct Segment {
    Complex overlap[2];
    Hermitian norm;
  };
  Complex weights[2];
  Hermitian x, m;
  F trace;

  RS_FN void project(const Complex (&in)[2], Complex (&out)[2]) const { out[0] = in[0], out[1] = in[1]; }
  RS_FN static void add(Segment& s, const Complex (&y)[3][2], const Complex (&data)[3], Complex back) {
    Complex plus = {}, cross = {};
    RS_UNROLL for (int c = 0; c < 3; ++c) {
      add_product(plus, y[c][0], data[c]);
      add_product(cross, y[c][1], data[c]);
      add_product(s.norm.mixed, y[c][0], y[c][1]);
      s.norm.plus = s.norm.plus + y[c][0].re * y[c][0].re + y[c][0].im * y[c][0].im;
      s.norm.cross = s.norm.cross + y[c][1].re * y[c][1].re + y[c][1].im * y[c][1].im;
    }
    add_product(s.overlap[0], conjugate(back), plus);
    add_product(s.overlap[1], conjugate(back), cross);
  }
  RS_FN void close(Segment& s, F ending) {
    const F sum = s.norm.plus + s.norm.cross, share = ending / (sum + TINY), keep = 1.0f - ending;
    x = {x.plus + squared(s.overlap[0]) * share, x.cross + squared(s.overlap[1]) * share,
         x.mixed + s.overlap[0] * conjugate(s.overlap[1]) * share};
    m = {m.plus + s.norm.plus * share, m.cross + s.norm.cross * share, m.mixed + s.norm.mixed * share};
    trace = trace + sum * ending;
    s = {{s.overlap[0] * keep, s.overlap[1] * keep},
         {s.norm.plus * keep, s.norm.cross * keep, s.norm.mixed * keep}};
  }
  RS_FN void finish(F (&out)[OUTPUTS]) const {
    const F count = m.plus + m.cross;
    const F ridge = 1e-5f * count + 1e-10f;  // for data too short to tell the two modes apart
    const F plus = m.plus + ridge, cross = m.cross + ridge, volume = plus * cross - squared(m.mixed);
    const F half = 0.5f * (x.plus * cross + x.cross * plus) - x.mixed.re * m.mixed.re - x.mixed.im * m.mixed.im;
    const F gap = half * half - volume * (x.plus * x.cross - squared(x.mixed));
    out[0] = count * (half + square_root(higher(gap, F{}))) / volume;
    out[1] = x.plus, out[2] = x.cross, out[3] = x.mixed.re, out[4] = x.mixed.im;
    out[5] = m.plus, out[6] = m.cross, out[7] = m.mixed.re, out[8] = m.mixed.im;
    out[9] = trace;
  }
};

// The two ways to correlate a row with a chirp of f T = `centre` and fdot T^2 = `chirp`.
struct FromSpectra {
  Spectra spectra;
  struct Place {
    F centre, chirp;
    I wanted;
    F scale;
  };
  RS_FN float middle(int row) const { return row + 0.5f; }
  RS_FN float length(int) const { return 1; }
  RS_FN Place locate(int, F centre, F chirp, F, I wanted) const { return {centre, chirp, wanted, every(1)}; }
  RS_FN Correlation correlate(int row, const Place& place) const {
    Correlation result = spectra.correlate(row, place.centre, place.chirp);
    RS_UNROLL for (int c = 0; c < 3; ++c) result.gain[c] = from_bits(bits_of(result.gain[c]) & place.wanted);
    return result;
  }
};

struct FromTable {
  Table table;
  float per_tranche;
  using Place = Table::Place;
  RS_FN float middle(int row) const { return table.rows[row].middle; }
  RS_FN float length(int row) const { return table.rows[row].length; }
  RS_FN Place locate(int row, F centre, F, F rate, I wanted) const {
    return table.locate(row, centre * per_tranche, rate, wanted);
  }
  RS_FN Correlation correlate(int row, const Place& place) const { return table.correlate(row, place); }
};

// LANES templates on their way through the data.
template <class Orientation>
class Walker {
  static constexpr int MODES = Orientation::MODES;
  struct State {
    D cycles, centre;  // `centre` is in cycles per tranche
    F rate;
    Complex response[3][MODES];
  };

 public:
  RS_FN void start(const Observation& seen, const double* templates, int first, int n) {
    D p[COLUMNS];
    load_rows(templates, first, n, p);
    inspiral.start(p[0], p[1], p[2], p[3], p[8]);
    sky.point(to_float(p[4]), to_float(p[5]));
    sums = Orientation(), open = typename Orientation::Segment();
    polarisation_weights(to_float(p[6]), to_float(p[7]), sums.weights);
    life = nearest(clamp(inspiral.time_at(seen.f_max) / seen.tranche, 0, seen.knots[seen.n_knots - 1].time));
    edge = life, next = State();
  }

  RS_FN bool is_going(const Knot& knot) const { return some(life > knot.time); }

  // The state at knot k comes in three steps, which the groups take in turn (see RUN).
  RS_FN void aim(const Observation& seen, int k) {
    state = next;
    emission_time = double(seen.knots[k].time) * seen.tranche - to_double(dot(sky.k, seen.knots[k].centre));
    guess = inspiral.guess(emission_time, 0.1f * seen.tranche);
  }

  RS_FN void emit(const Observation& seen, int k) {
    const Emission emitted = inspiral.at(emission_time, guess);
    const D f = emitted.f - emitted.f * to_double(dot(sky.k, seen.knots[k].velocity));
    next.cycles = emitted.cycles, next.centre = f * double(seen.tranche), next.rate = emitted.rate;
    frequency = clamp(to_float(f), 0, 2 * seen.f_max), amplitude = emitted.amplitude;
  }

  RS_FN void respond(const Observation& seen, int k) {
    Complex both[3][2];
    antenna(sky, seen.knots[k], frequency, amplitude, both);
    RS_UNROLL for (int c = 0; c < 3; ++c) sums.project(both[c], next.response[c]);
  }

  // Cross the rows between the knot before k and k.
  template <class Source>
  RS_FN void advance(const Observation& seen, const Source& source, int k) {
    const Knot &from = seen.knots[k - 1], &to = seen.knots[k];
    const double per_span = 1.0 / (to.time - from.time);
    const D mean = (next.cycles - state.cycles) * per_span;
    const F early = to_float(mean - state.centre), late = to_float(next.centre - mean);
    // Ended templates keep finite values, since their rows are multiplied by zero.
    const I going = life > from.time;
    const F c0 = going ? fraction(state.cycles) : F{}, c1 = going ? 2.0f * fraction(0.5 * state.centre) : F{};
    const F c2 = going ? (2.0f * early - late) * float(per_span) : F{};
    const F c3 = going ? (late - early) * float(per_span * per_span) : F{};
    const F centre = going ? to_float(state.centre) : F{};
    Complex slope[3][MODES];
    RS_UNROLL for (int c = 0; c < 3; ++c)
      RS_UNROLL for (int p = 0; p < MODES; ++p)
        slope[c][p] = (next.response[c][p] - state.response[c][p]) * every(float(per_span));

    typename Orientation::Segment segment = open;
    for (int run = int(from.row); run < int(to.row); run += RUN) {
      const int size = smaller(RUN, int(to.row) - run);
      typename Source::Place places[RUN];
      Complex back[RUN];
      for (int i = 0; i < size; ++i) {
        const float middle = source.middle(run + i), t = middle - from.time;
        places[i] = source.locate(run + i, centre + t * (2.0f * c2 + 3 * t * c3), 2.0f * c2 + 6 * t * c3,
                                  state.rate, middle < life ? ~I{} : I{});
      }
      for (int i = 0; i < size; ++i) {
        // The phase is the row's mean, as in the tables.
        const float t = source.middle(run + i) - from.time;
        const float spread = source.length(run + i) * source.length(run + i) * (1.0f / 12);
        const F cycles = c0 + c1 * t + c2 * (t * t + spread) + c3 * (t * (t * t + 3 * spread));
        back[i] = conjugate(rough_turn(cycles)) * places[i].scale;
      }
      const bool may_end = some(source.middle(run + size - 1) * seen.n_segments >= edge);
      for (int i = 0; i < size; ++i) {
        const float middle = source.middle(run + i), progress = middle * seen.n_segments;
        if (may_end && some(progress >= edge)) {
          sums.close(segment, progress >= edge ? every(1) : F{});
          const F index = to_float(to_int(progress / higher(life, every(1))));
          edge = middle < life ? (index + 1.0f) * life : every(3e38f);
        }
        const Correlation data = source.correlate(run + i, places[i]);
        Complex y[3][MODES];
        RS_UNROLL for (int c = 0; c < 3; ++c)
          RS_UNROLL for (int p = 0; p < MODES; ++p)
            y[c][p] = (state.response[c][p] + slope[c][p] * every(middle - from.time)) * data.gain[c];
        Orientation::add(segment, y, data.value, back[i]);
      }
    }
    open = segment;
  }

  RS_FN void finish(float* out, int first, int n) {
    sums.close(open, every(1));
    F values[Orientation::OUTPUTS];
    sums.finish(values);
    for (int lane = 0; lane < LANES && first + lane < n; ++lane)
      RS_UNROLL for (int i = 0; i < Orientation::OUTPUTS; ++i)
        out[1LL * Orientation::OUTPUTS * (first + lane) + i] = get(values[i], lane);
  }

 private:
  Inspiral inspiral;
  Sky sky;
  D emission_time;
  Guess guess;
  F frequency, amplitude;
  State state, next;  // at the knot behind and the knot ahead
  Orientation sums;
  typename Orientation::Segment open;
  F life;  // tranches in band
  F edge;  // where the open segment ends, in tranches times the number of segments
};

// Up to GROUPS * LANES templates from `first`, with time in the outer loop.
template <class Orientation, class Source>
RS_FN void upsilon(const Observation& seen, const Source& source, const double* templates, int first,
                   int n, float* out) {
  Walker<Orientation> walkers[GROUPS];
  const int groups = smaller(GROUPS, (n - first + LANES - 1) / LANES);
  for (int g = 0; g < groups; ++g) walkers[g].start(seen, templates, first + g * LANES, n);
  for (int k = 0; k < seen.n_knots; ++k) {
    const auto each = [&](auto step) {
      for (int g = 0; g < GROUPS && g < groups; ++g)
        if (k == 0 || walkers[g].is_going(seen.knots[k - 1])) step(walkers[g]);
    };
    each([&](auto& walker) { walker.aim(seen, k); });
    each([&](auto& walker) { walker.emit(seen, k); });
    each([&](auto& walker) { walker.respond(seen, k); });
    if (k > 0) each([&](auto& walker) { walker.advance(seen, source, k); });
  }
  for (int g = 0; g < groups; ++g) walkers[g].finish(out, first + g * LANES, n);
}
