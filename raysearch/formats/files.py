"""Hand a user's files to the reader of their layout, and find their orbits."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

import h5py

from raysearch.common import DataError
from raysearch.formats import ldc, mojito
from raysearch.formats.channels import find_channels
from raysearch.formats.containers import arrays_in, datasets_in, kind_of, opened
from raysearch.formats.orbit_files import has_orbits, read_orbits
from raysearch.formats.series import Series
from raysearch.formats.stream import Recording
from raysearch.physics.orbits import AnalyticOrbits, Orbits

ANALYTIC = "analytic"  # as data.orbits: the LDC toolbox's, whatever the file says
ASK = f"give them in data.orbits, as a Mojito or lisaorbits file, or set data.orbits={ANALYTIC}"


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


@contextmanager
def recorded_in(
    paths: Sequence[str | Path], orbits: str | Path | None = None, *, as_first_release: bool = False
) -> Iterator[tuple[Recording, Orbits, list[str]]]:
    """The open files' recording, its orbits, and notes. The arguments are those of `read_series`."""
    if len({Path(path).expanduser().resolve() for path in paths}) < len(paths):
        raise DataError("data.path lists a file twice, which would double what it holds")
    kinds, path = [kind_of(each, "data.path") for each in paths], str(paths[0])
    with ExitStack() as stack:
        is_numpy = kinds[0] in ("npz", "npy") and len(paths) == 1
        files = [] if is_numpy else [stack.enter_context(opened(p, "data.path")) for p in paths]
        unknown_orbits, notes = orbits is None and not any(map(has_orbits, files)), []
        if files and all("tdis/sampling" in file for file in files):
            if unknown_orbits:
                raise DataError(f"data.path: {path} holds no orbits; {ASK}")
            recording = mojito.recording(files)
        elif len(files) > 1:
            raise DataError("data.path: several files can be summed only if all are Mojito bricks")
        elif files and ldc.parts_of(files[0]):
            recording = ldc.recording(files[0])
        else:
            arrays = (
                datasets_in(files[0])
                if files
                else stack.enter_context(arrays_in(path, "data.path"))
            )
            recording = find_channels(arrays, path)
            if unknown_orbits:
                notes.append(
                    "The file holds no orbits, so the LDC toolbox's analytic ones are assumed, on "
                    f"its own clock. Wrong orbits hide a source: {ASK}."
                )
        if unknown_orbits and files and (other := ldc.other_orbits(files[0])):
            if not as_first_release:
                raise DataError(f"data.path: {path} was made on other orbits ({other}); {ASK}")
            notes.append(f"This search began on analytic orbits, but the file says {other}.")
        yield recording, orbits_for(recording, orbits, files), notes


def read_series(
    paths: Sequence[str | Path], orbits: str | Path | None = None, *, as_first_release: bool = False
) -> Series:
    """One file, or Mojito bricks; `orbits` replaces the files' own.

    The first release kept the cadence, and gave any LDC file the analytic orbits. Its searches
    must resume on the same data.
    """
    with recorded_in(paths, orbits, as_first_release=as_first_release) as (recording, own, notes):
        return recording.read(own, decimate=not as_first_release).noting(notes)
