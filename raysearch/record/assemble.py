"""Gather what a search found into the tables of `Results`."""

from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass, field, fields
from functools import cached_property
from importlib.metadata import version
from typing import Any

import numpy as np

from raysearch.common import Array
from raysearch.conditioning.foreground import CROWDED
from raysearch.conditioning.prepare import Dataset
from raysearch.families.free_chirp import appearance_of
from raysearch.families.source import Source
from raysearch.families.template import COLUMNS, PARAMETERS
from raysearch.inference.chances import RANKED, Chances
from raysearch.inference.diagnostics import Diagnostics
from raysearch.inference.false_alarm import Significance, significance
from raysearch.inference.posterior import ENOUGH, samples_of
from raysearch.inference.scoring import score
from raysearch.inference.sky import sky_map
from raysearch.jobs.job import Record
from raysearch.physics.newtonian import newtonian_fdot
from raysearch.record.results import BOUNDS, GIVEN_UP, LIVES, Columns, Results, rows, with_verdicts
from raysearch.record.verdicts import may_be_real
from raysearch.rivals.candidate import Candidate
from raysearch.rivals.candidates import Findings
from raysearch.rivals.explanation import OTHER_CHIRP, Explanation
from raysearch.search.jobs import FollowJob, TileJob
from raysearch.search.plan import Plan
from raysearch.search.strips import StripTile
from raysearch.search.tiles import Tile

TEXT = ("name", "flags", "tile", "fap_note", "harmonics")
POSTERIOR_SUMMARY = ("time_to_merger_low", "time_to_merger_high", "sky_area", "effective_samples")
TILE_KEYS = (
    *("name", *BOUNDS, *PARAMETERS, "upsilon", "evaluations", "seconds", "segments"),
    *(
        "lattice_points",
        "upsilon_without_sources",
        "status",
        "data",
        "spin",
        "eccentric",
        "crowded",
        "galaxy_loss",
        *LIVES,
    ),
)
CANDIDATE_KEYS = (
    *("name", "upsilon", *PARAMETERS, "time_to_merger", "flags", "tile", *BOUNDS),
    *RANKED,
    *(each.name for each in fields(Significance)),
    *POSTERIOR_SUMMARY,
    *("spin", "extrapolated", "harmonics", "anomaly", "upsilon_joint", "distance", "phase"),
)


def _columns(rows: Sequence[dict[str, Any]], keys: Iterable[str]) -> Columns:
    kinds = dict.fromkeys(TEXT, str) | {"extrapolated": bool}
    return {key: np.array([row.get(key, np.nan) for row in rows], kinds.get(key)) for key in keys}


def _bounds(tile: Tile) -> dict[str, float]:
    life = dict(zip(LIVES, tile.life, strict=True)) if isinstance(tile, StripTile) else {}
    return dict(zip(BOUNDS, (*tile.chirp_mass, *tile.f_in), strict=True)) | life


def _crowding(tiles: Columns, *, cleaned: bool) -> list[str]:
    if not (crowded := tiles["crowded"]).any():
        return []
    low, high = 1e3 * tiles["f_in_low"][crowded].min(), 1e3 * tiles["f_in_high"][crowded].max()
    note = f"{crowded.sum()} tiles from {low:.3g} to {high:.3g} mHz are crowded with lines"
    if cleaned:
        loss = np.median(tiles["galaxy_loss"][crowded])
        return [
            f"{note}, whose subtraction typically costs {loss:.0%} of Υ₁: see galaxy_loss in tiles.csv."
        ]
    return [f"{note}. Expect false candidates and lost sources; see galaxy.subtract."]


def _other_chirps(found: dict[str, Explanation]) -> Columns:
    """One row for each of their harmonics."""
    listed = []
    for name, own in found.items():
        for signal, upsilon in zip(own.signals, own.upsilons, strict=True):
            if OTHER_CHIRP in own.flags:
                harmonic = max(signal.harmonics, key=lambda each: each.track(0.0).amplitude)
                mass, f, index = appearance_of(harmonic)
                listed.append(
                    (name, upsilon, f, newtonian_fdot(mass, f), index, *signal.angles[:2])
                )
    keys = "name", "upsilon", "f_in", "fdot", "braking_index", "longitude", "latitude"
    return _columns([dict(zip(keys, row, strict=True)) for row in listed], keys) if listed else {}


