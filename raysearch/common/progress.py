"""Lengths of time in words, and a progress bar."""

import logging
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, nullcontext

from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn, TimeRemainingColumn

from raysearch.common import log
from raysearch.common.console import console

LINE_EVERY = 60.0  # s between lines of progress, where there is no terminal to redraw


def duration(seconds: float) -> str:
    for size, unit in ((86_400, "days"), (3600, "hours"), (60, "minutes")):
        if seconds >= 2 * size:
            return f"{seconds / size:.1f} {unit}"
    return f"{seconds:.0f} seconds"


@contextmanager
def progress(
    title: str, costs: Sequence[float], always_shown: bool = False
) -> Iterator[Callable[[float], None]]:
    """Yields the function to call with each finished job's cost.

    Nothing is shown without a title. Nor is it if the log hides INFO, unless it is `always_shown`.
    """
    title = title if always_shown or log.isEnabledFor(logging.INFO) else ""
    columns = (TextColumn(title), BarColumn(), TextColumn("{task.fields[count]}"))
    bar = Progress(
        *columns,
        TimeElapsedColumn(),
        TextColumn("left:"),
        TimeRemainingColumn(),
        console=console,
        speed_estimate_period=600,
        refresh_per_second=2,
        disable=not title,
    )
    task = bar.add_task(title, total=sum(costs), count=f"0/{len(costs)}")
    done, printed = 0, time.monotonic()

    def advance(cost: float) -> None:
        nonlocal done, printed
        done += 1
        finished = {"completed": sum(costs)} if done == len(costs) else {"advance": cost}
        bar.update(task, count=f"{done}/{len(costs)}", **finished)
        left = bar.tasks[0].time_remaining
        if title and left and not console.is_terminal and time.monotonic() > printed + LINE_EVERY:
            printed = time.monotonic()
            console.print(f"{title} {done}/{len(costs)}, {duration(left)} left")

    with bar if title else nullcontext():
        yield advance
