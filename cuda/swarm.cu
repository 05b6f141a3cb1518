// Many small particle swarms, advanced together: one item per particle.
#include "chart.h"
#include "philox.h"
#include "upsilon.h"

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

// One move of the swarms from `first_swarm` on, each of `size` particles.
struct Flight {
  const Chart* tile;
  const Point* origins;
  const Axes* axes;
  int first_swarm, size;
  unsigned long long key;
  int step, move;
  double spread;
  Evaluated old;  // a start does not read them
  Particle* after;

  RS_FN Point moved(int item) const {
    const int swarm = first_swarm + item / size, index = item % size;
    const Point& origin = origins[swarm];
    Random random = {key, {unsigned(swarm), unsigned(index), unsigned(step)}};
    Particle p = {};
    p.best_value = -1;
    float own[AXES], social[AXES];
    if (move == START_WIDE) {
      tile->steps_to(anywhere(*tile, origin, spread, random), origin, axes[swarm], p.position);
    } else if (move == START_NEAR) {
      random.normal(own);
      for (int i = 0; i < AXES; ++i) p.position[i] = spread * (index > 0) * own[i];
    } else {
      const double *best = old.best(item), *leader = old.best(old.leader(item - index, size));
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
    after[item] = p;
    return tile->place(origin, axes[swarm], p.position);
  }

  // Moves LANES of the n particles, and gives the templates at their new positions.
  RS_CALLED void advance(int first, int n, double* templates) const {
    tile->store_templates(first, n, templates, true, [&](int item) { return moved(item); });
  }
};

RS_KERNEL(32)
move_particles(int n, const double* chart, const double* origins, const double* axes, int first_swarm, int size,
               unsigned long long key, int step, int move, double spread, const double* before, const float* values,
               int stride, double* after, double* templates) {
  const Flight flight = {(const Chart*)chart, (const Point*)origins, (const Axes*)axes, first_swarm, size, key, step, move,
                         spread, {(const Particle*)before, values, stride}, (Particle*)after};
  RS_FOR_EACH(first, n, 1) flight.advance(first, n, templates);
}

// `move_particles` and then `upsilon_maximised`, in one launch.
RS_KERNEL(WALKING_THREADS)
move_and_measure(int n, int team, const double* chart, const double* origins, const double* axes, int first_swarm,
                 int size, unsigned long long key, int step, int move, double spread, const double* before,
                 const float* values, int stride, double* after, double* templates, const float* knots, int n_knots,
                 const float* mixing, int mixing_times, float tranche, float f_max, int n_segments, const int* rows,
                 const int* cells, float value_step, float bend, float* out) {
  const Flight flight = {(const Chart*)chart, (const Point*)origins, (const Axes*)axes, first_swarm, size, key, step, move,
                         spread, {(const Particle*)before, values, stride}, (Particle*)after};
  const int threads = LANES > 1 ? 1 : team;  // for each particle
  RS_FOR_EACH(thread, n * threads, 1) if (thread % threads == 0) flight.advance(thread / threads, n, templates);
  team_wait();
  const Observation seen = {(const Knot*)knots, n_knots, {mixing, mixing_times}, tranche, f_max, n_segments};
  const FromTable source = {{(const Row*)rows, cells, value_step, bend}, 1 / tranche};
  upsilon<BestOrientation>(seen, source, templates, n, team, out);
}

// The best point of each `group` of particles, as an entry.
RS_KERNEL(32)
list_leaders(int n, const double* chart, const double* origins, const double* axes, int first_swarm, int size,
             int group, const double* particles, const float* values, int stride, double* entries) {
  const Evaluated last = {(const Particle*)particles, values, stride};
  RS_FOR_ITEMS(item, n) {
    const int leader = last.leader(item * group, group), swarm = first_swarm + leader / size;
    Entry& entry = ((Entry*)entries)[first_swarm * (size / group) + item];
    entry.value = last.value(leader);
    entry.point = ((const Chart*)chart)->place(((const Point*)origins)[swarm], ((const Axes*)axes)[swarm], last.best(leader));
  }
}
