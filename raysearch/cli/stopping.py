"""Turn Ctrl-C, SIGTERM and the wall-time limit into one exception."""

import signal
from collections.abc import Iterator
from contextlib import contextmanager
from types import FrameType
from typing import NoReturn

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
