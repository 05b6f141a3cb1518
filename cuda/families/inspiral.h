// TaylorF2Ecc, with one aligned spin for both bodies. Its twin is raysearch/families/inspiral.py,
// which has the sources of the coefficients.
#pragma once

#include "family.h"

RS_FN void add_eccentricity(Series& series, D e2, D eta, D v, D log_4v) {
  auto& [a, e, tail, e_tail, e4, e6] = series;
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

RS_FN void inspiral_series(Series& series, D chirp_mass, D f_in, D mass_ratio, D eccentricity, D spin) {
  auto& [a, e, tail, e_tail, e4, e6] = series;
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
  add_eccentricity(series, eccentricity * eccentricity, eta, v, log_4v);
}
