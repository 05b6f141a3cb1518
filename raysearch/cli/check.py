"""python -m raysearch check. It needs only NumPy, SciPy, h5py and Rich."""

import argparse
import sys

from raysearch.campaigns.check import check_devices, launch_every_kernel
from raysearch.cli.stopping import exit_on_fault
from raysearch.common import require
from raysearch.common.console import show_messages

MOST_TILES = 1000


def _run(options: argparse.Namespace) -> int:
    require(0 <= options.plan <= MOST_TILES, f"--plan must be 0 to {MOST_TILES} tiles")
    if options.launch_only:
        launch_every_kernel()
    else:
        check_devices(options.plan)
    return 0


def main() -> None:
    parser = argparse.ArgumentParser(
        "python -m raysearch check", description="Test and time the kernels on each device here."
    )
    parser.add_argument(
        "--plan",
        type=int,
        default=0,
        metavar="TILES",
        help="time so many tiles, spread over the two-year plan, in place of one typical tile",
    )
    parser.add_argument(
        "--launch-only",
        action="store_true",
        help="only launch every kernel, with an allocation for each buffer: for compute-sanitizer",
    )
    show_messages()
    exit_on_fault(lambda: _run(parser.parse_args(sys.argv[2:])))
