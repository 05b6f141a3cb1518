// What a family supplies of a `Chirp`: its time to coalescence.
#pragma once

#include "maths.h"

constexpr double SOLAR_MASS = 4.925490947641267e-6;  // s

// With z = (f / f_in)^(1/3), the time to coalescence in seconds is
//   z^-8 (sum a[k] z^k + tail z^6 ln z + d (sum e[k] z^k + e_tail z^6 ln z) + e4 d^2 + e6 d^3),
// where d = z^(-19/3).
struct Series {
  D a[8], e[7], tail, e_tail, e4, e6;  // a[1] and e[1] are not used
};
