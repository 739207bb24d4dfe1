"""The HDF5 file of `Recording.save`. docs/stored-formats.md has the layout."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import IO, Any

import numpy as np

from emgzoo.errors import EmgzooError
from emgzoo.recording.arrays import ARRAYS
from emgzoo.storage.files import PathLike, atomic_path, holds_something, not_replaced
from emgzoo.storage.versions import METADATA_KEY, RECORDING

SUFFIXES = (".h5", ".hdf5")
_ORIGIN = ("source", "subject", "session")
_IN_MEMORY = ("recording", "MNE's Raw")  # sources that are no file
_CHUNK_VALUES = 2**16


def header_in(stream: IO[bytes]) -> dict[str, Any] | None:
    """That of a saved recording of any version, or None for any other file."""
    import h5py  # which reading other formats does without

    try:
        with h5py.File(stream, "r") as file:
            header = json.loads(file.attrs[METADATA_KEY])
        return header if header["format"] == RECORDING.name else None
    except Exception:  # h5py raises many kinds on a broken file, and reading it says which
        return None


def _require_same_recording(path: Path, fields: Mapping[str, Any]) -> None:
    """The file may be the only copy of a measurement, unless it came from the same source."""
    import h5py

    with path.open("rb") as stream:
        if (header := header_in(stream)) is None:
            raise not_replaced(path, "no recording that emgzoo saved")
        RECORDING.check(header, path)
        is_own_source = Path(fields["source"]).name == path.name
        has_source = fields["source"] not in _IN_MEMORY and not is_own_source
        if has_source and all(header[name] == fields[name] for name in _ORIGIN):
            return
        with h5py.File(stream, "r") as file:
            pairs = ((file[name], fields[name]) for name in header["arrays"])
            if all(new is not None and np.array_equal(old, new, True) for old, new in pairs):
                return
    raise not_replaced(
        path, "this recording's own source" if is_own_source else "another recording"
    )


def save_fields(fields: Mapping[str, Any], target: PathLike, overwrite: bool) -> None:
    import h5py

    path = Path(target).expanduser()
    if path.suffix.lower() not in SUFFIXES:
        raise EmgzooError(
            f"{path}: a recording is saved as HDF5; end the name in .h5, or for a table use "
            "to_dataframe().to_csv(path)"
        )
    described = {name: value for name, value in fields.items() if name not in ARRAYS}
    arrays = {name: fields[name] for name in ARRAYS if fields[name] is not None}
    header = RECORDING.header() | described | {"arrays": list(arrays)}
    with atomic_path(path) as scratch:
        if not overwrite and holds_something(path):
            _require_same_recording(path, fields)
        # Through a Python file, a full disk is an OSError and not a crash inside HDF5.
        with scratch.open("wb+") as raw, h5py.File(raw, "w") as file:
            file.attrs[METADATA_KEY] = json.dumps(header)
            file.attrs["rate"] = fields["rate"]  # for other programs
            for name, array in arrays.items():
                rows = min(len(array), -(-_CHUNK_VALUES // array[0].size))
                file.create_dataset(
                    name,
                    data=array,
                    chunks=(rows, *array.shape[1:]),
                    compression="gzip" if array.ndim == 1 else None,  # signal hardly shrinks
                    fletcher32=True,
                )
