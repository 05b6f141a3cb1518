// What PTX that is translated to C can call, and what the parts of the runtime share.
#pragma once

#include <math.h>
#include <stdint.h>
#include <string.h>

typedef uint8_t u8;
typedef uint16_t u16;
typedef uint32_t u32;
typedef uint64_t u64;
typedef unsigned __int128 u128;
typedef int8_t s8;
typedef int16_t s16;
typedef int32_t s32;
typedef int64_t s64;
typedef __int128 s128;
typedef float f32;
typedef double f64;

enum { WARP = 32, MOST_THREADS = 1024, MOST_BASIC_BLOCKS = 4096 };
enum Access { LOAD, STORE, ATOMIC };
// As FAULTS in machine.py.
enum Fault { NO_FAULT, OUT_OF_BOUNDS, MISALIGNED, UNINITIALISED, RACE, DIVERGED, DIVIDED_BY_ZERO };

// threads.c. A site is the number of an instruction in its module.
extern struct Place { u32 thread, threads, block, blocks; } ptx_place;
extern u32* ptx_counts;  // how often the running thread has entered each basic block
void ptx_barrier(int site);
u32 ptx_shuffle(u32 value, u32 distance, int is_whole_warp, int site);
int ptx_divided_by_zero(int site);
void ptx_fault(enum Fault fault, int site);

// memory.c
extern u64 ptx_shared;  // the address of the block's shared memory
u64 ptx_allocate(u64 size);
void ptx_copy_in(u64 address, const void* source, u64 size);
void* ptx_access(u64 address, int size, enum Access access, int site);
u64 ptx_push(int size);
void ptx_pop(int size);
void ptx_begin_launch(void);
void ptx_begin_block(const u32* shared_extents);
void ptx_begin_interval(void);

// trace.c
extern int ptx_is_tracing;
void ptx_record(u64 address, int size, enum Access access, int site);

#define INLINE static inline __attribute__((always_inline))

INLINE f32 f32_of_bits(u32 bits) { return (union { u32 from; f32 to; }){bits}.to; }
INLINE f64 f64_of_bits(u64 bits) { return (union { u64 from; f64 to; }){bits}.to; }
INLINE u32 bits_of_f32(f32 value) { return (union { f32 from; u32 to; }){value}.to; }
INLINE u64 bits_of_f64(f64 value) { return (union { f64 from; u64 to; }){value}.to; }

INLINE s32 saturated_s32(f64 x) { return x != x ? 0 : x >= 0x1p31 ? INT32_MAX : x < -0x1p31 ? INT32_MIN : (s32)x; }

// Each of the selector's low four nibbles names a byte of the two words, or that byte's sign.
INLINE u32 permute_bytes(u32 low, u32 high, u32 selector) {
  const u64 both = (u64)high << 32 | low;
  u32 result = 0;
#pragma GCC unroll 4
  for (int i = 0; i < 4; ++i) {
    const u32 nibble = selector >> 4 * i & 15, byte = both >> 8 * (nibble & 7) & 255;
    result |= (nibble & 8 ? (byte >> 7) * 255 : byte) << 8 * i;
  }
  return result;
}
