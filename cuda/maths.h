// Complex numbers and elementary functions on lanes. NVRTC has no standard headers.
#pragma once

#include "lanes.h"

constexpr double PI = 3.14159265358979323846;
constexpr float TINY = 1e-30f;  // added to a norm, so that an empty sum gives zero, not NaN

RS_FN F every(float x) { return x - F{}; }
RS_FN F clamp(F x, float low, float high) { return lower(higher(x, every(low)), every(high)); }
RS_FN double clip(double x, double low, double high) { return x < low ? low : x > high ? high : x; }
RS_FN int smaller(int a, int b) { return a < b ? a : b; }
RS_FN F magnitude(F x) { return from_bits(bits_of(x) & 0x7fffffff); }
RS_FN F fraction(D x) { return to_float(x - nearest(x)); }

// c0 + c1 x + c2 x^2 + ...
template <class T, class C>
RS_FN C polynomial(T, C c0) { return c0; }
template <class T, class C, class... Rest>
RS_FN T polynomial(T x, C c0, Rest... rest) { return c0 + x * polynomial(x, rest...); }

template <int N, class T>
RS_FN T power(T x) {
  if constexpr (N == 1) return x;
  else if constexpr (N % 2) return x * power<N - 1>(x);
  else return power<N / 2>(x * x);
}

struct Complex {
  F re, im;
};

RS_FN Complex operator+(Complex a, Complex b) { return {a.re + b.re, a.im + b.im}; }
RS_FN Complex operator-(Complex a, Complex b) { return {a.re - b.re, a.im - b.im}; }
RS_FN Complex operator*(Complex a, F b) { return {a.re * b, a.im * b}; }
RS_FN Complex operator*(Complex a, Complex b) {
  return {a.re * b.re - a.im * b.im, a.re * b.im + a.im * b.re};
}
RS_FN Complex conjugate(Complex a) { return {a.re, -a.im}; }
RS_FN F squared(Complex a) { return a.re * a.re + a.im * a.im; }

// sum += conj(a) b
RS_FN void add_product(Complex& sum, Complex a, Complex b) {
  sum.re = sum.re + a.re * b.re + a.im * b.im;
  sum.im = sum.im + a.re * b.im - a.im * b.re;
}

// sin(2 pi x) / x for |x| <= 1/2: a least-squares fit, good to 4e-7.
RS_FN F sine_over(F x) {
  return polynomial(x * x, 6.28318492f, -41.3415893f, 81.5999449f, -76.6144822f, 41.3429029f,
                    -12.4712471f);
}

// exp(2 pi i cycles)
RS_FN Complex turn(F cycles) {
  const F x = cycles - nearest(cycles);
  return {polynomial(x * x, 1.0f, -19.7392045f, 64.9391176f, -85.4501407f, 60.1676364f,
                     -25.9676085f, 6.52865954f),
          x * sine_over(x)};
}

// The same to 1e-4, for the innermost loops.
RS_FN Complex rough_turn(F cycles) {
  const F x = cycles - nearest(cycles);
  return {polynomial(x * x, 0.99995914f, -19.730947f, 64.67149f, -82.390944f, 45.621088f),
          x * polynomial(x * x, 6.283054f, -41.33112f, 81.365454f, -74.470704f, 32.768355f)};
}

// The same to 1e-4, for |cycles| up to a sixth.
RS_FN Complex small_turn(F cycles) {
  const F x = cycles * cycles;
  return {polynomial(x, 0.9999614f, -19.70996f, 61.76394f), cycles * polynomial(x, 6.28315f, -41.31529f, 78.74157f)};
}

// sin(pi x) / (pi x), for x >= 0
RS_FN F sinc(F x) {
  const F cycles = 0.5f * x + 1e-9f, near = cycles - nearest(cycles);
  return near * sine_over(near) / (float(2 * PI) * cycles);
}

// ln x: the exponent, and the series of 2 atanh for the mantissa.
RS_FN F logarithm(F x) {
  const I exponent = (bits_of(x) - 0x3f3504f3) >> 23;
  const F mantissa = from_bits(bits_of(x) - exponent * (1 << 23));
  const F s = (mantissa - 1.0f) / (mantissa + 1.0f);
  return to_float(exponent) * 0.693147181f +
         s * polynomial(s * s, 2.0f, 2.0f / 3, 2.0f / 5, 2.0f / 7, 2.0f / 9);
}

RS_FN F exponential(F x) {
  const F exponent = nearest(x * 1.44269504f);
  const F rest = polynomial(x - exponent * 0.693147181f, 1.0f, 1.0f, 1.0f / 2, 1.0f / 6, 1.0f / 24,
                            1.0f / 120, 1.0f / 720, 1.0f / 5040);
  return from_bits(bits_of(rest) + to_int(exponent) * (1 << 23));
}

// x^(-1/N) in double precision: two Newton steps from a float.
template <int N>
RS_FN D inverse_root(D x) {
  D y = to_double(exponential(logarithm(to_float(x)) * (-1.0f / N)));
  for (int step = 0; step < 2; ++step) y = y + y * (1.0 - x * power<N>(y)) * (1.0 / N);
  return y;
}

// One row of an (n, WIDTH) array for each lane. Lanes past the end repeat the last row.
template <int WIDTH>
RS_FN void load_rows(const double* array, int first, int n, D (&columns)[WIDTH]) {
  RS_UNROLL for (int c = 0; c < WIDTH; ++c) columns[c] = D{};
  for (int lane = 0; lane < LANES; ++lane) {
    const double* row = array + 1LL * WIDTH * (first + lane < n ? first + lane : n - 1);
    RS_UNROLL for (int c = 0; c < WIDTH; ++c) set(columns[c], lane, row[c]);
  }
}

// The last i with starts[i * stride] <= item.
RS_FN int owner_of(int item, const int* starts, int stride, int count) {
  int first = 0;
  while (count > 1) {
    const int half = count / 2;
    first += starts[(first + half) * stride] <= item ? half : 0;
    count -= half;
  }
  return first;
}

// The same for items that come in rising order, as they do on a CPU. `last` starts at zero.
RS_FN int next_owner(int& last, int item, const int* starts, int stride, int count) {
  if (LANES == 1) return last = owner_of(item, starts, stride, count);
  while (last + 1 < count && starts[(last + 1) * stride] <= item) ++last;
  return last;
}
