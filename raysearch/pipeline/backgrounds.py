"""Search a candidate's tile again on noise, for the paper's false-alarm probabilities."""

import time

import numpy as np

from raysearch.common import log
from raysearch.jobs.queue import JobQueue
from raysearch.pipeline.tracker import Tracker
from raysearch.record.assemble import Assembly
from raysearch.search.jobs import BackgroundJob
from raysearch.search.searcher import SearchSetup

REPORT_EVERY = 300.0  # s, at the least: the workers wait while the report is drawn


def measure_backgrounds(
    realisations: int, assembly: Assembly, queue: JobQueue[SearchSetup], tracker: Tracker | None
) -> None:
    """Tile by tile, the loudest first. A tracker's files are valid whenever this is stopped."""
    # Realisations from an earlier run still count if this one asks for fewer.
    most = max(realisations, (queue.journal.get("background") or {}).get("most", 0))
    queue.journal.put("background", {"most": most})
    described = zip(assembly.names, assembly.findings.candidates, assembly.diagnostics, strict=True)
    jobs = {
        c.planned.tile: [BackgroundJob(c.planned, i) for i in range(most)]
        for name, c, found in described
        if name in assembly.plausible and not found.misfit  # Gaussian noise says nothing of that
    }

    def refresh(_: object = None, *, report: bool = False) -> None:
        for tile, own in jobs.items():
            done = queue.stored(own)
            assembly.backgrounds[tile] = [done.get(j.key, {}).get("upsilon", np.nan) for j in own]
        if tracker:
            tracker.save(assembly.results(), report=report)

    wanted = [own[:realisations] for own in jobs.values()]
    waiting = [own for own in wanted if len(queue.stored(own)) < len(own)]
    refresh(report=bool(waiting))
    if waiting and tracker:
        log.info("The candidates are in %s; their backgrounds follow", tracker.folder)
    try:
        reported = time.monotonic()
        for number, own in enumerate(waiting, start=1):
            queue.run(own, f"Background of tile {number} of {len(waiting)}", refresh)
            due = number < len(waiting) and time.monotonic() > reported + REPORT_EVERY
            refresh(report=due)
            if due:
                reported = time.monotonic()
    except KeyboardInterrupt:
        refresh()
        raise
