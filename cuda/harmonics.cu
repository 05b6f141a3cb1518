// Υ of any family near one of its members: see raysearch/statistic/heterodyne.py. A family's kernel
// gives the harmonics at some nodes in time, and `sum_harmonics` knows nothing else of it.
#include "families/eccentric.h"
#include "orientation.h"
#include "response.h"

// `out` is (harmonic, node, shape, cycles or f or amplitude). The `times` rise, and are so close
// that the family can take one step from each to the next.
template <class Family>
RS_FN void follow_family(int n, const double* shapes, const double* times, int n_nodes, const int* numbers,
                         int n_harmonics, const double* constants, double* out) {
  RS_FOR_EACH(first, n, 1) {
    D shape[Family::COLUMNS];
    load_rows(shapes, first, n, shape);
    Family family;
    family.start(shape);
    for (int node = 0; node < n_nodes; ++node) {
      family.advance(times[node] - (node ? times[node - 1] : 0));
      for (int h = 0; h < n_harmonics; ++h) {
        const HarmonicState state = family.harmonic(numbers[h], constants);
        double* own = out + 3 * ((1LL * h * n_nodes + node) * n + first);
        for (int lane = 0; lane < smaller(LANES, n - first); ++lane, own += 3)
          own[0] = get(state.cycles, lane), own[1] = get(state.f, lane), own[2] = get(state.amplitude, lane);
      }
    }
  }
}

RS_KERNEL(32)
follow_eccentric(int n, const double* shapes, const double* times, int n_nodes, const int* numbers, int n_harmonics,
                 const double* constants, double* out) {
  follow_family<EccentricOrbit>(n, shapes, times, n_nodes, numbers, n_harmonics, constants, out);
}

// The data of one harmonic around one node, summed along the reference's track.
struct Block {
  double cycles;          // of the reference at LISA
  double value[3][2];     // in A, E and T: noise has unit variance in the real and the imaginary part
  double gain[3];         // the value that a unit response would give
};

// The outputs of `BestOrientation` for n `tracks`, as above, at n places on the `sky`. Each node has
// one of the `knots`, with its time in seconds, and each harmonic has one of the `blocks` there.
RS_KERNEL(32)
sum_harmonics(int n, const double* tracks, const double* sky, const float* knots, int n_nodes, int n_harmonics,
              const double* blocks, const float* mixing, int mixing_times, float* out) {
  RS_FOR_EACH(first, n, 1) {
    D place[2], track[3];
    load_rows(sky, first, n, place);
    Sky direction;
    direction.point(to_float(place[0]), to_float(place[1]));
    BestOrientation::Segment whole = {};
    for (int i = 0; i < n_harmonics * n_nodes; ++i) {
      const Block& block = ((const Block*)blocks)[i];
      const Knot& knot = ((const Knot*)knots)[i % n_nodes];
      if (block.gain[0] + block.gain[1] == 0) continue;
      load_rows(tracks + 3LL * i * n, first, n, track);
      const F f = clamp(to_float(track[1]), 0, 0.2f);
      const D cycles = track[0] - block.cycles - track[1] * to_double(dot(direction.k, knot.centre));
      Complex y[3][2], data[3];
      antenna(direction, knot, f, to_float(track[2]), y);
      Mixing{mixing, mixing_times}.apply(knot.time, f, y);
      RS_UNROLL for (int c = 0; c < 3; ++c) {
        data[c] = {every(block.value[c][0]), every(block.value[c][1])};
        RS_UNROLL for (int p = 0; p < 2; ++p) y[c][p] = y[c][p] * every(block.gain[c]);
      }
      BestOrientation::add(whole, y, data, conjugate(turn(fraction(cycles))));
    }
    BestOrientation sums = {};
    sums.close(whole, every(1));
    F values[BestOrientation::OUTPUTS];
    sums.finish(values);
    for (int lane = 0; lane < smaller(LANES, n - first); ++lane)
      RS_UNROLL for (int i = 0; i < BestOrientation::OUTPUTS; ++i)
        out[1LL * BestOrientation::OUTPUTS * (first + lane) + i] = get(values[i], lane);
  }
}
