"""From a time series to the weighted tranches that a search reads."""

from dataclasses import KW_ONLY, dataclass, field, replace
from functools import partial

import numpy as np

from raysearch.common import Array, DataError, require
from raysearch.common.threads import in_threads
from raysearch.conditioning.correlations import decorrelated
from raysearch.conditioning.foreground import Foreground
from raysearch.conditioning.levels import follow_noise
from raysearch.conditioning.mergers import cut_mergers
from raysearch.conditioning.tranches import Tranches, cut_tranches, model_tranches
from raysearch.conditioning.weighting import NoiseSettings, Weighted, weigh
from raysearch.conditioning.whitening import Whitening, model_whitening
from raysearch.formats.series import Series, runs
from raysearch.physics.constants import DAY
from raysearch.physics.noise import SangriaNoise

MOST_NAMED = 10  # cuts in a note
MODEL = model_whitening(SangriaNoise(), 2, 5.0, 0.0)


@dataclass(frozen=True)
class TrancheSettings:
    low_hours: float = 6.0  # for tiles below `split`
    high_hours: float = 3.0
    split: float = 0.01  # Hz
    tukey: float = 0.0  # the paper's window is 0.1

    def __post_init__(self) -> None:
        for key in ("low_hours", "high_hours"):
            require(0.5 <= getattr(self, key) <= 24, f"tranche.{key} must be 0.5 to 24 hours")
        require(0 <= self.split <= 0.1, "tranche.split must be 0 to 0.1 Hz")
        require(0 <= self.tukey <= 1, "tranche.tukey must be 0 to 1")

    def seconds(self, f_in: float) -> float:
        return 3600 * (self.low_hours if f_in < self.split else self.high_hours)


@dataclass(frozen=True, eq=False)
class Dataset:
    """Data ready to be searched."""

    settings: TrancheSettings
    by_length: dict[float, Tranches]
    gaps: Array  # (gap, 2), seconds from the start, gated glitches included
    duty_cycle: float
    duration: float  # s
    start: float  # s, the file's own time of the first sample
    dt: float  # s, between the samples
    origin: str
    notes: tuple[str, ...]  # what a reader of the results should know about the data
    noise_free: bool
    catalogue_time: float  # as in `Series`
    _: KW_ONLY
    # (stretch, 4): the start, end, and lowest and highest frequency of what was gated or cut out
    given_up: Array = field(default_factory=lambda: np.empty((0, 4)))
    foreground: Foreground = field(default_factory=Foreground)
    whitening: Whitening = MODEL

    def tranches(self, f_in: float) -> Tranches:
        return self.by_length[self.settings.seconds(f_in)]

    @property
    def finest(self) -> Tranches:
        return self.by_length[min(self.by_length)]


def model_dataset(duration: float) -> Dataset:
    """Zeros with the weights of the noise model, in the default tranches: see `model_tranches`."""
    settings = TrancheSettings()
    by_length = {s: model_tranches(duration, s) for s in (settings.seconds(0), settings.seconds(1))}
    return Dataset(
        settings,
        by_length,
        gaps=np.empty((0, 2)),
        duty_cycle=1,
        duration=duration,
        start=0,
        dt=5.0,
        origin="the model",
        notes=(),
        noise_free=True,
        catalogue_time=0,
    )


def _cuts_note(cuts: Array) -> str:
    places = [
        f"days {begin / DAY:.1f} to {end / DAY:.1f}, {1e3 * low:.1f} to {1e3 * high:.1f} mHz"
        for begin, end, low, high in cuts[:MOST_NAMED]
    ]
    more = f"; and {len(cuts) - MOST_NAMED} more" * (len(cuts) > MOST_NAMED)
    return f"Passing signals, such as massive binaries, were cut out: {'; '.join(places)}{more}."


def _tranches_of(
    weighted: Weighted, seconds: float, *, tukey: float, drop: bool
) -> tuple[Tranches, list[str]]:
    """Of one length, and a note if their channels' noise is correlated."""
    series, whitening = weighted.series, weighted.whitening
    cut = cut_tranches(weighted.white, weighted.sound, whitening, seconds, tukey=tukey, drop=drop)
    if not series.has_t:
        cut.gain[..., 2] = 0
    if not cut.gain.any():
        raise DataError(f"{series.origin}: no tranche of {seconds / 3600:g} h has usable data")
    if weighted.estimated or (series.psd and not weighted.noise_free):
        follow_noise(cut, whitening, keep_mean=not weighted.estimated)
    if weighted.jointly and not weighted.noise_free:
        return decorrelated(cut, whitening)
    return cut, []


def cut_up(
    weighted: Weighted,
    tranche: TrancheSettings,
    *,
    drop_tranches: bool = False,
    mergers: bool = False,
) -> Dataset:
    """With `mergers`, their inspirals are cut out."""
    series, whitening = weighted.series, weighted.whitening
    lengths = sorted({tranche.seconds(0.0), tranche.seconds(np.inf)})
    cut = partial(_tranches_of, weighted, tukey=tranche.tukey, drop=drop_tranches)
    tranches, remarks = zip(*in_threads(cut, lengths, most=len(lengths)), strict=True)
    by_length, notes = dict(zip(lengths, tranches, strict=True)), remarks[0] or remarks[-1]
    cuts = np.empty((0, 4))
    if mergers and not weighted.noise_free:
        cuts = {s: cut_mergers(each) for s, each in by_length.items()}[tranche.seconds(0.0)]
        notes += [_cuts_note(cuts)] if len(cuts) else []
    gates = runs(~replace(series, good=np.ones_like(series.good)).without(weighted.gates).good)
    gates = np.hstack([gates * series.dt, np.tile([0, whitening.f_max], (len(gates), 1))])
    return Dataset(
        tranche,
        by_length,
        gaps=series.gaps,
        duty_cycle=series.duty_cycle,
        duration=series.duration,
        start=series.start,
        dt=series.dt,
        origin=series.origin,
        notes=(*weighted.notes, *notes, *series.notes),
        noise_free=weighted.noise_free,
        catalogue_time=series.catalogue_time,
        given_up=np.reshape(sorted([*gates.tolist(), *cuts.tolist()]), (-1, 4)),
        whitening=whitening,
    )


def allow_for_fits(dataset: Dataset, foreground: Foreground) -> None:
    """Lower the gains of A and E, in place, by the share of a chirp that the fits of lines took."""
    for tranches in dataset.by_length.values() if foreground.absorbed.any() else ():
        f = (np.arange(tranches.gain.shape[1] + 1) - 0.5) / tranches.length
        tranches.gain[..., :2] *= foreground.kept(f[:-1], f[1:]).astype(np.float32)[:, None]


def prepare(
    series: Series,
    noise: NoiseSettings | None = None,
    tranche: TrancheSettings | None = None,
    *,
    drop_tranches: bool = False,
) -> Dataset:
    """Weight the series by its noise, gate its glitches, and cut it into tranches."""
    noise, tranche = noise or NoiseSettings(), tranche or TrancheSettings()
    return cut_up(
        weigh(series, noise), tranche, drop_tranches=drop_tranches, mergers=noise.gate_glitches
    )
