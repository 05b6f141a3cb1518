// The exhaustive first rung: a track's score is the sum of one map cell from each segment.
#pragma once

#include "table.h"

constexpr int MAX_SEGMENTS = 128;
constexpr float LOUDEST_CELL = 63;  // so that four cells add up within one byte

// The weighted power of A, E and T. Where there are no data it takes the mean of noise.
RS_FN I map_value(const Correlation& sum, const float* weights) {
  F total = {};
  RS_UNROLL for (int c = 0; c < 3; ++c)
    total = total + weights[c] * (sum.gain[c] > 0.0f ? squared(sum.value[c]) : every(2));
  return to_int(nearest(lower(total, every(LOUDEST_CELL))));
}

// A row's track, to first order in the 1PN and tail terms of fdot over its Newtonian value.
// Those grow as the life left to the powers -2/8 and -3/8.
struct RowTrack {
  double growth, pn, tail;  // fdot / f, and the two terms, at t = 0
  double rise, rate;        // of ln f, and fdot / f, after `go_to`

  // The terms are given for a growth of 1/s.
  RS_FN RowTrack(double growth, double unit_pn, double unit_tail) : growth(growth) {
    const double fifth = pow(clip(growth, 0, 1), 0.2);
    pn = unit_pn * power<2>(fifth), tail = unit_tail * power<3>(fifth);
  }

  RS_FN void go_to(double t) {
    const double left = 1 - 8. / 3 * growth * t, r = 1 / sqrt(sqrt(sqrt(left)));
    const double lag = (pn * (1 - left - (1 - left * power<2>(r)) * (8. / 6)) +
                        tail * (1 - left - (1 - left * power<3>(r)) * (8. / 5))) / left;
    const double gain = pn * (power<2>(r) - 1) + tail * (power<3>(r) - 1);
    rise = -3. / 8 * (log(left) + lag), rate = growth / left * (1 + gain - lag);
  }
};

// Where tracks cross the maps. Each of the four arrays is (row or sky point, segment).
struct Crossings {
  const float *row_line, *row_shift, *sky_line, *sky_shift;
  const int* line_origin;
  int n_segments;

  // The map cell under the first point of a row.
  RS_FN int origin(int row, int sky, int segment) const {
    const int r = row * n_segments + segment, s = sky * n_segments + segment;
    return line_origin[int(row_line[r] + sky_line[s])] + int(row_shift[r] + sky_shift[s]);
  }
};
