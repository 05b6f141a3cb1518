// A joint fit of a few lines to one window, by damped Gauss-Newton steps. The members of a team share
// the samples, and then each takes the same step. The noise has unit variance.
#pragma once

#include "families/galactic.h"
#include "teams.h"

constexpr int MOST_LINES = 4;
// The unknowns are the real amplitudes of all the lines, and then the shapes of all.
constexpr int AMPLITUDES = 4, SHAPES = 5;
enum Shape { OFFSET, DRIFT, BRAKING, ALONG_U, ALONG_V };
constexpr int MOST_UNKNOWNS = MOST_LINES * (AMPLITUDES + SHAPES);
constexpr int SAMPLE_WORDS = 4;  // A and E, complex

RS_FN constexpr int triangle(int row, int column = 0) { return row * (row + 1) / 2 + column; }

// The two channels of one sample.
struct Channels {
  Complex a, e;

  RS_FN F dot(const Channels& other) const {
    return a.re * other.a.re + a.im * other.a.im + (e.re * other.e.re + e.im * other.e.im);
  }
  RS_FN Channels times_i(F x) const { return {{-a.im * x, a.re * x}, {-e.im * x, e.re * x}}; }
  RS_FN Channels operator*(Complex z) const { return {a * z, e * z}; }
  RS_FN Channels operator+(const Channels& other) const { return {a + other.a, e + other.e}; }
  RS_FN Channels operator-(const Channels& other) const { return {a - other.a, e - other.e}; }
};

struct FitData {
  Sampling sampling;
  Window window;
  const float* values;  // (sample, SAMPLE_WORDS), from each lane's own `start`
  I start;

  RS_FN Channels at(int sample) const {
    I words[8];
    load_words<SAMPLE_WORDS>((const int*)values, start + SAMPLE_WORDS * sample, words);
    return {{from_bits(words[0]), from_bits(words[1])}, {from_bits(words[2]), from_bits(words[3])}};
  }
};

// The response to each polarisation, times a complex factor and the window's gains.
RS_CALLED void respond(const Sky& sky, const Knot& knot, F f, Complex factor, const Window& window, Channels (&out)[2]) {
  Complex aet[3][2];
  antenna(sky, knot, f, every(1), aet);
  const Complex in_a = factor * window.gain[0], in_e = factor * window.gain[1];
  RS_UNROLL for (int p = 0; p < 2; ++p) out[p] = {aet[0][p] * in_a, aet[1][p] * in_e};
}

// χ² and its first two derivatives, each halved: Jᵀr and JᵀJ.
struct NormalEquations {
  static constexpr float TURN = 0.004f;  // rad: the step of the response's differences

  int count, size;  // of lines, and of unknowns
  F misfit, gradient[MOST_UNKNOWNS], matrix[triangle(MOST_UNKNOWNS)];

  RS_FN int shape(int line, Shape which) const { return AMPLITUDES * count + SHAPES * line + which; }

  RS_FN void measure(const Line* lines, const FitData& data) {
    LineTrack tracks[MOST_LINES];
    Sky turned[MOST_LINES][2];
    for (int i = 0; i < count; ++i) {
      tracks[i].start(lines[i], data.window, data.sampling.period);
      const Sky& sky = tracks[i].sky;
      turned[i][0] = sky_towards(TURN * sky.u[0] - sky.k[0], TURN * sky.u[1] - sky.k[1], -sky.k[2]);
      turned[i][1] = sky_towards(TURN * sky.v[0] - sky.k[0], TURN * sky.v[1] - sky.k[1], TURN * sky.v[2] - sky.k[2]);
    }
    misfit = F{};
    for (int a = 0; a < size; ++a) gradient[a] = F{};
    for (int ab = 0; ab < triangle(size); ++ab) matrix[ab] = F{};
    RS_SHARE(sample, data.sampling.size) add_sample(lines, tracks, turned, data, sample);
    sum_over_team(&misfit, 1), sum_over_team(gradient, size), sum_over_team(matrix, triangle(size));
    for (int i = 0; i < count; ++i) add_prior(i, lines[i], tracks[i].sky, data.window);
  }

