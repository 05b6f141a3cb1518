// Many small particle swarms, advanced together: one item per particle.
#include "chart.h"
#include "peaks.h"
#include "philox.h"

constexpr double INERTIA = 0.6;      // more explores for longer; less settles sooner
constexpr double PULL = 1.5;         // towards a particle's own best place, and towards its swarm's
constexpr double RESTART_REACH = 3.5;  // a restart is up to this many times wider than a swarm

enum { START_NEAR, START_WIDE, RESAMPLE, ITERATE };  // `Move` in raysearch/search/swarm.py

// Places are steps from the swarm's origin, along its axes.
struct Particle {
  double position[AXES], velocity[AXES], best[AXES], best_value;
};

// The particles, and the values of their present positions, which `best` does not yet count.
struct Evaluated {
  const Particle* particles;
  const float* values;
  int stride;

  RS_FN bool has_gained(int i) const { return !(values[1LL * stride * i] <= particles[i].best_value); }
  RS_FN double value(int i) const { return has_gained(i) ? values[1LL * stride * i] : particles[i].best_value; }
  RS_FN const double* best(int i) const { return has_gained(i) ? particles[i].position : particles[i].best; }
  RS_FN int leader(int first, int count) const {
    int top = first;
    double most = value(first);
    for (int i = first + 1; i < first + count; ++i)
      if (value(i) > most) top = i, most = value(i);
    return top;
  }
};

// A template within a share of the tile around the origin's chirp mass and frequency, and
// anywhere in the rest. Neighbours then read neighbouring cells of a table.
RS_FN Point anywhere(const Chart& tile, const Point& origin, double share, Random& random) {
  float u[AXES];
  double t[COLUMNS];
  random.uniform(u);
  tile.binary_of(origin, t);
  for (int i = 0; i < AXES; ++i) {
    const double low = tile.low[i], high = tile.high[i], width = high - low;
    t[i] = i <= FREQUENCY ? reflect(t[i] + share * width * (u[i] - 0.5), low, high) : low + width * u[i];
  }
  t[LATITUDE] = asin(2. * u[LATITUDE] - 1), t[INCLINATION] = acos(2. * u[INCLINATION] - 1);
  return point_of(t);
}

// One move of the swarms from `first_swarm` on, and the templates at the new positions. The
// first `restarts` swarms start wider. A start reads neither `before` nor `values`.
RS_KERNEL move_particles(int n, const double* chart, const double* origins, const double* axes,
                         int first_swarm, int size, int restarts, unsigned long long key, int step, int move,
                         double spread, const double* before, const float* values, int stride,
                         double* after, double* templates) {
  const Chart& tile = *(const Chart*)chart;
  const Evaluated old = {(const Particle*)before, values, stride};
  RS_FOR_ITEMS(item, n) {
    const int swarm = first_swarm + item / size, member = item % size;
    const Point& origin = ((const Point*)origins)[swarm];
    const Axes& frame = ((const Axes*)axes)[swarm];
    Random random = {key, {unsigned(swarm), unsigned(member), unsigned(step)}};
    Particle p = {};
    p.best_value = -1;
    float own[AXES], social[AXES];
    if (move == START_WIDE) {
      tile.steps_to(anywhere(tile, origin, spread, random), origin, frame, p.position);
    } else if (move == START_NEAR) {
      float wider[1];
      Random{key, {unsigned(swarm), ~0u}}.uniform(wider);
      const double width = swarm < restarts ? 1 + (RESTART_REACH - 1) * wider[0] : member > 0;
      random.normal(own);
      for (int i = 0; i < AXES; ++i) p.position[i] = spread * width * own[i];
    } else {
      const double *best = old.best(item), *leader = old.best(old.leader(item - member, size));
      p = old.particles[item], p.best_value = old.value(item);
      if (move == RESAMPLE) random.normal(own);
      else random.uniform(own), random.uniform(social);
      for (int i = 0; i < AXES; ++i) {
        double &x = p.position[i], &v = p.velocity[i];
        p.best[i] = best[i];
        if (move == RESAMPLE) x = leader[i] + spread * own[i];
        else v = INERTIA * v + PULL * (own[i] * (best[i] - x) + social[i] * (leader[i] - x)), x += v;
      }
    }
    ((Particle*)after)[item] = p;
    tile.template_of(tile.place(origin, frame, p.position), templates + 1LL * COLUMNS * item);
  }
}

// The best point of each `group` of particles, as an entry to be thinned. Its coordinates are
// in the first swarm's frame, f_in first since it varies most; the point itself follows them.
RS_KERNEL list_leaders(int n, const double* chart, const double* origins, const double* axes, int first_swarm,
                       int size, int group, double radius, const double* particles, const float* values,
                       int stride, double* entries) {
  const Chart& tile = *(const Chart*)chart;
  const Evaluated last = {(const Particle*)particles, values, stride};
  RS_FOR_ITEMS(item, n) {
    const int leader = last.leader(item * group, group), swarm = first_swarm + leader / size;
    const Point p = tile.place(((const Point*)origins)[swarm], ((const Axes*)axes)[swarm], last.best(leader));
    double steps[AXES], *entry = entries + (COORDINATES + 18) * (1LL * first_swarm * (size / group) + item);
    tile.steps_to(p, *(const Point*)origins, *(const Axes*)axes, steps);
    entry[VALUE] = last.value(leader);
    for (int i = 0; i <= NORTH; ++i) {
      entry[COORDINATES + i] = (i < AXES ? steps[F_IN - i] : p[NORTH]) / radius;
      entry[COORDINATES + 9 + i] = p[i];
    }
  }
}
