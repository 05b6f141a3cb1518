// The device's memory, and the checks on each access to it.
//
// One range of addresses holds the threads' stacks, the block's shared memory and then the
// allocations, with gaps between. No address is given out twice, so a use after free is seen.
#include <sys/mman.h>

#include "runtime.h"

#define SPACE (1ull << 40)
enum { PAGE = 4096, GAP = 64, STACK = 1 << 13, SHARED_AT = MOST_THREADS * STACK, GLOBAL_AT = 2 * SHARED_AT };
enum { ABSENT, UNWRITTEN, WRITTEN };

// An access to a word. Time is counted in intervals: a new one begins with each block, and at each
// barrier. The thread is SEVERAL if more than one made such an access in the interval.
enum { SEVERAL = MOST_THREADS };
struct Stamp {
  u64 interval : 52, thread : 11, is_atomic : 1;
};

static u8 *space, *states;                    // a state for each byte
static struct Word { struct Stamp written, read; } *words;  // for each four
static u64 unused_from = GLOBAL_AT, now, launch_began, block_began;
static u32 stack_used[MOST_THREADS];
u64 ptx_shared;

static void* reserve(u64 size) {
  return mmap(0, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
}

// Returns whether the system gave the address space.
int ptx_start(void) {
  space = reserve(SPACE), states = reserve(SPACE), words = reserve(SPACE / 4 * sizeof *words);
  ptx_shared = (u64)space + SHARED_AT;
  return space != MAP_FAILED && states != MAP_FAILED && words != MAP_FAILED;
}

static u64 whole_pages(u64 size) { return (size + PAGE - 1) / PAGE * PAGE; }

// New memory is full of NaNs, or of -1.
static void make_present(u64 offset, u64 size) { memset(states + offset, UNWRITTEN, size), memset(space + offset, 255, size); }

u64 ptx_allocate(u64 size) {
  const u64 offset = unused_from;
  unused_from += whole_pages(size) + PAGE;
  make_present(offset, size);
  return (u64)space + offset;
}

void ptx_free(u64 address, u64 size) {
  const u64 offset = address - (u64)space, length = whole_pages(size);
  madvise(space + offset, length, MADV_DONTNEED), madvise(states + offset, length, MADV_DONTNEED);
  madvise(words + offset / 4, length / 4 * sizeof *words, MADV_DONTNEED);
}

// The worst fault that a read of these bytes would be.
enum Fault ptx_inspect(u64 address, u64 size) {
  const u64 offset = address - (u64)space;
  if (offset >= SPACE || memchr(states + offset, ABSENT, size)) return OUT_OF_BOUNDS;
  return memchr(states + offset, UNWRITTEN, size) ? UNINITIALISED : NO_FAULT;
}

void ptx_copy_in(u64 address, const void* source, u64 size) {
  memcpy((void*)address, source, size), memset(states + (address - (u64)space), WRITTEN, size);
}

u64 ptx_push(int size) {
  const u64 offset = ptx_place.thread * STACK + stack_used[ptx_place.thread] + GAP;
  stack_used[ptx_place.thread] += (size / GAP + 2) * GAP;
  make_present(offset, size);
  return (u64)space + offset;
}

void ptx_pop(int size) {
  stack_used[ptx_place.thread] -= (size / GAP + 2) * GAP;
  memset(states + ptx_place.thread * STACK + stack_used[ptx_place.thread] + GAP, ABSENT, size);
}

void ptx_begin_interval(void) { ++now; }

void ptx_begin_launch(void) { launch_began = ++now, memset(stack_used, 0, sizeof stack_used); }

// The extents are pairs of an offset and a size, up to a size of zero.
void ptx_begin_block(const u32* extents) {
  static const u32* before;
  for (; before && before[1]; before += 2) memset(states + SHARED_AT + before[0], ABSENT, before[1]);
  for (before = extents; extents[1]; extents += 2) make_present(SHARED_AT + extents[0], extents[1]);
  block_began = ++now;
}

// Whether nothing orders an earlier access before the running thread's. Accesses from intervals
// before `since` are over: those of other launches, or to another block's shared memory.
INLINE int is_concurrent(struct Stamp earlier, u64 since) {
  if (earlier.interval < since) return 0;
  return earlier.interval < block_began || (earlier.interval == now && earlier.thread != ptx_place.thread);
}

// Of two concurrent accesses, what is kept conflicts with all that either would.
INLINE void stamp(struct Stamp* kept, u64 since, int is_atomic) {
  if (!is_concurrent(*kept, since)) *kept = (struct Stamp){now, ptx_place.thread, is_atomic};
  else kept->thread = SEVERAL;
}

// Two threads that touch different bytes of one word count as racing.
INLINE void check_races(u64 offset, int size, enum Access access, int site) {
  const u64 since = offset < GLOBAL_AT ? block_began : launch_began;
  for (struct Word* word = words + offset / 4; word <= words + (offset + size - 1) / 4; ++word) {
    const int both_atomic = access == ATOMIC && word->written.is_atomic;
    if (is_concurrent(word->written, since) && !both_atomic) ptx_fault(RACE, site);
    if (access != LOAD && is_concurrent(word->read, since)) ptx_fault(RACE, site);
    stamp(access == LOAD ? &word->read : &word->written, since, access == ATOMIC);
  }
}

// Where the access is to be made: at its address, unless that is out of bounds.
void* ptx_access(u64 address, int size, enum Access access, int site) {
  static _Alignas(16) u8 elsewhere[16];
  const u64 offset = address - (u64)space;
  if (ptx_is_tracing) {
    if (offset >= GLOBAL_AT) ptx_record(address, size, access, site);
    return (void*)address;
  }
  if (address & (size - 1)) ptx_fault(MISALIGNED, site);
  if (offset >= SPACE || states[offset] == ABSENT || states[offset + size - 1] == ABSENT) {
    ptx_fault(OUT_OF_BOUNDS, site);
    return elsewhere;
  }
  u8* state = states + offset;
  const u32 all_written = WRITTEN * 0x01010101u;
  int is_written = size >= 4 || (state[0] == WRITTEN && state[size - 1] == WRITTEN);
  for (int i = 0; i + 4 <= size; i += 4) is_written &= *(u32*)(state + i) == all_written;
  if (!is_written && access != STORE) ptx_fault(UNINITIALISED, site);
  if (!is_written) memset(state, WRITTEN, size);
  if (offset >= SHARED_AT) check_races(offset, size, access, site);
  return (void*)address;
}
