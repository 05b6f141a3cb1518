// A template's track in time, from its family's series. The twin of raysearch/families/chirp.py.
#pragma once

#include "families/free_chirp.h"
#include "families/inspiral.h"

constexpr float PIVOT = 0.01f;  // Hz

// The columns of a template: see raysearch/families/template.py.
enum {
  CHIRP_MASS, FREQUENCY, MASS_RATIO, ECCENTRICITY, LONGITUDE, LATITUDE, INCLINATION, POLARISATION, SPIN,
  COLUMNS
};

// Tables are layered by the chirp rate, fdot / (f / PIVOT)^(11/3), which a binary nearly keeps.
RS_FN F fdot_per_rate(F f) { return exponential(logarithm(f * (1 / PIVOT)) * (11.0f / 3)); }

struct Guess {
  F y, log_z;
};

struct Emission {
  D cycles;     // up to a constant
  D f;          // Hz
  F rate;       // Hz/s
  F amplitude;  // relative to t = 0
};

class Chirp : Series {
 public:
  // From a template for each lane, or from one for all. They must be of one family.
  template <class Number>
  RS_FN void start(const Number* column) {
    const auto lanes = [&](int index) { return column[index] - D{}; };
    f0 = lanes(FREQUENCY);
    is_free = get(lanes(ECCENTRICITY), 0) >= 1;
    if (is_free) free_chirp_series(*this, lanes(CHIRP_MASS), f0, power<2>(lanes(ECCENTRICITY)), lanes(SPIN));
    else inspiral_series(*this, lanes(CHIRP_MASS), f0, lanes(MASS_RATIO), lanes(ECCENTRICITY), lanes(SPIN));
    merger = a[0] + a[2] + a[3] + a[4] + a[5] + a[6] + a[7] + e[0] + e[2] + e[3] + e[4] + e[5] + e[6] + e4 + e6;
    inverse_scale = to_float(1.0 / a[0]);
    RS_UNROLL for (int k = 0; k < 3; ++k) ratio[k] = to_float(a[k + 2]) * inverse_scale;
    eccentric_ratio[0] = to_float(e[0]) * inverse_scale, eccentric_ratio[1] = to_float(e4) * inverse_scale;
    eccentric_ratio[2] = is_free ? to_float(e6) * inverse_scale : F{};
    rate_per_fdot = 1.0f / fdot_per_rate(to_float(f0));
  }

  // Seconds until the frequency is f.
  RS_FN F time_at(float f) const { return to_float(time_at_root(inverse_root<9>(double(f) / f0))); }

  // The same, given (f / f_in)^(-1/9).
  RS_FN D time_at_root(D inverse_y) const {
    const D z = power<3>(1.0 / inverse_y);
    return merger - lifetime(z, inverse_y, to_double(logarithm(to_float(z))));
  }

  // z^(1/3) at time t, to float precision. `shortest` freezes tracks that have left the band.
  RS_FN Guess guess(D t, float shortest) const {
    const F left = higher(to_float(merger - t), every(shortest));
    if (is_free) return solve(left);
    const F log_y = logarithm(left * inverse_scale) * (-1.0f / 24), y = exponential(log_y);
    const F z = power<3>(y), decay = power<19>(1.0f / y);
    const F circular = z * z * (ratio[0] + z * ratio[1]), eccentric = decay * eccentric_ratio[0];
    const F excess = circular + eccentric + decay * decay * eccentric_ratio[1];
    const F shift = excess * (1.0f / 24 - circular * (1.0f / 96) - eccentric * (31.0f / 576));
    return {y + y * shift * (1.0f + 0.5f * shift), 3.0f * (log_y + shift)};
  }

