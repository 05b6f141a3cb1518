"""Open a user's HDF5 and NumPy files, without reading their arrays."""

import os
import zipfile
import zlib
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any

import h5py
import numpy as np
from numpy.lib import format as npy

from raysearch.common import Array, DataError

SIGNATURES = {b"PK\x03\x04": "npz", b"\x93NUMPY": "npy", b"SIMPLE  =": "fits"}
SIGNATURES |= {b"ARROW1": "feather", b"FEA1": "feather", b"PAR1": "parquet"}
LOCKED = ("unable to lock", "already open for write")  # in HDF5's messages

Arrays = Mapping[str, Any]
"""HDF5 datasets, or what acts like them, by their path in the file."""


def kind_of(path: str | Path, key: str) -> str:
    """By its content: hdf5, npz, npy, fits, feather, parquet, or else other."""
    path = Path(path).expanduser()
    try:
        if not path.is_file():
            raise DataError(f"{key}: {path} {'is a folder' if path.is_dir() else 'does not exist'}")
        with path.open("rb") as stream:
            head = stream.read(16)
    except OSError as error:
        raise DataError(f"{key}: {path} cannot be read ({error.strerror})") from error
    # A file that is being written may have no signature yet.
    if h5py.is_hdf5(path) or (path.suffix in (".h5", ".hdf5") and not head.strip(b"\0")):
        return "hdf5"
    return next((kind for mark, kind in SIGNATURES.items() if head.startswith(mark)), "other")


@contextmanager
def opened(path: str | Path, key: str) -> Iterator[h5py.File]:
    """An HDF5 file whose faults, on opening or later, become a message that names it."""
    kind_of(path, key)
    try:
        with h5py.File(Path(path).expanduser(), "r") as file:
            yield file
    except (OSError, KeyError) as error:
        if any(words in str(error) for words in LOCKED):
            raise DataError(
                f"{key}: {path} is locked, since another process has it open for writing, or the "
                "file system has no locks. Close it there. If nothing is changing it, read a copy "
                "or set HDF5_USE_FILE_LOCKING=FALSE; after a crash, `h5clear -s` resets it"
            ) from error
        raise DataError(f"{key}: {path} is not a readable, complete HDF5 file ({error})") from error


class _Npy:
    """An array in NumPy's format, read as a flat one. `np.load` would read all of it."""

    def __init__(self, stream: IO[bytes]) -> None:
        is_first = npy.read_magic(stream) == (1, 0)
        header = npy.read_array_header_1_0 if is_first else npy.read_array_header_2_0
        self.shape, _, self.dtype = header(stream)
        self.size, self._stream, self._data = int(np.prod(self.shape)), stream, stream.tell()
        self.attrs: dict[str, Any] = {}

    def __getitem__(self, rows: slice | tuple[()]) -> Array:
        begin, end, _ = (rows or slice(None)).indices(self.size)
        self._stream.seek(self._data + begin * self.dtype.itemsize, os.SEEK_SET)
        content = self._stream.read((end - begin) * self.dtype.itemsize)
        return np.frombuffer(content, self.dtype, end - begin)


def datasets_in(file: h5py.Group) -> Arrays:
    names: list[str] = []
    file.visit(names.append)
    return {name: file[name] for name in names if isinstance(file[name], h5py.Dataset)}


@contextmanager
def arrays_in(path: str | Path, key: str) -> Iterator[Arrays]:
    """Those of an HDF5, .npz or .npy file."""
    kind, path = kind_of(path, key), Path(path).expanduser()
    with ExitStack() as stack:
        if kind not in ("npz", "npy"):
            yield datasets_in(stack.enter_context(opened(path, key)))
            return
        try:
            if kind == "npy":
                yield {path.stem: _Npy(stack.enter_context(path.open("rb")))}
                return
            archive = stack.enter_context(zipfile.ZipFile(path))
            if not (names := [name for name in archive.namelist() if name.endswith(".npy")]):
                raise DataError(f"{key}: {path} is a spreadsheet or an archive; save it as CSV")
            yield {
                n.removesuffix(".npy"): _Npy(stack.enter_context(archive.open(n))) for n in names
            }
        except DataError:
            raise
        except (OSError, ValueError, EOFError, zipfile.BadZipFile, zlib.error) as error:
            raise DataError(f"{key}: {path} is not a readable NumPy file ({error})") from error


def groups_of(arrays: Arrays) -> dict[str, Arrays]:
    """By the path of their group, then by their own name."""
    groups: dict[str, Any] = {}
    for path, array in arrays.items():
        group, _, name = path.rpartition("/")
        groups.setdefault(group, {})[name] = array
    return groups


def text_of(value: Any) -> str:
    """Of an attribute or a cell, which may be bytes or an array of one."""
    value = np.ravel(value)[0] if np.size(value) else ""
    return (value.decode(errors="replace") if isinstance(value, bytes) else str(value)).strip()


def unit_of(array: Any) -> str:
    return next((text_of(v) for k, v in array.attrs.items() if k.lower() in ("unit", "units")), "")
