// TaylorF2Ecc as a track in time; the twin of raysearch/physics/waveform.py, which has the
// sources of the coefficients. Both bodies share one aligned spin.
#pragma once

#include "maths.h"

constexpr double SOLAR_MASS = 4.925490947641267e-6;  // s
constexpr float PIVOT = 0.01f;                       // Hz

// The columns of a template: see raysearch/physics/source.py.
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

// With z = (f / f_in)^(1/3), the time to coalescence is
//   z^-8 (sum a[k] z^k + tail z^6 ln z + d (sum e[k] z^k + e_tail z^6 ln z) + e4 d^2 + e6 d^3),
// where d = z^(-19/3).
class Inspiral {
 public:
  // From a template for each lane, or from one for all.
  template <class Number>
  RS_FN void start(const Number* column) {
    const D chirp_mass = column[CHIRP_MASS] - D{}, f_in = column[FREQUENCY] - D{}, spin = column[SPIN] - D{};
    const D mass_ratio = column[MASS_RATIO] - D{}, eccentricity = column[ECCENTRICITY] - D{};
    const D eta = mass_ratio / power<2>(1.0 + mass_ratio);
    const D slowness = inverse_root<3>(PI * SOLAR_MASS * chirp_mass * f_in);
    const D v = inverse_root<5>(eta) / slowness, v2 = v * v, v4 = v2 * v2;
    const D scale = 5 / (256 * PI) * power<5>(slowness) / f_in;
    const D log_4v = to_double(logarithm(to_float(4.0 * v)));
    a[0] = scale;
    a[2] = scale * v2 * polynomial(eta, 743. / 252, 11. / 3);
    a[3] = scale * v2 * v * (-32. / 5 * PI + spin * polynomial(eta, 226. / 15, -152. / 15));
    a[4] = scale * v4 * (polynomial(eta, 3058673. / 508032, 5429. / 504, 617. / 72) +
                         spin * spin * polynomial(eta, -81. / 8, 0.5));
    a[5] = scale * v4 * v * (PI * polynomial(eta, -7729. / 252, 13. / 3) +
                             spin * polynomial(eta, 146597. / 756, -4852. / 27, -68. / 3));
    tail = 6848. / 105 * scale * v4 * v2;
    a[6] = tail * (0.5772156649015329 + log_4v) +
           scale * v4 * v2 * (polynomial(eta, -10052469856691. / 23471078400 + 128. / 3 * PI * PI,
                                         3147553127. / 3048192 - 451. / 12 * PI * PI,
                                         -15211. / 1728, 25565. / 1296) +
                              PI * spin * polynomial(eta, -454. / 3, 104.));
    a[7] = scale * v4 * v2 * v *
           (PI * polynomial(eta, -15419335. / 127008, -75703. / 756, 14809. / 378) +
            spin * polynomial(eta, 5030016755. / 1524096, -2113331119. / 381024, 208433. / 1512,
                              -1069. / 18));
    start_eccentric(eccentricity * eccentricity, eta, v, log_4v);
    f0 = f_in;
    merger = a[0] + a[2] + a[3] + a[4] + a[5] + a[6] + a[7] + e[0] + e[2] + e[3] + e[4] + e[5] + e[6] + e4 + e6;
    inverse_scale = to_float(1.0 / scale);
    RS_UNROLL for (int k = 0; k < 3; ++k) ratio[k] = to_float(a[k + 2]) * inverse_scale;
    eccentric_ratio[0] = to_float(e[0]) * inverse_scale, eccentric_ratio[1] = to_float(e4) * inverse_scale;
    rate_per_fdot = 1.0f / fdot_per_rate(to_float(f_in));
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
                    df * (43.0f / 3 * eccentric_ratio[0] + 62.0f / 3 * eccentric_ratio[1] * df);
    const F fdot_over_z11 = 3.0f * to_float(f0) * inverse_scale / slope;
    const D miss = t - merger + lifetime(z, inverse_y, log_z);
    const D f = f0 * z2 * z, step = to_double(fdot_over_z11 * power<11>(zf)) * miss;
    return {cycles + (f + 0.5 * step) * miss, f + step, fdot_over_z11 * rate_per_fdot, zf * zf};
  }

