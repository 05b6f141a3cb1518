"""The Galactic binaries along a candidate's track: what else it could be, and what they leave of it."""

from dataclasses import dataclass

import numpy as np

from raysearch.common import Array
from raysearch.conditioning.prepare import Dataset
from raysearch.families.family import Signal, digits_of
from raysearch.families.template import chirp_of, signal_of
from raysearch.galaxy.joint import Crossing, chirp_alone
from raysearch.galaxy.lines import BAND, F
from raysearch.galaxy.table import as_signals
from raysearch.jobs.job import Record, digest
from raysearch.rivals.explanation import Explanation
from raysearch.search.fitting import fit_signal
from raysearch.search.jobs import InTile
from raysearch.search.searcher import Searcher, fit_of
from raysearch.search.trials import SurrogateJob
from raysearch.statistic.reference import track_in
from raysearch.statistic.track import Remainder

AS_GOOD = 4.0  # a line within this of a candidate's Υ₁ fits as well
CLOSE_CALL = 0.5  # of a candidate's Υ₁: a line with less cannot come to fit as well
# Detectable binaries per unit of ln f. In a steady state the Galaxy's go as f^(-8/3), and 3600 lie
# above 4 mHz. Below CONFUSED Hz, ever fewer can be resolved.
LINES, CONFUSED, BLACK_HOLES = 3600 * 8 / 3, 0.003, 4.0
# A track that rises by fewer bins is fitted together with the subtracted lines. A faster one meets so
# many that they take their mean share, for which the weights allow.
SLOW_BINS = 2000


def line_advantage(f: float) -> float:
    """The Υ₁ by which a black hole binary must beat a Galactic one, for being so much rarer."""
    lines = LINES * (max(f, CONFUSED) / 0.004) ** (-8 / 3)
    return max(2 * float(np.log(lines / BLACK_HOLES)), AS_GOOD)


def needs_joint_fit(template: Array, dataset: Dataset) -> bool:
    """Whether its track is slow, and lies where lines were subtracted."""
    foreground, duration = dataset.foreground, dataset.duration
    low, high = chirp_of(template).frequency(np.array([0, duration]))
    is_slow = (high - low) * duration < SLOW_BINS
    return bool(is_slow and len(foreground.lines) and foreground.was_cleaned(low))


def line_in(record: Record) -> Explanation | None:
    """The Galactic binary of a `LineJob`, if any. Before format 4 it was a template."""
    if "template" in record:
        return Explanation((signal_of((fit := fit_of(record)).template),), (fit.upsilon,))
    return Explanation.from_record(record["line"]) if record["line"] else None


def _suspect_band(data: Remainder, signal: Signal, width: float) -> tuple[float, float]:
    """The whole track, or if that is wider the part where the signal gains most."""
    f = track_in(data.tranches, signal.harmonics[0], signal.angles).f
    if np.ptp(f) > width:
        overlap, part = data.inner_products(signal)[0][0, : len(f)], (f - f.min()) // width
        gains = np.bincount(part.astype(int), (overlap * np.conj(overlap.sum())).real)
        f = f[part == gains.argmax()] if gains.max() > 0 else f[:1]
    return float(f.min()), float(f.max())


@dataclass(frozen=True, eq=False)
class LineJob(InTile):
    """It gives the new `line` that takes most of the template with it. If `jointly`, it also gives the
    template's Υ₁ as the difference of two fits of all the lines, with it and without."""

    template: Array
    removed: tuple[Signal, ...]
    jointly: bool

    @property
    def key(self) -> str:
        return f"line near {digest(self.template, *digits_of(self.removed))} in {self.planned.tile.name}"

    def run(self, searcher: Searcher) -> Record:
        dataset, signal = searcher.dataset, signal_of(self.template)
        whole = Remainder(dataset.tranches(self.planned.tile.f_in[0]), self.removed)
        data = Remainder(whole.band_of(signal.harmonics[0]))
        low, high = _suspect_band(data, signal, 1.1 * SLOW_BINS / dataset.duration)
        if low > BAND[1]:
            return {"line": None}
        crossing = Crossing(
            searcher.device, data.tranches, dataset.duration, dataset.foreground, low, high
        )
        lines, without = crossing.without_chirp()
        distances = np.abs(lines[:, F, None] - crossing.lines[:, F]).min(axis=1, initial=np.inf)
        new = as_signals(lines[distances * dataset.duration > 0.5], crossing.band.span)
        line = min(new, key=lambda each: data.without(each).upsilon(signal), default=None)
        if line and data.upsilon(line) > CLOSE_CALL * data.upsilon(signal):
            # The template was fitted without a prior, and to the tranches. So must its rival be.
            line = fit_signal(data, line, self.planned.tile.rng(searcher.seed, 4)).signal
        record = {"line": line and Explanation((line,), (data.upsilon(line),)).record()}
        if not self.jointly:
            return record
        return record | {"joint": crossing.with_chirp(chirp_alone(data.tranches, signal)) - without}


class JointSurrogateJob(SurrogateJob):
    """Its peak is judged as a candidate's would be: a slow one by its fit together with the lines."""

    def run(self, searcher: Searcher) -> Record:
        record, dataset = super().run(searcher), searcher.dataset
        if not needs_joint_fit(template := fit_of(record).template, dataset):
            return record
        # The lines are known in forward time, so the peak's chirp is turned back instead.
        data, signal = self.forward(searcher), signal_of(template)
        chirp = chirp_alone(data.reversed(), signal)
        chirp.spectra[...] *= self.turns(searcher, len(data.gain)).conj()
        band = _suspect_band(Remainder(chirp), signal, np.inf)
        crossing = Crossing(searcher.device, data, dataset.duration, dataset.foreground, *band)
        joint = crossing.with_chirp(chirp.reversed()) - crossing.without_chirp()[1]
        return record | {"upsilon": max(joint, 0.0)}
