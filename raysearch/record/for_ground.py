"""Our posteriors as tables that PESummary opens, in the conventions of ground-based detectors."""

import io
from pathlib import Path

import numpy as np

from raysearch.common import Array
from raysearch.physics.earth import GPS_RANGE, earth_position, lead
from raysearch.physics.masses import heavier_mass
from raysearch.physics.response import equatorial_direction, sky_angles
from raysearch.record.files import write_bytes
from raysearch.record.results import Columns, Results


def merger_gps(samples: Columns, start_gps: float) -> Array:
    """At the Earth's centre, or where the ephemeris has ended, at the barycentre."""
    gps = start_gps + samples["time_to_merger"]
    if gps.max() >= GPS_RANGE[1]:
        return gps
    return gps - lead(earth_position(gps), samples["longitude"], samples["latitude"])


def _columns(samples: Columns, start_gps: float | None) -> Columns:
    """The eccentricity is named apart, since that word means its value at 10 or 20 Hz there."""
    q, sky = samples["mass_ratio"], (samples["longitude"], samples["latitude"])
    heavier = heavier_mass(samples["chirp_mass"], q)
    columns = {
        "chirp_mass": samples["chirp_mass"],
        "mass_ratio": q,
        "mass_1": heavier,
        "mass_2": q * heavier,
        **dict.fromkeys(("spin_1z", "spin_2z", "chi_eff"), samples.get("spin", 0 * q)),
        **dict(zip(("ra", "dec"), sky_angles(equatorial_direction(*sky)), strict=True)),
        **dict.fromkeys(("iota", "theta_jn"), samples["inclination"]),
        "luminosity_distance": samples["distance"],
        "lisa_f_in": samples["f_in"],
        "lisa_eccentricity": samples["eccentricity"],
        "lisa_time_to_merger": samples["time_to_merger"],
    }
    if start_gps is not None and start_gps + samples["time_to_merger"].max() < GPS_RANGE[1]:
        columns["geocent_time"] = merger_gps(samples, start_gps)
    return columns


def write_for_ground(results: Results, folder: Path) -> None:
    """Each coherent posterior."""
    start_gps = results.config.get("archival", {}).get("start_gps")
    for name, samples in results.posteriors.items():
        if "distance" in samples:
            columns, text = _columns(samples, start_gps), io.BytesIO()
            table = np.column_stack(list(columns.values()))
            np.savetxt(text, table, "%.17g", "\t", header="\t".join(columns), comments="")
            write_bytes(folder / "posteriors" / f"{name}.dat", text.getvalue())
