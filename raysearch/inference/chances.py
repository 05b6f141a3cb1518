"""Each candidate's odds and probabilities, and the measurements that they rest on."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from raysearch.common import Array
from raysearch.inference.detection import VETOES
from raysearch.inference.diagnostics import Diagnostics
from raysearch.inference.excess import FAST, Excess, drift_of, limits
from raysearch.inference.ranking import RANKS, Ranking
from raysearch.inference.rate import NOTHING_KNOWN, Listed, p_astro, rate_posterior
from raysearch.inference.selection_function import SelectionFunction
from raysearch.physics.population import ECCENTRIC_SHARE
from raysearch.rivals.candidate import Candidate
from raysearch.search.tiles import Tile

RANKED = ("log_odds", "false_alarms", "fap_global", "p_astro")
EXCESSIVE = 1.6  # a larger scale is remarked on
LIKELY = 3.0  # ln odds, from which a candidate that the rate leaves out is remarked on
FEWEST_EXPECTED = 1e-12  # sources of the population: a search with fewer says nothing of its rate


class Threshold(NamedTuple):
    """Every peak that reaches both is among a search's candidates."""

    rank: float = -np.inf
    upsilon: float = 0.0


class Band(NamedTuple):
    tiles: Sequence[Tile]
    excess: Excess
    surrogates: Sequence[tuple[Tile, float]]  # the tile of each, and its maximum's Gaussian rank


@dataclass(frozen=True, eq=False)
class Chances:
    """Parts of `Results`, which docs/results.md describes."""

    candidates: dict[str, Array]  # the RANKED columns, and `extrapolated`
    curves: dict[str, Array] = field(default_factory=dict)  # for `data`
    about: dict[str, Any] = field(default_factory=lambda: {"noise_scale": None, "rate": None})
    notes: list[str] = field(default_factory=list)

    @classmethod
    def unknown(cls, count: int) -> "Chances":
        columns = {key: np.full(count, np.nan) for key in RANKED}
        return cls(columns | {"extrapolated": np.zeros(count, bool)})


NO_RATE = Chances({}, about={"rate": None})


def _in_real_noise(ranking: Ranking, excess: Excess, tile: Tile, log_odds: float) -> float:
    """The rank that is as rare in Gaussian noise. So the count of false alarms by rank holds as it
    is, and an excess lowers only the peaks that it is applied to."""
    gaussian = ranking.rarity(tile, log_odds)
    real = excess.rarity(gaussian)
    return log_odds if real == gaussian else ranking.rank_at(tile, real)


def excesses_around(bands: Sequence[Band], tile: Tile, drift: float) -> list[Excess]:
    """The excess of the tile's band. For a slow track, also those of the disturbed bands beside it.

    What a cleaning leaves of a crowd of lines can rise slowly, like a light binary. Reversed in time
    it falls, so at the thin edge of the crowd the surrogates can miss it.
    """
    index = next(i for i, band in enumerate(bands) if tile in band.tiles)
    near = bands[max(index - 1, 0) : index + 2] if drift <= FAST else []
    return [bands[index].excess, *(band.excess for band in near if band.excess.tail is not None)]


def real_log_odds(
    candidates: Sequence[Candidate], gaussian: Array, ranking: Ranking, bands: Sequence[Band]
) -> Array:
    """From their ranks in Gaussian noise: the lowest that any excess around each gives."""
    odds = []
    for candidate, rank in zip(candidates, gaussian, strict=True):
        tile = candidate.planned.tile
        drift = drift_of(candidate.fit.parameters, ranking.census.dataset.duration)
        excesses = excesses_around(bands, tile, drift)
        odds.append(min(_in_real_noise(ranking, excess, tile, rank) for excess in excesses))
    return np.array(odds)


def _notes(ranking: Ranking, bands: Sequence[Band]) -> list[str]:
    notes = list(ranking.census.prior.notes)
    if not ranking.recovery.trials:
        notes.append(
            "No trials measured which peaks of noise the search reaches. All are counted, so "
            "false_alarms and fap_global are likely to be too high, and the merger rate too low."
        )
    if not any(band.surrogates for band in bands):
        notes.append(
            "No surrogates tested the real noise, so the false alarms take it as Gaussian."
        )
    faults = {
        "has loud peaks that are no binary's": [b for b in bands if b.excess.tail is not None],
        f"has over {EXCESSIVE} times the peaks of Gaussian noise": [
            b for b in bands if b.excess.tail is None and b.excess.scale > EXCESSIVE
        ],
    }
    for fault, own in faults.items():
        ranges: list[list[float]] = []
        for low, high in (limits(band.tiles) for band in own):
            if ranges and low <= ranges[-1][1]:
                ranges[-1][1] = high
            else:
                ranges.append([low, high])
        if where := ", and ".join(f"from {1e3 * a:.3g} to {1e3 * b:.3g} mHz" for a, b in ranges):
            notes.append(f"The noise {fault} {where}. The candidates there rank lower for it.")
    if any(band.excess.tail is not None for band in bands):
        notes.append("Slow tracks in the bands next to such loud peaks rank lower too.")
    return notes


