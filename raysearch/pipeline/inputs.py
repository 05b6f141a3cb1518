"""The data that a config asks for: a user's files, or a simulation kept in a cache."""

import hashlib
import os
from dataclasses import replace
from pathlib import Path

import numpy as np

from raysearch.common import DataError, OutputError, log, require
from raysearch.conditioning.given_noise import require_fits
from raysearch.conditioning.prepare import Dataset, allow_for_fits, cut_up
from raysearch.families.source import Source
from raysearch.formats.catalogue import catalogue_in, read_catalogue, yorsh_catalogue
from raysearch.formats.files import read_series
from raysearch.formats.galactic import read_galaxy
from raysearch.formats.series import Series
from raysearch.formats.spectra import given_spectrum
from raysearch.formats.times import BLOCK
from raysearch.galaxy.cleaning import Cleaner, Request, band_of_region, clean
from raysearch.galaxy.subtract import GalaxySettings
from raysearch.inference.noise_check import check_bands
from raysearch.jobs.job import digest
from raysearch.jobs.journal import Journal, memory_journal
from raysearch.jobs.runner import Runner
from raysearch.physics.constants import DAY
from raysearch.pipeline.config import Config, DataSettings
from raysearch.pipeline.releases import TODAY, FirstOrderSource, Rules, stored_lines
from raysearch.record.files import replacing
from raysearch.simulation.gaps import inject_gaps
from raysearch.simulation.simulate import simulate, simulated_series

SIMULATION_VERSION = 2  # raise it when the simulator's output changes, to leave old caches unused


def sources_to_score(settings: DataSettings, dataset: Dataset) -> list[Source]:
    """A search never sees them."""
    if settings.time_reversed:
        return []
    try:
        if settings.catalogue is not None:
            return read_catalogue(settings.catalogue, dataset.start, dataset.catalogue_time).sources
        return (
            catalogue_in(settings.paths[0], dataset.start) if settings.paths else yorsh_catalogue()
        )
    except DataError as error:
        log.warning("The file's catalogue is not used for scoring: %s", error)
        return []


def _simulated(settings: DataSettings, foreground_years: float, seed: int, rules: Rules) -> Series:
    sources = (
        read_catalogue(settings.catalogue).sources if settings.catalogue else yorsh_catalogue()
    )
    if not rules.simulates_beyond_e2:
        sources = [FirstOrderSource(**vars(source)) for source in sources]
    options = (settings.days, seed, settings.noise, foreground_years, settings.disturbances)
    key = hashlib.sha256(repr((SIMULATION_VERSION, sources, options)).encode()).hexdigest()[:16]
    default = Path(os.environ.get("XDG_CACHE_HOME", "~/.cache")) / "raysearch"
    cached = Path(settings.cache_dir or default).expanduser() / f"simulation-{key}.npy"
    try:
        return simulated_series(np.load(cached), len(sources), seed)
    except (OSError, ValueError, EOFError):  # absent or damaged
        log.info("Simulating %g days with %d sources", settings.days, len(sources))
    series = simulate(sources, *options)
    try:
        with replacing(cached) as draft:
            np.save(draft, series.aet)
    except OutputError as error:
        log.warning("data.cache_dir: the simulation is not cached (%s)", error)
    return series


def load_series(
    settings: DataSettings, foreground_years: float, seed: int, rules: Rules = TODAY
) -> Series:
    if settings.catalogue is not None:
        read_catalogue(settings.catalogue)  # so that a fault shows now, not after a long read
    if settings.paths:
        series = read_series(settings.paths, settings.orbits, rules.file_release)
    else:
        series = _simulated(settings, foreground_years, seed, rules)
    if settings.catalogue is not None:
        catalogue = read_catalogue(settings.catalogue, series.start, series.catalogue_time)
        series = series.noting(catalogue.notes)
    if settings.tdi_generation is not None:
        series = replace(series, generation=settings.tdi_generation)
    if settings.first_days is None:
        return series
    require(
        settings.first_days * DAY <= series.duration + series.dt,
        f"data.first_days is more than the {series.duration / DAY:g} days of the data",
    )
    return series.first(settings.first_days * DAY)


