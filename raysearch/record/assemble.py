"""Gather what a search found into the tables of `Results`."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass, field, fields
from functools import cached_property
from typing import Any

import numpy as np

from raysearch.arrays import Array
from raysearch.data.prepare import Dataset
from raysearch.inference.false_alarm import Significance, significance, whole_search
from raysearch.inference.portrait import Portrait
from raysearch.inference.posterior import ENOUGH
from raysearch.inference.scoring import score
from raysearch.inference.sky import sky_map
from raysearch.physics.source import PARAMETERS, Source, binary_of
from raysearch.record.results import Columns, Results
from raysearch.search.candidates import Candidate, Findings
from raysearch.search.jobs import FollowJob, Record, TileJob
from raysearch.search.tiles import Tile

TEXT = ("name", "flags", "tile", "fap_note")
SPECTROGRAM = (730, 240)  # at most this many times and frequencies
BOUNDS = ("chirp_mass_low", "chirp_mass_high", "f_in_low", "f_in_high")
POSTERIOR_SUMMARY = ("time_to_merger_low", "time_to_merger_high", "sky_area", "effective_samples")
CANDIDATE_KEYS = (
    *("name", "upsilon", *PARAMETERS, "time_to_merger", "flags", "tile", *BOUNDS),
    *(each.name for each in fields(Significance)),
    *POSTERIOR_SUMMARY,
)


def _columns(rows: Sequence[dict[str, Any]], keys: Iterable[str]) -> Columns:
    return {
        key: np.array([row.get(key, np.nan) for row in rows], str if key in TEXT else None)
        for key in keys
    }


def _bounds(tile: Tile) -> dict[str, float]:
    return dict(zip(BOUNDS, (*tile.chirp_mass, *tile.f_in), strict=True))


def names_of(candidates: Sequence[Candidate], simulated: bool) -> list[str]:
    """By frequency, coarsely enough that a source keeps its name from run to run."""
    seen: Counter[str] = Counter()
    names = []
    for candidate in candidates:
        name = f"{'simulated' if simulated else 'SOBHB'}_{1e3 * candidate.fit.template[1]:.2f}mHz"
        seen[name] += 1
        names.append(name if seen[name] == 1 else f"{name}_{seen[name]}")
    return names


def tile_order(jobs: Sequence[TileJob | FollowJob]) -> list[TileJob | FollowJob]:
    """By frequency, then mass: the rows of tiles.csv, and the steps in MLflow."""
    return sorted(jobs, key=lambda job: job.planned.tile.f_in + job.planned.tile.chirp_mass)


def spectrogram(dataset: Dataset) -> Columns:
    """The mean whitened power of A and E, which is 1 for noise and NaN in gaps."""
    tranches = dataset.finest
    rows = np.unique(np.linspace(0, len(tranches.gain), SPECTROGRAM[0] + 1).astype(int))
    top = tranches.f_max * tranches.length
    bins = np.unique(np.geomspace(max(8e-4 * tranches.length, 1), top, SPECTROGRAM[1]).astype(int))
    power = np.full((len(rows) - 1, len(bins) - 1), np.nan, np.float32)
    for i, cell in enumerate(power):
        part = slice(rows[i], rows[i + 1])
        present = tranches.gain[part, :, 0].any(axis=1)
        if present.any():
            mean = (np.abs(tranches.spectra[part][present, :, :2]) ** 2).mean(axis=(0, 2)) / 2
            cell[:] = np.add.reduceat(mean, bins)[:-1] / np.diff(bins)
    axes = {"time": rows * tranches.length, "frequency": (bins - 0.5) / tranches.length}
    return {"spectrogram": power, **axes, "gaps": dataset.gaps}


@dataclass(eq=False)
class Assembly:
    """A finished search, to which backgrounds and posteriors are added as they arrive."""

    dataset: Dataset
    overview: Columns  # from `spectrogram`
    about: dict[str, Any]
    config: dict[str, Any]
    jobs: Sequence[TileJob | FollowJob]
    left_out: Sequence[Tile]
    findings: Findings
    portraits: list[Portrait]
    truth: Sequence[Source]
    backgrounds: dict[Tile, list[float]] = field(default_factory=dict)  # NaN if not yet run
    posteriors: dict[str, Record] = field(default_factory=dict)
    _fits: dict[tuple[int, int], Significance] = field(default_factory=dict)
    _summaries: dict[str, dict[str, float]] = field(default_factory=dict)

    @cached_property
    def names(self) -> list[str]:
        return names_of(self.findings.candidates, self.about["simulated"])

    @cached_property
    def _tiles(self) -> Columns:
        rows = []
        for job in tile_order(self.jobs):
            tile, record = job.planned.tile, self.findings.first.get(job.key)
            row = {"name": tile.name, **_bounds(tile), "segments": job.planned.segments}
            row |= {"status": "done" if record else "failed", "data": self.dataset.origin}
            if record:
                row |= record | dict(zip(PARAMETERS, record["template"], strict=False))
                row["upsilon_without_sources"] = self.findings.quiet[tile]
            rows.append(row)
        measured = ("upsilon", "evaluations", "seconds", "segments", "lattice_points")
        keys = (
            "name",
            *BOUNDS,
            *PARAMETERS,
            *measured,
            "upsilon_without_sources",
            "status",
            "data",
        )
        return _columns(rows, keys)

    @cached_property
    def _anywhere(self) -> Any:
        loud = [candidate.fit.upsilon for candidate in self.findings.candidates]
        return whole_search(np.array(list(self.findings.quiet.values())), loud)

    def _background(self, candidate: Candidate) -> Array:
        return np.array(self.backgrounds.get(candidate.planned.tile, []))

    def _significance(self, index: int, candidate: Candidate) -> Significance:
        if isinstance(self.jobs[0], FollowJob):
            return Significance(0, "a follow-up is no blind search, and has no background")
        background = self._background(candidate)
        background = np.sort(background[np.isfinite(background)])
        key = index, len(background)
        if key not in self._fits:
            self._fits[key] = significance(candidate.fit.upsilon, background, self._anywhere)
        return self._fits[key]

    def _posterior_summary(self, name: str) -> dict[str, float]:
        if name in self.posteriors and name not in self._summaries:
            record = self.posteriors[name]
            samples = {key: np.array(values) for key, values in record["samples"].items()}
            interval = np.quantile(samples["time_to_merger"], [0.05, 0.95])
            area = sky_map(samples["longitude"], samples["latitude"]).area()
            values = (*interval, area, record["effective"])
            self._summaries[name] = dict(zip(POSTERIOR_SUMMARY, values, strict=True))
        return self._summaries.get(name, {})

    def _candidate(self, index: int) -> dict[str, Any]:
        candidate, name = self.findings.candidates[index], self.names[index]
        template, summary = candidate.fit.template, self._posterior_summary(name)
        flags = list(self.portraits[index].flags)
        if summary.get("effective_samples", ENOUGH) < ENOUGH:
            flags.append("posterior_unconverged")
        return {
            "name": name,
            "upsilon": candidate.fit.upsilon,
            **dict(zip(PARAMETERS, template, strict=False)),
            "time_to_merger": binary_of(template).time_to_merger,
            "flags": ";".join(flags),
            "tile": candidate.planned.tile.name,
            **_bounds(candidate.planned.tile),
            **asdict(self._significance(index, candidate)),
            **summary,
        }

    def results(self) -> Results:
        candidates, dataset = self.findings.candidates, self.dataset
        templates = [candidate.fit.template for candidate in candidates]
        scored = score(self.truth, self.names, templates, dataset.duration, dataset.finest.f_max)
        for row in scored:
            row["searched"] = any(
                job.planned.tile.contains(float(row["chirp_mass"]), float(row["f_in"]))
                for job in self.jobs
            )
        stages: Counter[str] = Counter()
        for record in self.findings.first.values():
            stages.update(record["stages"])
        crowded = [
            f"{t.name} still triggers, and may hold more sources." for t in self.findings.crowded
        ]
        about = self.about | {
            "origin": dataset.origin,
            "notes": [*dataset.notes, *crowded],
            "start": dataset.start,
            "duration": dataset.duration,
            "duty_cycle": dataset.duty_cycle,
            "stages": dict(stages),
        }
        details = {
            name: portrait.arrays | {"background": self._background(candidate)}
            for name, portrait, candidate in zip(
                self.names, self.portraits, candidates, strict=True
            )
        }
        return Results(
            about,
            self.config,
            _columns([self._candidate(i) for i in range(len(candidates))], CANDIDATE_KEYS),
            self._tiles,
            _columns([_bounds(tile) for tile in self.left_out], BOUNDS),
            _columns(scored, scored[0] if scored else ()),
            self.overview,
            details,
            {
                name: {key: np.array(values) for key, values in record["samples"].items()}
                for name, record in self.posteriors.items()
            },
        )
