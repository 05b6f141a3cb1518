"""The processor time of one template of a Galactic binary, at 3 mHz in two years and 128 bins.

python experiments/tools/time_line_templates.py raysearch
uv run --no-project --python 3.12 --with jaxgb python experiments/tools/time_line_templates.py jaxgb
"""

import sys
import time

import numpy as np

COUNT, SIZE, F, DURATION = 2000, 128, 0.003, 730.5 * 86400
LONGITUDE, LATITUDE = np.random.default_rng(0).uniform([0, -1], [6, 1], (COUNT, 2)).T


def show(name, call):
    call()
    began = time.process_time()
    for _ in range(5):
        call()
    print(f"{name}: {1e6 * (time.process_time() - began) / (5 * COUNT):.2f} µs")


def jaxgb():
    import jax
    from jaxgb.jaxgb import JaxGB
    from lisaorbits import EqualArmlengthOrbits

    jax.config.update("jax_enable_x64", True)
    model = JaxGB(EqualArmlengthOrbits(), t_obs=DURATION, n=SIZE)
    rows = np.tile([F, 1e-16, 1e-22, 0, 0, 0.3, 0.5, 0.1], (COUNT, 1))
    rows[:, 3], rows[:, 4] = LONGITUDE, LATITUDE
    spectra = jax.jit(lambda rows: model.get_tdi(rows, 2, "AET"))
    show("A spectrum in A, E and T", lambda: jax.block_until_ready(spectra(rows)))


def raysearch():
    from scipy import fft

    from raysearch.device.cpu import HOST
    from raysearch.galaxy.lines import Span
    from raysearch.galaxy.windows import Scan, Windows
    from raysearch.physics.orbits import AnalyticOrbits
    from raysearch.physics.response import direction_of

    span = Span.without_gaps(DURATION, AnalyticOrbits())
    centres = np.full(COUNT, 2 * round(F * span.period / 2))
    windows = Windows(HOST, span, SIZE, centres, np.full((COUNT, 3), 1e19))
    lines = np.tile([F, 1e-16, 0, 0, 0, 0, 1, 0, 0, 1], (COUNT, 1))
    lines[:, 3:6] = direction_of(LONGITUDE, LATITUDE)
    show("A spectrum in A, E and T", lambda: fft.fft(windows.waves(lines, 3), axis=1))
    values = windows.waves(lines)
    show("χ², its gradient and its curvature", lambda: windows.fit(values, lines[:, None], 1))
    scan = Scan(np.c_[np.zeros((COUNT, 2)), lines[:, 3:5] / 10, np.ones(COUNT)], 1, 32, 1)
    show(
        "The F-statistic at 128 frequencies", lambda: windows[:1].scan(values[:1], lines[:1], scan)
    )


if __name__ == "__main__":
    {"jaxgb": jaxgb, "raysearch": raysearch}[sys.argv[1]]()
