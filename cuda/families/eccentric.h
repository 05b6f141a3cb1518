// A binary with all its harmonics. Its twin is raysearch/families/eccentric.py, which has the
// sources of the equations. They are stepped in s = sqrt(1 - e^2), so that no root is needed.
#pragma once

#include "family.h"

constexpr int AMPLITUDE_STEPS = 512;  // of the table of amplitudes, in e from 0 to 1

class EccentricOrbit {
  struct State {
    D y, s, azimuth, periastron;  // the last two are in cycles

    RS_FN State plus(double step, const State& rate) const {
      return {y + step * rate.y, s + step * rate.s, azimuth + step * rate.azimuth, periastron + step * rate.periastron};
    }
  };

 public:
  static constexpr int COLUMNS = 6;

  RS_FN void start(const D (&shape)[COLUMNS]) {
    const D chirp_mass = shape[0], e = shape[3];
    f_in = shape[1], eta = shape[2], spin = shape[4], anomaly = shape[5] * (0.5 / PI);
    per_mass = 1.0 / (chirp_mass * SOLAR_MASS * power<3>(inverse_root<5>(eta)));
    const D per_s = inverse_root<2>(1.0 - e * e);
    now = {per_s * inverse_root<3>(per_mass / (PI * f_in)), 1.0 / per_s, D{}, D{}};
    rate = rates(now);
  }

  // One step of the classical Runge-Kutta method.
  RS_FN void advance(double seconds) {
    State sum = now.plus(seconds / 6, rate);
    for (int stage = 1; stage <= 4; ++stage) {
      rate = rates(stage == 4 ? sum : now.plus(stage == 3 ? seconds : seconds / 2, rate));
      if (stage < 4) sum = sum.plus(stage == 3 ? seconds / 6 : seconds / 3, rate);
    }
    now = sum;
    eccentricity = square_root(clamp(to_float(1.0 - now.s * now.s), 0, 0.98f));
    strength = exponential(logarithm(to_float(2.0 * rate.azimuth / f_in)) * (2.0f / 3));
  }

  RS_FN HarmonicState harmonic(int n, const double* amplitudes) const {
    const F place = eccentricity * float(AMPLITUDE_STEPS);
    F amplitude = {};
    for (int lane = 0; lane < LANES; ++lane) {
      const int below = int(get(place, lane));
      const double* pair = amplitudes + (n - 1) * AMPLITUDE_STEPS + below;
      set(amplitude, lane, float(pair[0] + (get(place, lane) - below) * (pair[1] - pair[0])));
    }
    const double others = n - 2;
    return {double(n) * now.azimuth + others * (anomaly - now.periastron),
            double(n) * rate.azimuth - others * rate.periastron, amplitude * strength};
  }

 private:
  RS_FN State rates(const State& at) const {
    // A trial that merges before the last node is held here. It is then far from the data anyway.
    D y = at.y, s = at.s;
    for (int lane = 0; lane < LANES; ++lane)
      set(y, lane, clip(get(y, lane), 0, 0.2)), set(s, lane, clip(get(s, lane), 0.1, 1));
    const D e2 = 1.0 - s * s, unequal = 1.0 - 4.0 * eta, rooted = 1.0 - 0.4 * eta;
    const auto in_eta = [&](auto... c) { return polynomial(eta, c...); };
    const D a2 = polynomial(e2, in_eta(-1486. / 105, -88. / 5), in_eta(12296. / 105, -5258. / 45), in_eta(3007. / 84, -244. / 9));
    const D a3 = 128. / 5 * PI * polynomial(e2, 1., 97. / 32, 49. / 128, -49. / 18432) -
                 spin * (polynomial(e2, 752. / 15, 138., 611. / 30) + unequal * polynomial(e2, 152. / 15, 154. / 15, -17. / 30));
    const D a4 = polynomial(e2, in_eta(34103. / 2835, 13661. / 315, 944. / 45), in_eta(-489191. / 1890, -209729. / 630, 147443. / 270),
                            in_eta(2098919. / 7560, -2928257. / 2520, 34679. / 45), in_eta(53881. / 2520, -7357. / 90, 9392. / 135)) +
                 spin * spin * in_eta(162. / 5, -8. / 5) + (1.0 / s - 1.0) * rooted * polynomial(e2, 16., 266., -859. / 2, -65.);
    const D a5 = -PI * in_eta(4159. / 105, 756. / 5);
    const D b2 = polynomial(e2, in_eta(-1878. / 35, -8168. / 45), in_eta(59834. / 105, -7753. / 15), in_eta(13929. / 140, -3328. / 45));
    const D b3 = 788. / 3 * PI * polynomial(e2, 1., 5969. / 3940, 24217. / 189120, 623. / 4538880) -
                 spin * (polynomial(e2, 3272. / 9, 26263. / 45, 812. / 15) + unequal * polynomial(e2, 3328. / 45, 1993. / 45, -23. / 15));
    const D b4 = polynomial(e2, in_eta(-949877. / 945, 18763. / 21, 1504. / 5), in_eta(-3082783. / 1260, -988423. / 420, 64433. / 20),
                            in_eta(23289859. / 7560, -13018711. / 2520, 127411. / 45), in_eta(420727. / 1680, -362071. / 1260, 1642. / 9)) +
                 s * rooted * polynomial(e2, 2672. / 3, 2321., 565. / 3);
    const D k = y * y * polynomial(y, 3., spin * in_eta(-4., 2.), in_eta(27. / 2, -7.) + in_eta(51. / 4, -13. / 2) * e2);
    const D omega_over_s = power<3>(y) * s * s * per_mass, pace = eta * omega_over_s * power<5>(y);
    const D azimuth = omega_over_s * s * (0.5 / PI);
    return {pace * s * y * (32. / 5 + 28. / 5 * e2 + y * y * polynomial(y, a2, a3, a4, a5)),
            0.5 * pace * e2 * (608. / 15 + 242. / 15 * e2 + y * y * polynomial(y, b2, b3, b4)), azimuth, azimuth * k / (1.0 + k)};
  }

  D f_in, per_mass, eta, spin, anomaly;
  State now, rate;
  F eccentricity, strength;  // `strength` is the amplitude of a circular binary, over that at t = 0
};
