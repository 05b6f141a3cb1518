"""The job that lets a peak's explanations compete. The one with the best odds wins."""

from dataclasses import dataclass, replace

import numpy as np

from raysearch.common import Array
from raysearch.families.eccentric import MOST_SPIN, braking_index
from raysearch.families.family import Signal, digits_of
from raysearch.families.free_chirp import CIRCULAR_INDEX
from raysearch.families.source import ONE_HARMONIC
from raysearch.families.template import index_of, is_free, is_template, signal_of
from raysearch.jobs.job import Record, digest
from raysearch.physics.newtonian import apparent_mass
from raysearch.rivals import other_chirps
from raysearch.rivals.eccentric import SEEN, as_eccentric, others_add, others_are_crossings
from raysearch.rivals.explanation import FAMILY_LIMIT, OTHER_CHIRP, OUTSIDE_REGION, Explanation
from raysearch.rivals.nearby import Nearby, binaries_near, chirps_through, matched_stretch
from raysearch.rivals.pairs import as_pair
from raysearch.rivals.scan import Scan, index_slack
from raysearch.search.jobs import ECCENTRIC_PRICE, InTile
from raysearch.search.searcher import Searcher
from raysearch.search.stages.polish import Fit
from raysearch.search.tiles import HEAVIEST, Region, Tile
from raysearch.statistic.track import Remainder

# What other harmonics must add to Υ₁: for a peak that is likely noise to be followed, for any other
# to be fitted as an eccentric binary, and for that binary to be surely no EMRI.
PROMISING, WORTH_A_FIT, CERTAIN = 22.0, 6.0, 40.0
HIGHEST_FAINT = 9  # the highest harmonic that a peak which is likely noise is taken for
BETTER = 10.0  # a binary that gains less Υ₁ is just another peak of the noise, and replaces none
HELD_BACK = 5.0  # the Υ₁ that a free chirp gains on a binary which one of its limits holds back
PAIRED = 0.6  # a binary that has less of the best explanation's Υ₁ is not one of a pair
SECONDS = 0.35  # of a search for the free chirp
MOST_EXTENSIONS = 3  # of such searches, which go on while each matches more of the track


def held_against(region: Region, binary: Explanation) -> Explanation:
    """Flagged if it lies outside. An eccentric binary is inside if one of its harmonics is."""
    signal, box = binary.signal, Tile(region.chirp_mass, region.f_in)
    if is_template(signal):
        inside = box.contains(signal["chirp_mass"], signal["f_in"])
    else:
        starts = (harmonic.track(0.0) for harmonic in signal.harmonics)
        inside = signal["eccentricity"] <= region.max_eccentricity + 0.01 and any(
            box.contains(float(apparent_mass(each.f, each.fdot)), float(each.f)) for each in starts
        )
    return binary if inside else binary.flagged(OUTSIDE_REGION)


def _as_binary(fit: Fit, region: Region) -> Explanation:
    price = ECCENTRIC_PRICE if region.is_eccentric(fit.parameters.eccentricity) else 0.0
    return held_against(region, Explanation((signal_of(fit.template),), (fit.upsilon,), price))


def _free_chirp(nearby: Nearby, seed: Fit) -> Fit | None:
    """The best through the stretch of its track that the seed matches."""
    best, start = seed if is_free(seed.template) else None, seed
    for _ in range(MOST_EXTENSIONS):
        tile = chirps_through(start.template, matched_stretch(nearby.data, start.template))
        fit = nearby.best_in(tile, SECONDS)
        if fit and (best is None or fit.upsilon > best.upsilon):
            best = fit
        if best is None or best.upsilon < start.upsilon + 3 * BETTER:
            break
        start = best
    return best


def _binaries_like(nearby: Nearby, chirp: Fit) -> list[Fit]:
    """The templates that follow a free chirp best, inside the region or out."""
    p, index, region = chirp.parameters, index_of(chirp.template), nearby.searcher.region
    slack = index_slack(chirp, nearby.data.tranches.duration)
    lowest = {
        False: CIRCULAR_INDEX,
        True: braking_index(ONE_HARMONIC),
    }  # by whether it is eccentric
    kinds = [kind for kind in lowest if lowest[kind] - slack < index < CIRCULAR_INDEX + slack]
    kinds = [kind for kind in kinds if region.has_eccentric_tiles or not kind]
    tiles = [binaries_near(chirp.template, kind) for kind in kinds if p.chirp_mass < 2 * HEAVIEST]
    return [fit for tile in tiles if (fit := nearby.best_in(tile, SECONDS / 2))]


