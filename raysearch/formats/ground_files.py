"""Find the samples in a posterior file of PESummary, bilby, PyCBC or GWTC-1."""

import gzip
import json
import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from raysearch.common import DataError
from raysearch.formats.containers import kind_of, opened, text_of
from raysearch.formats.table import Column, Table, Tables, Vocabulary, heading
from raysearch.formats.table_files import tables_of

KEY = "archival.events"
POOLED = re.compile(
    "mixed|overall", re.IGNORECASE
)  # in the label of an analysis that joins the others
TIME = "geocent_time"
# In the expression that PyCBC made a column from: a source-frame mass, or a mass over 1 + z.
AT_SOURCE = re.compile(r"^(?!.*redshift).*src|/\s*\(\s*1\.?0?\s*\+\s*redshift")

Named = Mapping[str, Any]  # columns, by their titles


def _table(label: str, columns: Named, vocabulary: Vocabulary) -> Table:
    """A single value, such as a parameter that was held, is every sample's."""
    try:
        known = {
            name: np.asarray(columns[name], float) for name in columns if heading(name, vocabulary)
        }
    except (TypeError, ValueError) as error:
        raise DataError(f"{label} has a column that is not of numbers ({error})") from error
    if any(values.ndim > 1 for values in known.values()):
        raise DataError(f"{label} holds a sampler's chains; extract the posterior from them first")
    if len(sizes := {values.size for values in known.values()} - {1}) != 1:
        raise DataError(f"{label}: {'its columns differ in length' if sizes else 'no samples'}")
    ones = np.ones(sizes.pop())
    return Table(
        label, vocabulary, [Column(n, "", known[n] * ones if n in known else ()) for n in columns]
    )


def _named(samples: Any) -> Named:
    """One analysis of a PESummary file, or of GWTC-1's."""
    if hasattr(samples, "dtype"):
        rows = samples[()]
        return {name: rows[name] for name in rows.dtype.names or ()}
    if "parameter_names" not in samples:
        return samples
    names = [*map(text_of, samples["parameter_names"])]
    return dict(zip(names, zip(*samples["samples"], strict=True), strict=False))


def _of_several(analyses: Mapping[str, Any], label: str, vocabulary: Vocabulary) -> list[Table]:
    """The one that pools the others, or else all. One without a time takes it from another."""
    named = {name: _named(samples) for name, samples in analyses.items()}
    times = {
        name: np.asarray(columns[title], float)
        for name, columns in named.items()
        for title in columns
        if (found := heading(title, vocabulary)) and found.key == TIME and not found.rank
    }
    tables = []
    for name in [name for name in named if POOLED.search(name)] or named:
        table = _table(f"{label}: {name}", named[name], vocabulary)
        if TIME not in table and times:
            lender, lent = next(iter(times.items()))
            table = _table(
                table.label, {**named[name], TIME: np.resize(lent, len(table))}, vocabulary
            )
            table.notes.append(f"{table.label} has no merger time, and takes that of {lender}.")
        tables.append(table)
    return tables


def _of_pycbc(samples: Named, attributes: Named, label: str, vocabulary: Vocabulary) -> Table:
    held = {name: attributes[name] for name in map(text_of, attributes.get("static_params", ()))}
    columns, at_source = held | dict(samples), []
    if "tc" not in columns and {"delta_tc", "trigger_time"} <= set(columns):
        columns["tc"] = np.add(columns.pop("delta_tc"), columns.pop("trigger_time"))
    for made_from, name in np.reshape(attributes.get("remapped_params", ()), (-1, 2)):
        found = heading(name := text_of(name), vocabulary)
        is_plain_mass = found and f"{found.key}_source" in vocabulary
        if is_plain_mass and name in columns and AT_SOURCE.search(text_of(made_from)):
            columns.setdefault(f"src{name}", columns.pop(name))
            at_source.append(name)
    table = _table(label, columns, vocabulary)
    if at_source:
        table.notes.append(
            f"{label}: by its remapped_params, {' and '.join(at_source)} are in the source's frame."
        )
    return table


def _analyses(root: Named, label: str, vocabulary: Vocabulary) -> list[Table]:
    """The files also hold priors, injections and raw chains under the same names."""
    groups = {name: root[name] for name in root if isinstance(root[name], Mapping)}
    found = {n: g["posterior_samples"] for n, g in groups.items() if "posterior_samples" in g}
    if found := found or {n: root[n] for n in root if n.endswith("_posterior") and n not in groups}:
        return _of_several(found, label, vocabulary)
    groups = {n: g for n, g in groups.items() if "pandas_type" not in getattr(g, "attrs", ())}
    if "posterior" in groups:
        return [_table(label, groups["posterior"].get("content", groups["posterior"]), vocabulary)]
    if "samples" in groups:
        return [_of_pycbc(groups["samples"], getattr(root, "attrs", {}), label, vocabulary)]
    return []


def posterior_tables(path: Path, vocabulary: Vocabulary) -> Tables:
    """Each analysis that is to be used, or else the file's plain table."""
    kind, label, tables = kind_of(path, KEY), f"{KEY}: {path}", []
    if kind == "hdf5":
        with opened(path, KEY) as file:
            tables = _analyses(file, label, vocabulary)
    elif ".json" in (suffix.lower() for suffix in path.suffixes[-2:]):
        try:
            content = path.read_bytes()
            root = json.loads(gzip.decompress(content) if path.suffix == ".gz" else content)
        except (OSError, ValueError, EOFError) as error:
            raise DataError(f"{label} is not readable JSON ({error})") from error
        root = root if isinstance(root, dict) else {}
        tables = _analyses(root, label, vocabulary) or [_table(label, root, vocabulary)]
    return Tables(tables) if tables else tables_of(path, KEY, vocabulary, least=3)
