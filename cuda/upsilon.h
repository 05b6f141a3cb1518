// Υ, accumulated row by row as the waveform is built, so that no waveform is stored.
//
// The float64 phase and the response are computed at knots. Between two knots the phase is a
// cubic and the response a straight line, both in float32.
#pragma once

#include "correlators.h"
#include "orientation.h"
#include "teams.h"

struct Observation {
  const Knot* knots;
  int n_knots;
  Mixing mixing;
  float tranche;   // s
  float f_max;     // Hz: a template ends here
  int n_segments;  // each an equal share of the template's tranches
};

// What a stretch of time adds to Υ. A segment can begin in one part and end in a later one.
template <class Orientation>
struct Part {
  bool closed;  // whether `head` ends such a segment. A CPU's part is all the time, and has none
  typename Orientation::Segment head, tail;
  Orientation sums;  // of the segments between the two
};

// LANES templates on their way through the data.
template <class Orientation>
class Walker {
  static constexpr int MODES = Orientation::MODES;
  using Segment = typename Orientation::Segment;
  struct State {
    D cycles, centre;  // `centre` is in cycles per tranche
    F rate;
    Complex response[3][MODES];
  };

 public:
  template <class Source>
  RS_FN void start(const Observation& seen, const Source& source, const double* templates, int first, int n,
                   int knot, Part<Orientation>* into) {
    D p[COLUMNS];
    load_rows(templates, first, n, p);
    chirp.start(p);
    sky.point(to_float(p[LONGITUDE]), to_float(p[LATITUDE]));
    sums = Orientation(), open = Segment(), next = State();
    part = into, part->closed = false;
    polarisation_weights(to_float(p[INCLINATION]), to_float(p[POLARISATION]), sums.weights);
    life = nearest(clamp(chirp.time_at(seen.f_max) / seen.tranche, 0, seen.knots[seen.n_knots - 1].time));
    edge = knot == 0 ? life : edge_after(source.middle(int(seen.knots[knot].row) - 1), seen.n_segments);
  }

  RS_FN bool is_going(const Knot& knot) const { return some(life > knot.time); }

  // The state at knot k comes in three steps, which the groups take in turn (see RUN).
  RS_FN void aim(const Observation& seen, int k) {
    state = next;
    emission_time = double(seen.knots[k].time) * seen.tranche - to_double(dot(sky.k, seen.knots[k].centre));
    guess = chirp.guess(emission_time, 0.1f * seen.tranche);
  }

  RS_FN void emit(const Observation& seen, int k) {
    const Emission emitted = chirp.at(emission_time, guess);
    const D f = emitted.f - emitted.f * to_double(dot(sky.k, seen.knots[k].velocity));
    next.cycles = emitted.cycles, next.centre = f * double(seen.tranche), next.rate = emitted.rate;
    frequency = clamp(to_float(f), 0, 2 * seen.f_max), amplitude = emitted.amplitude;
  }

  RS_FN void respond(const Observation& seen, int k) {
    Complex both[3][2];
    antenna(sky, seen.knots[k], frequency, amplitude, both);
    seen.mixing.apply(seen.knots[k].time * seen.tranche, frequency, both);
    RS_UNROLL for (int c = 0; c < 3; ++c) sums.project(both[c], next.response[c]);
  }

  // Ask the cache for the cells that `advance` will read. A straight track between the knots is near enough.
  template <class Source>
  RS_FN void prefetch(const Observation& seen, const Source& source, int k) const {
    const Knot &from = seen.knots[k - 1], &to = seen.knots[k];
    const F centre = to_float(state.centre), chirp = (to_float(next.centre) - centre) * (1 / (to.time - from.time));
    const auto never = [](float, float) { return I{}; };
    cover(source, seen.knots, k, never, [&](const auto& rows, int first, int end, I, I) RS_INLINE {
      if (!rows.is_wide(first)) return;
      for (int row = first; row < end; ++row)
        rows.prefetch(row, rows.locate(row, centre + chirp * (rows.middle(row) - from.time), chirp, state.rate, I{}));
    });
  }

  // Cross the rows between the knot before k and k. After each, visit(row, the open segment).
  template <class Source, class Visit>
  RS_FN void advance(const Observation& seen, const Source& source, int k, Visit visit) {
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

    Segment segment = open;
    const auto cross = [&](const auto& rows, int first, int end, I take_first, I take_others) RS_INLINE {
      for (int run = first; run < end; run += RUN) {
        const int size = smaller(RUN, end - run);
        typename Source::Place places[RUN];
        Complex back[RUN];
        for (int i = 0; i < size; ++i) {
          const float middle = rows.middle(run + i), t = middle - from.time;
          const I taking = run + i == first ? take_first : take_others;
          places[i] = rows.locate(run + i, centre + t * (2.0f * c2 + 3 * t * c3), 2.0f * c2 + 6 * t * c3,
                                  state.rate, middle < life ? taking : I{});
        }
        for (int i = 0; i < size; ++i) {
          // The phase is the row's mean, as in the tables.
          const float t = rows.middle(run + i) - from.time;
          const float spread = rows.length(run + i) * rows.length(run + i) * (1.0f / 12);
          const F cycles = c0 + c1 * t + c2 * (t * t + spread) + c3 * (t * (t * t + 3 * spread));
          back[i] = conjugate(rough_turn(cycles)) * places[i].scale;
        }
        const bool may_end = some(rows.middle(run + size - 1) * seen.n_segments >= edge);
        for (int i = 0; i < size; ++i) {
          const float middle = rows.middle(run + i), progress = middle * seen.n_segments;
          if (may_end && some(progress >= edge)) {
            close(segment, progress >= edge ? every(1) : F{});
            edge = edge_after(middle, seen.n_segments);
          }
          const Correlation data = rows.correlate(run + i, places[i]);
          Complex y[3][MODES];
          RS_UNROLL for (int c = 0; c < 3; ++c)
            RS_UNROLL for (int p = 0; p < MODES; ++p)
              y[c][p] = (state.response[c][p] + slope[c][p] * every(middle - from.time)) * data.gain[c];
          Orientation::add(segment, y, data.value, back[i]);
          visit(run + i, segment);
        }
      }
    };
    const auto segment_ends_between = [&](float earlier, float later) {
      return later * seen.n_segments >= edge_after(earlier, seen.n_segments) ? ~I{} : I{};
    };
    cover(source, seen.knots, k, segment_ends_between, cross);
    open = segment;
  }

