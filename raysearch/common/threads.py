"""Use this machine's cores for work that releases the interpreter: kernels, FFTs and large arrays."""

import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

Result = TypeVar("Result")


def available_cores() -> int:
    """Those that this process may use, which under SLURM are not all of the node's."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def in_threads(function: Callable[..., Result], *items: Iterable[Any], most: int) -> list[Result]:
    """Like `map`, with a thread on each core. `most` limits the threads, and so their memory."""
    with ThreadPoolExecutor(min(available_cores(), most)) as threads:
        return list(threads.map(function, *items))