def about_of(
    dataset: Dataset,
    config: dict[str, Any],
    search_id: str,
    failures: dict[str, str],
    stages: Counter[str],
) -> dict[str, Any]:
    return {
        "version": version("raysearch"),
        "search_id": search_id,
        "simulated": config["data"]["path"] is None,
        "failures": failures,
        "origin": dataset.origin,
        "notes": list(dataset.notes),
        "start": dataset.start,
        "duration": dataset.duration,
        "duty_cycle": dataset.duty_cycle,
        "tdi_generation": dataset.whitening.generation,
        "stages": dict(stages),
        "rate": None,
    }


def data_tables(dataset: Dataset, overview: Columns) -> dict[str, Any]:
    """The fields of `Results` that describe the data."""
    found, given_up = dataset.foreground, dataset.given_up
    if found.spectra is not None:
        names = "spectrum_edges", "spectrum_before", "spectrum_after"
        overview = overview | dict(zip(names, (found.edges, *found.spectra), strict=True))
    return {
        "data": overview,
        "galactic_binaries": found.binaries,
        "given_up": dict(zip(GIVEN_UP, given_up.T, strict=True)) if len(given_up) else {},
    }


def names_of(candidates: Sequence[Candidate], prefix: str) -> list[str]:
    """By frequency, coarsely enough that a source keeps its name from run to run."""
    seen: Counter[str] = Counter()
    names = []
    for candidate in candidates:
        name = f"{prefix}_{1e3 * candidate.found.signal['f_in']:.2f}mHz"
        seen[name] += 1
        names.append(name if seen[name] == 1 else f"{name}_{seen[name]}")
    return names


def tile_order(jobs: Sequence[TileJob | FollowJob]) -> list[TileJob | FollowJob]:
    """By frequency, then mass: the rows of tiles.csv, and the steps in MLflow."""
    return sorted(
        jobs,
        key=lambda job: (
            job.planned.tile.f_in,
            job.planned.tile.chirp_mass,
            job.planned.tile.eccentric,
        ),
    )


