# One library per instruction set; raysearch/device/cpu.py picks one at run time.
function(add_kernels name)
  add_library(${name} MODULE kernels.cpp)
  set_target_properties(${name} PROPERTIES PREFIX "" SUFFIX ".so" CXX_VISIBILITY_PRESET hidden)
  target_include_directories(${name} PRIVATE ..)
  target_compile_features(${name} PRIVATE cxx_std_17)
  # No -ffast-math: the rounding in cuda/host/simd.h relies on exact addition.
  target_compile_options(${name} PRIVATE -O3 -ffp-contract=fast -fno-math-errno -fno-trapping-math
                         -fno-strict-aliasing -fwrapv -Wno-psabi ${ARGN})
  install(TARGETS ${name} DESTINATION raysearch/native)
endfunction()

add_kernels(portable)
if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64")
  add_kernels(avx2 -mavx2 -mfma)
  add_kernels(avx512 -mavx2 -mfma -mavx512f -mavx512dq -mavx512bw -mavx512vl
              -mprefer-vector-width=512 -mtune=skylake-avx512)
endif()
