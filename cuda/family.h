// What a family of waveforms supplies. One that the lattice searches fills in a `Series`, from which
// chirp.h makes a track. Any other gives its `HarmonicState`s: see `follow_family` in harmonics.cu.
#pragma once

#include "maths.h"

constexpr double SOLAR_MASS = 4.925490947641267e-6;  // s

struct HarmonicState {
  D cycles, f;
  F amplitude;  // over that of a circular binary at t = 0
};

// With z = (f / f_in)^(1/3), the time to coalescence in seconds is
//   z^-8 (sum a[k] z^k + tail z^6 ln z + d (sum e[k] z^k + e_tail z^6 ln z) + e4 d^2 + e6 d^3),
// where d = z^(-19/3).
struct Series {
  D a[8], e[7], tail, e_tail, e4, e6;  // a[1] and e[1] are not used
};
