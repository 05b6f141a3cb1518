"""The paper's own library, pygwtf, set up to evaluate the same templates."""

import importlib
import io
import sys
from collections.abc import Callable
from contextlib import redirect_stdout
from pathlib import Path
from typing import Any

import numpy as np

from raysearch.common import Array, ConfigError
from raysearch.conditioning.tranches import PAPER_BINS, Tranches
from raysearch.families.template import named
from raysearch.physics.masses import symmetric_mass_ratio

FETCHED = Path("build/pygwtf-1.0.2")  # by `make pygwtf`; the wheel of that version is empty


def pygwtf_kernel(folder: str | None, tranches: Tranches) -> Callable[[Array, bool], Any] | None:
    """Υ₅₀ of templates, in mixed or double precision. None if pygwtf was not fetched."""
    source = Path(folder or FETCHED) / "src"
    if folder is None and not source.is_dir():
        return None
    sys.path.insert(0, str(source))
    try:
        generator = importlib.import_module("pygwtf.generator")
        model = importlib.import_module("pygwtf.models.taylort2ecc").TaylorT2Ecc
    except ImportError as error:
        raise ConfigError(f"benchmark.pygwtf: {source} ({error}); run `make pygwtf`") from error
    count, length = len(tranches.gain), tranches.length
    shape = count, round(tranches.f_max * length), 3
    grid = {"nT": count, "nF": shape[1], "dT": length, "dF": 1 / length}
    noise = np.random.default_rng(0).standard_normal((*shape[:2], 6)).view(complex)
    with redirect_stdout(io.StringIO()):  # it announces its analytic orbits
        waveform = generator.AnalyticTimeFrequencyWaveform(
            model,
            grid | {"kernel_width": PAPER_BINS // 2},
            tdi_type=2,
            channels=noise,
            psds=np.ones(shape),
        )

    def evaluate(templates: Array, mixed: bool) -> Any:
        p = named(templates)
        eta, cos_i = symmetric_mass_ratio(p.mass_ratio), np.cos(p.inclination)
        total, one = p.chirp_mass * eta**-0.6, np.ones(len(eta))
        return waveform(
            np.column_stack([total, eta, cos_i, p.eccentricity, 1e8 * one, p.f_in, 0 * one]),
            parameters_response=np.column_stack([cos_i, p.polarisation, p.longitude, p.latitude]),
            compute_statistic=True,
            N_seg=50,
            mixed_precision=mixed,
        )

    return evaluate
