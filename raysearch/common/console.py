"""The one console, and the log's messages on it."""

import io
import logging
import sys

from rich.console import Console

from raysearch.common import log
from raysearch.common.text import readable

console = Console(markup=False, highlight=False, soft_wrap=True, emoji=False)


class _Handler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        warns = record.levelno >= logging.WARNING
        console.print(
            f"{'Warning: ' * warns}{readable(record.getMessage())}", style="yellow" * warns or None
        )


def show_messages() -> None:
    if isinstance(sys.stdout, io.TextIOWrapper):  # a batch job's locale may lack Υ
        sys.stdout.reconfigure(errors="replace")
    log.handlers, log.propagate = [_Handler()], False
    log.setLevel(logging.INFO)
