// Many small particle swarms, advanced together: one item per particle.
#include "chart.h"
#include "philox.h"

constexpr double INERTIA = 0.6;      // more explores for longer; less settles sooner
constexpr double PULL = 1.5;         // towards a particle's own best place, and towards its swarm's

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

// A point within a share of the tile around the origin's chirp rate and frequency, and anywhere
// in the rest. Neighbours then read neighbouring cells of a table.
RS_FN Point anywhere(const Chart& tile, const Point& origin, double share, Random& random) {
  float u[AXES];
  random.uniform(u);
  const auto near = [&](int axis, double value, double low, double high) {
    return reflect(value + share * (high - low) * (u[axis] - 0.5), low, high);
  };
  const double z = 2. * u[Y] - 1, radius = sqrt(1 - z * z), longitude = 2 * PI * u[X];
  Point p = {2. * u[COS_I] - 1, PI * u[PSI], 0, 0, 0, radius * cos(longitude), radius * sin(longitude), 0,
             near(F_IN, origin[F_IN], tile.low[FREQUENCY], tile.high[FREQUENCY]), z < 0 ? -1. : 1.};
  for (int i = CHI; i <= E2; ++i) p[i] = tile.least(i) + (tile.most(i) - tile.least(i)) * u[i];
  const double rate = origin[FDOT] / power<11>(cbrt(origin[F_IN]));
  p[FDOT] = near(FDOT, rate, tile.slowest, tile.fastest) * power<11>(cbrt(p[F_IN]));
  return p;
}

// One move of the swarms from `first_swarm` on, and the templates at the new positions. A
// start reads neither `before` nor `values`.
RS_KERNEL move_particles(int n, const double* chart, const double* origins, const double* axes,
                         int first_swarm, int size, unsigned long long key, int step, int move,
                         double spread, const double* before, const float* values, int stride,
                         double* after, double* templates) {
  const Chart& tile = *(const Chart*)chart;
  const Evaluated old = {(const Particle*)before, values, stride};
  const auto moved = [&](int item) {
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
      random.normal(own);
      for (int i = 0; i < AXES; ++i) p.position[i] = spread * (member > 0) * own[i];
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
    return tile.place(origin, frame, p.position);
  };
  RS_FOR_EACH(first, n, 1) tile.store_templates(first, n, templates, true, moved);
}

// The best point of each `group` of particles, as an entry in the first swarm's frame.
RS_KERNEL list_leaders(int n, const double* chart, const double* origins, const double* axes, int first_swarm,
                       int size, int group, double radius, const double* particles, const float* values,
                       int stride, double* entries, int* chains, int n_entries) {
  const Chart& tile = *(const Chart*)chart;
  const Evaluated last = {(const Particle*)particles, values, stride};
  RS_FOR_ITEMS(item, n) {
    const int leader = last.leader(item * group, group), swarm = first_swarm + leader / size;
    const Point p = tile.place(((const Point*)origins)[swarm], ((const Axes*)axes)[swarm], last.best(leader));
    list_point(tile, p, last.value(leader), origins, axes, radius, entries, chains,
               first_swarm * (size / group) + item, n_entries);
  }
}
