"""Hand a user's files to the reader of their layout, and find their orbits."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

import h5py

from raysearch.common import DataError
from raysearch.formats import ldc, mojito, processed
from raysearch.formats.channels import find_channels
from raysearch.formats.containers import Arrays, arrays_in, datasets_in, kind_of, opened
from raysearch.formats.orbit_files import has_orbits, like_orbits, read_orbits
from raysearch.formats.series import Series
from raysearch.formats.stream import Recording
from raysearch.physics.orbits import AnalyticOrbits, Orbits

ANALYTIC = "analytic"  # as data.orbits: the LDC toolbox's, whatever the file says
ASK = f"give them in data.orbits, as a Mojito or lisaorbits file, or set data.orbits={ANALYTIC}"
TODAY = 3  # the release by whose rules a file is read


def orbits_for(
    recording: Recording, given: str | Path | None, files: Sequence[h5py.File] = ()
) -> Orbits:
    """The given ones, or else the files' own, or else the analytic ones."""
    grid = recording.grid
    if given not in (None, ANALYTIC):
        with opened(str(given), "data.orbits") as file:
            return read_orbits(file, grid)
    if given is None and (own := [file for file in files if has_orbits(file)]):
        return read_orbits(own[0], grid)
    return ldc.analytic_orbits(files[0], grid.start) if files else AnalyticOrbits(grid.start)


def _without_orbits(
    path: str, arrays: Arrays, files: Sequence[h5py.File], release: int
) -> list[str]:
    """Refuses the analytic orbits for a file that hints at others. Otherwise it gives notes."""
    if files and (other := ldc.other_orbits(files[0])):
        if release > 1:
            raise DataError(f"data.path: {path} was made on other orbits ({other}); {ASK}")
        return [f"This search began on analytic orbits, but the file says {other}."]
    if name := like_orbits(arrays):
        if release > 2:
            raise DataError(
                f"data.path: {path} seems to hold orbits ({name}), in a layout that is not known; {ASK}"
            )
        return [
            f"This search began on analytic orbits, but the file seems to hold its own ({name}). Start a new one."
        ]
    if files and ldc.parts_of(files[0]):
        return []
    return [
        "The file holds no orbits, so the LDC toolbox's analytic ones are assumed, on its own clock. "
        f"Wrong orbits hide a source: {ASK}."
    ]


@contextmanager
def recorded_in(
    paths: Sequence[str | Path], orbits: str | Path | None = None, release: int = TODAY
) -> Iterator[tuple[Recording, Orbits, list[str]]]:
    """The open files' recording, its orbits, and notes. The arguments are those of `read_series`."""
    if len({Path(path).expanduser().resolve() for path in paths}) < len(paths):
        raise DataError("data.path lists a file twice, which would double what it holds")
    kinds, path = [kind_of(each, "data.path") for each in paths], str(paths[0])
    with ExitStack() as stack:
        is_numpy = kinds[0] in ("npz", "npy") and len(paths) == 1
        files = [] if is_numpy else [stack.enter_context(opened(p, "data.path")) for p in paths]
        arrays = (
            datasets_in(files[0]) if files else stack.enter_context(arrays_in(path, "data.path"))
        )
        is_processed = bool(files and processed.segments_of(files[0]))
        has_own = any(map(has_orbits, files)) and (release > 2 or not is_processed)
        is_mojito, notes = (
            bool(files) and all("tdis/sampling" in file for file in files),
            list[str](),
        )
        if is_mojito:
            recording = mojito.recording(files)
        elif len(files) > 1:
            raise DataError("data.path: several files can be summed only if all are Mojito bricks")
        elif files and ldc.parts_of(files[0]):
            recording = ldc.recording(files[0])
        elif is_processed and release > 2:
            is_mojito, (recording, notes) = True, processed.recording(files[0])
        else:
            recording = find_channels(arrays, path)
        if orbits is None and not has_own:
            if is_mojito:
                raise DataError(f"data.path: {path} holds no orbits; {ASK}")
            orbits, notes = ANALYTIC, _without_orbits(path, arrays, files, release)
        yield recording, orbits_for(recording, orbits, files), notes


def read_series(
    paths: Sequence[str | Path], orbits: str | Path | None = None, release: int = TODAY
) -> Series:
    """One file, or Mojito bricks; `orbits` replaces the files' own.

    The search of an earlier `release` must resume on the same data. The first kept the cadence, and
    gave any LDC file the analytic orbits. The second gave those to any file whose own it did not know.
    """
    with recorded_in(paths, orbits, release) as (recording, own, notes):
        return recording.read(own, decimate=release > 1).noting(notes)
