// The posterior's coordinates: see raysearch/inference/ridge.py.
#include "chirp.h"

constexpr int NODES = 12;

struct Node {
  double time, doppler[3];   // `doppler` is f times LISA's position
  double phase;              // rad, of the fit
  double to_rate, to_f_in;   // least squares: how a radian here moves Mc^(5/3), relatively, and f_in
};

// Takes `steps` Newton steps in each template's chirp mass and frequency, until the phase is
// off the fit's as if by that template's two `targets`. Gives the phase at LISA, less its mean.
RS_KERNEL(32)
solve_ridge(int n, const double* fit, const double* nodes, const double* targets, int steps, double* templates,
            double* phases) {
  const Node* node = (const Node*)nodes;
  RS_FOR_ITEMS(item, n) {
    double *t = templates + 1LL * COLUMNS * item, *phase = phases + 1LL * NODES * item;
    const double radius = cos(t[LATITUDE]);
    const double to_source[3] = {radius * cos(t[LONGITUDE]), radius * sin(t[LONGITUDE]), sin(t[LATITUDE])};
    double rate = pow(t[CHIRP_MASS] / fit[CHIRP_MASS], 5. / 3);
    for (int step = 0;; ++step) {
      double mean = 0;
      follow_track(t, NODES, [&](int i) { return node[i].time; }, [&](int i, double cycles, double) {
        for (int axis = 0; axis < 3; ++axis) cycles += to_source[axis] * node[i].doppler[axis];
        phase[i] = cycles, mean += cycles / NODES;
      });
      for (int i = 0; i < NODES; ++i) phase[i] = 2 * PI * (phase[i] - mean);
      if (step == steps) break;
      double f = t[FREQUENCY] + targets[2 * item + 1];
      rate += targets[2 * item];
      for (int i = 0; i < NODES; ++i)
        rate -= (phase[i] - node[i].phase) * node[i].to_rate, f -= (phase[i] - node[i].phase) * node[i].to_f_in;
      t[CHIRP_MASS] = fit[CHIRP_MASS] * pow(clip(rate, 1e-3, 1e3), 0.6);
      t[FREQUENCY] = clip(f, 0.9 * fit[FREQUENCY], 1.1 * fit[FREQUENCY]);
    }
  }
}
