"""BrainVision: a text header, and the files of signal and markers that it names. Through MNE."""

import re
from typing import Any

from emgzoo.errors import EmgzooError
from emgzoo.readers.checks import damaged, warn
from emgzoo.readers.reader import Entry, Sheet
from emgzoo.readers.through_mne import mne_reader, read_files

_SIDECARS = {"DataFile": ".eeg", "MarkerFile": ".vmrk"}
_NO_MARKERS = "Brain Vision Data Exchange Marker File, Version 1.0\n"
_BYTES_PER_VALUE = {"short": 2, "int": 4, "single": 4}


def _setting(text: str, key: str) -> str:
    found = re.search(rf"^{key} *=(.*)", text, re.IGNORECASE | re.MULTILINE)
    return found[1].strip() if found else ""


def _rewritten(text: str, **settings: str) -> bytes:
    """In UTF-8, with these settings in place of its own."""
    keys = "|".join(["Codepage", *settings])
    kept = re.sub(rf"^({keys}) *=.*\n?", "", text.strip() + "\n", flags=re.I | re.MULTILINE)
    lines = "".join(f"\n{key}={value}" for key, value in settings.items())
    return re.sub(r"\[Common Infos\]", rf"\g<0>{lines}", kept, count=1, flags=re.I).encode()


def _named(header: Entry, text: str, key: str) -> str:
    return re.split(r"[/\\]", _setting(text, key))[-1].replace("$b", header.place.stem)


def _sidecar(header: Entry, text: str, key: str) -> Entry | None:
    """The three files are often renamed or copied together, and the header is then out of date."""
    named = _named(header, text, key)
    alike = header.place.stem + ("." + named.rpartition(".")[2] if "." in named else _SIDECARS[key])
    return header.beside(alike) or (header.beside(named) if named else None)


def _sidecars(header: Entry) -> list[Entry | None]:
    try:
        text = header.text() if header.is_open else ""
    except EmgzooError:  # which `read` reports
        text = ""
    return [_sidecar(header, text, key) for key in _SIDECARS]


def _check_length(raw: Any, text: str, signal: Entry, source: str, notes: list[str]) -> None:
    """MNE takes the length from the file's size, whatever has been cut off."""
    stated = _setting(text, "DataPoints")
    if stated.isdecimal() and int(stated) > raw.n_times:
        raise damaged(source, f"its header promises {stated} samples, not {raw.n_times}")
    size = signal.path.stat().st_size if signal.member is None else len(signal.read())
    is_binary = _setting(text, "DataFormat") == "BINARY"
    if is_binary and size % (len(raw.ch_names) * _BYTES_PER_VALUE[raw.orig_format]):
        cause = f"{signal.place.name} ends in the middle of a sample"
        if _setting(text, "DataOrientation") != "MULTIPLEXED":
            raise damaged(source, cause)
        warn(source, f"{cause}, which is dropped", notes)


def read(entry: Entry) -> Sheet:
    text, notes = entry.text(), ["BrainVision, through MNE"]
    if not _setting(text, "DataFile"):
        raise damaged(entry.name, "its header names no DataFile")
    signal, markers = (_sidecar(entry, text, key) for key in _SIDECARS)
    if signal is None:
        needed = _named(entry, text, "DataFile")
        raise EmgzooError(f"{entry.name}: needs the file '{needed}'; put it beside the header")
    stated = entry.beside(_named(entry, text, "DataFile")) or signal
    if stated != signal and stated.read() != signal.read():
        cause = f"its signal could be {stated.name}, which it names, or {signal.name}"
        raise EmgzooError(f"{entry.name}: {cause}; correct its DataFile, or move one of them")
    if markers is None and (named := _named(entry, text, "MarkerFile")):
        warn(entry.name, f"its header names the MarkerFile '{named}', but that is missing", notes)
    files: dict[str, Entry | bytes] = {
        "record.vhdr": _rewritten(text, DataFile="record.eeg", MarkerFile="record.vmrk"),
        "record.eeg": signal,
        "record.vmrk": _rewritten(markers.text() if markers else _NO_MARKERS),
    }

    def check(raw: Any) -> None:
        _check_length(raw, text, signal, entry.name, notes)

    refusals = {"not supported": "MNE does not read its layout; export it as binary, multiplexed"}
    return read_files(entry, files, notes, refusals, check)


READER = mne_reader((".vhdr",), read, _sidecars)