def _is_held_back(binary: Fit, chirp: Fit | None, region: Region) -> bool:
    """Whether it ends on a limit of the templates, beyond which the data would take it."""
    p = binary.parameters
    at_limit = p.eccentricity > 0.97 * region.most_in_templates or abs(p.spin) > 0.97 * MOST_SPIN
    return bool(at_limit and chirp and chirp.upsilon > binary.upsilon + HELD_BACK)


def _best_binary(nearby: Nearby, seed: Fit, chirp: Fit | None) -> Fit | None:
    binaries, region = [] if is_free(seed.template) else [seed], nearby.searcher.region
    least = max((fit.upsilon + BETTER for fit in binaries), default=0)
    if chirp and chirp.upsilon > least:
        binaries += [fit for fit in _binaries_like(nearby, chirp) if fit.upsilon > least]
    return max(binaries, key=lambda fit: _as_binary(fit, region).score, default=None)


def _eccentric(
    nearby: Nearby, chirp: Fit, to_beat: float, rng: np.random.Generator
) -> Explanation | None:
    scan = Scan(nearby.data, chirp)
    matches = scan.matches()
    if not matches or matches[0].upsilon < min(scan.upsilon, to_beat) + WORTH_A_FIT:
        return None
    found = as_eccentric(scan, matches, rng)
    if not found or others_are_crossings(nearby.data, found):
        return None
    return held_against(nearby.searcher.region, found)


def _loudest_alone(found: Explanation, added: float) -> Explanation:
    """An eccentric binary without the harmonics that add so much to Υ₁. It keeps its odds."""
    alone, upsilon = replace(found.signal, numbers=(found.loudest,)), found.upsilon - added
    unused = tuple(n for n in found.signal.numbers + found.unused if n != found.loudest)
    return Explanation(
        (alone,), (upsilon,), upsilon - found.score, found.flags, found.loudest, unused
    )


def explain(
    nearby: Nearby, seed: Fit, plausible: float, rng: np.random.Generator
) -> list[Explanation]:
    """The source that gives this peak, or the two that do. `plausible` is as in `ContestJob`."""
    region, duration = nearby.searcher.region, nearby.data.tranches.duration
    chirp = _free_chirp(nearby, seed)
    binary, rivals = _best_binary(nearby, seed, chirp), []
    if binary:
        limits = [FAMILY_LIMIT] if _is_held_back(binary, chirp, region) else []
        rivals.append(_as_binary(binary, region).flagged(*limits))
    if chirp:
        rivals.append(other_chirps.as_other_chirp(chirp, duration))
    single = max((fit for fit in (seed, binary, chirp) if fit), key=lambda fit: fit.upsilon)
    eccentric = _eccentric(nearby, single, max(rival.score for rival in rivals), rng)
    best = max([*rivals, eccentric] if eccentric else rivals, key=lambda rival: rival.score)
    if best.score < plausible:
        return [best]

    added = others_add(nearby.data, best) if best is eccentric else 0.0
    if added >= CERTAIN:
        return [best]
    if chirp and (other_chirps.may_have_others(chirp) or OTHER_CHIRP in best.flags):
        whole = other_chirps.with_others(nearby, other_chirps.as_other_chirp(chirp, duration))
        if len(whole.signals) > 1:
            return [whole]
    if binary and binary.upsilon > PAIRED * best.upsilon:
        pair = as_pair(nearby, binary, plausible)
        if pair and pair[0] > best.score:
            return [held_against(region, each) for each in pair[1]]
    return [_loudest_alone(best, added) if best is eccentric and added < SEEN else best]


@dataclass(frozen=True, eq=False)
class ContestJob(InTile):
    """For a tile's maximum. One that is likely noise is followed only if other harmonics show beside it."""

    upsilon: float
    template: Array
    removed: tuple[Signal, ...]
    plausible: int  # the Υ₁ from which a circular binary here is likelier than noise

    @property
    def key(self) -> str:
        name = digest(self.template, *digits_of(self.removed))
        return f"rivals of {name} above {self.plausible} in {self.planned.tile.name}"

    @property
    def cost(self) -> float:
        return 2.0 if self.upsilon >= self.plausible else 0.1

    def run(self, searcher: Searcher) -> Record:
        seed, rng = Fit(self.upsilon, self.template), self.planned.tile.rng(searcher.seed, 13)
        data = Remainder(searcher.dataset.tranches(seed.parameters.f_in), self.removed)
        price = other_chirps.harmonic_price(seed, data.tranches.duration)
        if self.upsilon - price < self.plausible:
            # It is known to be distinct, so nothing need be subtracted for a first look.
            matches = Scan(Remainder(data.tranches), seed).matches(HIGHEST_FAINT)
            if not matches or matches[0].upsilon < max(self.upsilon, self.plausible) + PROMISING:
                return {"explanations": []}
        found = explain(Nearby(searcher, data), seed, self.plausible, rng)
        return {"explanations": [each.record() for each in found]}