 private:
  RS_FN void start_eccentric(D e2, D eta, D v, D log_4v) {
    const D w = e2 * polynomial(e2, 1.0, 3323. / 912, 1689785. / 207936), weight = -157. / 43 * a[0] * w;
    const D v2 = v * v, v4 = v2 * v2, log_term = 0.5772156649015329 + log_4v;
    // The series in the initial speed, up to each order.
    const D upto2 = 1.0 + v2 * polynomial(eta, 2833. / 1008, -197. / 36), upto3 = upto2 + 377. / 72 * PI * v2 * v;
    const D upto4 = upto3 + v4 * polynomial(eta, -1193251. / 3048192, -66317. / 9072, 18155. / 1296);
    e[0] = weight * (upto4 + v4 * v * PI * polynomial(eta, 764881. / 90720, -949457. / 22680) +
                     v4 * v2 * (polynomial(eta, 254.98097388421093, 9155185261. / 548674560 - 3977. / 1152 * PI * PI,
                                           -5732473. / 1306368, -3090307. / 139968) - 3317. / 126 * log_term));
    e[2] = weight * upto4 * v2 * polynomial(eta, 17592719. / 5855472, 1103939. / 209124);
    e[3] = weight * upto3 * v2 * v * (-2819123. / 384336 * PI);
    e[4] = weight * upto2 * v4 * polynomial(eta, 955157839. / 302766336, 1419591809. / 88306848, 91918133. / 6307632);
    e[5] = weight * v4 * v * PI * polynomial(eta, -166558393. / 12462660, -679533343. / 28486080);
    e_tail = 31576663. / 2472750 * weight * v4 * v2;
    e[6] = e_tail * log_term +
           weight * v4 * v2 * polynomial(eta, 55.388448547438614, 17598403624381. / 86141905920 - 886789. / 180864 * PI * PI,
                                         203247603823. / 5127494400, 2977215983. / 109874880);
    e4 = 1044553. / 56544 * a[0] * w * w, e6 = -15071225. / 138624 * a[0] * w * w * w;
  }

  RS_FN D lifetime(D z, D inverse_y, D log_z) const {
    const D circular = polynomial(z, a[2], a[3], a[4], a[5], a[6] + tail * log_z, a[7]);
    const D decay = power<19>(inverse_y);
    const D eccentric = e[0] + z * z * polynomial(z, e[2], e[3], e[4], e[5], e[6] + e_tail * log_z);
    return power<24>(inverse_y) * (a[0] + z * z * circular + decay * polynomial(decay, eccentric, e4, e6));
  }

  D a[8], e[7], tail, e_tail, e4, e6, f0, merger;
  F inverse_scale, rate_per_fdot;
  F ratio[3], eccentric_ratio[2];  // a[2] to a[4], and e[0] and e4, over a[0]
};

// Calls keep(i, cycles, f) for one template at LANES of `count` times, from time `first` on.
template <class TimeOf, class Keep>
RS_FN void follow_lanes(const Inspiral& inspiral, int first, int count, TimeOf time_of, Keep keep) {
  D t = {};
  for (int lane = 0; lane < LANES; ++lane) set(t, lane, time_of(smaller(first + lane, count - 1)));
  const Emission emitted = inspiral.at(t, inspiral.guess(t, 1000));
  for (int lane = 0; lane < LANES && first + lane < count; ++lane)
    keep(first + lane, get(emitted.cycles, lane), get(emitted.f, lane));
}

// The same at all of the times.
template <class TimeOf, class Keep>
RS_FN void follow_track(const double* column, int count, TimeOf time_of, Keep keep) {
  Inspiral inspiral;
  inspiral.start(column);
  for (int first = 0; first < count; first += LANES) follow_lanes(inspiral, first, count, time_of, keep);
}
