"""The waves that the rows of a search's results describe."""

from collections.abc import Mapping, Sequence
from math import isfinite, isnan, nan
from typing import Any

import numpy as np

from raysearch.common import ConfigError, DataError, require
from raysearch.conditioning.prepare import Dataset
from raysearch.families.eccentric import ECCENTRIC
from raysearch.families.family import Signal
from raysearch.families.source import Source
from raysearch.families.template import COLUMNS, PARAMETERS, signal_of
from raysearch.formats.catalogue import check_limits
from raysearch.inference.amplitude import distance_and_phase
from raysearch.physics.masses import symmetric_mass_ratio
from raysearch.physics.newtonian import strain_amplitude
from raysearch.record.results import Results, rows
from raysearch.simulation.waves import Wave
from raysearch.statistic.track import Remainder

Row = Mapping[str, Any]


def _number(row: Row, key: str, absent: float = nan) -> float:
    """A row of a CSV file holds text, and leaves a cell empty that was not computed."""
    value = row.get(key)
    try:
        return absent if value is None or value == "" or isnan(float(value)) else float(value)
    except (TypeError, ValueError):
        raise ConfigError(f"{_name(row)}: {key} = {value!r} is not one number") from None


def _name(row: Row) -> str:
    return str(row["name"]) if "name" in row else "the row"


def _signal(row: Row) -> Signal:
    values = {key: _number(row, key) for key in PARAMETERS}
    if "other_chirp" in str(row.get("flags", "")):
        raise ConfigError(f"{_name(row)} is flagged other_chirp, and has no waveform of a binary")
    missing = [key for key, value in values.items() if not isfinite(value)]
    require(not missing, f"{_name(row)} has no {', '.join(missing)}")
    values["spin"], anomaly = _number(row, "spin", 0.0), _number(row, "anomaly")
    check_limits(values | {"spin1": values["spin"]}, _name(row))
    source = Source("", *(values[key] for key in PARAMETERS))
    if isnan(anomaly) and not source.has_harmonics:
        return signal_of(np.array([values[key] for key in COLUMNS]))
    require(isfinite(anomaly), f"{_name(row)} has several harmonics, and so needs its anomaly")
    used = str(row.get("harmonics") or ";".join(map(str, source.harmonics)))
    values |= {"eta": float(symmetric_mass_ratio(source.mass_ratio)), "anomaly": anomaly}
    shape = tuple(values[key] for key in ECCENTRIC.columns)
    return Signal(ECCENTRIC, shape, source.angles, tuple(int(float(n)) for n in used.split(";")))


def wave_of(row: Row, dataset: Dataset | None) -> Wave:
    """If the row has no distance and phase, they are fitted to the data set."""
    signal, fitted = _signal(row), {key: _number(row, key) for key in ("distance", "phase")}
    if any(map(isnan, fitted.values())):
        if dataset is None:
            raise DataError(
                f"{_name(row)} was stored without a distance and a phase. Run its search again, which "
                "adds them to a blind search's results, or use Results.residual in Python"
            )
        data = Remainder(dataset.tranches(signal["f_in"]))
        fitted = distance_and_phase(signal, *data.inner_products(signal))
    require(fitted["distance"] > 0, f"{_name(row)}: its distance must be positive")
    strain = strain_amplitude(signal["chirp_mass"], signal["f_in"], fitted["distance"])
    return Wave(signal.harmonics, signal.angles, float(strain), fitted["phase"])


def chosen_rows(results: Results, names: str | Sequence[str] | None) -> list[dict[str, Any]]:
    """Of the named candidates or events. By default, of the detections."""
    require(
        not results.config["data"].get("time_reversed"),
        "this search was of the data reversed in time, so its candidates are no waves in them",
    )
    found = rows(results.candidates) + [
        event | {"name": event["event"], "detection": event["status"] == "detected"}
        for event in rows(results.events)
    ]
    if names is None:
        return [row for row in found if row["detection"]]
    by_name = {row["name"]: row for row in found}
    wanted = list(dict.fromkeys([names] if isinstance(names, str) else names))
    for name in wanted:
        require(
            name in by_name, f"there is no candidate '{name}', only {', '.join(by_name) or 'none'}"
        )
    return [by_name[name] for name in wanted]


def require_searched(results: Results, start: float, duration: float, dt: float) -> None:
    """Refuse data that the fits do not hold for."""
    about = results.about
    if abs(start - about["start"]) > dt / 100 or duration > about["duration"] + dt:
        raise DataError(
            f"these data last {duration:.10g} s from t = {start:.10g} s, but the fits hold for the "
            f"{about['duration']:.10g} s from t = {about['start']:.10g} s that were searched"
        )