  RS_FN void add_sample(const Line* lines, const LineTrack* tracks, const Sky (*turned)[2], const FitData& data, int sample) {
    const Sampling::Sample& now = data.sampling.samples[sample];
    const float t = data.sampling.time(sample), tau = 2 * PI;
    const F root = square_root(every(now.weight));
    Channels slopes[MOST_UNKNOWNS], residual = data.at(sample) * Complex{root, F{}};
    for (int i = 0; i < count; ++i) {
      const LineTrack& track = tracks[i];
      const F f = track.frequency(t);
      const Complex carrier = turn(track.cycles(t, now.knot, data.sampling.spread)) * (track.strength(t) * root * now.fade);
      Channels basis[2];
      const auto signal = [&] { return basis[0] * lines[i].amplitude[0] + basis[1] * lines[i].amplitude[1]; };
      respond(track.sky, now.knot, f, carrier, data.window, basis);
      RS_UNROLL for (int p = 0; p < 2; ++p)
        slopes[AMPLITUDES * i + 2 * p] = basis[p], slopes[AMPLITUDES * i + 2 * p + 1] = basis[p].times_i(every(1));
      const Channels h = signal();
      residual = residual - h;
      slopes[shape(i, OFFSET)] = h.times_i(every(tau * t));
      slopes[shape(i, DRIFT)] = h.times_i(every(tau * 0.5f * (t * t - data.sampling.spread)));
      slopes[shape(i, BRAKING)] = h.times_i(track.gravity_cubic * (tau * t * t * t));
      for (int axis = 0; axis < 2; ++axis) {
        respond(turned[i][axis], now.knot, f, carrier, data.window, basis);
        const F doppler = tau * f * dot(axis ? track.sky.v : track.sky.u, now.knot.centre);
        slopes[shape(i, ALONG_U) + axis] = h.times_i(doppler) + (signal() - h) * Complex{every(1 / TURN), F{}};
      }
    }
    misfit = misfit + residual.dot(residual);
    F* entry = matrix;
    for (int a = 0; a < size; ++a) {
      const Channels slope = slopes[a];
      gradient[a] = gradient[a] + slope.dot(residual);
      for (int b = 0; b <= a; ++b, ++entry) *entry = *entry + slope.dot(slopes[b]);
    }
  }

  static RS_FN void sum_over_team(F* values, int count) {
    for (int i = 0; SMALL_TEAM > 1 && i < count; ++i) {
      F one[1] = {values[i]};
      add_up(one), values[i] = one[0];
    }
  }

  RS_FN void add_curvature(int a, F curvature) { matrix[triangle(a, a)] = matrix[triangle(a, a)] + curvature; }

  // Adds PRIOR_SLOPE ln(1 + square / width²) to χ², and returns the curvature that goes with it.
  RS_FN F add_penalty(F square, F width_squared) {
    misfit = misfit + PRIOR_SLOPE * logarithm(1.0f + square / width_squared);
    return PRIOR_SLOPE / (width_squared + square);
  }

  RS_FN void pull(int a, F value, F curvature) { gradient[a] = gradient[a] - curvature * value, add_curvature(a, curvature); }

  // The `penalty` of galactic.py.
  RS_FN void add_prior(int i, const Line& line, const Sky& sky, const Window& window) {
    misfit = misfit + line.braking * line.braking, pull(shape(i, BRAKING), line.braking, every(1));

    const F unusual = line.drift - window.usual_drift, width = DRIFT_WIDTH * window.usual_drift;
    pull(shape(i, DRIFT), unusual, add_penalty(unusual * unusual, width * width));

    const F by_power = add_penalty(squared(line.amplitude[0]) + squared(line.amplitude[1]), window.usual_power);
    for (int k = 0; k < AMPLITUDES; ++k) pull(AMPLITUDES * i + k, ((const F*)line.amplitude)[k], by_power);

    const float pole[3] = {POLE_X, POLE_Y, POLE_Z};
    const F height = -dot(sky.k, pole), along_u = dot(sky.u, pole), along_v = dot(sky.v, pole);
    const F by_height = add_penalty(height * height, every(DISC_WIDTH * DISC_WIDTH));
    const int u = shape(i, ALONG_U), v = shape(i, ALONG_V);
    gradient[u] = gradient[u] - by_height * height * along_u, add_curvature(u, by_height * along_u * along_u);
    gradient[v] = gradient[v] - by_height * height * along_v, add_curvature(v, by_height * along_v * along_v);
    matrix[triangle(v, u)] = matrix[triangle(v, u)] + by_height * along_u * along_v;
  }

  // Shortens the step, by a `share` of the curvature and by what a faint line may move at once.
  RS_FN void damp(const Line* lines, F share) {
    for (int a = 0; a < size; ++a)
      add_curvature(a, matrix[triangle(a, a)] * (a < AMPLITUDES * count ? every(3e-6f) : share) + 1e-12f);
    for (int i = 0; i < count; ++i) {
      // In the ecliptic the Doppler phase has no slope in latitude, but it still bends.
      const F bend = magnitude(gradient[shape(i, ALONG_V)]) / higher(magnitude(lines[i].direction[2]), every(0.1f));
      add_curvature(shape(i, OFFSET), every(0.3f));
      add_curvature(shape(i, ALONG_U), every(3)), add_curvature(shape(i, ALONG_V), 3.0f + bend);
    }
  }

