"""The campaign's files, commands and checks, at the size of the manual and at the size that CI runs."""

from raysearch.search.tiles import Region
from raysearch.validation.check import Check
from raysearch.validation.checks.archival import ArchivalEvents
from raysearch.validation.checks.false_alarms import StatedRate, TileBackgrounds, WholeSearches
from raysearch.validation.checks.fits import LisaSimulators, UnequalArms, YorshFits
from raysearch.validation.checks.galaxy import GalaxySubtraction, LoudBinariesKept
from raysearch.validation.checks.harmonics import EccentricFits
from raysearch.validation.checks.injections import EffectiveSnr, ShareFound
from raysearch.validation.checks.posteriors import Coverage, EarlyWarning
from raysearch.validation.checks.rates import Universes
from raysearch.validation.checks.rivals import Rivals
from raysearch.validation.checks.searches import KnownSources, OwnPeaks, SeveralHarmonics
from raysearch.validation.checks.spins import SpinningFits
from raysearch.validation.checks.waveforms import Residuals, Waveforms
from raysearch.validation.commands import Command
from raysearch.validation.files import Made

SHORT_SEARCH = Region((20, 45), (0.008, 0.033))
INJECTIONS = "task=sensitivity sensitivity.swarm=false"


def _catalogue(options: str = "") -> Made:
    return Made("catalogue.csv", f"make_catalogue.py catalogue.csv {options}", python="own")


def _dataset(name: str, catalogue: Made | str, options: str) -> Made:
    return Made(name, f"make_dataset.py {{}} {name} {options}", (catalogue,))


def _with_harmonics(file: Made) -> Made:
    return Made(
        "harmonics.h5", "make_harmonics.py {} harmonics.h5 --into {}", ("harmonics.csv", file)
    )


def _with_galaxy(file: Made, options: str, seed: int = 3003) -> tuple[Made, Made]:
    """The file with massive mergers and a Galaxy, and with the mergers alone."""
    mergers = Made("mergers.h5", "add_mergers.py {} mergers.h5 3002", (file,))
    recipe = f"add_galaxy.py {{}} galaxy.h5 --seed {seed} {options}"
    return Made("galaxy.h5", recipe, (mergers,)), mergers


def _unequal_arms(
    keplerian_days: float, breathing_days: float, *crossing: tuple[float, float, float]
) -> UnequalArms:
    return UnequalArms(
        Made("keplerian.h5", f"make_keplerian.py keplerian.h5 {keplerian_days}"),
        Made("breathing.h5", f"make_breathing.py breathing.h5 --days {breathing_days} --seed 3004"),
        crossing,
    )


def _full() -> dict[str, Check]:
    yorsh = _dataset("yorsh_like.h5", _catalogue(), "--seed 1")
    noiseless = _dataset("noiseless.h5", _catalogue(), "--no-noise --layout yorsh")
    population = _dataset("population.h5", "population.csv", "--seed 2")
    heavy = _dataset("heavy.h5", _catalogue("--heavy 30 --seed 3005"), "--seed 3006")
    galaxy, mergers = _with_galaxy(population, "--whole")
    other_galaxy, _ = _with_galaxy(population, "--whole", 3030)
    paper = "+experiment=yorsh background=none"
    of_population = Command("population", paper, population)
    of_harmonics = Command("harmonics", "background=none seed=3007", _with_harmonics(heavy))

    def injections(name: str, options: str) -> Command:
        return Command(name, f"{INJECTIONS} {options}", yorsh)

    gwtc3 = "+experiment=yorsh population.model=gwtc3 sensitivity.injections=100 seed=3012"
    mission = (
        f"+experiment=mission {INJECTIONS} population.model=gwtc3 tiles.chirp_mass=[5,100] "
        "sensitivity.injections=100 seed=3031"
    )
    shallow = "ladder.depth=0.2 tiles.chirp_mass=[20,42] tiles.f_in=[0.001,0.029]"
    uniform = "sensitivity.uniform=true sensitivity.snrs=[13] sensitivity.f_in=[0.01,0.1]"
    eccentric = (
        "sensitivity.eccentricity=[0.1,0.6] sensitivity.f_in=[0.001,0.015] sensitivity.snrs=[18]"
    )
    return {
        "population": KnownSources(of_population, 26),
        "population_peaks": OwnPeaks(of_population, 0.9),
        "gaps": KnownSources(Command("gaps", "+experiment=yorsh_gaps"), 5, by_source=True),
        "gwtc3": EffectiveSnr(injections("gwtc3", gwtc3), 8.55),
        "mission": EffectiveSnr(Command("mission", mission), 9.0),
        "gwtc5": EffectiveSnr(injections("gwtc5", "sensitivity.injections=50 seed=3011"), 8.9),
        "uniform": ShareFound(
            injections("uniform", f"{uniform} sensitivity.injections=200 seed=3014"), 0.93, "region"
        ),
        "eccentric": ShareFound(
            injections("eccentric", f"{eccentric} sensitivity.injections=30 seed=3015"),
            0.65,
            "eccentricity",
        ),
        "harmonics": SeveralHarmonics(of_harmonics, emris=2),
        "heavy": OwnPeaks(of_harmonics, 0.7),
        "galaxy": KnownSources(Command("galaxy", paper, other_galaxy), 22),
        "disturbed": KnownSources(
            Command("disturbed", f"data=disturbed background=none {shallow} seed=3008"), 4
        ),
        "galaxy_subtraction": GalaxySubtraction(galaxy, mergers, 40, 3020),
        "loud_binaries": LoudBinariesKept(20, 3021, share=0.99),
        "fits": YorshFits(noiseless, yorsh),
        "spins": SpinningFits(range(30_000, 30_080)),
        "eccentric_fits": EccentricFits(
            Made("leap.npz", "make_eccentric.py leap.npz", python="leap"), 5
        ),
        "rivals": Rivals(range(3100, 3112)),
        "waveforms": Waveforms(noiseless),
        "residuals": Residuals(
            _dataset("loud.h5", _catalogue("--louder 4"), "--days 180 --seed 3009")
        ),
        "simulators": LisaSimulators(Made("simulated", "make_with_lisa_tools.py simulated 3 3010")),
        "unequal_arms": _unequal_arms(30, 180, (20, 0.0286, 0.85), (8, 0.02965, 0.68)),
        "stated_rate": StatedRate(120, 3200),
        "whole_searches": WholeSearches(20, (SHORT_SEARCH,), range(3300, 3312)),
        "tile_backgrounds": TileBackgrounds(20, 60, 150, 3400),
        "rates": Universes(
            range(3500, 3510), Region(f_in=(0.003, 0.01), max_eccentricity=0.01), 0.3
        ),
        "archival": ArchivalEvents(12, 3600, repeats=4),
        "posteriors": Coverage(range(3700, 3724), 800),
        "early_warning": EarlyWarning(yorsh),
    }


