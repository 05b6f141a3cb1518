// The paper's sum over Fourier bins (its tranche inner product), for a unit chirp.
#pragma once

#include "maths.h"

// What a stretch of data holds at one (f, fdot), in each of A, E and T.
struct Correlation {
  Complex value[3];  // with a unit chirp of zero mean phase; noise has unit variance in re and im
  F gain[3];         // the value that a unit response would give
};

// g + i f, the auxiliary Fresnel functions (DLMF 7.2.10-11), for z >= 0. Least-squares fits.
RS_FN Complex auxiliary(F z) {
  const F u = 2.0f / (2.0f + z), x = 2.0f * u - 1.0f;
  const F g = polynomial(x,
      9.3964048e-02f, 2.3488763e-01f, 3.0127234e-01f, 1.5576940e-01f,
      -1.6452459e-01f, -2.9797960e-01f, 2.1840855e-02f, 2.4132658e-01f,
      -2.1007156e-02f, -9.5728694e-02f, 3.0168053e-02f);
  const F f = polynomial(x,
      3.1316634e-01f, 2.7732039e-01f, 1.6579520e-01f, -2.9564132e-02f,
      -2.0345590e-01f, -1.7531343e-01f, 4.9870864e-02f, 1.5528793e-01f,
      1.2402562e-02f, -7.3250239e-02f, -8.2238916e-03f, 1.5952279e-02f);
  return {u * u * u * g, u * f};
}

// Below this fdot T^2 the Fresnel integrals cancel, and their limit, a sinc, loses under 3e-5.
constexpr float SLOW_CHIRP = 0.02f;

// A unit chirp in the `width` bins around it, of a tranche that has `n_bins` with the spare one.
//
// Each bin holds the integral of exp(2 pi i offset x + pi i chirp x^2) over |x| <= 1/2. Written with
// the auxiliary functions, its large phases cancel on paper and only the two ends' phases remain.
struct ChirpBins {
  F position;  // f T at the tranche's midpoint, counted from the first bin
  F chirp;     // fdot T^2
  int n_bins, width;

  RS_FN ChirpBins(F place, F chirp, int n_bins, int width)
      : position(clamp(place, -1.0f * width, float(n_bins + width))), chirp(chirp), n_bins(n_bins), width(width) {}

  // Calls visit(bin, integral). For a bin outside the tranche, that is the nearest bin and zero.
  template <class Visit>
  RS_FN void each(Visit visit) const {
    const F first = nearest(position + 0.5f) - float(width / 2);
    const I slow = chirp < SLOW_CHIRP;
    const bool any_fast = some(chirp >= SLOW_CHIRP);
    const F a = higher(chirp, every(SLOW_CHIRP)), stretch = square_root(2.0f / a);
    F offset = position - first;
    Complex end = turn(0.5f * offset);
    for (int i = 0; i < width; ++i, offset = offset - 1.0f, end = Complex{} - end) {
      Complex kernel = {magnitude(offset) < 1e-2f ? every(1) : end.im / (float(PI) * offset), F{}};
      if (any_fast) {
        const F early = (offset - 0.5f * a) * stretch, late = (offset + 0.5f * a) * stretch;
        const F early_sign = early < 0.0f ? every(-1) : every(1), late_sign = late < 0.0f ? every(-1) : every(1);
        Complex integral = auxiliary(magnitude(early)) * conjugate(end) * early_sign -
                           auxiliary(magnitude(late)) * end * late_sign;
        if (some(early_sign != late_sign)) {  // the track crosses this bin
          const F crosses = 0.5f * (late_sign - early_sign);
          integral = integral + Complex{crosses, crosses} * turn(-0.5f * offset * offset / a - 0.125f * a);
        }
        kernel = {slow ? kernel.re : 0.5f * stretch * integral.re, slow ? F{} : 0.5f * stretch * integral.im};
      }
      const F bin = first + float(i), inside = clamp(bin, 0, n_bins - 2.0f);
      visit(to_int(inside), kernel * (bin == inside ? every(1) : F{}));
    }
  }

  // Those integrals times exp(-2 pi i lead) are the ones of a chirp whose mean phase is zero.
  RS_FN F lead() const { return chirp < SLOW_CHIRP ? F{} : chirp * (-1.0f / 12); }

