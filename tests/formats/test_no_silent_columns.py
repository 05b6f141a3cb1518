"""Rename, add or drop a column of any kind of table: the result is the same, or a message names it."""

import numpy as np
import pandas
import pytest
from helpers import DATA
from hypothesis import given, settings
from hypothesis import strategies as st

from raysearch.common import DataError
from raysearch.formats.catalogue import read_catalogue
from raysearch.formats.galactic import read_galaxy
from raysearch.formats.gap_list import read_gaps
from raysearch.formats.ground import read_ground
from raysearch.formats.population import read_samples
from raysearch.formats.spectra import given_spectrum
from raysearch.formats.times import Grid


def catalogue(path):
    sources, notes = read_catalogue(path)
    return [[*vars(source).values()][1:] for source in sources], notes


def population(path):
    samples, notes = read_samples(path)
    return [column for column in samples if column is not None], notes


def spectrum(path):
    read = given_spectrum(path, "psd")
    return [read.f, *read.values], read.notes


def columns(**ranges):
    rng = np.random.default_rng(29)
    return pandas.DataFrame(
        {title: np.sort(rng.uniform(*own, 20)) for title, own in ranges.items()}
    )


ANGLES = dict.fromkeys(("longitude", "latitude", "inclination", "polarisation"), (0.1, 1))
KINDS = {
    "catalogue": (
        catalogue,
        columns(
            mass1=(30, 40),
            mass2=(20, 30),
            f_in=(0.01, 0.02),
            distance=(50, 90),
            eccentricity=(0, 0.1),
            **ANGLES,
        ),
    ),
    "population": (
        population,
        columns(mass_1=(30, 40), mass_ratio=(0.5, 1), f_orb=(2e-3, 5e-3), weight=(1, 2)),
    ),
    "event": (read_ground, pandas.read_csv(DATA / "ground" / "plain.csv")),
    "galaxy": (
        lambda path: read_galaxy(path, 0, 0),
        columns(
            frequency=(2e-3, 9e-3),
            fdot=(0, 1e-15),
            longitude=(0, 6),
            latitude=(-1, 1),
            amplitude=(0, 1e-22),
        ),
    ),
    "gaps": (lambda path: read_gaps(path, Grid(0, 5, 10)), columns(start=(0, 100), end=(200, 300))),
    "spectrum": (spectrum, columns(frequency=(1e-3, 0.1), A=(1, 2), E=(1, 2), T=(1, 2))),
}
# Dropping one of these only asks for the default that docs/data.md gives it.
OPTIONAL = {"eccentricity", "f_orb", "weight", "amplitude", "E", "T"}
# What a message may call a column that is missing.
ALSO = {
    "mass1": "mass_1",
    "mass2": "mass_2",
    "mass_2": "mass_ratio",
    "spin_1z": "spins",
    "spin_2z": "spins",
}
NEW = [
    "snr",
    "Notes",
    "x_1",
    "sampling weight",
    "f_peak",
    "log_likelihood",
    "Größe",
    "mass_3",
    "d (kpc)",
]
WRITERS = {
    "csv": lambda table, path: table.to_csv(path, index=False),
    "npz": lambda table, path: np.savez(path, **table),
    "feather": lambda table, path: table.to_feather(path),
}


def outcome(read, table, path):
    """The numbers, or None if it is refused; and all that is said."""
    WRITERS[path.suffix[1:]](table, path)
    try:
        values, notes = read(path if read is read_ground else str(path))
    except DataError as error:
        return None, str(error).replace(str(path), "")
    return np.array(values), " ".join(notes).replace(str(path), "")


@pytest.mark.parametrize("kind", KINDS)
@settings(max_examples=60)
@given(data=st.data())
def test_no_change_to_a_column_changes_the_result_in_silence(kind, data, tmp_path_factory):
    read, table = KINDS[kind]
    path = tmp_path_factory.getbasetemp() / f"{kind}.{data.draw(st.sampled_from([*WRITERS]))}"
    old, new = data.draw(st.sampled_from(list(table))), data.draw(st.sampled_from(NEW))
    changes = {
        "respell": (table.rename(columns={old: old.upper().replace("_", " ")}), None),
        "rename": (table.rename(columns={old: new}), [new]),
        "add": (table.assign(**{new: 1.5})[[new, *table]], [new]),
        "drop": (table.drop(columns=old), [old, ALSO.get(old, old)]),
    }
    changed, names = changes[change := data.draw(st.sampled_from([*changes]))]
    before, (after, said) = outcome(read, table, path)[0], outcome(read, changed, path)
    is_same = (
        after is not None and after.shape == before.shape and np.allclose(after, before, atol=0)
    )
    if change == "respell":
        assert is_same
    elif change == "drop":
        assert is_same or old in OPTIONAL or any(name in said for name in names), said
    else:
        assert new in said
        assert change == "rename" or is_same or after is None
