// Correlations tabulated over (row, chirp rate, f). A row is one tranche or a block of them.
// layout.h decides where the cells lie.
#pragma once

#include "fresnel.h"
#include "chirp.h"

struct Row {
  float middle, length;     // in tranches
  float density;            // cells per Hz
  float first, shear;       // cell j of layer l is at frequency (first + l shear + j) / density
  float rate, layer_scale;  // layer l starts at the chirp rate `rate + l / layer_scale`
  float top_f, top_fdot;    // the highest of any track
  int cells, layers, start;
};

// A cell is four words: A, E and T as pairs of int16, then their three gains as 10-bit floats
// (4 bits of exponent, 6 of mantissa). One load fetches it and its neighbour.
constexpr float LEAST_GAIN = 0x1p-15f;
constexpr int GAIN_BIAS = (127 - 15) << 23;

constexpr int SHARED = 4;  // neighbouring frequencies that share their look-ups: see `merge_shared`

struct Table {
  const Row* rows;
  const int* cells;
  float value_step;  // what one count of an int16 stands for
  float bend;        // 2 (1 - the correlation of noise in neighbouring cells)

  struct Place {
    I word, known;  // `known` has all bits set inside the table, and none outside
    I above;        // the weight of the upper cell in 15 bits, in both halves of the word
    F scale;        // of the values
  };

  RS_FN Place locate(int index, F f, F rate, I wanted) const {
    const Row& row = rows[index];
    F position = f * row.density - row.first, skipped = {};
    if (row.layers > 1) {
      const F layer = clamp(nearest((rate - row.rate) * row.layer_scale - 0.5f), 0, row.layers - 1.0f);
      position = position - layer * row.shear, skipped = layer * float(row.cells);
    }
    const F inside = clamp(position, 0, row.cells - 1.02f), below = round_down(inside), above = inside - below;
    // Interpolation lowers the variance of noise. Undoing that keeps Υ an exact χ², and makes
    // the loss of signal fourth order in the spacing of the cells.
    const float step = value_step * 0x1p-16f;
    const F scale = polynomial(above - above * above, step, 0.5f * bend * step, 0.43f * bend * bend * step);
    const I weight = to_int(above * 32767.0f);
    return {to_int(below + skipped) * 4, position == inside ? wanted : I{}, weight << 16 | weight, scale};
  }

  // Asks a CPU's cache for the upper cell. Three times in four the lower one comes with it.
  RS_FN void prefetch(int index, const Place& place) const { prefetch_words(cells + 4LL * rows[index].start + 4, place.word); }

  // The values are still to be multiplied by the place's scale. The gains are in the table's
  // own unit, which Υ does not depend on.
  RS_FN Correlation correlate(int index, const Place& place) const {
    I words[8];
    load_words<8>(cells + 4LL * rows[index].start, place.word, words);
    const I gains = words[3] & place.known;
    Correlation result;
    RS_UNROLL for (int c = 0; c < 3; ++c) {
      // The imaginary half is read with the real one still below it: under one count of error.
      const I both = blend_pairs(words[c], words[c + 4], place.above);
      result.value[c] = {to_float(both << 16), to_float(both)};
      const I code = (c == 0 ? gains << 17 : c == 1 ? gains << 7 : gains >> 3) & (1023 << 17);
      result.gain[c] = from_bits(code | GAIN_BIAS) - LEAST_GAIN;
    }
    return result;
  }

  // Follow a Newtonian chirp that has (f, fdot) at the middle of `count` rows. For each it calls
  // visit(tranches from that middle, the chirp's phase times the values' scale, the correlation).
  template <class Visit>
  RS_FN void follow(int first, int count, float tranche, F f, F fdot, Visit visit) const {
    const Row &head = rows[first], &last = rows[first + count - 1];
    const float begin = head.middle - head.length / 2, end = last.middle + last.length / 2;
    const F rate = fdot / fdot_per_rate(f), growth = fdot / f * tranche;
    // Derivatives of the phase in cycles per tranche^n. Rows are a whole number of half
    // tranches apart, so the first counts only modulo 2, and float precision is enough.
    const F d1 = f * tranche, d2 = d1 * growth, d3 = 11.0f / 3 * d2 * growth, d4 = 19.0f / 3 * d3 * growth;
    const F reduced = d1 - 2.0f * nearest(0.5f * d1), mean = d2 * ((end - begin) * (end - begin) / 24);
    for (int run = first; run < first + count; run += RUN) {
      const int size = smaller(RUN, first + count - run);
      Place places[RUN];
      Complex phases[RUN];
      for (int i = 0; i < size; ++i) {
        const float t = rows[run + i].middle - (begin + end) / 2;
        const F here = polynomial(every(t), d1, d2, d3 * 0.5f, d4 * (1.0f / 6)) * (1 / tranche);
        places[i] = locate(run + i, here, rate, ~I{});
      }
      for (int i = 0; i < size; ++i) {
        const float t = rows[run + i].middle - (begin + end) / 2, length = rows[run + i].length;
        const float spread = length * length * (1.0f / 24), t3 = t * t * t * (1.0f / 6);
        const F cycles = reduced * t - mean + d2 * (t * t / 2 + spread) + d3 * (t3 + t * spread) + d4 * (t3 * t / 4);
        phases[i] = rough_turn(cycles) * places[i].scale;
      }
      for (int i = 0; i < size; ++i) visit(rows[run + i].middle - (begin + end) / 2, phases[i], correlate(run + i, places[i]));
    }
  }

