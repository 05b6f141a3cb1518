"""What a telescope needs to know of a significant candidate: when and where."""

import gzip
import io
import json
from math import isnan
from pathlib import Path
from typing import Any

import numpy as np

from raysearch.inference.chances import RANKED
from raysearch.inference.detection import may_alert
from raysearch.inference.sky import SkyMap, sky_map
from raysearch.physics.earth import utc_of
from raysearch.record.files import write_bytes
from raysearch.record.for_ground import merger_gps, write_for_ground
from raysearch.record.results import Results, rows

FORMAT_VERSION = 1
LAST_GPS = 2.5e11  # about the year 9900: a date in FITS has four digits
# From the candidate's row.
COPIED = ("fap_gumbel", "fap_power_law", *RANKED, "extrapolated", "fap_note", "flags")


def _fits(sky: SkyMap, name: str, gps: float | None) -> bytes:
    """The flat layout of LIGO and Virgo's alerts, which healpy, ligo.skymap and Aladin read."""
    from astropy.io import fits

    probability = np.zeros(12 * sky.nside**2, np.float32)
    probability[sky.pixels] = sky.probability
    table = fits.BinTableHDU.from_columns([fits.Column("PROB", "E", "pix-1", array=probability)])
    table.header.update(
        PIXTYPE="HEALPIX",
        ORDERING="NESTED",
        COORDSYS="C",
        NSIDE=sky.nside,
        INDXSCHM="IMPLICIT",
        FIRSTPIX=0,
        LASTPIX=len(probability) - 1,
        OBJECT=name,
        INSTRUME="LISA",
        CREATOR="raysearch",
        FMTVERS=FORMAT_VERSION,
    )
    if gps is not None and gps < LAST_GPS:
        table.header["DATE-OBS"], table.header["MJD-OBS"] = utc_of(gps)
    image = io.BytesIO()
    fits.HDUList([fits.PrimaryHDU(), table]).writeto(image)
    return gzip.compress(image.getvalue(), 3, mtime=0)


def _alert(candidate: dict[str, Any], results: Results, sky: SkyMap) -> dict[str, Any]:
    about, samples = results.about, results.posteriors[candidate["name"]]
    low, median, high = np.quantile(samples["time_to_merger"], [0.05, 0.5, 0.95])
    return {
        "format_version": FORMAT_VERSION,
        "name": candidate["name"],
        "data": about["origin"],
        "simulated": about["simulated"],
        "data_start": about["start"],
        "data_duration": about["duration"],
        "upsilon": candidate["upsilon"],
        "chirp_mass": np.median(samples["chirp_mass"]),
        "merger_time": about["start"] + median,
        "merger_time_90": [about["start"] + low, about["start"] + high],
        "ra_deg": sky.peak[0],
        "dec_deg": sky.peak[1],
        "area_90_deg2": sky.area(),
        "sky_map": f"{candidate['name']}.fits.gz",
        **{key: candidate[key] for key in COPIED},
    }


def write_alerts(results: Results, folder: Path) -> None:
    """For each candidate with a coherent posterior, unless noise is likely to give it or a flag forbids it."""
    if results.config["data"].get("time_reversed"):
        return
    write_for_ground(results, folder)
    settings, written = results.config["posterior"], set()
    start_gps = results.config.get("archival", {}).get("start_gps")
    for candidate in rows(results.candidates):
        name = candidate["name"]
        samples = results.posteriors.get(name, {})
        if "distance" not in samples or candidate["fap_global"] > settings["alert_fap"]:
            continue
        if not may_alert(candidate["flags"]):
            continue
        sky = sky_map(samples["longitude"], samples["latitude"])
        alert = _alert(candidate, results, sky)
        alert = {k: None if isinstance(v, float) and isnan(v) else v for k, v in alert.items()}
        gps = None if start_gps is None else float(np.median(merger_gps(samples, start_gps)))
        write_bytes(folder / "alerts" / alert["sky_map"], _fits(sky, name, gps))
        write_bytes(folder / "alerts" / f"{name}.json", json.dumps(alert, indent=2).encode())
        written.add(name)
    for withdrawn in {row["name"] for row in rows(results.candidates)} - written:
        for suffix in (".json", ".fits.gz"):
            (folder / "alerts" / f"{withdrawn}{suffix}").unlink(missing_ok=True)
