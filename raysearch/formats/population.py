"""A user's samples of a population of binaries."""

from typing import NamedTuple

import numpy as np

from raysearch.common import Array, DataError
from raysearch.formats import catalogue, frames, weights
from raysearch.formats.table import Known, Table
from raysearch.formats.table_files import tables_of

KEY = "population.model"
FEWEST = 10
# Any frequency or period, but not the settings of an analysis on the ground, such as f_ref.
LIKE_A_FREQUENCY = (
    r"^(?!.*(ref|minim|maxim|sampling))(.*(freq|period)|[fp](orb|gw|peak|dom|obs|\d|hz|mhz|$))"
)
COLUMNS = {
    **frames.COLUMNS,
    **weights.COLUMNS,
    "f_in": catalogue.COLUMNS["f_in"]._replace(resembles=LIKE_A_FREQUENCY),
    "f_orb": Known("Hz", "forb orbitalfrequency forbital"),
    "merges": Known("", "merges mergeshubbletime mergesinhubbletime willmerge merging"),
    "merged": Known("", "merged"),  # LEGWORK's: it is no longer a binary
}


class Samples(NamedTuple):
    chirp_mass: Array  # in the detector's frame if they have frequencies, else in the source's
    f_in: Array | None
    weight: Array


def _frequencies(table: Table) -> Array | None:
    if "f_in" not in table:
        return 2 * table.numbers("f_orb", blanks=True) if "f_orb" in table else None
    f = table.numbers("f_in", blanks=True)
    if "f_orb" in table and (np.abs(2 * table.numbers("f_orb", blanks=True) - f) > 0.01 * f).any():
        raise DataError(f"{table.label}: {table.title('f_in')} is not twice {table.title('f_orb')}")
    return f


def _chirp_masses(table: Table, *, of_mergers: bool) -> Array:
    masses = frames.read_masses(table, blanks=True)
    if not of_mergers:
        return masses.redshifted(table)
    if masses.source is not None:
        return masses.source
    mass = masses.redshifted(table)
    if masses.redshift is None:
        return mass
    titles = [table.title(key) for key in frames.MASSES if key in table]
    if any(word in title.lower() for title in titles for word in ("det", "ssb")):
        return mass / (1 + masses.redshift)
    table.notes.append(
        f"{table.label}: {' and '.join(titles)} are taken to be in the source's frame. If they are "
        "redshifted, end their titles with _det."
    )
    return mass


def _samples(table: Table) -> Samples:
    if len(table) < FEWEST:
        raise DataError(f"{table.label} must hold at least {FEWEST} samples")
    f = _frequencies(table)
    mass, weight = _chirp_masses(table, of_mergers=f is None), weights.read_weights(table)
    values = {"chirp_mass": mass} if f is None else {"chirp_mass": mass, "f_in": f}
    reasons = {"have a blank cell": ~np.isfinite(list(values.values())).all(axis=0)}
    if "merges" in table:
        reasons[f"do not merge, by {table.title('merges')}"] = ~table.truths("merges")
    if "merged" in table and f is not None:
        reasons["have merged"] = table.truths("merged")
    for reason, left_out in reasons.items():
        if left_out.any():
            table.notes.append(
                f"{table.label}: {left_out.sum()} of its {len(table)} rows {reason}, and are left out."
            )
    kept = np.flatnonzero(~np.any(list(reasons.values()), axis=0) & (weight > 0))
    if len(kept) < FEWEST:
        raise DataError(
            f"{table.label} must hold at least {FEWEST} samples, and has {len(kept)} that count"
        )
    for column in values.values():
        for row in kept[[column[kept].argmin(), column[kept].argmax()]]:
            catalogue.check_limits({key: own[row] for key, own in values.items()}, table.place(row))
    return Samples(mass[kept], None if f is None else f[kept], weight[kept] / weight[kept].sum())


def read_samples(path: str) -> tuple[Samples, list[str]]:
    """With notes."""
    (samples, *others), notes = tables_of(path, KEY, COLUMNS, 1).read(_samples)
    if others:
        raise DataError(f"{KEY}: {path} must hold one table")
    return samples, notes