def fingerprint(series: Series) -> dict[str, str | float]:
    """What must stay the same for a search to be resumed."""
    samples = hashlib.sha1()
    for begin in range(0, len(series.good), BLOCK):
        # Rounded sums, so that another machine's last digits do not count as a change.
        block = slice(begin, begin + BLOCK)
        values = np.where(series.good[block], series.aet[:, block], 0)
        ramp = np.linspace(1, 2, values.shape[1])
        samples.update(f"{(np.square(values) @ ramp).sum():.9e}".encode())
    orbit = np.round(series.orbits.positions(np.linspace(0, series.duration, 9)), 3) + 0.0
    return {
        "duration": series.duration,
        "cadence": series.dt,
        "samples (data.path or data.catalogue)": samples.hexdigest()[:12],
        "gaps (of the file or gaps.file)": hashlib.sha1(series.gaps.tobytes()).hexdigest()[:12],
        "orbits": hashlib.sha1(orbit.tobytes()).hexdigest()[:12],
    }


def _cleaner(
    config: Config, series: Series, journal: Journal, runner: Runner | None
) -> Cleaner | None:
    """Also refuses data, or settings of their cleaning, other than the journal's."""
    listed, settings = None, config.galaxy
    if settings.catalogue is not None:
        listed, notes = read_galaxy(settings.catalogue, series.start, series.catalogue_time)
        for note in notes:
            log.warning("%s", note)
    marks = {
        "galaxy.subtract": settings.subtract,
        "galaxy.catalogue": None if listed is None else digest(listed.astype(np.float32)),
    }
    if series.psd:
        marks["noise.psd"] = digest(series.psd.f, series.psd.values)
    searched = series.reversed() if config.data.time_reversed else series
    journal.require_same("data", fingerprint(searched) | marks)
    return Cleaner(runner, journal, listed, stored_lines(journal, series)) if runner else None


def with_gaps(config: Config, series: Series) -> Series:
    return inject_gaps(series, config.gaps, np.random.default_rng([config.seed, 1]))


def condition(
    config: Config,
    series: Series,
    journal: Journal | None = None,
    runner: Runner | None = None,
    band: tuple[float, float] | None = None,
) -> Dataset:
    """Add the config's gaps, clean, weight by the noise, and check it.

    A journal refuses other data. Without a runner, no Galactic binary is subtracted. They are sought
    in the `band`, which by default is all that the config's region will read.
    """
    series = with_gaps(config, series)
    days = series.duration / DAY
    log.info("Data: %s, %.6g days, duty cycle %.1f%%", series.origin, days, 100 * series.duty_cycle)
    journal = journal or memory_journal()
    rules, cleaner = Rules.of(journal), _cleaner(config, series, journal, runner)
    if not rules.subtracts_galaxy:
        require(
            config.galaxy.subtract is not True and config.galaxy.catalogue is None,
            f"{config.folder} began without galaxy.subtract; choose another output_dir for it",
        )
        config = replace(config, galaxy=GalaxySettings(subtract=False))
    log.info("Weighting by the noise (%s)", config.noise.psd)
    (lightest, heaviest), backwards = config.tiles.chirp_mass, config.data.time_reversed
    band = band or band_of_region(
        heaviest, config.tiles.f_in, series.duration, harmonics=rules.has_rivals
    )
    request = Request(config.galaxy, config.noise, lightest, band, backwards, rules.weights_jointly)
    weighted, foreground = clean(request, series, cleaner)
    if series.psd and cleaner and not weighted.noise_free:
        require_fits(weighted.whitening, weighted.spectrum, band, series.psd.label)
    dataset = cut_up(
        weighted,
        config.tranche,
        drop_tranches=config.gaps.drop_tranches,
        mergers=config.noise.gate_glitches and rules.subtracts_galaxy,
    )
    del weighted
    allow_for_fits(dataset, foreground)
    dataset = replace(dataset, notes=(*dataset.notes, *check_bands(dataset)), foreground=foreground)
    for note in dataset.notes:
        log.warning("%s", note)
    return dataset


def series_for(config: Config, journal: Journal | None = None) -> Series:
    """As the search in this journal reads it, with the spectrum that the config names."""
    psd, rules = (
        given_spectrum(config.noise.psd, "noise.psd"),
        Rules.of(journal) if journal else TODAY,
    )
    return replace(
        load_series(config.data, config.noise.foreground_years, config.seed, rules), psd=psd
    )


def load_dataset(
    config: Config, journal: Journal | None = None, runner: Runner | None = None
) -> Dataset:
    return condition(config, series_for(config, journal), journal, runner)
