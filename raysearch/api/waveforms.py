"""Signals as samples in time, for plots and for other codes."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from raysearch.api.data import Channels, Data, check_data
from raysearch.common import ConfigError
from raysearch.families.source import Source
from raysearch.formats.catalogue import check_limits
from raysearch.pipeline.inputs import with_gaps
from raysearch.pipeline.residual import less
from raysearch.record.results import Results
from raysearch.record.waves import Row, chosen_rows, require_searched, wave_of
from raysearch.simulation.waves import Recorder, Wave


def _as_row(source: Any) -> Row:
    if hasattr(source, "_asdict"):  # as from pandas' `itertuples`
        return source._asdict()
    if isinstance(source, np.void):
        return dict(zip(source.dtype.names or (), source.tolist(), strict=False))
    if hasattr(source, "keys"):
        return dict(source)
    kind = type(source).__name__
    raise ConfigError(f"source must be a Source or one row of the candidates, not a {kind}")


def waveform(source: Source | Row, data: Data) -> Channels:
    """t, A, E and T of a `Source` or a candidate's row, as the data would record it without gaps.

    A row without `distance` and `phase` gets those that fit the data best.
    """
    check_data(data)
    if isinstance(source, Source):
        check_limits(vars(source), source.name)
    wave = Wave.of(source) if isinstance(source, Source) else wave_of(_as_row(source), data)
    recorder = Recorder.of(data.series, data.whitening.generation)
    return Channels.of(recorder.record([wave], len(data.series.good)), data)


def residual(results: Results, data: Data, names: str | Sequence[str] | None) -> Channels:
    check_data(data)
    require_searched(results, data.start, data.duration, data.dt)
    waves = [wave_of(row, data) for row in chosen_rows(results, names)]
    return Channels.of(
        less(with_gaps(data.config, data.series), data.whitening.generation, waves), data
    )
