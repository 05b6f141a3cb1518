"""A table's masses and distances, held against the other columns that repeat them.

The same title can mean the source's frame in one file and the detector's in the next, and a bare
distance can be in Mpc or in Gpc. A redshift, or a second column of masses, tells which.
"""

from typing import NamedTuple

import numpy as np

from raysearch.common import Array, DataError
from raysearch.formats.table import Known, Table
from raysearch.formats.units import conversion
from raysearch.physics.masses import mass_ratio_of, symmetric_mass_ratio

# fmt: off
MASSES = {
    "chirp_mass": "chirpmass mc mchirp", "total_mass": "totalmass mtotal mtot",
    "mass1": "mass1 m1 primarymass", "mass2": "mass2 m2 secondarymass",
}
DETECTOR, SOURCE = "{} {}ssbframe {}detector {}det {}detectorframe {}detframe", "{}source src{} {}sourceframe {}src"
# fmt: on
COLUMNS = {
    **{
        key + frame: Known("solMass", " ".join(forms.replace("{}", name) for name in names.split()))
        for frame, forms in (("", DETECTOR), ("_source", SOURCE))
        for key, names in MASSES.items()
    },
    "mass_ratio": Known("", "massratio q"),
    "eta": Known("", "symmetricmassratio eta"),
    "distance": Known("Mpc", "luminositydistance distance dluminosity dl dist"),
    "redshift": Known("", "redshift z"),
}
FRAMES = "", "_source"  # the endings of the keys
# The logarithms of factors. Medians of a posterior obey their relations only roughly.
MASSES_AGREE, DISTANCES_AGREE = 0.05, 0.4


class Masses(NamedTuple):
    """Each is None if the table does not give it."""

    detector: Array | None  # the chirp mass under a plain title, or the redshifted one of two
    source: Array | None
    ratio: Array | None  # of the second body to the first, so it may be over 1
    redshift: Array | None
    distance: Array | None  # Mpc

    def redshifted(self, table: Table) -> Array:
        if self.detector is not None:
            return self.detector
        if self.source is None:
            raise table.lacks("chirp_mass, nor for mass_1 with mass_2 or mass_ratio")
        if self.redshift is None and self.distance is None:
            raise DataError(
                f"{table.label} has masses in the source's frame, but no redshift or distance"
            )
        return self.source * (
            1 + (_redshift_at(self.distance) if self.redshift is None else self.redshift)
        )


def _hubble_diagram() -> tuple[Array, Array]:
    """ln z and ln D in the Planck 2015 cosmology, which bilby, PESummary and PyCBC use."""
    from astropy.cosmology import Planck15  # slow to import

    z = np.geomspace(1e-7, 100, 1000)
    return np.log(z), np.log(Planck15.luminosity_distance(z).value)


def _redshift_at(distance: Array | None) -> Array:
    return np.exp(np.interp(np.log(np.asarray(distance)), *_hubble_diagram()[::-1]))


def _typical(values: Array) -> float:
    """The median of those that are known, or 0."""
    known = values[np.isfinite(values)]
    return float(np.median(known)) if len(known) else 0.0


def _positive(table: Table, key: str, blanks: bool) -> Array:
    if key == "redshift":  # it is mostly only a check, so it may be unknown
        redshift = table.numbers(key, blanks=True)
        return np.where(redshift >= 0, redshift, np.nan)
    values, most = table.numbers(key, blanks=blanks), 0.2501 if key == "eta" else np.inf
    for row in np.flatnonzero((values <= 0) | (values > most))[:1]:
        allowed = "0 to 0.25" if key == "eta" else "positive"
        raise DataError(
            f"{table.place(row)}: {table.title(key)} = {values[row]:g} is not {allowed}"
        )
    return values


def _ratio(table: Table, values: dict[str, Array]) -> Array | None:
    """From the two masses, or else from the first column that gives it."""
    ratios = {
        f"mass2{frame}": values[f"mass2{frame}"] / values[f"mass1{frame}"]
        for frame in FRAMES
        if f"mass1{frame}" in values and f"mass2{frame}" in values
    }
    if "mass_ratio" in values:
        ratios["mass_ratio"] = values["mass_ratio"]
    if "eta" in values:
        ratios["eta"] = np.asarray(mass_ratio_of(values["eta"]))
    first = next(iter(ratios.values()), None)
    for key, own in ratios.items():
        if (
            first is not None
            and _typical(np.abs(symmetric_mass_ratio(own) - symmetric_mass_ratio(first))) > 0.01
        ):
            table.notes.append(
                f"{table.label}: {table.title(key)} contradicts its other masses, and is not used."
            )
    return first


