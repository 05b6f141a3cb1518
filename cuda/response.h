// The smooth part of the TDI response; the twin of `antenna` in raysearch/physics/response.py.
#pragma once

#include "maths.h"

// The constellation at one knot, as laid out by raysearch/statistic/knots.py. Lengths in seconds.
struct Knot {
  float time;  // in tranches
  float row;   // the first row after it
  float centre[3], velocity[3];
  struct {
    float direction[3], ends[3], length;  // `ends` is the sum of both, about the centre
  } arm[3];
};

struct Sky {
  F k[3], u[3], v[3];

  RS_FN void point(F longitude, F latitude) {
    const Complex lon = turn(longitude * float(0.5 / PI)), lat = turn(latitude * float(0.5 / PI));
    k[0] = -lat.re * lon.re, k[1] = -lat.re * lon.im, k[2] = -lat.im;
    u[0] = lon.im, u[1] = -lon.re, u[2] = F{};
    v[0] = -lat.im * lon.re, v[1] = -lat.im * lon.im, v[2] = lat.re;
  }
};

RS_FN F dot(const F (&a)[3], const float (&b)[3]) { return a[0] * b[0] + a[1] * b[1] + a[2] * b[2]; }

// Response of A, E, T (first index) to h_plus and h_cross (second), times an amplitude.
RS_FN void antenna(const Sky& sky, const Knot& knot, F f, F amplitude, Complex (&aet)[3][2]) {
  Complex xyz[3][2] = {};
  RS_UNROLL for (int i = 0; i < 3; ++i) {
    const auto& arm = knot.arm[i];
    const F nk = dot(sky.k, arm.direction), nu = dot(sky.u, arm.direction), nv = dot(sky.v, arm.direction);
    const F cycles = f * arm.length;
    const F inward = sinc(magnitude(cycles - cycles * nk)), outward = sinc(magnitude(cycles + cycles * nk));
    const Complex half_delay = turn(0.5f * cycles);
    const Complex midpoint = turn(-0.5f * f * dot(sky.k, arm.ends)) * amplitude;
    const Complex link = {(inward + outward) * half_delay.re, (inward - outward) * half_delay.im};
    const Complex to_near = midpoint * link, to_far = midpoint * conjugate(link);
    const F strain[2] = {nu * nu - nv * nv, 2.0f * nu * nv};
    RS_UNROLL for (int p = 0; p < 2; ++p) {
      xyz[i][p] = xyz[i][p] - to_near * strain[p];
      xyz[(i + 1) % 3][p] = xyz[(i + 1) % 3][p] + to_far * strain[p];
    }
  }
  RS_UNROLL for (int p = 0; p < 2; ++p) {
    const Complex x = xyz[0][p], y = xyz[1][p], z = xyz[2][p];
    aet[0][p] = (z - x) * every(0.707106781f);
    aet[1][p] = (x + z - y - y) * every(0.408248290f);
    aet[2][p] = (x + y + z) * every(0.577350269f);
  }
}

// Where the channels' noise is correlated, the data of E have lost some of A, and those of T some of
// A and E. A template must lose the same. See raysearch/conditioning/mixing.py.
constexpr int MIXING_SECONDS = 345600, MIXING_FREQUENCIES = 256, MIXING_WORDS = 8;
constexpr int MIXING_TOP_MILLIHERTZ = 100;
struct Mixing {
  const float* table;  // (time, frequency, word): the complex shares of A in E, A in T and E in T
  int n_times;         // zero if the channels are independent

  RS_FN void apply(float seconds, F f, Complex (&aet)[3][2]) const {
    if (n_times == 0) return;
    const int row = smaller(int(seconds * (1.0f / MIXING_SECONDS) + 0.5f), n_times - 1);
    const F root = square_root(clamp(f * (1000.0f / MIXING_TOP_MILLIHERTZ), 1e-6f, 1));
    const I column = to_int(nearest(root * (MIXING_FREQUENCIES - 1.0f)));
    I words[8];
    load_words<6>((const int*)table + row * MIXING_FREQUENCIES * MIXING_WORDS, column * MIXING_WORDS, words);
    const auto share = [&](int i) { return Complex{from_bits(words[2 * i]), from_bits(words[2 * i + 1])}; };
    RS_UNROLL for (int p = 0; p < 2; ++p) {
      aet[2][p] = aet[2][p] + share(1) * aet[0][p] + share(2) * aet[1][p];
      aet[1][p] = aet[1][p] + share(0) * aet[0][p];
    }
  }
};

RS_FN void polarisation_weights(F inclination, F polarisation, Complex (&weights)[2]) {
  const F cosine = turn(inclination * float(0.5 / PI)).re;
  const F p = 1.0f + cosine * cosine, q = -2.0f * cosine;
  const Complex twice = turn(polarisation * float(1 / PI));
  weights[0] = {p * twice.re, -q * twice.im};
  weights[1] = {p * twice.im, q * twice.re};
}