@dataclass(eq=False)
class Assembly:
    """A finished search, to which backgrounds and posteriors are added as they arrive."""

    dataset: Dataset
    overview: Columns  # from `spectrogram`
    config: dict[str, Any]
    search_id: str
    failures: dict[str, str]  # the reason, by job
    jobs: Sequence[TileJob | FollowJob]
    plan: Plan
    findings: Findings
    chances: Chances
    diagnostics: list[Diagnostics]
    truth: Sequence[Source]
    backgrounds: dict[Tile, list[float]] = field(default_factory=dict)  # NaN if not yet run
    posteriors: dict[str, Record] = field(default_factory=dict)
    _fits: dict[tuple[int, int], Significance] = field(default_factory=dict)
    _summaries: dict[str, dict[str, float]] = field(default_factory=dict)

    @cached_property
    def names(self) -> list[str]:
        prefix = "simulated" if self.config["data"]["path"] is None else "SOBHB"
        prefix = "reversed" if self.config["data"]["time_reversed"] else prefix
        return names_of(self.findings.candidates, prefix)

    @cached_property
    def _ranks(self) -> list[dict[str, Any]]:
        return rows(self.chances.candidates)

    @cached_property
    def plausible(self) -> set[str]:
        """The names of the candidates that may be real."""
        ranks = zip(self.names, self._ranks, strict=True)
        return {name for name, rank in ranks if may_be_real(rank, self.config)}

    @cached_property
    def _tiles(self) -> Columns:
        rows = []
        for job in tile_order(self.jobs):
            tile, record = job.planned.tile, self.findings.first.get(job.key)
            row = {"name": tile.name, **_bounds(tile), "segments": job.planned.segments}
            row |= {"status": "done" if record else "failed", "data": self.dataset.origin}
            row["eccentric"] = tile.eccentric
            loss = self.dataset.foreground.loss(tile.chirp_mass, tile.f_in)
            row |= {"galaxy_loss": loss, "crowded": loss > CROWDED}
            if record:
                row |= record | dict(zip(COLUMNS, record["template"], strict=True))
                row["upsilon_without_sources"] = self.findings.quiet[tile]
            rows.append(row)
        return _columns(rows, TILE_KEYS)

    def _background(self, candidate: Candidate) -> Array:
        return np.array(self.backgrounds.get(candidate.planned.tile, []))

    def _significance(self, index: int, candidate: Candidate) -> Significance:
        if misfit := self.diagnostics[index].misfit:
            return Significance(0, f"the noise is not as assumed; {misfit}")
        if isinstance(self.jobs[0], FollowJob):
            return Significance(0, "a follow-up is no blind search, and has no background")
        background = self._background(candidate)
        if self.names[index] not in self.plausible and not len(background):
            return Significance(0, "its rank is that of noise, so its tile was given no background")
        background = np.sort(background[np.isfinite(background)])
        key = index, len(background)
        if key not in self._fits:
            self._fits[key] = significance(candidate.fit.upsilon, background)
        return self._fits[key]

    def _samples(self, name: str) -> Columns:
        return samples_of(self.posteriors[name])

    def _posterior_summary(self, name: str) -> dict[str, float]:
        if name in self.posteriors and name not in self._summaries:
            record, samples = self.posteriors[name], self._samples(name)
            interval = np.quantile(samples["time_to_merger"], [0.05, 0.95])
            area = sky_map(samples["longitude"], samples["latitude"]).area()
            values = (*interval, area, record["effective"])
            self._summaries[name] = dict(zip(POSTERIOR_SUMMARY, values, strict=True))
        return self._summaries.get(name, {})

    def _candidate(self, index: int) -> dict[str, Any]:
        candidate, name = self.findings.candidates[index], self.names[index]
        found, summary = candidate.found, self._posterior_summary(name)
        flags = list(self.diagnostics[index].flags)
        if summary.get("effective_samples", ENOUGH) < ENOUGH:
            flags.append("posterior_unconverged")
        return {
            "name": name,
            "upsilon": found.upsilon,
            "upsilon_joint": candidate.joint,
            **found.signal.described(),
            **self.diagnostics[index].amplitude,
            "harmonics": "" if OTHER_CHIRP in flags else ";".join(map(str, found.signal.numbers)),
            "flags": ";".join(flags),
            "tile": candidate.planned.tile.name,
            **_bounds(candidate.planned.tile),
            **self._ranks[index],
            **asdict(self._significance(index, candidate)),
            **summary,
        }

    def results(self) -> Results:
        findings, candidates, dataset = self.findings, self.findings.candidates, self.dataset
        found = {name: c.found for name, c in zip(self.names, candidates, strict=True)}
        scored = score(self.truth, found, dataset.duration, dataset.finest.f_max)
        for row in scored:
            place = float(row["chirp_mass"]), float(row["f_in"])
            row["searched"] = any(job.planned.tile.contains(*place) for job in self.jobs)
        stages: Counter[str] = Counter()
        for record in self.findings.first.values():
            stages.update(record["stages"])
        notes = [f"{t.name} may hold more sources than are listed." for t in findings.crowded]
        notes += _crowding(self._tiles, cleaned=bool(dataset.foreground.binaries))
        about = about_of(dataset, self.config, self.search_id, self.failures, stages) | {
            "notes": [*dataset.notes, *notes, *self.chances.notes],
            "depth": self.plan.depth,
            **self.chances.about,
        }
        described = zip(self.names, self.diagnostics, candidates, strict=True)
        details = {
            n: d.arrays | {"background": self._background(c), "template": c.fit.template}
            for n, d, c in described
        }
        listed = _columns([self._candidate(i) for i in range(len(candidates))], CANDIDATE_KEYS)
        return Results(
            about,
            self.config,
            with_verdicts(listed),
            self._tiles,
            _columns([_bounds(tile) for tile in self.plan.left_out], (*BOUNDS, *LIVES)),
            _columns(scored, scored[0] if scored else ()),
            details=details,
            other_chirps=_other_chirps(found),
            posteriors={name: self._samples(name) for name in self.posteriors},
            **data_tables(dataset, self.overview | self.chances.curves),
        )