def _surrogate_columns(
    ranking: Ranking, bands: Sequence[Band], shares: dict[Tile, float]
) -> dict[str, Array]:
    """With weights that make each band's surrogates stand for one search of the band."""
    table = [
        (
            rank,
            _in_real_noise(ranking, band.excess, tile, rank),
            sum(shares[t] for t in band.tiles) / sum(shares[t] for t, _ in band.surrogates),
            np.sqrt(np.prod(tile.f_in)),
        )
        for band in bands
        for tile, rank in band.surrogates
    ]
    names = "gaussian_log_odds", "log_odds", "weight", "f_in"
    columns = np.reshape(table, (-1, len(names))).T
    return {f"surrogate_{name}": column for name, column in zip(names, columns, strict=True)}


def _merger_rate(ranking: Ranking, selection: SelectionFunction, log_odds: Array) -> Chances:
    """From the odds that the population alone gives its candidates. Those of other eccentricities
    than the templates' are taken to be found as often."""
    prior, region = ranking.census.prior, ranking.census.region
    everyone = 1 + ECCENTRIC_SHARE * region.has_eccentric_tiles
    expected = selection.sources(prior.sources) / everyone if prior.is_of_mergers else 0.0
    if expected < FEWEST_EXPECTED:
        return NO_RATE
    rate = rate_posterior(Listed(log_odds - np.log(everyone), expected), prior.population.rate)
    about = {
        "rate": rate.percentiles,
        "model_rate": prior.population.rate,
        "expected_sources": expected,
    }
    return Chances({}, {"rate": rate.rates, "rate_density": rate.density}, about)


def _uncounted(count: int) -> list[str]:
    note = (
        f"The merger rate leaves out {count} of the likely sources, which lie where the population "
        "has none or whose noise is not as assumed."
    )
    return [note] if count else []


def chances_of(
    candidates: Sequence[Candidate],
    diagnostics: Sequence[Diagnostics],
    ranking: Ranking,
    bands: Sequence[Band],
    threshold: Threshold,
    *,
    with_rate: bool = True,
) -> Chances:
    """A candidate whose noise is not as assumed gets only its odds."""
    fits, tiles = [c.fit for c in candidates], [c.planned.tile for c in candidates]
    gaussian = ranking.log_odds(fits, tiles)
    odds = real_log_odds(candidates, gaussian, ranking, bands)
    sound = np.array([not each.misfit for each in diagnostics], bool)
    unvetoed = np.array([VETOES.isdisjoint(each.flags) for each in diagnostics], bool)
    counted = sound & unvetoed & (gaussian >= threshold.rank)
    selection, own = (
        SelectionFunction(ranking, *threshold),
        odds + ranking.without_broad(fits, tiles),
    )
    rate = _merger_rate(ranking, selection, own[counted]) if with_rate else NO_RATE
    left_out = unvetoed & (odds > LIKELY) & ~(sound & (own > 0))
    listed = NOTHING_KNOWN
    if np.isfinite(threshold.rank):
        listed = Listed(odds[counted], selection.sources(ranking.census.prior.mixed))

    recovery, shares = ranking.recovery, ranking.shares()
    # The surrogates amount to this many whole searches, and say nothing of rarer false alarms.
    searches = sum(shares[tile] for band in bands for tile, _ in band.surrogates)
    columns = Chances.unknown(len(candidates)).candidates | {"log_odds": odds}
    columns["false_alarms"][sound] = ranking.false_alarms(odds[sound])
    columns["fap_global"][sound] = ranking.fap(odds[sound])
    columns["p_astro"][sound] = p_astro(odds[sound], listed)
    columns["extrapolated"] = searches * columns["false_alarms"] < 1

    curves = {"log_odds": RANKS[::5], "false_alarms": np.array(ranking.false_alarms(RANKS[::5]))}
    about = {
        "noise_scale": sum(shares[t] * band.excess.scale for band in bands for t in band.tiles),
        "trials": recovery.trials,
        "false_alarms_error": recovery.error if recovery.trials else None,
        "surrogate_searches": searches,
        "bands": [
            dict(zip(("f_in_low", "f_in_high"), limits(band.tiles), strict=True))
            | {"surrogates": len(band.surrogates), "scale": band.excess.scale}
            | {"disturbed": band.excess.tail is not None}
            for band in bands
        ],
    }
    curves |= recovery.outcomes | _surrogate_columns(ranking, bands, shares)
    notes = _notes(ranking, bands) + (_uncounted(left_out.sum()) if rate.curves else [])
    return Chances(columns, curves | rate.curves, about | rate.about, notes)
