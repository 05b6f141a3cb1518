// Where the lattice's tracks cross the lines of its groups, and where those cross the maps. The
// entry points are in the order of their use: see raysearch/search/stages/crossings.py.
//
// A group's lines lie on a grid in slope and curvature, and a map's on one in slope. Every line
// runs along ln f, and is no longer than the tracks need.
#include "chart.h"
#include "lattice.h"

constexpr int ALLOTTING_THREADS = 128;
constexpr int SAMPLED_ROWS = 5;  // they bound the slopes and curvatures of all
constexpr int FAR = 1 << 30;     // see `Extent`
enum { SHIFT, SLOPE, CURVE };    // the axes of a group's lines: ln f and its first two derivatives

struct Group {
  double time, half_width;  // its middle, and the distance from there to its outer Gauss nodes
  double steps[3];          // between its lines
};

// The cells of a line that are needed. It is empty when zero, and threads can widen it in any order.
struct Extent {
  int before_far, after_far;  // FAR minus its first cell, and FAR plus its end

  RS_FN int first() const { return after_far > 0 ? FAR - before_far : 0; }
  RS_FN int length() const { return ((after_far > FAR ? after_far - FAR : 0) - first() + POINTS - 1) / POINTS * POINTS; }
};

RS_FN void cover(Extent* extents, int first_line, int last_line, int first, int end) {
  for (Extent* extent = extents + first_line; extent <= extents + last_line; ++extent)
    atomicMax(&extent->before_far, FAR - first), atomicMax(&extent->after_far, FAR + end);
}

// For LANES of n rows with a bend each, from `first` on: calls keep(item, group, values) with the rise of
// ln f, the Newtonian slope and the curvature that match its track in each group. row_of(item) gives
// the row, and the bends follow each other within it.
template <class RowOf, class Keep>
RS_FN void follow_rows(const Chart& chart, int first, int n, RowOf row_of, const double* bends, int n_bends,
                       double least_growth, const Group* groups, int n_groups, Keep keep) {
  F lag = {};  // a row can be slower than any binary
  Chirp chirp;
  D columns[COLUMNS];
  chart.columns_of([&](int lane) {
    const int item = smaller(first + lane, n - 1);
    const LatticeRow& row = row_of(item);
    const double f = exp(row.middle_log_f), growth = clip(row.growth, least_growth, 1), *bend = bends + 3 * (item % n_bends);
    set(lag, lane, row.growth - growth);
    return Point{0, 0, bend[0], bend[1], bend[2], 0, 0, f * growth, f, 1};
  }, columns);
  chirp.start(columns);
  for (int g = 0; g < n_groups; ++g) {
    const float h = groups[g].half_width;
    F rise[3];
    for (int i = 0; i < 3; ++i) {
      const D t = groups[g].time + (i - 1) * groups[g].half_width - D{};
      rise[i] = logarithm(to_float(chirp.at(t, chirp.guess(t, 1000)).f / columns[FREQUENCY])) + lag * to_float(t);
    }
    const F grown = exponential(8.0f / 3 * (rise[2] - rise[0])), x = (grown - 1.0f) / (grown + 1.0f);
    const F curved = rise[0] + rise[2] - 2.0f * rise[1] + 3.0f / 8 * logarithm(1.0f - x * x);
    const F shift = rise[1] + 5.0f / 18 * curved, slope = 3.0f / 8 / h * x, curve = curved / (h * h);
    for (int lane = 0; lane < smaller(LANES, n - first); ++lane) {
      const double values[] = {get(shift, lane), get(slope, lane), get(curve, lane)};
      keep(first + lane, g, values);
    }
  }
}

// One axis of a group's lines. A row's value becomes `offset` plus its steps from `least`, which are
// at most `last`, and the sky adds up to `sky`. Both terms are then positive and small, as floats
// need. Slopes are numbered over all groups. Index 0 stands for the value `base`.
struct GroupAxis {
  double least, step, last, offset, sky, base;
  RS_FN float operator()(double value) const { return clip((value - least) / step, 0, last) + offset; }
};

