// The sums that make Υ, for a template's own inclination and polarisation or for the best ones.
#pragma once

#include "maths.h"

// The paper's statistic, for the template's own inclination and polarisation.
struct FixedOrientation {
  static constexpr int MODES = 1, OUTPUTS = 1;
  struct Segment {
    Complex overlap;
    F norm;
    RS_FN void operator+=(const Segment& s) { overlap = overlap + s.overlap, norm = norm + s.norm; }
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
  RS_FN void operator+=(const FixedOrientation& other) { total = total + other.total; }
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
    RS_FN void operator+=(const Hermitian& h) { *this = {plus + h.plus, cross + h.cross, mixed + h.mixed}; }
  };
  struct Segment {
    Complex overlap[2];
    Hermitian norm;
    RS_FN void operator+=(const Segment& s) {
      overlap[0] = overlap[0] + s.overlap[0], overlap[1] = overlap[1] + s.overlap[1], norm += s.norm;
    }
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
  RS_FN void operator+=(const BestOrientation& other) { x += other.x, m += other.m, trace = trace + other.trace; }
  // The weights of h_plus and h_cross that give the statistic, of about unit size.
  RS_FN void best_weights(Complex (&c)[2]) const {
    F out[OUTPUTS];
    finish(out);
    const F value = out[0] / (m.plus + m.cross + TINY), plus = value * m.plus - x.plus, cross = value * m.cross - x.cross;
    const Complex mixed = x.mixed - m.mixed * value;
    const F scale = 1.0f / (magnitude(plus) + magnitude(cross) + 1e-15f);
    c[0] = Complex{plus > cross ? mixed.re : cross + 1e-15f, plus > cross ? mixed.im : F{}} * scale;
    c[1] = Complex{plus > cross ? plus : mixed.re, plus > cross ? F{} : -mixed.im} * scale;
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
