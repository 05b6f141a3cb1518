"""The checks on the kernels' PTX: each must see a planted fault, and pass the mended kernel."""

import numpy as np
import pytest
from ptx.cost import GPUS, Costs, requests_of
from ptx.machine import Kernel, KernelFault, Program, runtime
from ptx.nvrtc import compile_cuda
from ptx.parse import parse
from ptx.translate import translate

THREADS = 64
# Each has its fault if `bad` is 1. `in` and `out` have a word for each thread of two blocks.
PLANTED = {
    "global_overrun": ("out of bounds", "out[i] = in[i + bad];"),
    "global_underrun": ("out of bounds", "out[i - bad] = in[i];"),
    "shared_overrun": ("out of bounds", "s[t + bad] = 1; __syncthreads(); out[i] = s[t];"),
    "local_overrun": (
        "out of bounds",
        "int a[9]; for (int k = 0; k < 9; ++k) a[k] = in[k]; out[i] = a[t % 9 + bad];",
    ),
    "unaligned_word": ("misaligned", "out[i] = *(int*)((char*)in + bad);"),
    "unaligned_pair": ("misaligned", "const int2 x = *(int2*)(in + bad); out[i] = x.x + x.y;"),
    "unwritten_global": ("uninitialised read", "out[i] = (bad ? out : in)[i] + 1;"),
    "unwritten_shared": (
        "uninitialised read",
        "if (t >= bad) s[t] = 1; __syncthreads(); out[i] = s[0];",
    ),
    "unwritten_local": (
        "uninitialised read",
        "int a[9]; for (int k = bad; k < 9; ++k) a[k] = in[k]; out[i] = a[t % 9];",
    ),
    "two_writers": ("race", "out[bad ? i / 2 : i] = 1;"),
    "writers_in_two_blocks": ("race", "out[bad ? t : i] = 1;"),
    "reader_in_another_block": (
        "race",
        "in[i] = 1; __syncthreads(); out[i] = in[i ^ (bad ? 64 : 1)];",
    ),
    "read_without_a_barrier": (
        "race",
        "s[t] = 0; __syncthreads(); s[t] = 1; if (!bad) __syncthreads(); out[i] = s[t ^ 1];",
    ),
    "write_without_a_barrier": (
        "race",
        "s[t] = 0; __syncthreads(); out[i] = s[0]; if (!bad) __syncthreads(); if (!t) s[0] = 1;",
    ),
    "store_beside_atomics": ("race", "if (bad && i == 70) in[0] = 1; else atomicAdd(in, 1);"),
    "barrier_for_some": ("diverged", "if (t < bad) return; __syncthreads(); out[i] = 1;"),
    "shuffle_for_some": ("diverged", "if (t >= bad) out[i] = __shfl_xor_sync(~0u, t, 1);"),
    "zero_divisor": ("division by zero", "out[i] = in[i] / (1 - bad);"),
}
SOUND = {
    "arithmetic": "out[i] = int(1000 * (pow(1.01, in[i]) + atan2(i, 9.) + sin(1e6 * i) + logf(i + 1)));",
    "warp_sum": "int x = in[i]; for (int b = 1; b < 32; b *= 2) x += __shfl_xor_sync(~0u, x, b); out[i] = x;",
    "bytes": "out[i] = __byte_perm(__funnelshift_r(0x04030201, 0x08070605, 8 * i), 0, 0x4341);",
    "strided": "out[i] = in[t * bad % 128];",
    "spin": "float x = in[i]; for (int k = 0; k < bad; ++k) x = x * x + 1; out[i] = x;",
}


def source(name, body):
    start = "__shared__ int s[64]; const int t = threadIdx.x, i = blockIdx.x * blockDim.x + t;"
    return f'extern "C" __global__ void {name}(int bad, int* in, int* out) {{ {start} {body} }}\n'


@pytest.fixture(scope="module")
def compiled(stand_in):
    bodies = {name: body for name, (_, body) in PLANTED.items()} | SOUND
    return compile_cuda("".join(source(*each) for each in bodies.items()), ())


@pytest.fixture(scope="module")
def program(compiled):
    return Program(compiled.ptx)


def run(program, name, bad, freed=False):
    words = np.arange(2 * THREADS, dtype=np.int32)
    given, out = (runtime().ptx_allocate(words.nbytes) for _ in range(2))
    runtime().ptx_copy_in(given, words.ctypes.data, words.nbytes)
    if freed:
        runtime().ptx_free(given, words.nbytes)
    Kernel(program, name).launch(2, THREADS, (np.int32(bad), np.uint64(given), np.uint64(out)))
    return np.ctypeslib.as_array(
        (np.ctypeslib.as_ctypes_type(np.int32) * len(words)).from_address(out)
    )


@pytest.mark.parametrize("name", PLANTED)
def test_a_planted_fault_is_seen_in_either_order_of_the_threads(program, name):
    for _ in range(3):  # the order changes after three launches
        run(program, name, 0)
        with pytest.raises(KernelFault, match=f"^{name}: .*{PLANTED[name][0]}"):
            run(program, name, 1)


def test_a_use_after_free_is_seen(program):
    with pytest.raises(KernelFault, match="out of bounds"):
        run(program, "global_overrun", 0, freed=True)


def test_instructions_give_their_values(program):
    i = np.arange(2 * THREADS)
    expected = 1000 * (1.01**i + np.arctan2(i, 9) + np.sin(1e6 * i) + np.log(i + 1))
    np.testing.assert_allclose(run(program, "arithmetic", 0), expected, atol=1.01)
    assert (i.reshape(-1, 32).sum(axis=1) == run(program, "warp_sum", 0).reshape(-1, 32).T).all()
    assert (run(program, "bytes", 0) == (i % 4 + 2) + (i % 4 + 4) * 65_536).all()


def test_an_unknown_instruction_or_modifier_is_an_error(compiled):
    for unknown in ("sad.s32", "mad.lo.sat.s32"):
        with pytest.raises(NotImplementedError, match=unknown):
            translate(parse(compiled.ptx.replace("mad.lo.s32", unknown)))


def traced(program, name, bad):
    arrays = np.ones((2, 2 * THREADS + 32), np.int32)
    start = arrays.ctypes.data + -arrays.ctypes.data % 128
    arguments = np.int32(bad), np.uint64(start), np.uint64(start + 512)
    found = Kernel(program, name).trace(2, THREADS, arguments, 0)
    assert (arrays == 1).all()
    return found


@pytest.mark.parametrize(("stride", "lines", "sectors"), [(0, 1, 1), (1, 1, 4), (4, 4, 16)])
def test_the_model_counts_the_lines_of_a_request(program, stride, lines, sectors):
    load, _ = requests_of(traced(program, "strided", stride)[1]).values()
    assert load == (lines, 1, sectors)


def test_the_model_gives_an_a100_its_published_rate_and_latency(program, compiled):
    """19.5 TFLOP/s in single precision, and four cycles from one operation to the next."""
    counts, accesses = traced(program, "spin", 100_000)
    costs = Costs(Kernel(program, "spin"), compiled.usage["spin"], accesses)
    many, one = (costs.time(GPUS["A100"], blocks, counts[None], counts) for blocks in (10**6, 1))
    assert 2 * 100_000 * THREADS * 10**6 / many.busy == pytest.approx(19.5e12, rel=0.05)
    assert 4 <= one.alone * 1.41e9 / 100_000 < 8 and one.busy < one.alone / 108
