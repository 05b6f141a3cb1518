// Runs a launch: one block after another, and in a block one thread at a time, each until it ends
// or has to wait for others. A thread that can wait has a stack of its own.
#include <stdlib.h>
#include <ucontext.h>
#ifdef __SSE__
#include <xmmintrin.h>
#endif

#include "runtime.h"

enum { STACK_BYTES = 1 << 17 };
enum State { READY, AT_SHUFFLE, AT_BARRIER, ENDED };

// As `_Launch` in machine.py.
struct Launch {
  void (*kernel)(u64* arguments);
  u64* arguments;
  const u32* shared_extents;
  u32 blocks, threads;
  u32 can_wait;   // whether the kernel has a barrier or a shuffle
  u32 backwards;  // CUDA promises no order of threads or blocks, so both are tried
};

// The compiler's own setjmp takes a small part of the time of the C library's.
typedef void* Context[5];

static struct Thread {
  Context context;
  int has_stack, site;
  enum State state;
  u32 offered, distance, received;  // in a shuffle
} threads[MOST_THREADS];

static const struct Launch* launch;
static Context after_block;
static u32 turn;  // how many threads have had theirs, in this pass over the block

struct Place ptx_place;
u32 ptx_all_counts[MOST_THREADS][MOST_BASIC_BLOCKS], *ptx_counts;
struct { int fault, site, block, thread; } ptx_first_fault;

void ptx_fault(enum Fault fault, int site) {
  if (ptx_first_fault.fault) return;
  ptx_first_fault.fault = fault, ptx_first_fault.site = site;
  ptx_first_fault.block = ptx_place.block, ptx_first_fault.thread = ptx_place.thread;
}

int ptx_divided_by_zero(int site) {
  ptx_fault(DIVIDED_BY_ZERO, site);
  return 0;
}

static void run_next(void);

static void suspend(enum State state, int site) {
  struct Thread* own = threads + ptx_place.thread;
  own->state = state, own->site = site;
  if (!__builtin_setjmp(own->context)) run_next();
}

void ptx_barrier(int site) { suspend(AT_BARRIER, site); }

u32 ptx_shuffle(u32 value, u32 distance, int is_whole_warp, int site) {
  struct Thread* own = threads + ptx_place.thread;
  if (!is_whole_warp || distance >= WARP) ptx_fault(DIVERGED, site);
  own->offered = value, own->distance = distance % WARP;
  suspend(AT_SHUFFLE, site);
  return own->received;
}

// A stack serves the same thread of every block and launch.
static void serve(void) {
  for (;;) launch->kernel(launch->arguments), suspend(ENDED, 0);
}

static int all_wait_as(const struct Thread* model, const struct Thread* first, int count) {
  for (const struct Thread* each = first; each < first + count; ++each)
    if (each->state != model->state || each->site != model->site) return 0;
  return 1;
}

// Lets go the warps that have met at a shuffle, or else the block if it has met at a barrier.
// Every thread must come to the same instruction. Returns whether any is left to run.
static int release(void) {
  int shuffled = 0;
  for (struct Thread* warp = threads; warp < threads + launch->threads; warp += WARP)
    if (warp->state == AT_SHUFFLE && all_wait_as(warp, warp, WARP)) {
      for (int lane = 0; lane < WARP; ++lane)
        warp[lane].received = warp[lane ^ warp[lane].distance].offered, warp[lane].state = READY;
      shuffled = 1;
    }
  if (shuffled) return 1;
  const struct Thread* waiting = threads;
  while (waiting < threads + launch->threads && waiting->state == ENDED) ++waiting;
  if (waiting == threads + launch->threads) return 0;
  if (!all_wait_as(waiting, threads, launch->threads)) {
    ptx_fault(DIVERGED, waiting->site);
    memset(threads, 0, sizeof threads);  // their stacks are given up
    return 0;
  }
  for (u32 i = 0; i < launch->threads; ++i) threads[i].state = READY;
  ptx_begin_interval();
  return 1;
}

static struct Thread* take_turn(void) {
  ptx_place.thread = launch->backwards ? launch->threads - 1 - turn : turn, ++turn;
  ptx_counts = ptx_all_counts[ptx_is_tracing ? ptx_place.thread : 0];
  return threads + ptx_place.thread;
}

// Goes on with the next thread that is ready, or after the block if there is none. It never returns.
__attribute__((noinline)) static void run_next(void) {
  struct Thread* own;
  do {
    if (turn == launch->threads) {
      if (!release()) __builtin_longjmp(after_block, 1);
      turn = 0;
    }
  } while ((own = take_turn())->state != READY);
  if (own->has_stack) __builtin_longjmp(own->context, 1);
  static ucontext_t first;
  getcontext(&first);
  first.uc_stack.ss_sp = malloc(STACK_BYTES), first.uc_stack.ss_size = STACK_BYTES;
  makecontext(&first, serve, 0);
  own->has_stack = 1;
  setcontext(&first);
}

__attribute__((noinline)) static void run_block(u32 block) {
  ptx_place = (struct Place){0, launch->threads, block, launch->blocks}, turn = 0;
  ptx_begin_block(launch->shared_extents);
  for (u32 i = 0; i < launch->threads; ++i) threads[i].state = READY;
  if (!launch->can_wait)
    while (turn < launch->threads) take_turn(), launch->kernel(launch->arguments);
  else if (!__builtin_setjmp(after_block))
    run_next();
}

// The blocks from `first` up to `end`, or up to the first with a fault.
void ptx_launch(const struct Launch* given, u32 first, u32 end) {
#ifdef __SSE__
  const u32 control = _mm_getcsr();
  _mm_setcsr(control | 0x8040);  // CuPy compiles with subnormal numbers flushed to zero
#endif
  launch = given, ptx_first_fault.fault = NO_FAULT;
  ptx_begin_launch();
  for (u32 i = 0; i < end - first && !ptx_first_fault.fault; ++i)
    run_block(launch->backwards ? end - 1 - i : first + i);
#ifdef __SSE__
  _mm_setcsr(control);
#endif
}
