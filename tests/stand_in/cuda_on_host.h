// What CUDA gives a kernel, on the host: one thread of one block at a time.
#include <math.h>

#include <cstring>
#include <functional>
#include <string>
#include <type_traits>
#include <utility>

#define __device__
#define __global__
#define __shared__ static thread_local
#define __forceinline__ inline
#define __noinline__ inline

static thread_local struct { unsigned x; } blockIdx, blockDim, threadIdx;
inline int __float_as_int(float x) { int i; std::memcpy(&i, &x, 4); return i; }
inline float __int_as_float(int i) { float x; std::memcpy(&x, &i, 4); return x; }
inline int atomicExch(int* at, int value) { return std::exchange(*at, value); }
inline int atomicAdd(int* at, int value) { return atomicExch(at, *at + value); }
inline int atomicMax(int* at, int value) { return atomicExch(at, *at > value ? *at : value); }

// A thread at the barrier runs the next one from within, so all arrive before any goes on. That
// serves one barrier, which every thread must meet. Launches take turns in the order of threads
// and blocks, since CUDA promises none.
static thread_local struct {
  std::function<void()> kernel;
  unsigned started, arrived;
  bool backwards;

  void run_next() {
    const unsigned own = threadIdx.x;
    threadIdx.x = backwards ? blockDim.x - ++started : started++;
    kernel();
    threadIdx.x = own;
  }
} block;

inline void __syncthreads() {
  if (++block.arrived == block.started && block.started < blockDim.x) block.run_next();
}

template <class T>
std::string type_code() {
  if constexpr (std::is_pointer_v<T>) return "*" + type_code<std::remove_cv_t<std::remove_pointer_t<T>>>();
  else return (std::is_floating_point_v<T> ? "f" : std::is_signed_v<T> ? "i" : "u") + std::to_string(sizeof(T));
}

template <class... A, size_t... i>
void call_with(void (*kernel)(A...), void** values, std::index_sequence<i...>) { kernel(*(A*)values[i]...); }

// 1 if the types are not the kernel's own, which CUDA would not notice; 2 for a misused barrier.
template <class... A>
int launch(void (*kernel)(A...), unsigned blocks, unsigned threads, void** values, const char* types, int turn) {
  if ((type_code<A>() + ...) != types) return 1;
  block.kernel = [&] { call_with(kernel, values, std::index_sequence_for<A...>()); };
  blockDim.x = threads, block.backwards = turn % 2;
  for (unsigned i = 0; i < blocks; ++i) {
    blockIdx.x = block.backwards ? blocks - 1 - i : i;
    for (block.started = block.arrived = 0; block.started < threads;) block.run_next();
    if (block.arrived != 0 && block.arrived != threads) return 2;
  }
  return 0;
}
