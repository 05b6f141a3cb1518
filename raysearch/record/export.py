"""A search's catalogue in the layout that global fits exchange (docs/global-fit.md).

The names of its files and fields are those of the Erebor global fit's "L3C" output.
"""

import json
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np

from raysearch.common import Array, OutputError, log
from raysearch.common.text import readable
from raysearch.physics.masses import heavier_mass
from raysearch.physics.orbits import ECLIPTIC_FROM_EQUATORIAL
from raysearch.physics.population import eccentricity_density
from raysearch.physics.response import rotated_angles
from raysearch.record.files import replacing, write_bytes
from raysearch.record.results import Columns, Results, rows

KIND, CODENAME = "SOBHB", "raysearch"
LISA_EPOCH = datetime(2035, 1, 1)  # TCB, as in lisaconstants. The data's times count from it
FILE_TIME, DATE = "%Y-%m-%dT%H%M%S", "%Y.%m.%d.%H.%M.%S"
TEXT = h5py.string_dtype()
DETECTION_FIELDS = [
    *(("source_id", TEXT), ("posterior_id", TEXT), ("comment", TEXT), ("quality_flag", "i8")),
    *(("known_injection", TEXT), ("detection_statistic", "f8")),
]
QUALITY = {"0": "a detection with no flag", "1": "a detection whose flags are in its comment"}
PRIOR = (
    "Uniform in chirp mass, mass ratio, initial frequency, one aligned spin for both bodies and the "
    "cube of the luminosity distance; isotropic angles; the population's eccentricity. logprior is "
    "over the exported columns, up to a constant. loglikelihood is the ratio to noise, averaged over phase."
)


class Samples(NamedTuple):
    """A, E and any T in fractional frequency, with NaN in the gaps."""

    data: Array
    residual: Array
    dt: float  # s


def _parameters(ours: Columns, start: float) -> Columns:
    """Those of fits or samples, under the layout's names and in its frame. Distances are in Gpc."""
    heavier, angles = (
        heavier_mass(ours["chirp_mass"], ours["mass_ratio"]),
        ("longitude", "latitude", "polarisation"),
    )
    ra, dec, psi = rotated_angles(ECLIPTIC_FROM_EQUATORIAL.T, *(ours[key] for key in angles))
    return {
        "primary_mass_det_frame": np.asarray(heavier),
        "secondary_mass_det_frame": heavier * ours["mass_ratio"],
        "spin1": ours["spin"],
        "spin2": ours["spin"],
        "luminosity_distance": ours["distance"] / 1e3,
        "right_ascension": ra,
        "declination": dec,
        "inclination": ours["inclination"],
        "polarization": psi,
        "initial_frequency": ours["f_in"],
        "eccentricity": ours["eccentricity"],
        "coalescence_time": start + ours["time_to_merger"],
    }


def _structured(columns: Columns) -> Array:
    return np.rec.fromarrays(list(columns.values()), dtype=[(key, "f8") for key in columns])


def _posterior(samples: Columns, start: float) -> Array:
    # Ours folds the polarisation onto a quarter turn, since the next quarter fits exactly as well.
    unfolded = samples["polarisation"] + np.pi / 2 * (np.arange(len(samples["f_in"])) % 2)
    own = _parameters({"spin": 0 * unfolded} | samples | {"polarisation": unfolded}, start)
    prior = (
        samples["chirp_mass"] / own["primary_mass_det_frame"] ** 2 * own["luminosity_distance"] ** 2
    )
    prior *= (
        np.cos(own["declination"])
        * np.sin(own["inclination"])
        * eccentricity_density(own["eccentricity"])
    )
    likelihood = samples.get("log_likelihood", np.full(len(prior), np.nan))
    return _structured({"logprior": np.log(prior + 1e-300), "loglikelihood": likelihood} | own)


def _write_h5(path: Path, datasets: dict[str, Any], attributes: dict[str, Any]) -> None:
    with replacing(path) as draft, h5py.File(draft, "w") as file:
        for name, values in datasets.items():
            file[name] = values
        file.attrs.update(
            {k: json.dumps(v) if isinstance(v, dict | list) else v for k, v in attributes.items()}
        )


def _write_json(path: Path, values: dict[str, Any]) -> None:
    write_bytes(path, readable(json.dumps(values, indent=2, ensure_ascii=False)).encode())


