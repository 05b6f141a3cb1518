"""The paper's seeding, in place of a lattice: particles start at random in all eight parameters."""

import numpy as np

from raysearch.device.memory import Buffer
from raysearch.families.template import with_values
from raysearch.search.chart import Chart, points_of
from raysearch.search.optimiser import Optimiser
from raysearch.search.stages.ladder import LadderSettings
from raysearch.search.swarm import Rung
from raysearch.statistic.compiled import CompiledStatistic, by_lifetime

SIZE = 64  # particles in a swarm: smaller ones, being more, keep more peaks apart


def run_random_swarms(
    optimiser: Optimiser, statistic: CompiledStatistic, ladder: LadderSettings
) -> Buffer:
    resident, rng = optimiser.chart.resident, optimiser.rng
    bounds = [with_values(bound, spin=0) for bound in optimiser.chart.bounds]
    count, iterations = max(ladder.particles // SIZE, 1), ladder.iterations
    origins = rng.uniform(bounds[0], bounds[1], (count, 9))
    origins = with_values(origins, latitude=np.arcsin(rng.uniform(-1, 1, count)))
    points = points_of(origins[by_lifetime(origins)], resident.tranches.duration)
    rungs = [Rung(ladder.segments[0], count, SIZE, 3 / count**0.5, 0, iterations, wide=True)]
    rungs += [
        Rung(segments, max(count >> step, 1), SIZE, 0.5, iterations=iterations)
        for step, segments in enumerate(ladder.segments)
    ]
    free = Optimiser(Chart(resident, bounds[0], bounds[1], free_angles=True), rng)
    best = free.run(statistic, resident.device.upload(points), rungs, statistic.measure)
    optimiser.evaluations += free.evaluations
    return best.points