def _distance(table: Table, distance: Array | None, redshift: Array | None) -> Array | None:
    """In Mpc. Where the title states no unit, the redshift may show that it is another."""
    if distance is None or redshift is None or not (far := redshift > 1e-3).any():
        return distance
    log_z = np.log(redshift[far])
    # Hubble's law is near enough to pass most tables, and needs no Astropy.
    if (
        abs(_typical(np.log(4400 * (1 + 0.6 * redshift[far]) / distance[far]) + log_z))
        < DISTANCES_AGREE / 2
    ):
        return distance
    wanted = _typical(np.interp(log_z, *_hubble_diagram()) - np.log(distance[far]))
    if abs(wanted) < DISTANCES_AGREE:
        return distance
    title, row = table.title("distance"), np.flatnonzero(far)[0]
    fault = f"{table.label}: {title} = {distance[row]:g} Mpc cannot be at a redshift of {redshift[row]:g}"
    for unit in () if table.states_unit("distance") else ("Gpc", "kpc", "pc", "m"):
        if abs(np.log(factor := conversion(unit, "Mpc") or 1) - wanted) < DISTANCES_AGREE:
            table.notes.append(f"{fault}, so it is read in {unit}.")
            return distance * factor
    table.notes.append(f"{fault}. It is used as it stands.")
    return distance


class Estimate(NamedTuple):
    titles: str
    chirp_mass: Array
    says_source: bool


def _estimates(
    table: Table, values: dict[str, Array], ratio: Array | None, frame: str
) -> list[Estimate]:
    """The chirp mass, in each way that the columns of this frame give it."""
    chirp_mass, total, m1, m2 = (values.get(key + frame) for key in MASSES)
    found = {} if chirp_mass is None else {"chirp_mass": chirp_mass}
    if ratio is not None and total is not None:
        found["total_mass"] = total * symmetric_mass_ratio(ratio) ** 0.6
    if ratio is not None and m1 is not None:
        q = np.minimum(ratio, 1 / ratio) if m2 is None else m2 / m1
        found["mass1"] = m1 * (1 + q) * symmetric_mass_ratio(q) ** 0.6
    return [Estimate(table.title(key + frame), mass, bool(frame)) for key, mass in found.items()]


def _redshifts_between(first: Estimate, other: Estimate, redshift: Array | None) -> int | None:
    """The power of 1 + z by which the other exceeds the first: -1, 0 or 1, or None if none fits."""
    log = np.log(other.chirp_mass / first.chirp_mass)
    if redshift is None:
        return int(np.sign(_typical(log))) if abs(_typical(log)) > MASSES_AGREE else 0
    misfits = {power: _typical(np.abs(log - power * np.log1p(redshift))) for power in (0, 1, -1)}
    best = min(misfits, key=lambda power: misfits[power])
    return best if misfits[best] <= MASSES_AGREE else None


def _first_known(estimates: list[Estimate]) -> Array | None:
    """Row by row."""
    if not estimates:
        return None
    masses = np.array([each.chirp_mass for each in estimates])
    return masses[np.isfinite(masses).argmax(axis=0), np.arange(masses.shape[1])]


def read_masses(table: Table, *, blanks: bool = False, bodies_first: bool = False) -> Masses:
    """Of two estimates in one frame, the column of chirp masses is taken, and both must agree.

    With `bodies_first`, the two bodies' masses are taken whatever that column says.
    """
    values = {key: _positive(table, key, blanks) for key in COLUMNS if key in table}
    ratio = _ratio(table, values)
    redshift = values["redshift"] if np.isfinite(values.get("redshift", np.nan)).any() else None
    distance = _distance(table, values.get("distance"), redshift)
    order = -1 if bodies_first else 1
    every = [each for frame in FRAMES for each in _estimates(table, values, ratio, frame)[::order]]
    if not every:
        return Masses(None, None, ratio, redshift, distance)

    z = (
        _redshift_at(distance)
        if redshift is None and distance is not None and len(every) > 1
        else redshift
    )
    found = {each.titles: _redshifts_between(every[0], each, z) for each in every}
    for titles in (titles for titles, power in found.items() if power is None):
        fault = f"{table.label}: {every[0].titles} and {titles} disagree on the chirp mass, in any frame"
        if not bodies_first:
            raise DataError(fault)
        table.notes.append(f"{fault}. The second is not used.")
    every = [each for each in every if found[each.titles] is not None]
    powers = [power for power in found.values() if power is not None]
    high = [each for each, power in zip(every, powers, strict=True) if power > min(powers)]
    low = [each for each, power in zip(every, powers, strict=True) if power == min(powers)]
    if np.ptp(powers) > 1 or any(each.says_source for each in high):
        raise DataError(
            f"{table.label}: {low[0].titles} and {high[-1].titles} contradict each other's frames"
        )
    if not high and not any(each.says_source for each in low):
        high, low = low, []
    if misnamed := [each.titles for each in low if not each.says_source]:
        table.notes.append(
            f"{table.label}: its other columns show that {' and '.join(misnamed)} is in the source's frame."
        )
    return Masses(_first_known(high), _first_known(low), ratio, redshift, distance)
