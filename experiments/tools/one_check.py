"""Run one check of the validation campaign, at a size or on files of your own, and print its outcome.

The links in experiments/validation lead here. A link's name chooses the function below, and the
arguments of the command line are that function's.
"""

import sys
import tempfile
from itertools import pairwise, product
from pathlib import Path

import numpy as np

from raysearch.common.console import show_messages
from raysearch.pipeline.config import Config
from raysearch.pipeline.tracker import open_tracker
from raysearch.record.tracking import TrackingSettings
from raysearch.search.tiles import Region
from raysearch.validation.campaign import described, run_checks
from raysearch.validation.checks.archival import ArchivalEvents
from raysearch.validation.checks.false_alarms import StatedRate, TileBackgrounds, WholeSearches
from raysearch.validation.checks.fits import LisaSimulators, YorshFits
from raysearch.validation.checks.galaxy import LoudBinariesKept
from raysearch.validation.checks.harmonics import EccentricFits
from raysearch.validation.checks.posteriors import Coverage, EarlyWarning
from raysearch.validation.checks.rates import Universes
from raysearch.validation.checks.searches import KnownSources, OwnPeaks
from raysearch.validation.checks.spins import SpinningFits
from raysearch.validation.commands import Command, Ran
from raysearch.validation.sizes import SHORT_SEARCH

CELLS = product(pairwise([18, 30, 50]), pairwise(np.geomspace(0.003, 0.025, 26).tolist()))
SEARCHES = {  # days, regions and depth
    "cells": (730.5, tuple(Region(*cell) for cell in CELLS), 1.0),
    "short": (20, (SHORT_SEARCH,), 1.0),
    "middle": (120, (Region((10, 100)),), 0.2),
    "long": (730.5, (Region((20, 42), (0.001, 0.03)),), 0.2),
}


def run(*checks, folder=None):
    """With a folder, the run can be resumed."""
    named = {type(check).__name__: check for check in checks}
    with tempfile.TemporaryDirectory() as scratch:
        config = Config(
            task="validation", output_dir=folder or scratch, tracking=TrackingSettings(False)
        )
        with open_tracker(config) as tracker:
            outcomes = run_checks(named, config, tracker)
    for name, outcome in outcomes.items():
        print(described(named[name], outcome), end="\n\n")
    return tracker.exit_code


def seeds(first, count):
    return range(int(first), int(first) + int(count))


def accumulate(file, *days):
    return run(EarlyWarning(Path(file).resolve(), tuple(map(float, days)) or EarlyWarning.days))


def calibrate_false_alarms(days=30, trials=100, realisations=300):
    return run(TileBackgrounds(float(days), int(trials), int(realisations)))


def calibrate_p_astro(count, first_seed, depth=1, max_eccentricity=Region.max_eccentricity):
    region = Region(f_in=(0.003, 0.01), max_eccentricity=float(max_eccentricity))
    return run(Universes(seeds(first_seed, count), region, float(depth)))


def calibrate_posteriors(injections=30, steps=6000, picture="pp.png"):
    return run(Coverage(seeds(0, injections), int(steps), Path(picture)))


def calibrate_whole_search(kind, trials, first_seed):
    days, regions, depth = SEARCHES[kind]
    return run(WholeSearches(days, regions, seeds(first_seed, trials), depth))


def check_archival(folder, seed, events=200, *snrs):
    check = ArchivalEvents(int(events), int(seed), tuple(map(float, snrs)) or ArchivalEvents.snrs)
    return run(check, folder=str(Path(folder, "validation")))


def check_disturbed(lightest, heaviest, lowest, highest):
    region = f"tiles.chirp_mass=[{lightest},{heaviest}] tiles.f_in=[{lowest},{highest}]"
    search = Command("disturbed", f"data=disturbed background=none ladder.depth=0.2 {region}")
    return run(KnownSources(search, 0, by_source=True))


def check_eccentric(file):
    return run(EccentricFits(Path(file).resolve(), len(np.load(file)["binaries"])))


def check_fits(noiseless, noisy):
    return run(YorshFits(Path(noiseless).resolve(), Path(noisy).resolve()))


def check_kept(seed=0, duty_cycle=1):
    return run(LoudBinariesKept(40, int(seed), duty_cycle=float(duty_cycle)))


def check_lisa_tools(folder):
    return run(LisaSimulators(Path(folder).resolve()))


def check_population(output_folder):
    search = Ran(Path(output_folder).resolve())
    return run(KnownSources(search, 0, by_source=True), OwnPeaks(search, 0.9))


def check_spinning_fits(first_seed, count):
    return run(SpinningFits(seeds(first_seed, count)))


def fit_recovery(*_):
    print("Each search measures its own false alarms, so nothing needs a fit. This tests them:")
    return run(StatedRate(160, 0, ("Two years",)))


sample_peaks = fit_recovery

if __name__ == "__main__":
    show_messages()
    if (name := Path(sys.argv[0]).stem) not in globals():
        sys.exit(__doc__)
    sys.exit(globals()[name](*sys.argv[1:]))
