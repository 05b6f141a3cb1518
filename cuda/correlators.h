// The ways to correlate a row of the data with a chirp of f T = `centre` and fdot T^2 = `chirp`.
#pragma once

#include "response.h"
#include "table.h"

struct FromSpectra {
  Spectra spectra;
  struct Place {
    F centre, chirp;
    I wanted;
    F scale;
  };
  RS_FN float middle(int row) const { return row + 0.5f; }
  RS_FN float length(int) const { return 1; }
  RS_FN Place locate(int, F centre, F chirp, F, I wanted) const { return {centre, chirp, wanted, every(1)}; }
  RS_FN bool is_wide(int) const { return false; }
  RS_FN void prefetch(int, const Place&) const {}
  RS_FN Correlation correlate(int row, const Place& place) const {
    Correlation result = spectra.correlate(row, place.centre, place.chirp);
    RS_UNROLL for (int c = 0; c < 3; ++c) result.gain[c] = from_bits(bits_of(result.gain[c]) & place.wanted);
    return result;
  }
};

// A CPU prefetches from rows with more cells than this. Narrower rows are soon all in its cache.
constexpr int WIDE_ROW = 256;

struct FromTable {
  Table table;
  float per_tranche;
  using Place = Table::Place;
  RS_FN float middle(int row) const { return table.rows[row].middle; }
  RS_FN float length(int row) const { return table.rows[row].length; }
  RS_FN Place locate(int row, F centre, F, F rate, I wanted) const {
    return table.locate(row, centre * per_tranche, rate, wanted);
  }
  RS_FN bool is_wide(int row) const { return table.rows[row].cells * table.rows[row].layers > WIDE_ROW; }
  RS_FN void prefetch(int row, const Place& place) const { table.prefetch(row, place); }
  RS_FN Correlation correlate(int row, const Place& place) const { return table.correlate(row, place); }
};

// A table of tranches, and one of short blocks of them that covers the first stretches between knots.
// Their gains have the same unit.
struct FromTwoTables : FromTable {
  FromTable blocks;
  const int* first_blocks;  // the block that begins at each knot, up to knot `covered`
  int covered;
};

// Goes from knot k - 1 to knot k, by calls of cross(source, first, end, take_first, take_others). Each
// is for the rows from `first` up to `end`. The masks say which lanes take the first row, and which the others.
template <class Source, class Test, class Cross>
RS_FN void cover(const Source& source, const Knot* knots, int k, Test, Cross cross) {
  cross(source, int(knots[k - 1].row), int(knots[k].row), ~I{}, ~I{});
}

// A template takes a block whole, unless one of its segments ends within it. Then it takes the
// block's tranches. So the segments are the same as without blocks, and no lane affects another.
template <class Test, class Cross>
RS_FN void cover(const FromTwoTables& source, const Knot* knots, int k, Test segment_ends_between, Cross cross) {
  const FromTable &tranches = source, &blocks = source.blocks;
  if (k > source.covered) return cover(tranches, knots, k, segment_ends_between, cross);
  const auto begin = [&](int block) { return blocks.middle(block) - blocks.length(block) / 2; };
  const auto end = [&](int block) { return blocks.middle(block) + blocks.length(block) / 2; };
  const auto is_split = [&](int block) { return segment_ends_between(begin(block) + 0.5f, end(block) - 0.5f); };
  for (int block = source.first_blocks[k - 1], next; block < source.first_blocks[k]; block = next) {
    const I split = is_split(block);
    if (some(split)) cross(tranches, int(begin(block)), int(end(block)), split, split);
    for (next = block + 1; next < source.first_blocks[k] && !some(is_split(next));) ++next;
    cross(blocks, block, next, ~split, ~I{});
  }
}
