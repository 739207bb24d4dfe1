"""The HDF5 cache of recordings, keyed by the content of their source and how it was read."""

import hashlib
import os
from bisect import bisect_left, bisect_right
from contextlib import suppress
from dataclasses import dataclass, fields, replace
from itertools import pairwise
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import xxhash

from emgzoo.data.cache.store import cache_folder, digest, ensure_store, note_use, noted, open_store
from emgzoo.errors import EmgzooError
from emgzoo.readers import Source, discover
from emgzoo.readers.registry import readers
from emgzoo.recording import Recording
from emgzoo.recording.arrays import ARRAYS, runs
from emgzoo.storage.files import PathLike
from emgzoo.storage.limits import check_limit
from emgzoo.storage.versions import CACHE

# Raise this when a reader is corrected, so that caches of its old result are no longer chosen.
READERS_REVISION = 7
_BLOCK_VALUES = 2**18
_DESCRIPTIONS = [field.name for field in fields(Recording) if field.name not in ARRAYS]


def _check_size(arrays: dict[str, h5py.Dataset], path: Path) -> None:
    check_limit("recording_bytes", sum(array.nbytes for array in arrays.values()), path)


@dataclass(frozen=True)
class CachedRecording:
    """One recording in a cache. All but its signal and its measured targets is at hand."""

    path: Path
    group: str
    description: dict[str, Any]
    widths: dict[str, int]  # of the arrays that have columns
    label_runs: dict[str, list[list[int]]]  # for each of the others: its runs' values, and stops
    new_gesture_ids: tuple[tuple[int, int], ...] = ()  # pairs of the stored id and the one to use
    new_repetition: int | None = None  # for all of it

    def _runs(self, name: str, rows: slice) -> tuple[list[int], list[int]]:
        """The value and the length of each run of a label within these rows."""
        values, stops = self.label_runs[name]
        start, stop, _ = rows.indices(stops[-1])
        first, last = bisect_right(stops, start), bisect_left(stops, stop)
        values, cuts = values[first : last + 1], [start, *stops[first:last], stop]
        if name == "gesture" and (ids := dict(self.new_gesture_ids)):
            values = [ids.get(value, value) for value in values]
        if name == "repetition" and self.new_repetition is not None:
            values = [self.new_repetition] * len(values)
        return values, [end - begin for begin, end in pairwise(cuts)]

    def ids(self, name: str, rows: slice = slice(None)) -> list[int]:
        """The values that a label takes, one for each run. There are none if it is absent."""
        return self._runs(name, rows)[0] if name in self.label_runs else []

    def labels(self, name: str, rows: slice = slice(None)) -> np.ndarray | None:
        if name not in self.label_runs:
            return None
        values, lengths = self._runs(name, rows)
        return np.array(values, np.int64).repeat(lengths)

    def read(self, rows: slice = slice(None)) -> dict[str, np.ndarray]:
        with open_store(self.path) as (file, _):
            stored = {name: file[self.group][name] for name in self.widths}
            _check_size(stored, self.path)
            arrays = {name: array[rows] for name, array in stored.items()}
        arrays |= {name: self.labels(name, rows) for name in self.label_runs}
        return {name: arrays[name] for name in ARRAYS if name in arrays}

    def renumbered(self, ids: dict[int, int]) -> "CachedRecording":
        names = self.description["gesture_names"] or {}
        names = {ids.get(int(label), int(label)): name for label, name in names.items()}
        described = self.description | {"gesture_names": names or None}
        return replace(self, description=described, new_gesture_ids=tuple(ids.items()))

    def load(self, rows: slice = slice(None)) -> Recording:
        described = {k: v for k, v in self.description.items() if k in _DESCRIPTIONS}
        described.update(self.read(rows))
        recording = Recording(**described)
        recording.first_sample = rows.start or 0
        return recording


def content_hash(file: Path, folder: Path) -> str:
    """Hashed once for as long as the file is untouched, since a dataset can be tens of GB."""

    def work_out() -> str:
        with file.open("rb") as stream:
            return hashlib.file_digest(stream, xxhash.xxh3_128).hexdigest()

    status = file.stat()
    identity = (os.path.realpath(file), status.st_size, status.st_mtime_ns, status.st_ctime_ns)
    return noted(folder, digest("content", *identity), work_out)