// For one team: the (group, 3) `axes`, from a `sample` of the rows, and the sky's part of the
// crossings. `counts` gets each group's first slope, the number of slopes, and that of curvatures.
RS_TEAM_KERNEL(ALLOTTING_THREADS, 1)
frame_groups(int n, const double* chart, const double* rows, int n_rows, const double* bends, int n_bends,
             double least_growth, const double* groups, int n_groups, const double* group_sky, int n_sky,
             double least_log_f, double* sample, double* axes, float* sky_crossings, int* counts) {
  const int width = 3 * n_groups;
  GroupAxis* axis = (GroupAxis*)axes;
  const int sampled = SAMPLED_ROWS * n_bends;
  const auto row_of = [&](int i) -> const LatticeRow& { return ((const LatticeRow*)rows)[1LL * (i / n_bends) * (n_rows - 1) / (SAMPLED_ROWS - 1)]; };
  RS_SHARE(run, (sampled + LANES - 1) / LANES)
    follow_rows(*(const Chart*)chart, run * LANES, sampled, row_of, bends, n_bends, least_growth, (const Group*)groups, n_groups,
                [&](int i, int g, const double* own) { RS_UNROLL for (int k = 0; k < 3; ++k) sample[width * i + 3 * g + k] = own[k]; });
  team_wait();
  RS_SHARE(i, width) {
    double least = 1e300, most = -1e300, least_sky = 1e300;
    for (int k = 0; k < sampled; ++k) least = fmin(least, sample[width * k + i]), most = fmax(most, sample[width * k + i]);
    for (int k = 0; k < n_sky; ++k) least_sky = fmin(least_sky, group_sky[width * k + i]);
    const double step = ((const Group*)groups)[i / 3].steps[i % 3], last = i % 3 == SHIFT ? 1e9 : (most - least) / step;
    float sky = 0;
    for (int k = 0; k < n_sky; ++k) sky = fmaxf(sky, sky_crossings[width * k + i] = (group_sky[width * k + i] - least_sky) / step);
    if (i % 3 == SHIFT) least += least_log_f;
    axis[i] = {least, step, last, 0, sky, least + least_sky};
  }
  team_wait();
  if (!leads()) return;
  const auto span = [&](int g, int which) { return axis[3 * g + which].last + axis[3 * g + which].sky; };
  double curvatures = 0;
  counts[0] = 0;
  for (int g = 0; g < n_groups; ++g)
    counts[g + 1] = counts[g] + int(span(g, SLOPE) + 1.03), curvatures = fmax(curvatures, span(g, CURVE));
  const int n_curves = counts[n_groups + 1] = int(curvatures + 1.03);
  for (int g = 0; g < n_groups; ++g) {
    const double offsets[] = {0.5, counts[g] + 0.01, (n_curves - span(g, CURVE)) / 2};
    RS_UNROLL for (int which = 0; which < 3; ++which) {
      GroupAxis& own = axis[3 * g + which];
      own.offset = offsets[which], own.base += (0.5 - own.offset) * own.step;
    }
  }
}

// For each row and bend: its part of the crossings, and the extents of the slopes that it crosses.
RS_KERNEL(64)
cross_rows(int n, const double* chart, const double* rows, const int* row_starts, const double* bends, int n_bends,
           double least_growth, const double* groups, int n_groups, const double* axes, float* crossings, int* extents) {
  const auto row_of = [&](int item) -> const LatticeRow& { return ((const LatticeRow*)rows)[item / n_bends]; };
  const auto cross = [&](int item, int g, const double* own) {
    const int index = item / n_bends;
    const GroupAxis* axis = (const GroupAxis*)axes + 3 * g;
    const Crossing c = {axis[SHIFT](own[SHIFT] + row_of(item).first_log_f), axis[SLOPE](own[SLOPE]), axis[CURVE](own[CURVE])};
    ((Crossing*)crossings)[1LL * n_groups * item + g] = c;
    cover((Extent*)extents, int(c.slope), int(c.slope + float(axis[SLOPE].sky)), int(c.shift),
          int(c.shift + float(axis[SHIFT].sky)) + row_starts[index + 1] - row_starts[index]);
  };
  RS_FOR_EACH(first, n, 1)
    follow_rows(*(const Chart*)chart, first, n, row_of, bends, n_bends, least_growth, (const Group*)groups, n_groups, cross);
}

