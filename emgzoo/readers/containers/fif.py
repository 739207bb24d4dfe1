"""MNE's own .fif and .fif.gz, also split into several files."""

import gzip
import io
import re

from emgzoo.readers.reader import Entry, Sheet
from emgzoo.readers.through_mne import mne_reader, read_files

_CLOSING_BYTES = 4096
_REFUSALS = {
    "No raw data": "holds no continuous signal; give the file that Raw.save wrote",
    "Split raw file": "is the start of several files; put the others beside it, under the names "
    "that MNE gave them",
}


def _names_next(entry: Entry, name: str) -> bool:
    """A file that is only numbered like a part may be a recording of its own."""
    try:
        with entry.open() as stream:
            plain = gzip.GzipFile(fileobj=stream) if entry.suffix.endswith(".gz") else stream
            plain.seek(max(plain.seek(0, io.SEEK_END) - _CLOSING_BYTES, 0))
            return name.encode("latin-1", "replace") in plain.read()
    except Exception:  # reading it says what is wrong
        return False


def _later_parts(entry: Entry) -> list[Entry]:
    first, parts = entry.place.name, [entry]
    while True:
        name = re.sub("(?<=_split-)01(?=_)", f"{len(parts) + 1:02}", first)
        if name == first:
            name = re.sub(r"(?=\.\w+$)", f"-{len(parts)}", first)
        part = entry.beside(name)
        if part is None or not _names_next(parts[-1], name):
            return parts[1:]
        parts.append(part)


def read(entry: Entry) -> Sheet:
    files = {"first_raw.fif" + ".gz" * entry.suffix.endswith(".gz"): entry}
    files |= {part.place.name: part for part in _later_parts(entry)}
    return read_files(entry, files, ["FIF, through MNE"], _REFUSALS)


READER = mne_reader((".fif", ".fif.gz"), read, _later_parts)
