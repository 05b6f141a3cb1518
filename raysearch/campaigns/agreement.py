"""Hold each kernel of a device against the CPU's, launch by launch, on the same inputs."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from raysearch.common import Array
from raysearch.device.base import Device, Shape
from raysearch.device.cpu import CpuDevice
from raysearch.device.memory import Buffer
from raysearch.physics.constants import YEAR
from raysearch.search.chart import points_of


def _in_any_order(values: Array) -> Array:
    return np.sort(values, axis=0)


def _first_column(values: Array) -> Array:
    return values[:, 0]


def _every_value(values: Array) -> Array:
    """With a zero, since there may be none."""
    return np.append(values, 0)


def _cell_values(cells: Array) -> Array:
    """The correlations in a table's cells: see cuda/table.h."""
    return cells.view(np.int16)[:, :6].ravel()


def _as_points(templates: Array) -> Array:
    """In the coordinates that swarms move in, for a year of data.

    A template's mass ratio, eccentricity and angles are square roots of those near their limits,
    where a float's rounding grows a thousandfold.
    """
    return points_of(templates, YEAR)


class Output(NamedTuple):
    """What is compared of a kernel. Errors are relative to the rms of each column."""

    name: str
    tolerance: float = 0.0
    view: Callable[[Array], Array] = np.asarray
    share: float = 1.0  # of the values that must agree: rounding can tip a choice in the others


OUTPUTS = {
    "draw_noise": [Output("bins", 1e-4), Output("gains")],
    "lay_out_rows": [
        Output("rows", 1e-3, lambda rows: rows[:, :9].view(np.float32), 0.9),
        Output("totals", 0.05),
    ],
    "tabulate": [Output("out", 0.01, _cell_values)],
    "merge_rows": [Output("out", 0.01, _cell_values, 0.99)],
    "frame_groups": [Output("sky_crossings", 1e-5, np.ravel), Output("counts")],
    "allot_groups": [Output("totals"), Output("slope_lines"), Output("curves", 1e-5, np.ravel)],
    "allot_maps": [Output("line_origin"), Output("line_f", 1e-6), Output("line_growth", 1e-6)],
    "cross_rows": [Output("crossings", 1e-3, np.ravel), Output("extents", share=0.9)],
    "cross_slopes": [Output("crossings", 1e-5, np.ravel), Output("extents", share=0.9)],
    "power_maps": [Output("out", share=0.98)],
    "count_bytes": [Output("counts")],
    "sum_groups": [Output("out")],
    "lattice_scores": [Output("best"), Output("best_batch")],
    "select_points": [Output("entries", 1e-9, _in_any_order), Output("count")],
    "chain_entries": [Output("chains", view=_in_any_order)],
    "list_peaks": [Output("points", view=_in_any_order), Output("count")],
    "copy_points": [Output("out")],
    "chart_templates": [Output("templates", 1e-6)],
    "chart_frames": [Output("axes", 0.05, lambda axes: axes.diagonal(axis1=1, axis2=2))],
    "climb_points": [Output("entries", 0.02, _first_column, 0.75)],
    "move_particles": [Output("templates", 1e-4, _as_points)],
    "move_and_measure": [Output("templates", 1e-4, _as_points), Output("out", 0.01, _first_column)],
    "list_leaders": [Output("entries", 1e-6)],
    "rank_points": [Output("kept_points"), Output("kept_values")],
    "rank_peaks": [Output("kept_points"), Output("kept_values")],
    "upsilon_fresnel": [Output("out", 0.01)],
    "upsilon_table": [Output("out", 0.01)],
    "upsilon_maximised": [Output("out", 0.01, _first_column)],
    "overlap_track": [Output("overlaps", 0.01), Output("norms", 1e-3)],
    "add_track": [Output("bins", 0.01, np.ravel)],
    "follow_eccentric": [Output("out", 1e-5, lambda tracks: tracks.reshape(-1, 3))],
    "sum_harmonics": [Output("out", 0.01, _first_column)],
    "add_lines": [Output("values", 1e-3, np.ravel)],
    "fit_lines": [Output("misfits", 1e-3, share=0.75), Output("matrices", 0.01, _every_value)],
    "scan_lines": [Output("out", 1e-3, lambda out: out[..., 0].ravel())],
    "solve_ridge": [Output("templates", 1e-6)],
}


def _error(output: Output, found: Array, expected: Array) -> float:
    found, expected = (output.view(values).astype(float) for values in (found, expected))
    if not np.isfinite(found).all():
        return np.inf
    rms = np.sqrt((expected**2).mean(axis=0)) + 1e-30
    return float(np.quantile(abs(found - expected) / rms, output.share, method="lower"))


class Witness(CpuDevice):
    """The portable CPU build, which repeats each of its launches on another device."""

    def __init__(self, other: Device) -> None:
        super().__init__("portable", reuses_memory=False)
        self.other, self.width = other, other.width
        self.errors: dict[str, float] = {}  # the largest of each kernel
        self.disagreeing: set[str] = set()

    def empty(self, shape: Shape, dtype: Any = np.float64) -> Buffer:
        """Zeros, so that what a kernel leaves alone is the same on both."""
        buffer = super().empty(shape, dtype)
        buffer.owner.fill(0)
        return buffer

    def launch(self, name: str, n: int, /, **arguments: Any) -> None:
        theirs = {
            key: self.other.upload(self.download(value)) if isinstance(value, Buffer) else value
            for key, value in arguments.items()
        }
        self.other.launch(name, n, **theirs)
        super().launch(name, n, **arguments)
        for output in OUTPUTS[name]:
            found = self.other.download(theirs[output.name])
            error = _error(output, found, self.download(arguments[output.name]))
            self.errors[name] = max(self.errors.get(name, 0), error)
            if not error <= output.tolerance:
                self.disagreeing.add(name)