struct Segment {
  double time, length;  // s
  double layer_step;    // between the lines of its map, in fdot / f
};

// How the lines of its group cross a segment's map.
struct SegmentMap {
  double time;  // from its group's middle
  double least_rise, least_rate, layer_step;
  double first_line, last_layer;  // of the slopes alone
  double most_line, most_shift;   // that curvature adds
  double least_line;              // that it adds, before that is made zero
  double log_f;                   // of cell 0

  RS_FN int n_lines() const { return int(last_layer + most_line + 1.03); }
};

// `curves` gets what each curvature adds to a line and to a shift. A segment sees the curved
// track's mean, weighted as a fit of its phase weighs it.
RS_FN SegmentMap map_of(const Segment& segment, const Group& group, const GroupAxis* axis, int first_slope, int last_slope,
                        int n_curves, double log_step, float* curves) {
  SegmentMap map = {segment.time - group.time};
  const double t = map.time, mean_square = t * t + segment.length * segment.length / 20 - group.half_width * group.half_width / 1.8;
  const auto curve = [&](int i) { return axis[CURVE].base + i * axis[CURVE].step; };
  const auto line = [&](int i) { return curve(i) * t / segment.layer_step; };
  const auto shift = [&](int i) { return curve(i) * mean_square / 2 / log_step; };
  const double least_shift = fmin(shift(0), shift(n_curves - 1));
  map.least_line = fmin(line(0), line(n_curves - 1));
  for (int i = 0; i < n_curves; ++i) {
    const float added[] = {float(fmax(line(i) - map.least_line, 0.)), float(fmax(shift(i) - least_shift, 0.))};
    curves[2 * i] = added[0], curves[2 * i + 1] = added[1];
    map.most_line = fmax(map.most_line, double(added[0])), map.most_shift = fmax(map.most_shift, double(added[1]));
  }
  const double slow = axis[SLOPE].base + first_slope * axis[SLOPE].step, fast = axis[SLOPE].base + last_slope * axis[SLOPE].step;
  const double slow_left = 1 - 8. / 3 * slow * t, fast_left = 1 - 8. / 3 * fast * t;
  map.least_rise = -3. / 8 * log(fmax(slow_left, fast_left)), map.least_rate = slow / slow_left;
  map.layer_step = segment.layer_step, map.last_layer = (fast / fast_left - map.least_rate) / segment.layer_step;
  map.log_f = axis[SHIFT].base + map.least_rise + least_shift * log_step;
  return map;
}