  // The matrix becomes its Cholesky factor L, with the diagonal inverted, and the gradient L⁻¹ times it.
  RS_FN void factorise() {
    for (int a = 0; a < size; ++a) {
      F* row = matrix + triangle(a);
      F pivot = row[a], rest = gradient[a];
      for (int b = 0; b < a; ++b) {
        const F* other = matrix + triangle(b);
        F sum = row[b];
        for (int k = 0; k < b; ++k) sum = sum - row[k] * other[k];
        row[b] = sum * other[b], pivot = pivot - row[b] * row[b], rest = rest - row[b] * gradient[b];
      }
      row[a] = 1.0f / square_root(higher(pivot, 1e-6f * row[a]));
      gradient[a] = rest * row[a];
    }
  }

  // What χ² should fall by if the unknowns up to `end` take their step, beyond those up to `begin`.
  RS_FN F promise(int begin, int end) const {
    F sum = F{};
    for (int a = begin; a < end; ++a) sum = sum + gradient[a] * gradient[a];
    return sum;
  }

  // That step. The other unknowns follow where they come before `begin`, and else stay.
  RS_FN void solve(int begin, int end, F* step) const {
    for (int a = size - 1; a >= 0; --a) {
      F sum = begin <= a && a < end ? gradient[a] : F{};
      for (int b = a + 1; b < end; ++b) sum = sum - matrix[triangle(b, a)] * step[b];
      step[a] = sum * matrix[triangle(a, a)];
    }
  }
};

// Line i of `count`, after `length` times a step.
RS_FN Line moved(Line line, const F* step, int i, int count, F length) {
  const F *amplitudes = step + AMPLITUDES * i, *shape = step + AMPLITUDES * count + SHAPES * i;
  RS_UNROLL for (int p = 0; p < 2; ++p)
    line.amplitude[p] = line.amplitude[p] + Complex{amplitudes[2 * p], amplitudes[2 * p + 1]} * length;
  line.offset = line.offset + length * shape[OFFSET], line.drift = line.drift + length * shape[DRIFT];
  line.braking = line.braking + length * shape[BRAKING];

  // The Doppler phase is linear in the projection on the ecliptic, so a step goes straight there,
  // unless it would cross the ecliptic.
  const Sky sky = sky_towards(line.direction[0], line.direction[1], line.direction[2]);
  F to[3];
  RS_UNROLL for (int k = 0; k < 3; ++k) to[k] = length * (shape[ALONG_U] * sky.u[k] + shape[ALONG_V] * sky.v[k]) - sky.k[k];
  const F flat = to[0] * to[0] + to[1] * to[1], height = square_root(higher(1.0f - flat, F{}));
  const I straight = (flat < 1.0f) & (magnitude(length * shape[ALONG_V]) < magnitude(sky.k[2]));
  to[2] = straight ? (sky.k[2] < 0.0f ? height : -height) : to[2];
  const F scale = 1.0f / square_root(flat + to[2] * to[2]);
  RS_UNROLL for (int k = 0; k < 3; ++k) line.direction[k] = to[k] * scale;
  return line;
}

RS_FN void replace_where(I mask, Line& line, const Line& by) {
  for (int k = 0; k < LINE_COLUMNS; ++k) ((F*)&line)[k] = mask ? ((const F*)&by)[k] : ((F*)&line)[k];
}

// Climbs from `best`, which it replaces, and returns the χ² there. A step that does worse is shortened.
RS_FN F climb(Line* best, NormalEquations& equations, const FitData& data, int most_steps) {
  constexpr float SETTLED = 0.1f, SHORTEST = 0.01f;
  const int count = equations.count, size = equations.size, linear = AMPLITUDES * count;
  Line trial[MOST_LINES];
  F step[MOST_UNKNOWNS], fresh[MOST_UNKNOWNS];
  for (int i = 0; i < count; ++i) trial[i] = best[i];
  for (int a = 0; a < size; ++a) step[a] = F{};
  F least = every(1e30f), length = every(1), damping = every(1e-5f);
  I active = length > 0.0f;
  for (int number = 0; number < most_steps && some(active); ++number) {
    equations.measure(trial, data);
    equations.damp(trial, damping), equations.factorise();
    // But for the prior, χ² is quadratic in the amplitudes, so its least value over them is known.
    const F by_amplitudes = equations.promise(0, linear), misfit = equations.misfit - by_amplitudes;
    const I better = active & (misfit < least);
    least = better ? misfit : least;
    equations.solve(0, linear, fresh);
    for (int i = 0; i < count; ++i) replace_where(better, best[i], moved(trial[i], fresh, i, count, every(1)));
    equations.solve(linear, size, fresh);
    for (int a = 0; a < size; ++a) step[a] = better ? fresh[a] : step[a];
    length = better ? lower(4.0f * length, every(1)) : 0.25f * length;
    damping = clamp(damping * (better ? every(0.3f) : every(10)), 1e-6f, 0.1f);
    const F promised = equations.promise(linear, size) + 0.02f * by_amplitudes;
    active = active & (better ? promised > SETTLED : length > SHORTEST);
    for (int i = 0; i < count; ++i) trial[i] = moved(best[i], step, i, count, length);
  }
  return least;
}
