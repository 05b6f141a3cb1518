// A harmonic with a free braking index. Its twin is raysearch/families/free_chirp.py.
#pragma once

#include "family.h"

RS_FN void free_chirp_series(Series& series, D chirp_mass, D f_in, D index, D twist) {
  const D p1 = 9. / 19 * (11. / 3 - index), untwisted = p1 * p1 * (1.115 - 0.148 * p1);
  const D p2 = untwisted + 0.3 * twist, p3 = p1 * untwisted * (1.154 - 0.196 * p1) - 0.3 * twist;
  const D scale = 5 / (256 * PI) * power<5>(inverse_root<3>(PI * SOLAR_MASS * chirp_mass * f_in)) / f_in;
  series = Series();
  series.a[0] = scale * (1.0 + p1 + p2 + p3), series.e[0] = -24. / 43 * scale * (p1 + 2.0 * p2 + 3.0 * p3);
  series.e4 = 24. / 62 * scale * (p2 + 3.0 * p3), series.e6 = -24. / 81 * scale * p3;
}