def _small() -> dict[str, Check]:
    """Every kind of check and every maker, mostly on 30 days of data in which the sources are loud."""
    loud = _catalogue("--louder 6")
    yorsh = _dataset("yorsh_like.h5", loud, "--days 30 --seed 1")
    noiseless = _dataset("noiseless.h5", loud, "--days 30 --no-noise --layout yorsh")
    longer = _dataset("longer.h5", loud, "--days 92 --seed 1")  # FastGB needs a quarter of a year
    few = "background=none calibration.trials=0 calibration.surrogates=0"
    search = Command("yorsh", f"tiles.chirp_mass=[35,42] tiles.f_in=[0.0112,0.0114] {few}", yorsh)
    around = "tiles.chirp_mass=[20,40] tiles.f_in=[0.0119,0.0121]"
    harmonics = Command("harmonics", f"{around} {few}", _with_harmonics(yorsh))
    injections = Command(
        "injections",
        f"{INJECTIONS} {around} {few} sensitivity.snrs=[11,13] sensitivity.injections=5",
        yorsh,
    )
    near = Region((25, 40), (0.0109, 0.0111))
    return {
        "yorsh": KnownSources(search, 1, by_source=True),
        "own_peaks": OwnPeaks(search, 1),
        "harmonics": SeveralHarmonics(harmonics, emris=0),
        "effective_snr": EffectiveSnr(injections, 11.5),
        "share_found": ShareFound(injections, 0.93, "region"),
        "galaxy_subtraction": GalaxySubtraction(
            *_with_galaxy(longer, "--above-5-mhz 20"), 4, 1, 0.5, 0.7
        ),
        "loud_binaries": LoudBinariesKept(2, 1, days=90),
        "fits": YorshFits(noiseless, yorsh, (("sobhb10", 20.68),), estimate_error=0.1),
        "spins": SpinningFits(range(2)),
        "eccentric_fits": EccentricFits(
            Made("leap.npz", "make_eccentric.py leap.npz --days 30", python="leap"), 1, near
        ),
        "rivals": Rivals(range(1), Region((5, 100), (0.001, 0.004))),
        "waveforms": Waveforms(noiseless),
        "residuals": Residuals(yorsh),
        "simulators": LisaSimulators(
            Made("simulated", "make_with_lisa_tools.py simulated 0.5 2"), 0.15
        ),
        "unequal_arms": _unequal_arms(5, 20, (20, 0.0286, 0.85)),
        "stated_rate": StatedRate(20, 1, ("30 days",)),
        "whole_searches": WholeSearches(10, (near,), range(2)),
        "tile_backgrounds": TileBackgrounds(10, 3, 20),
        # Three is the fewest whose 90% intervals all miss the rate only once in a thousand times.
        "rates": Universes(range(3), Region((25, 40), (0.005, 0.0053), max_eccentricity=0.01), 0.1),
        "archival": ArchivalEvents(1, 1, (12,), days=120, shifts=(6, 10)),
        "posteriors": Coverage(range(2), 200),
        "early_warning": EarlyWarning(yorsh, (15, 30), 300, latest=15),
    }


SIZES = {"full": _full(), "small": _small()}
