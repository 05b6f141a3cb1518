"""What share of a core's limits the hot kernels reach, in their AVX2 build.

It needs g++, objdump and Valgrind. A few tiles of the default plan are searched twice: once to time
each kernel, and once under Valgrind to count its vector instructions. The limits are the rates of
two loops, one that only calculates and one that only loads from the nearest cache.
"""

import ctypes
import re
import subprocess
import sys
import tempfile
import time
import timeit
from collections import Counter
from pathlib import Path

from raysearch.campaigns.offload import model_noise
from raysearch.common import locate
from raysearch.device.cpu import CpuDevice
from raysearch.search.jobs import tile_jobs
from raysearch.search.plan import evenly_spaced
from raysearch.search.searcher import Searcher
from raysearch.search.stages.ladder import LadderSettings
from raysearch.search.tiles import Region

TILES, KERNELS_SHOWN, TURNS = 6, 6, 10**8
LIBRARY = locate("native/avx2.so")
# The instructions of one turn of each loop. None waits for another.
LOOPS = {
    "arithmetic": [f"{('vmulps', 'vaddps')[i % 2]} %%ymm15, %%ymm15, %%ymm{i}" for i in range(12)],
    "loads": [f"vmovups {32 * i}(%0), %%ymm{i}" for i in range(12)],
}
ONLY_MOVES = re.compile(r"v(mov[aud][pq]|movs[sd]\s.*\(|p?broadcast.*\(|zeroupper)")
VALGRIND_REQUESTS = """#include <valgrind/callgrind.h>
extern "C" void begin() { CALLGRIND_START_INSTRUMENTATION; CALLGRIND_ZERO_STATS; }
extern "C" void end(const char* name) { CALLGRIND_DUMP_STATS_AT(name); }"""


def compiled(source):
    with tempfile.NamedTemporaryFile(suffix=".so") as file:
        command = ["g++", "-O1", "-shared", "-fPIC", "-xc++", "-", "-o", file.name]
        subprocess.run(command, input=source, text=True, check=True)
        return ctypes.CDLL(file.name)


class Meter(CpuDevice):
    """Times each kernel. Under Valgrind, it also has each launch's counts written out."""

    def __init__(self):
        super().__init__("avx2")
        self.seconds, self.valgrind = Counter(), compiled(VALGRIND_REQUESTS)

    def _run(self, kernel, values):
        self.valgrind.begin()
        began = time.perf_counter()
        super()._run(kernel, values)
        self.seconds[kernel.name] += time.perf_counter() - began
        self.valgrind.end(kernel.name.encode())


def search(repeats):
    """Each kernel's seconds in the last repeat. An earlier one gets the memory ready."""
    searcher = Searcher(meter := Meter(), model_noise(), Region(), LadderSettings(), 0)
    jobs = tile_jobs(searcher)
    for _ in range(repeats):
        meter.seconds.clear()
        searcher.run(evenly_spaced(jobs, TILES))
    return meter.seconds


def rate_of(instructions):
    """How many of these a core executes in a second."""
    library = compiled(f"""extern "C" void loop() {{
        alignas(64) static float data[128];
        asm volatile("vzeroall");
        for (long i = 0; i < {TURNS}; ++i) asm volatile("{"; ".join(instructions)}" : : "r"(data));
    }}""")
    return TURNS * len(instructions) / min(timeit.repeat(library.loop, number=1))


def kinds_by_address():
    """An instruction can both load and calculate. Shuffles count as arithmetic, whose units they use."""
    listing = subprocess.check_output(["objdump", "-d", "--no-show-raw-insn", LIBRARY], text=True)
    return {
        int(address, 16): ["arithmetic"] * (not ONLY_MOVES.match(text))
        + ["loads"] * ("),%" in text)
        for address, text in re.findall(r"^ *([0-9a-f]+):\t(v.*)", listing, re.MULTILINE)
    }


def executed(path):
    """The number of instructions in Valgrind's file, by kernel and kind."""
    kinds, counts, lines = kinds_by_address(), Counter(), iter(path.read_text().splitlines())
    is_ours, kernel = False, None
    for line in lines:
        if line.startswith("desc: Trigger"):
            kernel = line.split()[-1]
        elif line.startswith("ob="):  # Valgrind lists a kernel under libffi, which calls it
            is_ours = LIBRARY.name in line or "libffi" in line
        elif line.startswith("calls="):
            next(lines)  # the cost of the call, which is also counted where it arises
        elif line.startswith("0x") and is_ours:
            address, count = line.split()[:2]
            for kind in kinds.get(int(address, 16), ()):
                counts[kernel, kind] += int(count)
    return counts


def count_into(path):
    options = "instr-atstart=no dump-instr=yes dump-line=no compress-pos=no compress-strings=no"
    options += f" combine-dumps=yes callgrind-out-file={path}"
    command = ["valgrind", "-q", "--tool=callgrind", *(f"--{each}" for each in options.split())]
    subprocess.run([*command, sys.executable, __file__, "counted"], check=True)


def main():
    seconds, limits = search(2), {kind: rate_of(loop) for kind, loop in LOOPS.items()}
    print(", ".join(f"{kind}: at most {rate:.3g} a second" for kind, rate in limits.items()))
    with tempfile.TemporaryDirectory() as folder:
        count_into(path := Path(folder, "counts"))
        counts = executed(path)
    for kernel, own in seconds.most_common(KERNELS_SHOWN):
        shares = (f"{kind} {counts[kernel, kind] / own / limits[kind]:.0%}" for kind in limits)
        print(f"{kernel}: {own / seconds.total():.0%} of the time;", *shares)


if __name__ == "__main__":
    search(1) if sys.argv[1:] else main()
