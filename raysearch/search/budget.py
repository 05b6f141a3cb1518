"""The depth at which a search takes a stated time."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from raysearch.common import require
from raysearch.conditioning.prepare import Dataset
from raysearch.jobs.job import RunJobs
from raysearch.search.effort import PlannedTile
from raysearch.search.jobs import BackgroundJob
from raysearch.search.plan import cut_region, plan_parts
from raysearch.search.stages.ladder import DEPTHS, LadderSettings
from raysearch.search.tiles import Region

SAMPLE = 80  # tiles whose cost at another depth stands for that of all
HALVINGS = 9  # of the range of ln depth, which leave it known to 2%


@dataclass(frozen=True, eq=False)
class ProbeJob(BackgroundJob):
    """A search of noise, run only to be timed."""

    @property
    def key(self) -> str:
        return f"timing of {self.planned.tile.name}"


def spread_over_cost(seconds: Sequence[float], count: int) -> list[int]:
    """Indices at equal steps of the running total. A costly one can repeat."""
    total = np.cumsum(seconds)
    return np.searchsorted(total, (np.arange(count) + 0.5) / count * total[-1]).tolist()


def slowness(tiles: Sequence[PlannedTile], count: int, run: RunJobs) -> float:
    """A worker's time over the plan's estimate, from up to `count` tiles spread over its cost."""
    chosen = spread_over_cost([planned.seconds for planned in tiles], count)
    probes = [ProbeJob(tiles[index], 0) for index in dict.fromkeys(chosen)]
    done = run(probes, "Timing the workers")
    require(bool(done), "no tile could be timed")
    return float(
        np.mean([done[job.key]["seconds"] / job.cost for job in probes if job.key in done])
    )


class Costs:
    """Of a region's search, in seconds on the reference core."""

    def __init__(self, region: Region, ladder: LadderSettings, dataset: Dataset) -> None:
        self._region, self._ladder = region, replace(ladder, depth=1.0, budget_minutes=None)
        self._cuts = cut_region(region, ladder, dataset)[0]
        parts = [plan_parts(*cut, self._ladder, region) for cut in self._cuts]
        self._seconds = [sum(planned.seconds for planned in each) for each in parts]
        self.tiles: list[PlannedTile] = [planned for each in parts for planned in each]

    def at(self, depth: float) -> float:
        ladder, ratio = replace(self._ladder, depth=depth), 0.0
        sample = np.unique(spread_over_cost(self._seconds, SAMPLE), return_counts=True)
        for index, count in zip(*sample, strict=True):
            tile, seen = self._cuts[index]
            parts = plan_parts(tile, seen, ladder, self._region)
            ratio += (
                count / SAMPLE * sum(planned.seconds for planned in parts) / self._seconds[index]
            )
        return ratio * sum(self._seconds)

    def depth_for(self, minutes: float, speed: float) -> float:
        """On workers that together are `speed` times as fast as the reference core."""
        least = self.at(DEPTHS[0]) / speed / 60
        require(
            minutes >= least,
            f"ladder.budget_minutes = {minutes:g} is too little: these workers need about "
            f"{least:.2g} minutes at the least depth. Give more, or narrow the region",
        )
        low, high = np.log(DEPTHS)
        for _ in range(HALVINGS):
            middle = (low + high) / 2
            fits = self.at(np.exp(middle)) <= 60 * minutes * speed
            low, high = (middle, high) if fits else (low, middle)
        return float(f"{np.exp(low):.3g}")
