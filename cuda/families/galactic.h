// A Galactic binary, or *line*, as a slow complex series in a narrow window of the spectrum. Its twin
// is raysearch/families/galactic.py.
#pragma once

#include "response.h"

// Doubles in a row: as in raysearch/galaxy/lines.py, and as `Window` below.
constexpr int LINE_COLUMNS = 10, WINDOW_COLUMNS = 6;

// The samples of a window, which span the data and their padding: see `Sampling` in lines.py.
// Time runs from -1/2 to 1/2, in units of that period, and frequencies are in bins of 1 / period.
struct Sampling {
  struct Sample {
    Knot knot;     // whose centre is measured from its mean position
    float fade;    // of a line's amplitude: 1, but in the padding
    float weight;  // the share of the time that is no gap
  };
  const Sample* samples;
  int size;
  double period;  // s
  float spread;   // the mean square of the time

  RS_FN float time(int sample) const { return float(sample) / size - 0.5f; }
};

// The prior of a line: see `penalty` in galactic.py.
constexpr float PRIOR_SLOPE = 3, DRIFT_WIDTH = 1.4f, DISC_WIDTH = 0.05f;
constexpr float POLE_X = -0.867666f, POLE_Y = -0.000352f, POLE_Z = 0.497147f;  // of the Galaxy

struct Window {
  D centre;      // bin: an even number
  F gain[3];     // of A, E and T
  F usual_drift; // of a Galactic binary here
  F usual_power; // the sum of its squared amplitudes

  RS_FN void load(const D (&row)[WINDOW_COLUMNS]) {
    centre = row[0], usual_drift = to_float(row[4]), usual_power = to_float(row[5]);
    RS_UNROLL for (int c = 0; c < 3; ++c) gain[c] = to_float(row[1 + c]);
  }
};

// From a vector towards the source, of about unit length.
RS_FN Sky sky_towards(F x, F y, F z) {
  x = x + 1e-6f;  // so that a pole has a longitude
  const F flat = square_root(x * x + y * y), scale = 1.0f / square_root(flat * flat + z * z);
  const F cos_lon = x / flat, sin_lon = y / flat, cos_lat = flat * scale, sin_lat = z * scale;
  return {{-cos_lat * cos_lon, -cos_lat * sin_lon, -sin_lat},
          {sin_lon, -cos_lon, F{}},
          {-sin_lat * cos_lon, -sin_lat * sin_lon, cos_lat}};
}

struct Line {
  F offset;  // of its frequency from the window's centre
  F drift;   // the bins that it rises by in one period
  F braking;
  F direction[3];
  Complex amplitude[2];

  RS_FN void load(const D (&row)[LINE_COLUMNS], const Window& window, double period) {
    offset = to_float(row[0] * period - window.centre);
    drift = to_float(row[1] * (period * period)), braking = to_float(row[2]);
    RS_UNROLL for (int i = 0; i < 3; ++i) direction[i] = to_float(row[3 + i]);
    RS_UNROLL for (int p = 0; p < 2; ++p) amplitude[p] = {to_float(row[6 + 2 * p]), to_float(row[7 + 2 * p])};
  }

  RS_FN void store(double* row, int lane, const Window& window, double period) const {
    row[0] = (get(window.centre, lane) + get(offset, lane)) / period;
    row[1] = get(drift, lane) / (period * period), row[2] = get(braking, lane);
    RS_UNROLL for (int i = 0; i < 3; ++i) row[3 + i] = get(direction[i], lane);
    RS_UNROLL for (int p = 0; p < 2; ++p)
      row[6 + 2 * p] = get(amplitude[p].re, lane), row[7 + 2 * p] = get(amplitude[p].im, lane);
  }
};

// A line's phase and amplitude against time.
struct LineTrack {
  Sky sky;
  F offset, drift, cubic;
  F gravity_cubic;  // the term in t³ that gravitational waves alone would give
  F f, rise;        // Hz in the middle, and its relative change in one period

  RS_FN void start(const Line& line, const Window& window, double period) {
    const F bins = to_float(window.centre) + line.offset;
    sky = sky_towards(line.direction[0], line.direction[1], line.direction[2]);
    offset = line.offset, drift = line.drift, f = bins * float(1 / period), rise = drift / bins;
    gravity_cubic = 11.0f / 18 * drift * rise, cubic = (1.0f + line.braking) * gravity_cubic;
  }

  RS_FN F frequency(float t) const { return f + f * rise * t; }
  RS_FN F strength(float t) const { return 1.0f + rise * (2.0f / 3 * t); }
  RS_FN F cycles(float t, const Knot& knot, float spread) const {
    return offset * t + drift * (0.5f * (t * t - spread)) + cubic * (t * t * t) - frequency(t) * dot(sky.k, knot.centre);
  }
};
