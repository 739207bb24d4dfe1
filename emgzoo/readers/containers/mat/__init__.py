"""MATLAB files of version 5 to 7.3, within the limits."""

import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np

from emgzoo.errors import EmgzooError, import_extra
from emgzoo.readers.checks import parsing, reporting_damage
from emgzoo.readers.columns.variables import sheet_from_variables, why_no_signal
from emgzoo.readers.containers.mat.claims import version_5_claims, version_73_claims
from emgzoo.readers.reader import Entry, Layout, Reader, Sheet
from emgzoo.storage.limits import check_limit, limit

_LARGE_BYTES = 2**20


class MatFile:
    def __init__(self, stream: IO[bytes], entry: Entry) -> None:
        self._stream, self.entry = stream, entry
        self.source = source = entry.name
        header = stream.read(128)
        if header[126:] not in (b"IM", b"MI"):
            raise EmgzooError(
                f"{source}: is truncated, or not a MATLAB file of version 5 or later; "
                "copy it again, or save it with -v7"
            )
        self._is_hdf5 = header[124:] in (b"\x00\x02IM", b"\x02\x00MI")
        stream.seek(0)
        with reporting_damage(source):
            self.claims = (
                version_73_claims(stream)
                if self._is_hdf5
                else version_5_claims(stream, limit("recording_bytes"))
            )
        self.names = [name for name in self.claims if name]

    def require(self, *names: str, layout: str) -> None:
        for name in names:
            if name not in self.names:
                raise EmgzooError(
                    f"{self.source}: has no variable '{name}', which a {layout} file needs (it has "
                    f"{', '.join(self.names) or 'none'}); if it is not one, give --format mat"
                )

    def check_size(self, names: Iterable[str]) -> None:
        check_limit("recording_bytes", sum(self.claims[name].size for name in names), self.source)

    def load(self, names: Iterable[str]) -> dict[str, Any]:
        """Those of `names` that exist: squeezed arrays, with structs as dicts."""
        wanted = [name for name in names if name in self.names]
        self.check_size(wanted)
        self._stream.seek(0)
        library = "pymatreader" if self._is_hdf5 else "scipy"
        with parsing(self.source, [], library):
            if self._is_hdf5:
                loaded = self._load_hdf5(wanted)
            else:
                from scipy.io import loadmat

                loaded = loadmat(self._stream, variable_names=wanted, simplify_cells=True)
        return {name: loaded[name] for name in wanted if name in loaded}

    def _load_hdf5(self, names: list[str]) -> dict[str, Any]:
        pymatreader = import_extra("pymatreader", "formats")
        if self.entry.member is None:
            return pymatreader.read_mat(self.entry.path, variable_names=names)
        with tempfile.TemporaryDirectory() as folder:  # pymatreader takes only paths
            copy = Path(folder, "member.mat")
            copy.write_bytes(self._stream.read())
            return pymatreader.read_mat(copy, variable_names=names)

    def numbers(self, value: Any, name: str) -> np.ndarray:
        """A loaded value as a (rows, columns) array."""
        array = np.asarray(value if isinstance(value, np.ndarray | int | float) else None)
        if array.dtype.kind not in "biuf" or array.ndim > 2 or array.size == 0:
            raise EmgzooError(f"{self.source}: '{name}' is not a matrix of numbers; save it as one")
        return array if array.ndim == 2 else array.reshape(-1, 1)


def _open(entry: Entry) -> Iterator[MatFile]:
    with entry.open() as stream:
        yield MatFile(stream, entry)


open_mat = contextmanager(_open)


def may_hold(entry: Entry, variable: str) -> bool:
    """False only if the file opens and lacks it. Reading a file says what else is wrong."""
    try:
        with open_mat(entry) as mat:
            return variable in mat.names
    except EmgzooError:
        return True


def read_variables(mat: MatFile) -> Sheet:
    large = {n: mat.claims[n].shape for n in mat.names if mat.claims[n].size > _LARGE_BYTES}
    unread = {name: why for name, shape in large.items() if (why := why_no_signal(name, shape))}
    loaded = mat.load(name for name in mat.names if name not in unread)
    return sheet_from_variables(loaded, mat.source, ["MATLAB file"], unread)


READER = Reader((".mat",), (b"MATLAB",), layouts={"mat": Layout(read_variables)}, open=_open)