def _write_posteriors(
    results: Results, names: list[str], folder: Path, stem: str, stamp: str
) -> dict[str, str]:
    """Gives the file of each detection that has a coherent posterior, from the folder."""
    files = {}
    for index, name in enumerate(names):
        if "distance" not in (samples := results.posteriors.get(name, {})):
            log.warning(
                "%s has no coherent posterior to export: search with posterior.enabled=true", name
            )
            continue
        if "log_likelihood" not in samples:
            log.warning("%s was sampled by an earlier release, so its loglikelihood is NaN", name)
        files[name] = f"{stem}_posteriordir/{stem}_posteriors_1_{index}_{stamp}.h5"
        _write_h5(folder / files[name], {name: _posterior(samples, results.about["start"])}, {})
    return files


def _write_sources(results: Results, folder: Path, stem: str, stamp: str) -> None:
    found = {
        key: column[results.candidates["detection"]] for key, column in results.candidates.items()
    }
    files = _write_posteriors(results, found["name"].tolist(), folder, stem, stamp)
    known = {source["candidate"]: source["source"] for source in rows(results.sources)}
    table = [
        (name, name if name in files else "", flags, bool(flags), known.get(name, ""), fap)
        for name, flags, fap in zip(
            *(found[key].tolist() for key in ("name", "flags", "fap_global")), strict=True
        )
    ]
    fits = _parameters(found, results.about["start"])
    fits |= {key: found[key] for key in ("upsilon", "log_odds", "p_astro")}
    described = {
        "source_type": KIND,
        "frequency_ranges": [results.config["tiles"]["f_in"]],
        "waveform_model": "raysearch's post-Newtonian inspiral, with all harmonics above e = 0.1",
        "waveform_model_code_link": "",
        "waveform_model_config": {"reference_time": results.about["start"]},
        "detection_statistic": "the false-alarm probability of the whole search",
        "quality_flags": QUALITY,
        "prior_model": PRIOR,
        "prior_model_code_link": "",
        "prior_model_config": results.config["tiles"],
        "posterior_files": list(files.values()),
        "comment": readable(" ".join(results.about["notes"])),
    }
    datasets = {
        "sources/detection": np.array(table, DETECTION_FIELDS),
        "sources/best_fit": _structured(fits),
        **{f"sources/posterior_files/{name}": file for name, file in files.items()},
    }
    _write_h5(folder / f"{stem}_{stamp}.h5", datasets, described)
    _write_json(folder / f"{stem}_{stamp}.json", described)


def _metadata(results: Results, version: str, now: datetime) -> dict[str, Any]:
    about, found = results.about, [KIND] if results.candidates["detection"].any() else []
    begin, end = (
        LISA_EPOCH + timedelta(seconds=about["start"] + t) for t in (0, about["duration"])
    )
    return {
        "global_fit_version": version,
        "global_fit_codename": CODENAME,
        "global_fit_contact": "",
        "global_fit_code_link": "",
        "global_fit_release_date": now.strftime(DATE),
        "submission_timestamp": now.strftime(FILE_TIME),
        "input_data_link": "",
        "input_reference": about["origin"],
        "noise_model": results.config["noise"]["psd"],
        "comment": f"raysearch {about['version']}",
        "searched_source_types_list": [KIND],
        "found_source_types_list": found,
        "list_of_detected_sources": found,
        "observation_period_begin": begin.strftime(DATE),
        "observation_period_end": end.strftime(DATE),
        "effective_observation_duration": about["duration"] * about["duty_cycle"],
    }


def export(results: Results, folder: Path, samples: Samples | None) -> None:
    """Into a new folder. Without `samples` it holds the catalogue alone."""
    if folder.exists() and (not folder.is_dir() or any(folder.iterdir())):
        raise OutputError(f"{folder} is not an empty folder: choose another one for the export")
    now, run = datetime.now(UTC), results.about["search_id"][:8]
    metadata = _metadata(results, f"search_{run}", now)
    _write_sources(results, folder, f"search_{CODENAME}_{run}_{KIND}", now.strftime(FILE_TIME))
    if samples:
        channels, count = [*"AET"[: len(samples.data)]], samples.data.shape[1]
        grid = {"t0": results.about["start"], "dt": samples.dt, "channels": channels}
        _write_h5(folder / "input_data.h5", {"data": samples.data}, grid)
        _write_h5(folder / "residuals.h5", {"residual_0": samples.residual}, grid)
        metadata |= {
            "time_step": samples.dt,
            "number_of_time_samples": count,
            "tdi_channels": channels,
        }
    _write_json(folder / "global_metadata.json", metadata)
