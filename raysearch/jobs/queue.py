"""Run each job once: what the journal already holds is not run again."""

import time
from collections.abc import Callable, Sequence
from typing import Generic, TypeVar

from raysearch.common import log
from raysearch.common.progress import progress
from raysearch.jobs.job import Job, Record
from raysearch.jobs.journal import Journal
from raysearch.jobs.runner import Failure, Runner, Setup

S = TypeVar("S", bound=Setup)
Watch = Callable[[dict[str, Record]], None]  # is shown the results so far
REFRESH_EVERY = 30.0  # s between its calls


class JobQueue(Generic[S]):
    """The runner is started by the first job that is missing. `always_shown` is as in `progress`."""

    def __init__(
        self, runner: Runner, setup: S, journal: Journal, always_shown: bool = False
    ) -> None:
        self._always_shown = always_shown
        self.setup, self.journal, self._runner, self._started = setup, journal, runner, False
        self.failures: dict[str, str] = {}

    def _start(self) -> None:
        if not self._started:
            self._runner.start(self.setup)
        self._started = True

    def slots(self) -> int:
        self._start()
        return self._runner.slots()

    def stored(self, jobs: Sequence[Job]) -> dict[str, Record]:
        return {job.key: record for job in jobs if (record := self.journal.get(job.key))}

    def _missing(self, jobs: Sequence[Job], done: dict[str, Record]) -> dict[str, Job]:
        return {
            job.key: job for job in jobs if job.key not in done and job.key not in self.failures
        }

    def run_aside(self, jobs: Sequence[Job], title: str) -> None:
        """Run jobs for the cores. If GPUs can work meanwhile, return at once: `run` then awaits them."""
        if missing := self._missing(jobs, self.stored(jobs)):
            self._start()
            if self._runner.has_gpus():
                self._runner.begin(list(missing.values()))
            else:
                self.run(jobs, title)

    def run(self, jobs: Sequence[Job], title: str, watch: Watch | None = None) -> dict[str, Record]:
        done = self.stored(jobs)
        if not (missing := self._missing(jobs, done)):
            return done
        if done and title:
            log.info("Resuming: %d of %d are done", len(done), len(jobs))
        self._start()
        watched = time.monotonic()
        with progress(title, [job.cost for job in missing.values()], self._always_shown) as advance:
            for job, result in self._runner.run(list(missing.values())):
                if isinstance(result, Failure):
                    self.failures[job.key] = result.reason
                    log.warning("Giving up on %s: %s", job.key, result.reason)
                else:
                    self.journal.put(job.key, result)
                if job.key not in missing:  # it ran aside
                    continue
                if not isinstance(result, Failure):
                    done[job.key] = result
                advance(job.cost)
                if watch and time.monotonic() > watched + REFRESH_EVERY:
                    watch(done)
                    watched = time.monotonic()
        return done
