"""A unit of work, and the worker that it is given."""

import hashlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from raysearch.common import Array
from raysearch.device.base import Device

Record = dict[str, Any]
"""A job's result, in types that JSON can hold."""


@dataclass(eq=False)
class Worker:
    """A device to work on. Subclasses add the data that their jobs share."""

    device: Device
    # Whether a job that runs out of memory may split its work. Not while others share the device.
    may_halve: bool = field(default=True, kw_only=True)


class Job(Protocol):
    @property
    def key(self) -> str:
        """Names the job in messages and in the journal. Equal keys mean equal results."""

    @property
    def cost(self) -> float:
        """Rough seconds, for the progress bar."""

    def run(self, worker: Any, /) -> Record:
        """On the kind of `Worker` that its queue was set up to make."""


class HostJob:
    """Marks a job that is mostly the host's work, and would keep a GPU waiting. Cores run it."""


RunJobs = Callable[[Sequence[Job], str], dict[str, Record]]
"""From jobs and a title to their results by key. A job that failed has none."""


def digest(*arrays: Array) -> str:
    """A short name for these numbers, to go in a key."""
    return hashlib.sha256(b"".join(np.asarray(a, float).tobytes() for a in arrays)).hexdigest()[:12]
