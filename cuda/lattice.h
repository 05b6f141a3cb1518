// The exhaustive first rung: a track's score is the sum of one map cell from each segment.
//
// It is summed in two steps. Over a group of consecutive segments, all tracks are close to one of
// a few Newtonian slopes with a little curvature, so each of those is summed once, into the
// groups' lines. A score is then the sum of one cell from each group.
#pragma once

#include "bytes.h"
#include "table.h"

constexpr int MOST_GROUPS = 64;
constexpr float LOUDEST_CELL = 126;  // so that a burst in one segment has a bounded effect
constexpr int SHARED = 4;            // neighbouring map cells that share their look-ups
constexpr int ROWS = 8;              // neighbouring rows that are equally long, and scored together
constexpr int POINTS = 64;           // a line holds a whole number of these: the widest vector of a CPU

// The weighted power of A, E and T along SHARED Newtonian chirps, a byte each. They lie evenly
// around (f, fdot), `step` apart in ln f. Where there are no data a channel has the mean of noise.
RS_FN I map_cells(const Table& table, int first, int count, float tranche, F f, F fdot, float step,
                  const float* weights) {
  Complex even[2][3] = {}, odd[2][3] = {};  // of the inner and the outer pair of chirps
  F norm[3] = {};
  const F half_step = f * (0.5f * step * tranche);
  table.follow(first, count, tranche, f, fdot, [&](float t, Complex phase, const Correlation& part) {
    const Complex inner = small_turn(half_step * t);
    const F turns[2][2] = {{inner.re, inner.im},
                           {inner.re * (4.0f * inner.re * inner.re - 3.0f), inner.im * (3.0f - 4.0f * inner.im * inner.im)}};
    RS_UNROLL for (int c = 0; c < 3; ++c) {
      const Complex value = conjugate(phase * part.gain[c]) * part.value[c];
      RS_UNROLL for (int i = 0; i < 2; ++i)
        even[i][c] = even[i][c] + value * turns[i][0], odd[i][c] = odd[i][c] + value * turns[i][1];
      norm[c] = norm[c] + part.gain[c] * part.gain[c];
    }
  });
  F total[SHARED] = {};
  RS_UNROLL for (int c = 0; c < 3; ++c) {
    const F scale = weights[c] / (norm[c] + TINY), absent = norm[c] > 0.0f ? F{} : every(2 * weights[c]);
    RS_UNROLL for (int i = 0; i < 2; ++i) {
      const Complex turned = {odd[i][c].im, -odd[i][c].re};
      total[1 - i] = total[1 - i] + squared(even[i][c] - turned) * scale + absent;
      total[2 + i] = total[2 + i] + squared(even[i][c] + turned) * scale + absent;
    }
  }
  I word = {};
  RS_UNROLL for (int i = 0; i < SHARED; ++i) word = word | to_int(nearest(lower(total[i], every(LOUDEST_CELL)))) << (8 * i);
  return word;
}

// The tracks of one growth, fdot / f at the start. They differ by a shift in ln f_in.
struct LatticeRow {
  double growth, middle_log_f, first_log_f;
};

// A slope of a group, which has a line for each curvature.
struct Slope {
  int group, first, length;  // its lines hold `length` cells from `first`
};

// Where a track crosses a group, in steps of its lines. A row and the sky each give a part.
struct Crossing {
  float shift, slope, curve;
};

// The lattice's tracks. A variant of a row is one bend at one point of the sky.
struct Tracks {
  const Crossing *rows, *sky;  // (row, bend, group) and (sky point, group)
  const int* slopes;           // for each: where its first line has cell 0, and each line's length
  int n_bends, n_sky, n_groups;

  // For each group, the cell under the first point of a row.
  RS_FN void origins(int row, int variant, int* out) const {
    const Crossing *r = rows + (1LL * row * n_bends + variant / n_sky) * n_groups, *s = sky + variant % n_sky * n_groups;
    for (int g = 0; g < n_groups; ++g) {
      const int* slope = slopes + 2 * int(r[g].slope + s[g].slope);
      out[g] = slope[0] + int(r[g].curve + s[g].curve) * slope[1] + int(r[g].shift + s[g].shift);
    }
  }
};