  // Adds up conj(integral) times the data in each channel, and gives the sum of |integral|^2. Each
  // lane's tranche begins `skipped` words after `bins`.
  RS_FN F overlap(const float* bins, I skipped, Complex (&sum)[3]) const {
    F norm = {};
    each([&](I bin, Complex integral) {
      I words[8];
      load_words<6>((const int*)bins, skipped + bin * 6, words);
      RS_UNROLL for (int c = 0; c < 3; ++c)
        add_product(sum[c], integral, {from_bits(words[2 * c]), from_bits(words[2 * c + 1])});
      norm = norm + squared(integral);
    });
    return norm;
  }
};

// Those integrals, for chirps of zero mean phase on a grid: see raysearch/statistic/taps.py. A tranche
// in which fdot T^2 is beyond the grid counts as absent: 21 bins would hold under a tenth of its power.
constexpr int TAPS_PER_CHIRP = 4, TAP_CHIRPS = 1024;
constexpr int VECTOR = 16;  // the most lanes of any processor. A table's layer holds a whole number of these
struct Taps {
  const float* values;  // (chirp, re or im, offset), with VECTOR zeros before and after the offsets
  int per_bin;          // offsets
};

// Tranches as laid out by raysearch/conditioning/tranches.py. The last bin is spare: loads run into it.
struct Spectra {
  const float* bins;   // (tranche, bin, channel, re or im)
  const float* gains;  // (tranche, bin, channel)
  int n_bins, first_bin, width;

  // `centre` is f T and `chirp` is fdot T^2, both at the tranche's midpoint.
  RS_FN Correlation correlate(int tranche, F centre, F chirp) const {
    const ChirpBins around(centre - float(first_bin), chirp, n_bins, width);
    Complex sum[3] = {};
    const F norm = around.overlap(bins + 6LL * tranche * n_bins, I{}, sum);
    const Complex to_mean_phase = turn(around.lead());
    RS_UNROLL for (int c = 0; c < 3; ++c) sum[c] = sum[c] * to_mean_phase;
    return normalised(tranche, around.position, sum, norm);
  }

  // The same for the LANES cells from `cell` on, whose f T are their numbers over `taps.per_bin`.
  // All lanes read one bin at a time, and their integrals lie side by side in the taps.
  RS_FN Correlation correlate(int tranche, int cell, F chirp, const Taps& taps) const {
    cell -= first_bin * taps.per_bin;
    const float per_cell = 1.0f / taps.per_bin;
    const auto bin_above = [&](int lane) { return int(ceilf((cell + lane - 0.5f) * per_cell)); };
    const int first = bin_above(0) - width / 2, last = smaller(bin_above(LANES - 1) + width / 2, n_bins - 2);
    const F level = chirp * float(TAPS_PER_CHIRP);
    const int below = int(clip(get(level, LANES / 2), 0, TAP_CHIRPS - 2)), length = taps.per_bin * width + 2 * VECTOR;
    const F above = lower(level, every(TAP_CHIRPS)) - float(below);
    const float* own = taps.values + 2 * length * below + cell + taps.per_bin * (width / 2 + 1) - 1 + VECTOR;

    Complex sum[3] = {};
    F norm = {};
    for (int bin = first < 0 ? 0 : first; bin <= last; ++bin) {
      const auto tap = [&](int part) -> F { return *(const Loose*)(own + part * length - bin * taps.per_bin); };
      const Complex integral = {tap(0) + above * (tap(2) - tap(0)), tap(1) + above * (tap(3) - tap(1))};
      const float* data = bins + 6 * (1LL * tranche * n_bins + bin);
      RS_UNROLL for (int c = 0; c < 3; ++c) add_product(sum[c], integral, {every(data[2 * c]), every(data[2 * c + 1])});
      norm = norm + squared(integral);
    }
    Correlation result = normalised(tranche, to_float(lane_index() + cell) * per_cell, sum, norm);
    RS_UNROLL for (int c = 0; c < 3; ++c) result.gain[c] = level < float(TAP_CHIRPS) ? result.gain[c] : F{};
    return result;
  }

  // From the sums over bins, of a chirp that lies `position` bins above the first.
  RS_FN Correlation normalised(int tranche, F position, const Complex (&sum)[3], F norm) const {
    const F on_grid = clamp(position, 0, n_bins - 2.01f);
    const I below = to_int(on_grid);
    const F above = on_grid - to_float(below), root = square_root(norm + TINY);
    I words[8];
    load_words<6>((const int*)gains + 3LL * tranche * n_bins, below * 3, words);
    Correlation result;
    RS_UNROLL for (int c = 0; c < 3; ++c) {
      const F low = from_bits(words[c]), high = from_bits(words[c + 3]);
      result.value[c] = sum[c] * (1.0f / root);
      result.gain[c] = (low + above * (high - low)) * root;
    }
    return result;
  }
};
