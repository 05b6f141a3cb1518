// From the lattice's scores to the points that start up the ladder.
#include "chart.h"
#include "lattice.h"
#include "peaks.h"

// A histogram of every `stride`-th score. `counts` starts at zero.
RS_KERNEL count_scores(int n, const unsigned short* best, int stride, int* counts) {
  RS_FOR_ITEMS(item, n) atomicAdd(counts + best[item * stride], 1);
}

// Entries to be thinned, in any order, for the points whose score reaches the threshold. Scores
// are small integers, so each gets a fraction that is its own and favours no part of the tile.
// `root` makes (ln f_in, growth, x, y) coordinates, and those four follow them. `count` starts
// at zero, and goes on past `capacity`.
RS_KERNEL select_points(int n, const unsigned short* best, const unsigned short* best_sky, double threshold,
                        const double* rows, const int* row_starts, int n_rows, double log_step,
                        const double* sky, const double* root, int capacity, int* count, double* entries) {
  const int least = int(threshold);
  RS_FOR_ITEMS(item, n) if (best[item] >= least) {
    const double value = best[item] + unsigned(item) * 0x9E3779B9u * 0x1p-32;
    if (const int slot = value >= threshold ? atomicAdd(count, 1) : capacity; slot < capacity) {
      const int point = 2 * (item % (n / 2)) + item / (n / 2), row = owner_of(point, row_starts, 1, n_rows);
      const double track[4] = {rows[2 * row + 1] + (point - row_starts[row]) * log_step, rows[2 * row],
                               sky[2 * best_sky[item]], sky[2 * best_sky[item] + 1]};
      double* entry = entries + (COORDINATES + 8LL) * slot;
      entry[VALUE] = value;
      for (int i = 0; i < 4; ++i) {
        entry[COORDINATES + i] = 0, entry[COORDINATES + 4 + i] = track[i];
        for (int j = 0; j < 4; ++j) entry[COORDINATES + i] += root[4 * i + j] * track[j];
      }
    }
  }
}

// For each (ln f_in, growth, x, y), the northern point whose template follows that track most
// closely at the given (time, weight) nodes. Higher PN terms set the two apart by many cells in
// a fast chirp. (lisa_x, lisa_y) is where the data begin, in seconds.
RS_KERNEL match_tracks(int n, const double* chart, const double* tracks, const double* nodes, int n_nodes,
                       double least_growth, double typical_pn, double unit_pn, double unit_tail,
                       double lisa_x, double lisa_y, double* points) {
  const Chart& tile = *(const Chart*)chart;
  RS_FOR_ITEMS(item, n) {
    const double *track = tracks + 4LL * item, f = exp(track[0]);
    RowTrack row(clip(track[1], least_growth, 1), unit_pn, unit_tail);  // it can be slower than any binary
    Point p = {0, 0, typical_pn, 0, track[2], track[3], f * row.growth, f, 1};
    double t[COLUMNS], total = 0, lever = 0, miss = 0, lever2 = 0, both = 0;
    tile.binary_of(p, t);
    // A weighted straight line through the misses in ln f, against their change with growth.
    follow_track(t, n_nodes, [&](int i) { return nodes[2 * i]; }, [&](int i, double, double actual) {
      const double time = nodes[2 * i], w = nodes[2 * i + 1], x = time / (1 - 8. / 3 * row.growth * time);
      row.go_to(time);
      const double y = row.rise - log(actual / f);
      total += w, lever += w * x, miss += w * y, lever2 += w * x * x, both += w * x * y;
    });
    const double faster = n_nodes > 1 ? (both - lever * miss / total) / (lever2 - lever * lever / total) : 0;
    // The lattice's time starts at LISA, and a template's at the barycentre.
    const double growth = track[1] + faster, delay = p[X] * lisa_x + p[Y] * lisa_y;
    p[F_IN] = f * exp((miss - faster * lever) / total - growth * delay);
    p[FDOT] = p[F_IN] * growth / (1 + 8. / 3 * growth * delay);
    tile.confine(p);
    ((Point*)points)[item] = p;
  }
}
