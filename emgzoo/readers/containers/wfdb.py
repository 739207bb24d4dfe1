"""WFDB records: a text header and the signal files that it names, through the wfdb package."""

import re
import tempfile
from pathlib import Path

from emgzoo.errors import EmgzooError, import_extra
from emgzoo.readers.checks import check_columns, check_values, damaged, reporting_damage
from emgzoo.readers.columns.sheet import Sheet, channel
from emgzoo.readers.columns.stamps import time_of_day
from emgzoo.readers.reader import Entry, Reader

_PLAIN_NAME = re.compile(r"\w[\w.-]*", re.ASCII)
_MOST_SAMPLES_PER_BYTE = 1000  # FLAC packs silence tightly


def _header_lines(header: Entry) -> list[str]:
    lines = map(str.strip, header.text().split("\n"))
    return [line for line in lines if line and not line.startswith("#")]


def _signal_names(lines: list[str]) -> list[str]:
    return list(dict.fromkeys(line.split()[0] for line in lines[1:]))


def signal_files(header: Entry) -> tuple[Entry, ...]:
    """The files beside a header that it names. A broken header is left for `read` to report."""
    try:
        names = _signal_names(_header_lines(header))
    except EmgzooError:
        return ()
    return tuple(filter(None, map(header.beside, filter(_PLAIN_NAME.fullmatch, names))))


def _copy_record(entry: Entry, folder: Path) -> int:
    """wfdb opens files by name, even URLs, so it sees only checked copies. Returns their size."""
    lines = _header_lines(entry)
    if len(lines) < 2:
        raise damaged(entry.name, "its header names no signals")
    if "/" in lines[0].split()[0]:
        raise EmgzooError(f"{entry.name}: is a record of several segments; name one segment's .hea")
    check_columns(len(lines) - 1, entry.name)
    size = 0
    for name in _signal_names(lines):
        signal = entry.beside(name) if _PLAIN_NAME.fullmatch(name) else None
        if signal is None:
            raise EmgzooError(f"{entry.name}: needs the file '{name}'; put it beside the header")
        size += (folder / name).write_bytes(signal.read())
    # wfdb drops what is not ASCII, which would turn microvolts into volts.
    text = re.sub("[µμ]", "u", "\n".join(lines))
    (folder / "record.hea").write_text(text + "\n", encoding="ascii", errors="ignore")
    return size


def read(entry: Entry) -> Sheet:
    wfdb = import_extra("wfdb", "formats")
    with tempfile.TemporaryDirectory() as folder, reporting_damage(entry.name):
        size = _copy_record(entry, Path(folder))
        header = wfdb.rdheader(f"{folder}/record")
        frames = (header.sig_len or size) + max(skew or 0 for skew in header.skew)
        values = frames * sum(header.samps_per_frame) if header.sig_len else frames
        check_values(values, entry.name)
        is_flac = any(len(code) == 3 and code.startswith("5") for code in header.fmt)
        if values > size * (_MOST_SAMPLES_PER_BYTE if is_flac else 1):
            raise damaged(entry.name, f"its header promises {values} values in {size} bytes")
        record = wfdb.rdrecord(f"{folder}/record", smooth_frames=False)
        signals = zip(
            record.sig_name, record.e_p_signal, record.units, record.samps_per_frame, strict=True
        )
        columns = [
            channel(name or f"signal {i}", samples, unit, record.fs * per_frame, named=bool(name))
            for i, (name, samples, unit, per_frame) in enumerate(signals)
        ]
    start = record.base_time and time_of_day(record.base_time)
    return Sheet(entry.name, columns, ["WFDB record"], start=start, evenly_sampled=True)


READER = Reader((".hea",), load=read, companions=signal_files)
