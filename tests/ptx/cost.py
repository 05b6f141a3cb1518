"""A model of how long a launch takes on a GPU, from the instructions that sampled blocks execute.

A launch is bound by the busiest pipe of the multiprocessors, by the latency that the resident
warps cannot hide, or by its slowest warp. Rates are from NVIDIA's CUDA programming guide, and
latencies are round figures. The model reads PTX, not the machine code that ptxas makes of it, and
knows nothing of bank conflicts or of the main memory. It is good to about a factor of two.
"""

import re
from collections import defaultdict
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ptx.machine import WARP

LAUNCH = 3e-6  # s that even an empty kernel takes
L2_LATENCY = 230  # cycles
L2_BYTES = 40  # that a multiprocessor gets in a cycle
LINE, SECTOR = 128, 32  # bytes
SCHEDULERS = 4  # of a multiprocessor: each issues one instruction of one warp in a cycle
ON_INTEGER_PIPE = 0.7  # of integer instructions; the others run on the floating-point pipe
# What a multiprocessor holds.
REGISTERS, SHARED_BYTES, MOST_WARPS, MOST_BLOCKS = 65_536, 164 * 1024, 64, 32


class Gpu(NamedTuple):
    multiprocessors: int
    clock: float  # Hz
    float_cycles: int  # for which one instruction holds a scheduler's pipe
    double_cycles: int


GPUS = {"A100": Gpu(108, 1.41e9, 2, 4), "H100": Gpu(132, 1.755e9, 1, 2)}


class Demand(NamedTuple):
    """The machine instructions that stand for one of PTX, by pipe, and the cycles until its result."""

    single: float = 0
    integer: float = 0
    double: float = 0
    special: float = 0  # conversions and approximate functions
    memory: float = 0
    latency: float = 0


def demand_of(instruction):
    name, modifiers = instruction.name, instruction.modifiers
    if name in ("mov", "cvta") or "param" in modifiers:
        return Demand()
    if name in ("bra", "call", "ret"):
        return Demand(integer=1, latency=12)
    if name == "bar":
        return Demand(integer=1, latency=30)
    kind, is_wide = instruction.type, "64" in instruction.type
    if name in ("ld", "st", "atom", "shfl"):
        return Demand(memory=1, latency=2 if name == "st" else 33)
    if name in ("div", "sqrt", "rcp") and "rn" in modifiers:
        return Demand(2, 4, 8, 1, latency=130) if is_wide else Demand(5, 4, 0, 1, latency=55)
    if name in ("div", "rem"):
        return Demand(integer=18, special=3, latency=130)
    if name == "cvt":
        of_floats = "f" in kind + modifiers[-2]
        return Demand(special=1, latency=18) if of_floats else Demand(integer=0.5, latency=3)
    if "approx" in modifiers:
        return Demand(special=1, latency=20)
    if name == "selp":
        return Demand(integer=1 + is_wide, latency=5)
    if name in ("neg", "abs") and kind[0] == "f":  # a modifier of the next instruction
        return Demand()
    if kind == "f64":
        return Demand(double=1, latency=8)
    if kind == "f32" and name in ("add", "sub", "mul", "fma"):
        return Demand(single=1, latency=4)
    return Demand(integer=0.5 if "wide" in modifiers else 1.5 if is_wide else 1, latency=5)


class Request(NamedTuple):
    """The means over a warp's executions of one load or store."""

    lines: float = 1  # of the cache that it touches
    missing: float = 0  # the share that wait for the L2 cache
    sectors: float = 0  # that are fetched from there


