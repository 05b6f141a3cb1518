"""Hold `raysearch.waveform` against the signals that an LDC file of the Yorsh layout stores apart.

    python experiments/validation/check_waveforms.py FILE [OUTPUT_FOLDER]

It prints the noise-weighted overlap with each true source, and with its candidate in the folder.
"""

import sys

import h5py
import numpy as np
from scipy import fft, signal

import raysearch
from raysearch.formats.catalogue import catalogue_in
from raysearch.physics.response import AET_FROM_XYZ
from raysearch.record.results import rows

data = raysearch.load(sys.argv[1])
count, psd = len(data.series.good), data.psd
f, window = fft.rfftfreq(count, data.dt), signal.windows.tukey(count, 0.002)
weights = np.array([np.interp(f, psd.f, own**-0.5, 0, 0) for own in psd[1:]])


def whitened(aet):
    """Of unit norm."""
    spectra = weights * fft.rfft(np.array(aet) * window)
    return spectra / np.linalg.norm(spectra)


fits = {}
if len(sys.argv) > 2:
    results = raysearch.read_results(sys.argv[2])
    found = {row["name"]: row for row in rows(results.candidates)}
    fits = {s["source"]: found[s["candidate"]] for s in rows(results.sources) if s["candidate"]}
with h5py.File(sys.argv[1]) as file:
    for source in catalogue_in(sys.argv[1], data.start):
        stored = file[f"noisefree/{source.name}/tdi"][()].ravel()
        theirs = whitened(AET_FROM_XYZ @ np.array([stored[channel] for channel in "XYZ"]))
        overlap = np.vdot(whitened(raysearch.waveform(source, data)[1:]), theirs)
        text = f"{source.name}: {overlap.real:.4f}, and {abs(overlap):.4f} at the best phase"
        if source.name in fits:
            fitted = whitened(raysearch.waveform(fits[source.name], data)[1:])
            text += f"; its candidate {np.vdot(fitted, theirs).real:.4f}"
        print(text, flush=True)