  RS_FN void finish() { part->sums = sums, part->tail = open; }

 private:
  // Where the segment that holds this time ends.
  RS_FN F edge_after(float middle, int n_segments) const {
    const F index = to_float(to_int(middle * n_segments / higher(life, every(1))));
    return middle < life ? (index + 1.0f) * life : every(3e38f);
  }

  RS_FN void close(Segment& segment, F ending) {
    if (LANES == 1 && !part->closed) part->head = segment, part->closed = true, segment = Segment();
    else sums.close(segment, ending);
  }

  Chirp chirp;
  Sky sky;
  D emission_time;
  Guess guess;
  F frequency, amplitude;
  State state, next;  // at the knot behind and the knot ahead
  Orientation sums;
  Segment open;
  Part<Orientation>* part;
  F life;  // tranches in band
  F edge;  // where the open segment ends, in tranches times the number of segments
};

// Part `index` of `count` in time, for up to GROUPS * LANES templates from `first`. Time is in
// the outer loop. After each row, visit(a group's first template, row, its open segment).
template <class Orientation, class Source, class Visit>
RS_FN void walk(const Observation& seen, const Source& source, const double* templates, int first, int n,
                int index, int count, Part<Orientation>* parts, Visit visit) {
  Walker<Orientation> walkers[GROUPS];
  const int groups = smaller(GROUPS, (n - first + LANES - 1) / LANES);
  const int begin = (seen.n_knots - 1) * index / count, end = (seen.n_knots - 1) * (index + 1) / count;
  for (int g = 0; g < groups; ++g)
    walkers[g].start(seen, source, templates, first + g * LANES, n, begin, parts + g);
  for (int k = begin; k <= end; ++k) {
    const auto each = [&](auto step) {
      for (int g = 0; g < GROUPS && g < groups; ++g)
        if (k == begin || walkers[g].is_going(seen.knots[k - 1])) step(walkers[g]);
    };
    each([&](auto& walker) { walker.aim(seen, k); });
    each([&](auto& walker) { walker.emit(seen, k); });
    each([&](auto& walker) {
      walker.respond(seen, k);
      if (LANES > 1 && k > begin) walker.prefetch(seen, source, k);
    });
    for (int g = 0; k > begin && g < GROUPS && g < groups; ++g) {
      const auto own = [&](int row, auto& segment) { visit(first + g * LANES, row, segment); };
      typename Orientation::Segment empty = {};
      if (walkers[g].is_going(seen.knots[k - 1])) walkers[g].advance(seen, source, k, own);
      else for (int row = int(seen.knots[k - 1].row); row < int(seen.knots[k].row); ++row) own(row, empty);
    }
  }
  for (int g = 0; g < groups; ++g) walkers[g].finish();
}

// Join the consecutive parts of LANES templates, and store their outputs.
template <class Orientation>
RS_FN void join(const Part<Orientation>* parts, int count, int first, int n, float* out) {
  Orientation sums = {};
  typename Orientation::Segment open = {};
  for (const Part<Orientation>* part = parts; part < parts + count; ++part) {
    if (part->closed) open += part->head, sums.close(open, every(1));
    sums += part->sums, open += part->tail;
  }
  sums.close(open, every(1));
  F values[Orientation::OUTPUTS];
  sums.finish(values);
  for (int lane = 0; lane < LANES && first + lane < n; ++lane)
    RS_UNROLL for (int i = 0; i < Orientation::OUTPUTS; ++i)
      out[1LL * Orientation::OUTPUTS * (first + lane) + i] = get(values[i], lane);
}

// At the 255 registers that these kernels can need, two such blocks fit on a multiprocessor.
constexpr int WALKING_THREADS = 128;

// Υ of n templates. On a GPU, `team` neighbouring threads share each one's time, so that a small
// batch still fills the device; it divides WALKING_THREADS. A CPU ignores it.
template <class Orientation, class Source>
RS_FN void upsilon(const Observation& seen, const Source& source, const double* templates, int n, int team,
                   float* out) {
  const auto nothing = [](int, int, auto&) {};
#ifdef RS_SIMD
  RS_FOR_EACH(item, n, GROUPS) {
    Part<Orientation> parts[GROUPS];
    walk(seen, source, templates, item, n, 0, 1, parts, nothing);
    for (int g = 0; g < GROUPS && item + g * LANES < n; ++g) join(parts + g, 1, item + g * LANES, n, out);
  }
#else
  RS_SHARED Part<Orientation> parts[WALKING_THREADS];
  RS_FOR_ITEMS(thread, n * team) walk(seen, source, templates, thread / team, n, thread % team, team, parts + member(), nothing);
  team_wait();
  RS_FOR_ITEMS(thread, n * team) if (thread % team == 0) join(parts + member(), team, thread / team, n, out);
#endif
}
