"""The files of mojito-processor: Mojito data that are filtered, downsampled and cut into segments."""

from collections.abc import Sequence
from dataclasses import replace

import h5py
import numpy as np

from raysearch.common import Array, DataError
from raysearch.formats.channels import arrays_part, channel_sets
from raysearch.formats.containers import text_of
from raysearch.formats.stream import Recording

GROUP = "processed"
# For the windows that are flat in the middle: the share of a segment that each end tapers, over
# their parameter alpha, and the package's default for that.
TAPERS = {"tukey": (0.5, 0.025), "planck": (1.0, 0.05)}
UNFELT = 2e-4, 0.3  # Hz: a filter that cuts only beyond these leaves the band alone


class Joined:
    """Datasets end to end, which act as one."""

    def __init__(self, pieces: Sequence[h5py.Dataset]) -> None:
        self.pieces, self.starts = pieces, np.cumsum([0, *(piece.size for piece in pieces)])
        self.size, self.dtype = int(self.starts[-1]), pieces[0].dtype
        self.shape = (self.size,)

    def _overlaps(self, rows: slice) -> list[tuple[h5py.Dataset, slice, slice]]:
        """Each piece that holds some of the rows, with their place in it and among them."""
        begin, end, _ = rows.indices(self.size)
        limits = zip(
            self.pieces,
            self.starts,
            self.starts.clip(begin, end),
            self.starts[1:].clip(begin, end),
            strict=False,
        )
        return [
            (p, slice(a - first, b - first), slice(a - begin, b - begin))
            for p, first, a, b in limits
            if a < b
        ]

    def __getitem__(self, rows: slice) -> Array:
        return np.concatenate(
            [np.empty(0, self.dtype), *(p[own] for p, own, _ in self._overlaps(rows))]
        )

    def __setitem__(self, rows: slice, values: Array) -> None:
        for piece, own, place in self._overlaps(rows):
            piece[own] = values[place]


def segments_of(file: h5py.File) -> list[h5py.Group]:
    """In the order of time. There are none if it is no such file."""
    groups = file[GROUP].values() if isinstance(file.get(GROUP), h5py.Group) else ()
    own = [g for g in groups if isinstance(g, h5py.Group) and "t" in g and channel_sets(g)]
    return sorted(own, key=lambda group: group["t"][0])


def joined(file: h5py.File) -> dict[str, Joined]:
    """The times and each channel, over all the segments."""
    segments = segments_of(file)
    if any(set(segment) != set(segments[0]) for segment in segments):
        raise DataError(f"{file.filename}: its segments hold different channels")
    return {name: Joined([segment[name] for segment in segments]) for name in segments[0]}


def _settings(file: h5py.File, step: str) -> dict[str, str]:
    group = file.get(f"pipeline_params/{step}")
    return (
        {k: text_of(v) for k, v in group.attrs.items() if text_of(v) != "None"}
        if group is not None
        else {}
    )


def _tapered_share(file: h5py.File) -> float:
    """Of each segment, at either end."""
    if not (window := _settings(file, "window")):
        return 0.0
    if (name := window.get("window", "tukey")) not in TAPERS:
        raise DataError(
            f"{file.filename}: a {name} window changes all of each segment. Process the data with "
            "none, or with a Tukey or Planck window"
        )
    return TAPERS[name][0] * float(window.get("alpha", TAPERS[name][1]))


def _notes(file: h5py.File, share: float, channel: Joined) -> list[str]:
    notes, cuts = [], _settings(file, "filter")
    if share:
        notes.append(f"The window's taper, {2 * share:.1%} of each segment, is taken as gaps.")
    elif all(piece[0] == 0 for piece in channel.pieces):
        notes.append(
            "Its segments seem to be tapered, but the file does not say how. That lowers Υ and spoils distances."
        )
    low, high = float(cuts.get("highpass_cutoff", 0)), float(cuts.get("lowpass_cutoff", np.inf))
    if low > UNFELT[0] or high < UNFELT[1]:
        notes.append(
            f"It was filtered to {1e3 * low:g} to {1e3 * high:g} mHz. Within a factor of two of those "
            "limits, distances come out too large."
        )
    return notes


def recording(file: h5py.File) -> tuple[Recording, list[str]]:
    """With notes. The segments are joined by their times, and their tapered ends become gaps."""
    arrays, share = joined(file), _tapered_share(file)
    part, starts = arrays_part(arrays, f"{file.filename}: {GROUP}"), arrays["t"].starts

    def values(rows: slice) -> Array:
        index = np.arange(*rows.indices(part.size))
        segment = starts.searchsorted(index, "right") - 1
        from_end = np.minimum(index - starts[segment], starts[segment + 1] - 1 - index)
        return np.where(from_end < share * np.diff(starts)[segment], np.nan, part.values(rows))

    origin = f"{file.filename} (mojito-processor, {len(starts) - 1} segments)"
    notes = _notes(file, share, arrays[channel_sets(arrays)[0][part.channels[0]]])
    return Recording([replace(part, values=values, place=GROUP)], part.grid, origin, 2), notes