  // The guess is evaluated exactly, and the time it misses by is made up by a Taylor step.
  RS_FN Emission at(D t, const Guess& guess) const {
    const D y = to_double(guess.y), z = power<3>(y), log_z = to_double(guess.log_z);
    D inverse_y = to_double(1.0f / guess.y);
    inverse_y = inverse_y * (2.0 - y * inverse_y);
    const D z2 = z * z, decay = power<19>(inverse_y);
    const D circular = polynomial(z, 2.0 * a[2], 2.5 * a[3], 4.0 * a[4], -3.0 * a[5] * log_z,
                                  tail * (3.0 - 2.0 * log_z) - 2.0 * a[6], -0.5 * a[7]);
    const D eccentric = 43. / 34 * e[0] + decay * (62. / 53 * e4 + 9. / 8 * e6 * decay) +
                        z2 * polynomial(z, 37. / 28 * e[2], 34. / 25 * e[3], 31. / 22 * e[4], 28. / 19 * e[5],
                                        25. / 16 * e[6] + e_tail * (27. / 256 + 25. / 16 * log_z));
    const D cycles = -f0 * power<15>(inverse_y) * (1.6 * a[0] + z2 * circular + decay * eccentric);

    const F zf = power<3>(guess.y), df = to_float(decay);
    const F slope = 8.0f + zf * zf * polynomial(zf, 6.0f * ratio[0], 5.0f * ratio[1], 4.0f * ratio[2]) +
                    df * (43.0f / 3 * eccentric_ratio[0] + (62.0f / 3 * eccentric_ratio[1] + 27.0f * eccentric_ratio[2] * df) * df);
    const F fdot_over_z11 = 3.0f * to_float(f0) * inverse_scale / slope;
    const D miss = t - merger + lifetime(z, inverse_y, log_z);
    const D f = f0 * z2 * z, step = to_double(fdot_over_z11 * power<11>(zf)) * miss;
    return {cycles + (f + 0.5 * step) * miss, f + step, fdot_over_z11 * rate_per_fdot, zf * zf};
  }

 private:
  // The guess for a free chirp, whose terms in d are too large for a series. By Newton's method.
  RS_FN Guess solve(F left) const {
    const F wanted = logarithm(left * inverse_scale), *r = eccentric_ratio;
    F log_y = logarithm(to_float(merger) / left) * (1.0f / 24);
    for (int step = 0; step < 3; ++step) {
      const F d = exponential(-19.0f * log_y), sum = polynomial(d, 1.0f, r[0], r[1], r[2]);
      const F slope = 24.0f + 19.0f * d * polynomial(d, r[0], 2.0f * r[1], 3.0f * r[2]) / sum;
      log_y = log_y + (logarithm(sum) - 24.0f * log_y - wanted) / slope;
    }
    return {exponential(log_y), 3.0f * log_y};
  }

  RS_FN D lifetime(D z, D inverse_y, D log_z) const {
    const D circular = polynomial(z, a[2], a[3], a[4], a[5], a[6] + tail * log_z, a[7]);
    const D decay = power<19>(inverse_y);
    const D eccentric = e[0] + z * z * polynomial(z, e[2], e[3], e[4], e[5], e[6] + e_tail * log_z);
    return power<24>(inverse_y) * (a[0] + z * z * circular + decay * polynomial(decay, eccentric, e4, e6));
  }

  D f0, merger;
  F inverse_scale, rate_per_fdot;
  F ratio[3], eccentric_ratio[3];  // a[2] to a[4], and e[0], e4 and e6, over a[0]
  bool is_free;
};

// Calls keep(i, cycles, f) for one template at LANES of `count` times, from time `first` on.
template <class TimeOf, class Keep>
RS_FN void follow_lanes(const Chirp& chirp, int first, int count, TimeOf time_of, Keep keep) {
  D t = {};
  for (int lane = 0; lane < LANES; ++lane) set(t, lane, time_of(smaller(first + lane, count - 1)));
  const Emission emitted = chirp.at(t, chirp.guess(t, 1000));
  for (int lane = 0; lane < LANES && first + lane < count; ++lane)
    keep(first + lane, get(emitted.cycles, lane), get(emitted.f, lane));
}

// The same at all of the times.
template <class TimeOf, class Keep>
RS_FN void follow_track(const double* column, int count, TimeOf time_of, Keep keep) {
  Chirp chirp;
  chirp.start(column);
  for (int first = 0; first < count; first += LANES) follow_lanes(chirp, first, count, time_of, keep);
}
