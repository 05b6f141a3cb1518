"""The campaign from start to finish: make the files, run the commands, run the calls, and judge."""

import hashlib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from raysearch.cluster.runner import RayRunner
from raysearch.common import RaysearchError, log, require
from raysearch.common.console import console
from raysearch.jobs.job import Record
from raysearch.jobs.journal import Journal, memory_journal
from raysearch.jobs.queue import JobQueue
from raysearch.jobs.runner import Setup
from raysearch.pipeline.config import Config
from raysearch.pipeline.tracker import Tracker, open_tracker
from raysearch.record.files import write_bytes, write_csv
from raysearch.record.tracking import metric_key
from raysearch.validation.check import Call, CallJob, Check, Need
from raysearch.validation.commands import Command
from raysearch.validation.files import Made, checkout, install_makers
from raysearch.validation.manual import fill_manual
from raysearch.validation.outcome import Outcome
from raysearch.validation.sizes import SIZES

CHECKS_FAILED = 4  # exit code
UNDER_TEST = "raysearch/**/*.py", "cuda/**/*.h", "cuda/**/*.cu", "conf/**/*.yaml"


def _code_digest() -> str:
    """Of the code whose figures the campaign measures. Results of other code must not be resumed."""
    root = checkout()
    paths = sorted(path for pattern in UNDER_TEST for path in root.glob(pattern))
    tested = (path for path in paths if path.relative_to(root).parts[1] != "validation")
    return hashlib.sha256(b"".join(path.read_bytes() for path in tested)).hexdigest()[:12]


def _run_jobs(
    jobs: Sequence[CallJob], title: str, config: Config, journal: Journal, failures: dict[str, str]
) -> dict[str, Record]:
    """Ray stops afterwards, so that the commands are timed on a quiet machine."""
    with RayRunner(config.compute) as runner:
        queue = JobQueue(runner, Setup(), journal)
        done = queue.run(jobs, title)
    failures |= queue.failures
    return done


def _make(file: Made, store: Path) -> None:
    file.make(store)


def _meet(
    needs: Sequence[Need], config: Config, journal: Journal, failures: dict[str, str]
) -> dict[Need, Any]:
    """The path of each file and the run of each command, without those that failed."""
    store, met = config.folder.resolve() / "data", dict[Need, Any]()
    commands = [each for each in needs if isinstance(each, Command)]
    files = {each.data if isinstance(each, Command) else each for each in needs} - {None}
    # Long chains of files start first, so that no core is idle at the end.
    ordered = sorted(filter(None, files), key=lambda file: (-file.depth, file.name))
    if missing := [file for file in ordered if not file.path(store).exists()]:
        install_makers()
        jobs = [CallJob(str(file.path(store)), 60.0, _make, (file, store)) for file in missing]
        # Whether a file exists is told by the disk, so that the files can be deleted.
        _run_jobs(jobs, "Making data", config, memory_journal(), failures)
    met |= {file: file.path(store) for file in ordered if file.path(store).exists()}
    for command in commands:
        try:
            if command.data is None or command.data in met:
                met[command] = command.run(config, store, journal)
        except RaysearchError as error:
            failures[command.name] = str(error)
    return met


def run_checks(checks: Mapping[str, Check], config: Config, tracker: Tracker) -> dict[str, Outcome]:
    """A check has no outcome if some of its work failed. The tracker then names the failure."""
    wanted, failures = {name: check.calls() for name, check in checks.items()}, dict[str, str]()
    calls: list[Call] = [call for own in wanted.values() for call in own]
    needs = list(dict.fromkeys(need for call in calls for need in call.needs))
    met = _meet(needs, config, tracker.journal, failures)
    ready = [call for call in calls if met.keys() >= set(call.needs)]
    jobs = [call.job(met) for call in sorted(ready, key=lambda call: -call.cost)]
    done = _run_jobs(jobs, "Checks", config, tracker.journal, failures)
    tracker.name_failures(failures)
    return {
        name: checks[name].judge([done[call.key]["value"] for call in own])
        for name, own in wanted.items()
        if all(call.key in done for call in own)
    }


def described(check: Check, outcome: Outcome) -> str:
    """In Markdown, below the commands that the check ran."""
    needs = dict.fromkeys(need for call in check.calls() for need in call.needs)
    typed = "\n".join(f"    {need.typed}" for need in needs if isinstance(need, Command))
    return f"{typed}\n\n{outcome.markdown}".lstrip("\n")


def _record(outcomes: Mapping[str, Outcome], summary: str, tracker: Tracker) -> None:
    measures = [(name, each) for name, outcome in outcomes.items() for each in outcome.measures]
    table = [
        (name, m.name, m.value, m.least, m.most, str(m.passes).lower()) for name, m in measures
    ]
    paths = tracker.folder / "validation.csv", tracker.folder / "validation.md"
    write_csv(paths[0], ("check", "measure", "value", "least", "most", "passes"), table)
    write_bytes(paths[1], f"{summary}\n".encode())
    tracker.mlflow.log_series(
        {f"{name}/{metric_key(each.name)}": {0: each.value} for name, each in measures}
        | {f"passes/{name}": {0: outcome.passes} for name, outcome in outcomes.items()}
    )
    for path in paths:
        tracker.mlflow.log_file(path)


def run_validation(config: Config) -> int:
    settings, every = config.validation, SIZES[config.validation.size]
    unknown = ", ".join(name for name in settings.checks or () if name not in every)
    require(not unknown, f"validation.checks has {unknown}, but the checks are {', '.join(every)}")
    require(config.compute.address is None, "compute.address: the validation runs on one machine")
    checks = {name: every[name] for name in settings.checks or every}
    code = {"digest": _code_digest(), "size": settings.size}
    with open_tracker(config) as tracker:
        tracker.journal.require_same("code", code)
        outcomes = run_checks(checks, config, tracker)
        texts = {name: described(checks[name], outcome) for name, outcome in outcomes.items()}
        summary = "\n\n".join(f"## {name}\n\n{text}" for name, text in texts.items())
        console.print(summary)
        _record(outcomes, summary, tracker)
        if settings.write_docs and settings.size == "full":
            fill_manual(checkout() / "docs", texts)
        failed = [name for name in checks if not (name in outcomes and outcomes[name].passes)]
        log.info("%d of %d checks pass", len(checks) - len(failed), len(checks))
        if failed:
            log.warning("FAILED: %s", ", ".join(failed))
            tracker.exit_code = tracker.exit_code or CHECKS_FAILED
    return tracker.exit_code
