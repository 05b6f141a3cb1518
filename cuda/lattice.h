// The exhaustive first rung: a track's score is the sum of one map cell from each segment.
//
// It is summed in two steps. Over a group of consecutive segments, all tracks are close to one of
// a few Newtonian slopes with a little curvature, so each of those is summed once, into the
// groups' lines. A score is then the sum of one cell from each group.
//
// Most sources are nearly circularly polarised, so their power is mostly in A + iE or in A - iE. The
// maps and the groups' lines come in two copies, each of which favours one of these helicities.
#pragma once

#include "bytes.h"
#include "table.h"

constexpr int MOST_GROUPS = 64;
constexpr float LOUDEST_CELL = 126;  // so that a burst in one segment has a bounded effect
constexpr int ROWS = 8;              // neighbouring rows that are equally long, and scored together
constexpr int POINTS = 64;           // a line holds a whole number of these: the widest vector of a CPU
constexpr int BATCH = 32;            // variants, if there is room for their origins
constexpr int MOST_ORIGINS = 4096;   // that room: more would leave a GPU's cache less

// How a segment's maps weigh the power of A, E and T, and the part of it that is circularly polarised.
struct MapWeights {
  float channel[3], polarised;
};

// That weighted power along SHARED Newtonian chirps, a byte each, in a word for either helicity. The
// chirps lie evenly around (f, fdot), `step` apart in ln f. Where there are no data a channel has the
// mean of noise, and so have those from CHANNELS on.
template <int CHANNELS>
RS_FN void map_cells(const Table& table, int first, int count, float tranche, F f, F fdot, float step,
                     const MapWeights& weights, I (&words)[2]) {
  Complex sums[SHARED][3];
  F norm[3], scale[3], absent = {};
  table.merge_shared<CHANNELS>(first, count, tranche, f, fdot, f * step, sums, norm);
  RS_UNROLL for (int c = 0; c < 3; ++c) {
    scale[c] = 1.0f / (norm[c] + TINY);
    absent = absent + (norm[c] > 0.0f ? F{} : every(2 * weights.channel[c]));
  }
  const F both = 2 * weights.polarised * square_root(scale[0]) * square_root(scale[1]);
  words[0] = words[1] = I{};
  RS_UNROLL for (int i = 0; i < SHARED; ++i) {
    F power = absent;
    RS_UNROLL for (int c = 0; c < CHANNELS; ++c) power = power + squared(sums[i][c]) * (weights.channel[c] * scale[c]);
    const F circular = both * (conjugate(sums[i][0]) * sums[i][1]).im;
    const auto byte = [&](F x) { return to_int(lower(x + 0.5f, every(LOUDEST_CELL))) << (8 * i); };
    words[0] = words[0] | byte(power + circular), words[1] = words[1] | byte(power - circular);
  }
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

// The lattice's tracks. A variant of a row is one helicity with one bend, at one point of the sky.
struct Tracks {
  const Crossing *rows, *sky;  // (row, bend, group) and (sky point, group)
  const int* slopes;           // for each: where its first line has cell 0, and each line's length
  const int* copies;           // (helicity, sky point, group): where the copy of the lines that it reads begins
  int n_helicities, n_bends, n_sky, n_groups;

  struct Variant {
    int helicity, bend, place;
  };
  RS_FN int n_variants() const { return n_helicities * n_bends * n_sky; }
  RS_FN Variant variant(int index) const { return {index / n_sky / n_bends, index / n_sky % n_bends, index % n_sky}; }

  // Variants are scored in batches, whose origins are worked out at once.
  RS_FN int batch() const {
    int size = BATCH;
    while (size * ROWS * n_groups > MOST_ORIGINS) size /= 2;
    return size;
  }

  // The cell of a group's lines under the first point of a row.
  RS_FN int origin(int row, Variant v, int group) const {
    const Crossing &r = rows[(1LL * row * n_bends + v.bend) * n_groups + group], &s = sky[v.place * n_groups + group];
    const int* slope = slopes + 2 * int(r.slope + s.slope);
    return copies[(v.helicity * n_sky + v.place) * n_groups + group] + slope[0] + int(r.curve + s.curve) * slope[1] +
           int(r.shift + s.shift);
  }
};
