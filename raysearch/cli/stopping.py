"""How a command ends. Ctrl-C, SIGTERM and the wall-time limit become one exception."""

import os
import signal
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType
from typing import NoReturn

from raysearch.common import RaysearchError

BAD_INPUT = 2  # exit code
OUT_OF_TIME = 75  # EX_TEMPFAIL: run again to go on
SIGNALS = (signal.SIGINT, signal.SIGTERM, signal.SIGALRM)

_received: list[int] = []


class Stopped(KeyboardInterrupt):
    def __init__(self, number: int) -> None:
        timed = number == signal.SIGALRM
        name = signal.Signals(number).name
        super().__init__("compute.wall_time_minutes is up" if timed else name)
        self.exit_code = OUT_OF_TIME if timed else 128 + number


def _stop(number: int, _: FrameType | None) -> NoReturn:
    signal.alarm(0)
    _received.append(number)
    for each in SIGNALS:  # a second signal ends the process at once
        signal.signal(each, signal.SIG_DFL)
    raise Stopped(number)


@contextmanager
def stoppable(minutes: float | None) -> Iterator[None]:
    before = [signal.signal(number, _stop) for number in SIGNALS]
    signal.setitimer(signal.ITIMER_REAL, 60 * (minutes or 0))
    try:
        yield
    except KeyboardInterrupt:  # inside a call to Ray, a `Stopped` turns into a plain one
        raise Stopped(_received.pop() if _received else signal.SIGINT) from None
    finally:
        signal.alarm(0)
        for number, handler in zip(SIGNALS, before, strict=True):
            signal.signal(number, handler)


def exit_on_fault(work: Callable[[], int]) -> None:
    """Exit with the code that the work returns, or with a message for a known fault."""
    try:
        code = work()
    except RaysearchError as error:
        print(f"raysearch: {error}", file=sys.stderr)
        code = BAD_INPUT
    except MemoryError as error:
        advice = "Allow the process more, or take less of the data with data.first_days"
        print(
            f"raysearch: out of memory ({error or 'the limit is too low'}). {advice}",
            file=sys.stderr,
        )
        code = BAD_INPUT
    except Stopped as stop:
        print(f"raysearch: stopped ({stop}). Run the same command to resume.", file=sys.stderr)
        sys.stdout.flush()
        os._exit(stop.exit_code)  # a thread may still be waiting for an MLflow server
    if code:
        sys.exit(code)