  // The correlation with that chirp over all the rows.
  RS_FN Correlation merge(int first, int count, float tranche, F f, F fdot) const {
    Complex sum[3] = {};
    F norm[3] = {};
    follow(first, count, tranche, f, fdot, [&](float, Complex phase, const Correlation& part) {
      RS_UNROLL for (int c = 0; c < 3; ++c) {
        add_product(sum[c], phase * part.gain[c], part.value[c]);
        norm[c] = norm[c] + part.gain[c] * part.gain[c];
      }
    });
    return normalised(sum, norm);
  }

  // The same sums for SHARED chirps that lie evenly around (f, fdot), `step` Hz apart. They share
  // the look-ups of the middle, and differ only in phase. Only the first CHANNELS are summed.
  template <int CHANNELS = 3>
  RS_FN void merge_shared(int first, int count, float tranche, F f, F fdot, F step, Complex (&sums)[SHARED][3],
                          F (&norm)[3]) const {
    Complex even[2][3] = {}, odd[2][3] = {};  // of the inner and the outer pair of chirps
    const F half_step = step * (0.5f * tranche);
    RS_UNROLL for (int c = 0; c < 3; ++c) norm[c] = F{};
    follow(first, count, tranche, f, fdot, [&](float t, Complex phase, const Correlation& part) {
      const Complex inner = small_turn(half_step * t);
      const F turns[2][2] = {{inner.re, inner.im},
                             {inner.re * (4.0f * inner.re * inner.re - 3.0f), inner.im * (3.0f - 4.0f * inner.im * inner.im)}};
      RS_UNROLL for (int c = 0; c < CHANNELS; ++c) {
        const Complex value = conjugate(phase * part.gain[c]) * part.value[c];
        RS_UNROLL for (int i = 0; i < 2; ++i)
          even[i][c] = even[i][c] + value * turns[i][0], odd[i][c] = odd[i][c] + value * turns[i][1];
        norm[c] = norm[c] + part.gain[c] * part.gain[c];
      }
    });
    RS_UNROLL for (int c = 0; c < 3; ++c)
      RS_UNROLL for (int i = 0; i < 2; ++i) {
        const Complex turned = {odd[i][c].im, -odd[i][c].re};
        sums[1 - i][c] = even[i][c] - turned, sums[2 + i][c] = even[i][c] + turned;
      }
  }

  RS_FN static Correlation normalised(const Complex (&sum)[3], const F (&norm)[3]) {
    Correlation result;
    RS_UNROLL for (int c = 0; c < 3; ++c) {
      result.gain[c] = square_root(norm[c]);
      result.value[c] = sum[c] * (1.0f / (result.gain[c] + TINY));
    }
    return result;
  }
};

// Cells of one row, by their numbers within it.
struct Cells {
  F number;  // f times the row's density
  F f, fdot;

  RS_FN Cells(const Row& row, I index) {
    // Exact, since a row has under 2^24 cells.
    F layer = round_down(to_float(index) / float(row.cells));
    layer = layer * float(row.cells) > to_float(index) ? layer - 1.0f : layer;
    number = to_float(index) - layer * float(row.cells) + (row.first + layer * row.shear);
    f = higher(number / row.density, every(1e-5f));
    fdot = fdot_per_rate(f) * (row.rate + (layer + 0.5f) / row.layer_scale);
  }
};

RS_FN int next_row(int& last, int cell, const Row* rows, int n_rows) {
  return next_owner(last, cell, &rows->start, sizeof(Row) / sizeof(int), n_rows);
}

// A cell's four words.
RS_FN void pack_cells(const Correlation& from, float value_step, float gain_unit, I (&words)[4]) {
  words[3] = I{};
  RS_UNROLL for (int c = 0; c < 3; ++c) {
    const I re = to_int(nearest(clamp(from.value[c].re * (1 / value_step), -32000, 32000)));
    const I im = to_int(nearest(clamp(from.value[c].im * (1 / value_step), -32000, 32000)));
    const F gain = clamp(from.gain[c] * (1 / gain_unit) + LEAST_GAIN, LEAST_GAIN, 1.98f);
    words[c] = im * 65536 + re;
    words[3] = words[3] | ((bits_of(gain) - GAIN_BIAS + (1 << 16)) >> 17) << (10 * c);
  }
}
