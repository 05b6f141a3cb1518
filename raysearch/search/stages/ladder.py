"""The ladder of segments: many points on the low rungs, few and careful on the top."""

from dataclasses import dataclass
from math import log
from typing import Literal

from raysearch.common import require
from raysearch.device.memory import Buffer
from raysearch.physics.constants import YEAR
from raysearch.search.climb import Climb
from raysearch.search.optimiser import KEPT, Optimiser
from raysearch.search.peaks import Ranked, copies
from raysearch.search.swarm import Rung
from raysearch.statistic.compiled import Table

DEPTHS = 0.01, 1000.0
MOST_SEGMENTS = 256  # of a lattice: it has at least 4 groups, of at most 64 segments each
CLIMBING = 0.25  # points on the first rung, for each seed
FALL = 1.3  # they fall as this power of the number of segments
FEWEST_POINTS = 32
# A source is soon among a rung's very best points, but often on a side lobe or in the wrong hemisphere.
# So some of the best are climbed several times: one for so many seeds, and at least so many.
SEEDS_PER_FAVOURED, FEWEST_FAVOURED = 400, 3
STARTS = 40  # a point is climbed from this many starts, divided by the rung's segments
SPREAD = 0.7  # how far those starts lie from the point, in the unit metric
# Climbs do not feel the antenna pattern. In less time than this it is what places a source, so
# swarms help them.
SHORT = 0.5 * YEAR
OVER_THE_SKY = Rung(1, 12, 64, 0.4, resamples=2)
MOST_CHECKS = 4  # times that the best fit is tested for being a side lobe

Ladder = tuple[int, ...]  # the segments of each rung


@dataclass(frozen=True)
class LadderSettings:
    segments: tuple[int, ...] = (50, 32, 20, 12, 7, 4, 2, 1)
    seeding: Literal["lattice", "random"] = "lattice"
    depth: float = 1.0  # trades time for sensitivity, about in proportion to the time
    mismatch: float = 0.22  # the lattice's mean loss of Υ
    # For random seeding only:
    kernel: Literal["fast", "fresnel"] = "fast"
    particles: int = 20_000
    iterations: int = 30  # on each rung
    budget_minutes: float | None = None  # for the tiles, on the workers at hand: it sets the depth

    def __post_init__(self) -> None:
        rungs = list(self.segments)
        require(
            rungs[-1:] == [1] and rungs == sorted(set(rungs), reverse=True) and rungs[0] <= 1000,
            f"ladder.segments = {rungs} must fall strictly, from at most 1000 to 1",
        )
        require(DEPTHS[0] <= self.depth <= DEPTHS[1], "ladder.depth must be 0.01 to 1000")
        if self.budget_minutes is not None:
            require(
                0 < self.budget_minutes < 1e6, "ladder.budget_minutes must be positive, or null"
            )
            require(self.seeding == "lattice", "ladder.budget_minutes needs ladder.seeding=lattice")
        require(0.02 <= self.mismatch <= 0.6, "ladder.mismatch must be 0.02 to 0.6")
        require(64 <= self.particles <= 10**7, "ladder.particles must be 64 to 10000000")
        require(self.iterations >= 1, "ladder.iterations must be at least 1")
        require(
            self.kernel == "fast" or self.seeding == "random",
            "ladder.kernel=fresnel needs ladder.seeding=random: the lattice is built on tables",
        )


def block_rungs(lowest: int, seeds: int, ladder: Ladder) -> list[Climb]:
    """The rungs after a lattice of `lowest` segments.

    Fewer points go up each, and each from more starts, since side lobes matter most near the top.
    """
    above = range(int(log(lowest / ladder[0]) / log(1.6)), 0, -1)  # rungs that it lacks
    counts = (*(round(ladder[0] * 1.6**k) for k in above), *ladder)
    rungs = [Climb(lowest, max(int(seeds * CLIMBING), FEWEST_POINTS), 1, 0)]
    for segments in (n for n in counts if n <= 0.8 * lowest or n == 1):
        points = max(int(seeds * CLIMBING * (segments / lowest) ** FALL), FEWEST_POINTS)
        starts = min(max(STARTS // segments, 2), 16)
        favoured = max(min(seeds // SEEDS_PER_FAVOURED, points // 4), FEWEST_FAVOURED)
        rungs.append(Climb(segments, points, starts, SPREAD, favoured))
    return rungs


def coherent(optimiser: Optimiser, table: Table, points: Buffer) -> Ranked:
    """The points by their true Υ₁."""
    if table.duration < SHORT:
        return optimiser.run(table, copies(points.first(6), 2), [OVER_THE_SKY])
    return optimiser.best_first(table, points, 1, len(points))


def side_lobe_rungs(segments: int) -> list[Climb]:
    """The rungs on which to `escape`, after a lattice of so many segments."""
    return [Climb(n, 32, 12, 1.2) for n in (7, 3, 1) if n == 1 or 2 * n < segments]


def escape(optimiser: Optimiser, table: Table, fits: Ranked, rungs: list[Climb]) -> Ranked:
    """Search widely around the best fit, in case it is a side lobe.

    A fit on one has given up part of the track, and short segments see the whole of it again.
    """
    for _ in range(MOST_CHECKS):
        again = optimiser.run(table, copies(fits.points.first(1), rungs[0].points), rungs)
        again = coherent(optimiser, table, again.points)
        gain = again.best - fits.best
        fits = again if gain > 0 else fits
        if gain < 2:
            break
    return fits


def climb_ladder(
    optimiser: Optimiser,
    blocks: Table,
    points: Buffer,
    segments: int,
    seeds: int,
    ladder: Ladder,
    kept: int = KEPT,
) -> Ranked:
    """From the points of a lattice of so many segments to coherent fits."""
    climbs = block_rungs(segments, seeds, ladder)
    # Υ has half the noise of the maps.
    points = optimiser.best_first(
        blocks, points, segments, min(climbs[0].points, len(points))
    ).points
    swarms = [Rung(segments, len(points), 16, 0.3, resamples=1)] * (blocks.duration < SHORT)
    return coherent(
        optimiser, blocks, optimiser.run(blocks, points, [*swarms, *climbs], kept=kept).points
    )
