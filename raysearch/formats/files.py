"""Open a user's HDF5 files and hand them to the reader of their layout."""

from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path

import h5py

from raysearch.common import DataError
from raysearch.formats import ldc, mojito
from raysearch.formats.series import Series


@contextmanager
def opened(path: str | Path, key: str) -> Iterator[h5py.File]:
    """An HDF5 file whose faults, on opening or later, become a message that names it."""
    path = Path(path).expanduser()
    if not path.is_file():
        raise DataError(f"{key}: {path} {'is a folder' if path.is_dir() else 'does not exist'}")
    try:
        with h5py.File(path, "r") as file:
            yield file
    except (OSError, KeyError) as error:
        raise DataError(f"{key}: {path} is not a readable, complete HDF5 file ({error})") from error


def read_series(paths: Sequence[str | Path], orbits: str | Path | None = None) -> Series:
    """One LDC file, or one or more Mojito bricks; `orbits` replaces the files' own."""
    if len({Path(path).expanduser().resolve() for path in paths}) < len(paths):
        raise DataError("data.path lists a file twice, which would double what it holds")
    with ExitStack() as stack:
        files = [stack.enter_context(opened(path, "data.path")) for path in paths]
        if all("tdis" in file for file in files):
            if orbits is None and not any("orbits/sc_position_1" in file for file in files):
                raise DataError(f"data.path: {paths[0]} holds no orbits; give them in data.orbits")
            series = mojito.read(files)
        elif len(files) > 1:
            raise DataError("data.path: several files can be summed only if all are Mojito bricks")
        elif ldc.parts_of(files[0]):
            series = ldc.read(files[0])
        else:
            raise DataError(
                f"data.path: {paths[0]} has none of obs/tdi, instnoise/tdi, noisefree/*/tdi or "
                f"tdis (it holds: {', '.join(files[0]) or 'nothing'})"
            )
    if not series.good.any():
        raise DataError(f"data.path: every sample of {paths[0]} is NaN, zero or flagged")
    return with_orbits(series, orbits)


def with_orbits(series: Series, orbits: str | Path | None) -> Series:
    if orbits is None:
        return series
    with opened(orbits, "data.orbits") as file:
        return replace(series, orbits=mojito.read_orbits(file, series.start, series.duration))