// For one team: places the groups' lines in one array, and frames each segment's map. Group g has
// the segments parts[g] up to parts[g + 1]. `totals` gets the cells of the groups' lines, the length
// of the longest, and the number of the maps' lines.
RS_TEAM_KERNEL(ALLOTTING_THREADS, 1)
allot_groups(int n, const int* extents, const int* counts, const double* groups, int n_groups, const double* axes,
             const int* parts, const double* segments, double log_step, int* slopes, int* starts, int* slope_lines,
             float* curves, double* maps, double* totals) {
  const int n_slopes = counts[n_groups], n_curves = counts[n_groups + 1], n_segments = parts[n_groups];
  const Extent* extent = (const Extent*)extents;
  SegmentMap* map = (SegmentMap*)maps;
  RS_SHARED int longest;
  if (leads()) longest = 0;
  RS_SHARE(i, n_segments) {
    const int g = owner_of(i, parts, 1, n_groups);
    map[i] = map_of(((const Segment*)segments)[i], ((const Group*)groups)[g], (const GroupAxis*)axes + 3 * g, counts[g],
                    counts[g + 1] - 1, n_curves, log_step, curves + 2 * n_curves * i);
  }
  team_wait();
  const double cells = running_sum<ALLOTTING_THREADS>(
      n_slopes, [&](int i) { return double(extent[i].length()) * n_curves; }, [&](int i, double before, double) {
        const Slope slope = ((Slope*)slopes)[i] = {owner_of(i, counts, 1, n_groups), extent[i].first(), extent[i].length()};
        starts[i] = clip(before, 0, 2e9), slope_lines[2 * i] = starts[i] - slope.first, slope_lines[2 * i + 1] = slope.length;
        atomicMax(&longest, slope.length);
      });
  const double lines = running_sum<ALLOTTING_THREADS>(
      n_segments, [&](int i) { return map[i].n_lines(); }, [&](int i, double before, double) { map[i].first_line = before; });
  if (leads()) totals[0] = cells, totals[1] = longest, totals[2] = lines;
}

// For each slope: where it crosses the maps of its group's segments, as (slope, `width`, line or
// shift), and the extents of the maps' lines.
RS_KERNEL(64)
cross_slopes(int n, const int* slopes, const double* axes, const int* parts, const double* maps, double log_step,
             int width, float* crossings, int* extents) {
  RS_FOR_ITEMS(item, n) {
    const Slope slope = ((const Slope*)slopes)[item];
    const GroupAxis& axis = ((const GroupAxis*)axes)[3 * slope.group + SLOPE];
    const double rate = axis.base + item * axis.step;
    float* out = crossings + 2LL * width * item;
    for (int i = 0; i < 2 * width; ++i) out[i] = 0;  // a smaller group, or a slope without cells, leaves some
    for (int i = parts[slope.group]; slope.length && i < parts[slope.group + 1]; ++i, out += 2) {
      const SegmentMap& s = ((const SegmentMap*)maps)[i];
      const double left = 1 - 8. / 3 * rate * s.time;
      out[0] = clip((rate / left - s.least_rate) / s.layer_step, 0, s.last_layer) + 0.01 + s.first_line;
      out[1] = clip((-3. / 8 * log(left) - s.least_rise) / log_step, 0, 1e9) + 0.5;
      cover((Extent*)extents, int(out[0]), int(out[0] + float(s.most_line)), slope.first + int(out[1]),
            slope.first + int(out[1] + float(s.most_shift)) + slope.length);
    }
  }
}

// For one team: places the maps' lines in one array. `segment_starts` gets where each segment's
// map begins there, and the end of the last.
RS_TEAM_KERNEL(ALLOTTING_THREADS, 1)
allot_maps(int n, const int* extents, int n_lines, const double* maps, int n_segments, double log_step, int* line_starts,
           int* line_segment, float* line_f, float* line_growth, int* line_origin, double* segment_starts) {
  const Extent* extent = (const Extent*)extents;
  const SegmentMap* map = (const SegmentMap*)maps;
  RS_SHARE(i, n_segments)
    for (int layer = 0; layer < map[i].n_lines(); ++layer) line_segment[int(map[i].first_line) + layer] = i;
  team_wait();
  const double cells = running_sum<ALLOTTING_THREADS>(
      n_lines, [&](int i) { return extent[i].length(); }, [&](int i, double before, double) {
        const SegmentMap& own = map[line_segment[i]];
        if (i == own.first_line) segment_starts[line_segment[i]] = before;
        line_starts[i] = clip(before, 0, 2e9), line_origin[i] = line_starts[i] - extent[i].first();
        line_f[i] = exp(own.log_f + extent[i].first() * log_step);
        line_growth[i] = own.least_rate + (i + (own.least_line - own.first_line + 0.49)) * own.layer_step;
      });
  if (leads()) segment_starts[n_segments] = cells;
}
