"""raysearch in a notebook: no Ray, Hydra or MLflow."""

# ruff: noqa: F401
from raysearch.api.data import from_arrays, load, simulate
from raysearch.api.results import read_results
from raysearch.api.search import find_events, find_sources, search_tile
from raysearch.api.sensitivity import measure_sensitivity
from raysearch.api.statistic import upsilon
from raysearch.api.waveforms import waveform
from raysearch.common import RaysearchError
from raysearch.families.source import Source
from raysearch.families.template import PARAMETERS