def requests_of(traced):
    """By instruction. A sector misses the first time that the warp touches it, and never again."""
    site, lane, address = traced["site"].astype(int), traced["lane"], traced["address"]
    # The lanes' k-th executions of an instruction make one request.
    order = np.argsort(site * WARP + lane, kind="stable")
    ordered, execution = (site * WARP + lane)[order], np.empty(len(site), int)
    execution[order] = np.arange(len(site)) - np.searchsorted(ordered, ordered)
    pairs, request = np.unique(site << 32 | execution, return_inverse=True)
    line = np.unique(address // LINE, return_inverse=True)[1]
    in_time = np.argsort(traced["turn"], kind="stable")
    fetches = request[in_time[np.unique(address[in_time] // SECTOR, return_index=True)[1]]]

    def per_site(requests):
        return np.bincount(pairs[requests] >> 32, minlength=site.max(initial=0) + 1)

    count = per_site(np.arange(len(pairs)))
    totals = map(per_site, (np.unique(request << 32 | line) >> 32, np.unique(fetches), fetches))
    means = np.transpose([total / np.maximum(count, 1) for total in totals])
    return {int(each): Request(*means[each]) for each in np.flatnonzero(count)}


def _chain(instructions, requests):
    """Cycles through a basic block, along its longest chain of dependent instructions."""
    ready, longest = {}, 0
    for each in instructions:
        registers = [re.findall(r"%\w+", operand) for operand in (*each.operands, each.guard)]
        writes = each.name not in ("st", "bra", "call", "ret", "bar")
        written = registers.pop(0) if writes else []
        cycles = demand_of(each).latency
        if each.name != "st" and (request := requests.get(each.number)):
            cycles += request.missing * L2_LATENCY + 2 * request.lines
        done = cycles + max((ready.get(r, 0) for some in registers for r in some), default=0)
        ready |= dict.fromkeys(written, done)
        longest = max(longest, done)
    return longest


class Time(NamedTuple):
    alone: float  # s, with nothing else on the GPU
    busy: float  # s of the whole GPU that it takes from other streams


class Costs:
    """Of each basic block of a kernel, whose memory requests are like those of one traced warp."""

    def __init__(self, kernel, usage, traced):
        self.kernel, self.usage, self._requests = kernel, usage, requests_of(traced)
        module, self._blocks = kernel.program.module, defaultdict(list)
        for each in sorted(module.reached_from(kernel.name), key=lambda each: each.number):
            self._blocks[each.block].append(each)

    @cached_property
    def _table(self):
        """(basic block, column): the five pipes, further lines, sectors, and the latency."""
        table = np.zeros((self.kernel.program.module.n_blocks, 8))
        for block, own in self._blocks.items():
            requests = [self._requests.get(each.number, Request()) for each in own]
            traffic = sum(r.lines - 1 for r in requests), sum(r.sectors for r in requests)
            pipes = np.sum([demand_of(each)[:5] for each in own], axis=0)
            table[block] = *pipes, *traffic, _chain(own, self._requests)
        return table

    def resident_warps(self, threads):
        warps, registers = threads // WARP, WARP * 8 * -(-self.usage.registers // 8)
        by_registers = REGISTERS // SCHEDULERS // registers * SCHEDULERS
        by_shared = SHARED_BYTES // (self.usage.shared + 1024)
        return warps * min(min(by_registers, MOST_WARPS) // warps, by_shared, MOST_BLOCKS)

    def time(self, gpu, blocks, sampled, first):
        """Of a launch. `sampled` is (block, thread, basic block): how often each was entered.

        The `first` block, which can have more to do, counts only as perhaps the slowest.
        """
        single, integer, double, special, memory, lines, sectors, chain = self._table.T
        issued = single + integer + double + special + memory
        held = single * gpu.float_cycles, 2 * integer, double * gpu.double_cycles, 8 * special
        cycles = np.max([issued, *held, chain], axis=0)  # of a warp on its own
        pipes = [
            *(np.array([issued, held[0], ON_INTEGER_PIPE * held[1], *held[2:]]) / SCHEDULERS),
            memory + lines / 2,
            sectors * SECTOR / L2_BYTES,
        ]
        # A warp runs a basic block as often as any of its threads does. With barriers, it is taken
        # to last as long as if the whole block did.
        both, threads = np.concatenate([first[None], sampled]), sampled.shape[1]
        of_warps = both.reshape(len(both), threads // WARP, WARP, -1).max(axis=2)
        lasts = (of_warps.max(axis=1, keepdims=True) if self.kernel.can_wait else of_warps) @ cycles
        share = blocks * threads / WARP / gpu.multiprocessors
        throughput = share * (pipes @ of_warps[1:].mean(axis=(0, 1))).max()
        busy = max(throughput, share * lasts[1:].mean() / self.resident_warps(threads)) / gpu.clock
        return Time(max(busy, lasts.max() / gpu.clock) + LAUNCH, busy)
