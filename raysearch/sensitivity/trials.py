"""What became of an injection, and its row in the table of injections."""

from collections import defaultdict
from collections.abc import Sequence
from math import nan
from typing import Any, NamedTuple

import numpy as np

from raysearch.families.template import PARAMETERS
from raysearch.inference.detection import VETOES
from raysearch.inference.prior import Prior
from raysearch.inference.ranking import Ranking
from raysearch.pipeline.config import Config
from raysearch.rivals.explanation import Explanation
from raysearch.sensitivity.efficiency import region_of, snr_weights
from raysearch.sensitivity.injections import Injection


class Outcome(NamedTuple):
    """Of the best candidate that the injection gave."""

    upsilon: float = nan
    log_odds: float = nan
    on_track: bool = False  # whether it follows the injection
    chirp_mass: float = nan
    eccentricity: float = nan
    flags: str = ""
    is_sound: bool = True  # whether its flags let it be a detection

    @classmethod
    def of(
        cls, found: Explanation, log_odds: float, on_track: bool, flags: Sequence[str]
    ) -> "Outcome":
        fitted, is_sound = (
            found.signal.described(),
            VETOES.isdisjoint(flags) and "noise_misfit" not in flags,
        )
        mass, e = float(fitted["chirp_mass"]), float(fitted["eccentricity"])
        return cls(
            float(found.upsilon), float(log_odds), on_track, mass, e, ";".join(flags), is_sound
        )

    def passes(self, config: Config, ranking: Ranking) -> bool:
        """Whether it is a detection at the campaign's threshold."""
        if config.background.trigger is not None:
            return self.is_sound and self.upsilon >= config.background.trigger
        return self.is_sound and bool(ranking.fap(self.log_odds) <= config.sensitivity.fap)


class Trial(NamedTuple):
    injection: Injection
    method: str  # "lattice" or "swarm"
    outcomes: Sequence[Outcome]  # the best first
    seconds: float


def volumes_of(trials: Sequence[Trial]) -> list[float]:
    """The Mpc³ times ln chirp_mass times ln f_in that each stands for, among those of its method.

    Between the SNRs that were injected, space is shared as `snr_weights` says.
    """
    draws: dict[str, dict[float, int]] = defaultdict(lambda: defaultdict(int))
    for trial in trials:
        draws[trial.method][trial.injection.snr] += trial.injection.draws
    shares = {
        (method, snr): weight / own[snr]
        for method, own in draws.items()
        for snr, weight in zip(sorted(own), snr_weights(np.array(sorted(own))), strict=True)
    }
    return [
        4 * np.pi / 3 * (i.source.distance * i.snr) ** 3 * i.area * shares[method, i.snr]
        for i, method, *_ in trials
    ]


def _binaries(prior: Prior, injection: Injection) -> float:
    source = injection.source
    if not prior.is_of_mergers:
        return nan
    return float(prior.population.binaries(source.chirp_mass, source.f_in, source.distance))


def row_of(trial: Trial, volume: float, config: Config, ranking: Ranking) -> dict[str, Any]:
    """docs/results.md describes the columns."""
    injection, census, best = trial.injection, ranking.census, (trial.outcomes or [Outcome()])[0]
    source, duration = injection.source, census.dataset.duration
    return {
        "method": trial.method,
        "snr": injection.snr,
        "region": region_of(source, duration),
        **{name: getattr(source, name) for name in (*PARAMETERS, "spin1", "spin2")},
        "upsilon": best.upsilon,
        "seconds": trial.seconds,
        "found": best.on_track and best.passes(config, ranking),
        "on_track": best.on_track,
        "log_odds": best.log_odds,
        "fap_global": float(ranking.fap(best.log_odds)),
        "merges": source.time_to_merger < duration,
        "detections": sum(outcome.passes(config, ranking) for outcome in trial.outcomes),
        "fitted_chirp_mass": best.chirp_mass,
        "fitted_eccentricity": best.eccentricity,
        "flags": best.flags,
        **{name: getattr(source, name) for name in ("phase", "anomaly", "distance")},
        "volume": volume,
        "weight": volume * _binaries(census.prior, injection),
        "mass_ratio_density": injection.mass_ratio_density,
    }