def _write(group: h5py.Group, name: str, array: np.ndarray) -> None:
    """In blocks: turning MATLAB's columns into rows is fast only within the CPU's cache."""
    kind = np.float32 if array.ndim == 2 else np.min_scalar_type(-int(np.abs(array).max()) - 1)
    dataset = group.create_dataset(name, array.shape, kind)
    rows = -(-_BLOCK_VALUES // array[0].size)
    for start in range(0, len(array), rows):
        dataset[start : start + rows] = array[start : start + rows].astype(kind).copy(order="C")


def _store_of(source: Source, folder: Path) -> Path:
    # Names count too, since a reader may take the subject or the class from them.
    contents = [(file.name, content_hash(file, folder)) for file in source.files]
    identity = (source.format, source.member, source.subject, source.session)
    settings = source.options.given()
    if "format" in settings and readers()[source.format].identify:
        del settings["format"]  # a dataset is read alike whether it is named or recognised
    settings |= {f"picks {option}": True for option in source.picks if option in settings}
    if source.options.pattern:  # which can take labels from the folders too
        settings["path"] = source.files[0].as_posix()
    key = digest(CACHE.version, READERS_REVISION, contents, identity, settings)
    return folder / f"recordings-{key}.h5"


def _prepare_source(source: Source, folder: Path) -> Path:
    def fill(file: h5py.File) -> dict[str, Any]:
        descriptions = []
        for number, recording in enumerate(source.load()):
            group = file.create_group(str(number))
            for name in ARRAYS:
                if (array := getattr(recording, name)) is not None:
                    _write(group, name, array)
            described = {name: getattr(recording, name) for name in _DESCRIPTIONS}
            descriptions.append(described | {"samples": len(recording)})
        origin = {str(file.resolve()): content_hash(file, folder) for file in source.files}
        made = {"sources": origin, "readers_revision": READERS_REVISION}
        return {"content": "recordings", "recordings": descriptions} | made

    return ensure_store(_store_of(source, folder), fill)


def source_key(source: Source, root: Path, folder: Path) -> str:
    """Changes with what `source` holds and how it is read, but not when `root` is moved."""
    contents = [content_hash(file, folder) for file in source.files]
    first = source.files[0] if source.files else Path()
    name = first.relative_to(root) if first.is_relative_to(root) else Path(first.name)
    settings = {k: v for k, v in source.options.given().items() if k != "targets"}
    identity = (source.format, source.member, source.subject, source.session)
    return digest(contents, name.as_posix(), identity, settings)


def _outlines(path: Path) -> list[dict[str, Any]]:
    """For each recording in a store, the fields of its CachedRecording."""
    outlines = []
    with open_store(path) as (file, header):
        if header["content"] != "recordings":
            raise EmgzooError(f"{path}: holds features, not recordings; give a recordings-*.h5")
        for number, description in enumerate(header["recordings"]):
            group = file[str(number)]
            arrays = {name: group[name] for name in ARRAYS if name in group}
            _check_size(arrays, path)
            widths = {name: array.shape[1] for name, array in arrays.items() if array.ndim == 2}
            label_runs = {}
            for name in arrays.keys() - widths.keys():
                labels = arrays[name][:]
                starts, stops = np.array(runs(labels)).T
                label_runs[name] = [labels[starts].tolist(), stops.tolist()]
            described = {"group": str(number), "description": description}
            outlines.append(described | {"widths": widths, "label_runs": label_runs})
    return outlines


def cached_recordings(source: Source, folder: Path) -> list[CachedRecording]:
    """Read into the cache unless they are there. A store that is as it was is not even opened."""
    path = _store_of(source, folder)

    def described() -> list[CachedRecording]:
        note_use(path, status := path.stat())
        key = digest("outlines", path.name, status.st_size, status.st_mtime_ns)
        return [CachedRecording(path, **own) for own in noted(folder, key, lambda: _outlines(path))]

    with suppress(OSError, EmgzooError):  # it is missing, or damaged
        return described()
    _prepare_source(source, folder)
    return described()


def prepare(path: PathLike, cache: PathLike | None = None, **options: Any) -> list[Path]:
    """Write recordings into the HDF5 cache ahead of time. A DataModule does this by itself.

    Args:
        path: A file, folder, archive or manifest.
        cache: The cache's folder; by default $EMGZOO_CACHE, or ~/.cache/emgzoo.
        options: Those of `emgzoo.read`.

    Returns:
        The cache's file for each source.

    Example:
        >>> files = emgzoo.data.prepare("db1")  # doctest: +SKIP
    """
    if not isinstance(path, str | os.PathLike):
        raise EmgzooError("only files are prepared; give a path, or give a DataModule Recordings")
    folder = cache_folder(cache)
    return [_prepare_source(source, folder) for source in discover(path, **options)]


def open_cache(path: PathLike) -> list[Recording]:
    """Read recordings back from the cache, even if their source is gone.

    Args:
        path: A file that `prepare` wrote.

    Returns:
        The recordings in it.

    Example:
        >>> recordings = emgzoo.data.open_cache(files[0])  # doctest: +SKIP
    """
    path = Path(path).expanduser()
    return [CachedRecording(path, **own).load() for own in _outlines(path)]
