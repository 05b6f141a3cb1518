// Threads that work on one item together. On a GPU a team is a block of threads. On a CPU it has
// one member, which does all the work in order.
//
// RS_TEAM_KERNEL(threads, resident) gives each of its n items a team of so many threads, with few
// enough registers that `resident` teams fit on a multiprocessor. Within RS_FOR_TEAMS, the members
// divide a loop between them with RS_SHARE. What one member writes, another may read only after
// both have called `team_wait`.
#pragma once

#include "maths.h"

constexpr int WARP = 32;  // a GPU's threads that run in step, and can exchange registers

#ifdef RS_SIMD

#define RS_TEAM_KERNEL(threads, resident) RS_KERNEL(threads)
#define RS_SHARED
#define RS_FOR_TEAMS RS_FOR_EACH
#define RS_SHARE RS_FOR_ITEMS
#define RS_SHARE_ALL RS_FOR_ITEMS

constexpr int SMALL_TEAM = 1;
RS_FN constexpr int team_index() { return 0; }
RS_FN constexpr int team_size() { return 1; }
RS_FN constexpr int member() { return 0; }
RS_FN void team_wait() {}
RS_FN F exchange(F x, int) { return x; }

#else

#define RS_TEAM_KERNEL(threads, resident) RS_KERNEL(threads) __launch_bounds__(threads, resident)
#define RS_SHARED __shared__  // one variable for the whole team
#define RS_FOR_TEAMS(item, n, groups) if (const int item = blockIdx.x; true)
#define RS_SHARE(i, count) for (int i = threadIdx.x; i < (count); i += blockDim.x)
// Between the members of all the launch's teams.
#define RS_SHARE_ALL(i, count) for (int i = blockIdx.x * blockDim.x + threadIdx.x; i < (count); i += gridDim.x * blockDim.x)

constexpr int SMALL_TEAM = WARP;  // the members of a team that is launched as one warp
RS_FN int team_index() { return blockIdx.x; }
RS_FN int team_size() { return blockDim.x; }
RS_FN int member() { return threadIdx.x; }
RS_FN void team_wait() { __syncthreads(); }
// The x of the member whose number differs from this one's by the given bit. All must call it.
RS_FN F exchange(F x, int bit) { return __shfl_xor_sync(~0u, x, bit); }

#endif

RS_FN bool leads() { return member() == 0; }

// Each of the values becomes its sum over `size` neighbouring members of a small team.
template <int N>
RS_FN void add_up(F (&values)[N], int size = SMALL_TEAM) {
  for (int bit = 1; bit < size; bit *= 2)
    RS_UNROLL for (int i = 0; i < N; ++i) values[i] = values[i] + exchange(values[i], bit);
}

// Some neighbouring members of a small team, divided into equal crews that each take one task.
struct Crews {
  int size;   // of a crew: a power of two
  int count;  // of crews

  RS_FN Crews(int n_tasks, int members = SMALL_TEAM) : size(members), count(1) {
    while (SMALL_TEAM > 1 && size > 1 && count < n_tasks) size /= 2, count *= 2;
    if (SMALL_TEAM == 1) size = 1;
  }
  RS_FN int own() const { return member() / size & (count - 1); }
  RS_FN int place() const { return member() & (size - 1); }  // of this member in its crew
};

// Calls visit(i, the sum of value(j) for j < i, value(i)) for i < count, and returns the whole sum.
// Each member takes a run of consecutive i. All must call it.
template <int THREADS, class Value, class Visit>
RS_FN double running_sum(int count, Value value, Visit visit) {
  RS_SHARED double runs[THREADS];
  const int each = (count + team_size() - 1) / team_size(), first = member() * each, end = smaller(first + each, count);
  double sum = 0, total = 0;
  if (SMALL_TEAM > 1) {  // a GPU's members first need the sums of the runs before their own
    for (int i = first; i < end; ++i) sum += value(i);
    runs[member()] = sum;
    team_wait();
    for (int other = 0; other < team_size(); total += runs[other++])
      if (other == member()) sum = total;
  }
  for (int i = first; i < end; ++i) {
    const double own = value(i);
    visit(i, sum, own), sum += own;
  }
  team_wait();
  return SMALL_TEAM > 1 ? total : sum;
}

// Work in steps, each of which needs all of the step before. One team can take them all in one
// launch. Several teams cannot wait for each other, so they need a launch for each step.
struct InSteps {
  int first, last, count;

  RS_FN bool has(int step) const { return first <= step && step <= last; }

  // A step that is the same work on each of `count` items.
  template <class Work>
  RS_FN void operator()(int step, Work work) const {
    if (!has(step)) return;
    RS_SHARE_ALL(item, count) work(item);
    team_wait();
  }
};
