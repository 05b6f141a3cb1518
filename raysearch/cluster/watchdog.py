"""End what a private Ray leaves behind, also when the driver is killed.

Ray's main processes die with the driver, but its agents then try for minutes to report that. The
watchdog is a process of its own, which waits for the driver's end of a pipe to close.
"""

import shutil
import subprocess
import sys
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

import psutil


def descendants() -> set[psutil.Process]:
    return set(psutil.Process().children(recursive=True))


def watch(folder: Path, processes: Iterable[psutil.Process]) -> subprocess.Popen:
    """Start the watchdog. It acts when its input is closed, as it is on leaving a `with`."""
    return subprocess.Popen(
        [sys.executable, "-P", __file__, str(folder), *(str(each.pid) for each in processes)],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        start_new_session=True,  # so that Ctrl-C does not reach it
    )


def _main(folder: str, *ids: str) -> None:
    processes = []
    for pid in ids:
        with suppress(psutil.NoSuchProcess):
            processes.append(psutil.Process(int(pid)))
    sys.stdin.read()
    for process in processes:
        with suppress(psutil.NoSuchProcess):  # raised too if another process has the id by now
            process.kill()
    shutil.rmtree(folder, ignore_errors=True)


if __name__ == "__main__":
    _main(*sys.argv[1:])
