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

// Where tracks cross the maps, as laid out by raysearch/search/lattice.py. Each of the four
// arrays is (row or sky point, segment).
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
