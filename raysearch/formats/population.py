"""A user's samples of a population of binaries."""

from typing import NamedTuple

import numpy as np

from raysearch.common import Array, DataError
from raysearch.formats.catalogue import COLUMNS, check_limits
from raysearch.formats.table import Known
from raysearch.formats.table_files import read_tables
from raysearch.physics.masses import chirp_mass_of

KEY = "population.model"
FEWEST = 10


class Samples(NamedTuple):
    chirp_mass: Array
    f_in: Array | None
    weight: Array


def read_samples(path: str) -> Samples:
    table, *others = read_tables(path, KEY, COLUMNS | {"weight": Known("", "weight weights")}, 1)
    if others or len(table) < FEWEST:
        raise DataError(f"{KEY}: {path} must hold one table, of at least {FEWEST} samples")
    if "chirp_mass" in table or "mass1" not in table:
        table.require(("chirp_mass",))
        values = {"chirp_mass": table.numbers("chirp_mass")}
    else:
        table.require(("mass1", "mass2"))
        m1, m2 = (np.maximum(table.numbers(key), 1e-9) for key in ("mass1", "mass2"))
        values = {"chirp_mass": chirp_mass_of(m1, m2)}
    if "f_in" in table:
        values["f_in"] = table.numbers("f_in")
    for column in values.values():
        for row in (int(column.argmin()), int(column.argmax())):
            check_limits({key: own[row] for key, own in values.items()}, table.place(row))
    weight = table.numbers("weight") if "weight" in table else np.ones(len(table))
    if weight.min() < 0 or weight.max() == 0:
        raise DataError(f"{table.label}: weights must not be negative, nor all zero")
    return Samples(values["chirp_mass"], values.get("f_in"), weight / weight.sum())
