// For the cost model: a block runs on memory that is not the runtime's, without checks. Its first
// warp's accesses are recorded, and all its stores are undone afterwards.
#include <stdlib.h>

#include "runtime.h"

enum { MOST_OF_A_LANE = 16384 };

// As TRACED in machine.py.
struct Traced {
  u64 address;
  u32 site, turn;  // `turn` counts the lane's accesses
  u64 lane;
} ptx_traced[WARP * MOST_OF_A_LANE];
u32 ptx_n_traced;
int ptx_is_tracing;

static u32 turns[WARP];
static struct Overwritten {
  void* at;
  int size;
  u8 bytes[16];
}* overwritten;
static u64 n_overwritten, room;

void ptx_record(u64 address, int size, enum Access access, int site) {
  const u32 lane = ptx_place.thread;
  if (lane < WARP && turns[lane] < MOST_OF_A_LANE)
    ptx_traced[ptx_n_traced++] = (struct Traced){address, site, turns[lane]++, lane};
  if (access == LOAD) return;
  if (n_overwritten == room) overwritten = realloc(overwritten, (room = 2 * room + 1024) * sizeof *overwritten);
  struct Overwritten* old = overwritten + n_overwritten++;
  old->at = (void*)address, old->size = size;
  memcpy(old->bytes, old->at, size);
}

void ptx_begin_trace(void) { ptx_is_tracing = 1, ptx_n_traced = 0, memset(turns, 0, sizeof turns); }

void ptx_end_trace(void) {
  while (n_overwritten) {
    const struct Overwritten* old = overwritten + --n_overwritten;
    memcpy(old->at, old->bytes, old->size);
  }
  ptx_is_tracing = 0;
}
