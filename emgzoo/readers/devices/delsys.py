"""Delsys exports: Trigno Discover and EMGworks. Each column has its own rate and length."""

import re

from emgzoo.errors import EmgzooError
from emgzoo.readers.checks import report_loss
from emgzoo.readers.columns.roles import role_by_name
from emgzoo.readers.columns.sheet import Column, Sheet, known_unit
from emgzoo.readers.containers.text import Document, Row, Table, name_columns, read_table
from emgzoo.readers.reader import TEXT_SUFFIXES, Layout, Reader

_TIME = re.compile(r"X ?\[s\]|.*Time Series", re.IGNORECASE)
_CHANNEL = re.compile(r"\b(EMG|EKG|ACC|GYRO|Analog)\b", re.IGNORECASE)
_HERTZ = re.compile(r"\(?(\d+(?:[.,]\d+)?) ?Hz\)?", re.IGNORECASE)
_LABEL = re.compile(
    r"Label: (.{1,200}?) Sampling frequency: (\S+)(?: Number of points: (\d+))?"
    r"(?:.{0,80}? Unit: (\S+))?",
    re.IGNORECASE,
)
_FRAME_SECONDS = 0.0135


def recognises(document: Document) -> bool:
    text = " ".join(document.preamble).casefold()
    marked = "trigno discover" in text or "sensor mode:" in text or _LABEL.search(text)
    return bool(marked) or any(
        _TIME.match(cell) for row in document.rows_above[-3:] for cell in row
    )


def _hertz(text: str) -> float | None:
    """Old versions round the rate, but a Trigno frame always holds a whole number of samples."""
    found = _HERTZ.search(text)
    if found is None:
        return None
    rate = float(found[1].replace(",", "."))
    exact = round(rate * _FRAME_SECONDS) / _FRAME_SECONDS
    return (exact if abs(exact - rate) < (1 if rate.is_integer() else 0.001) else rate) or None


def _channel_row(rows: list[Row], source: str) -> int:
    def score(number: int) -> tuple[int, int]:
        cells = rows[number]
        return sum(bool(_CHANNEL.search(cell) or _TIME.match(cell)) for cell in cells), number

    best = max(range(len(rows)), key=score, default=None)
    if best is None or not score(best)[0]:
        raise EmgzooError(f"{source}: has no row of Delsys channel names; give --format text")
    return best


def _sensor_row(rows: list[Row]) -> Row:
    """Discover names each sensor over its first column, above a row of modes if there is one."""
    rows = [row for row in rows if row and not row[0].casefold().startswith("sensor mode")]
    return rows[-1] if rows and ":" not in rows[-1][0] else []


def _apply_labels(table: Table, columns: list[Column]) -> None:
    """EMGworks describes each channel in a line of its own."""
    by_name = {column.name.casefold(): column for column in columns}
    shortfalls = {}
    for found in filter(None, map(_LABEL.search, table.dialect.preamble)):
        if column := by_name.get(found[1].casefold()):
            column.unit = known_unit((found[4] or "").strip('",;')) or column.unit
            if column.role == "emg" and int(found[3] or 0) > len(column):
                note = f"the header promises {found[3]} samples, but the file has {len(column)}"
                shortfalls[note] = 1 - len(column) / int(found[3])
    for note, share in shortfalls.items():
        report_loss(table.source, note, share, table.notes)


def read(document: Document) -> Sheet:
    table = read_table(document)
    rows = table.dialect.rows_above
    header = _channel_row(rows, table.source)
    headings = rows[header]
    rates = next((row for row in rows[header + 1 :] if any(map(_HERTZ.fullmatch, row))), [])
    sensors = _sensor_row(rows[:header])
    table.columns = columns = table.columns[: len(headings)]  # a table of markers may follow
    name_columns(columns, [_HERTZ.sub("", heading).strip() for heading in headings])
    time, sensor = None, ""
    for position, (column, heading) in enumerate(zip(columns, headings, strict=False)):
        sensor = "".join(sensors[position : position + 1]) or sensor
        channel = column.name.rpartition(":")[2]
        if _TIME.match(heading):
            time, column.role, column.unit = column, "time", "s"
        else:
            is_emg = re.search(r"\bEMG", channel, re.IGNORECASE) and not re.search(
                r"\b(ACC|GYRO|MAG)", channel, re.IGNORECASE
            )
            role = role_by_name(channel, column.unit)
            column.role = "emg" if is_emg else role if role in ("angles", "force") else "other"
            column.time = time
            column.rate = _hertz(heading) or _hertz("".join(rates[position : position + 1]))
        if column.role == "emg" and re.match("E[KC]G", sensor, re.IGNORECASE):
            table.notes.append(f"'{sensor}' may be a heart sensor; --emg can leave it out")
        if sensor:
            column.name = f"{sensor}: {column.name}"
    _apply_labels(table, columns)
    table.ragged = True
    table.notes.insert(0, "Delsys export")
    return table


READER = Reader(TEXT_SUFFIXES, layouts={"text": Layout(read, recognises)})
