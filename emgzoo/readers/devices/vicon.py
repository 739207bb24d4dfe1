"""Vicon Nexus exports. Each section has a title, its rate, and rows of devices, names and units."""

import re
from dataclasses import replace

from emgzoo.errors import EmgzooError
from emgzoo.readers.checks import damaged
from emgzoo.readers.columns.evidence import judge_motion_capture
from emgzoo.readers.columns.picking import listing
from emgzoo.readers.columns.sheet import Sheet, unit_in
from emgzoo.readers.containers.text import Document, cells_of, name_columns, number, read_table
from emgzoo.readers.reader import TEXT_SUFFIXES, Layout, Reader

_TITLES = "Devices|Trajectories|Model Outputs|Joints|Segments|Events|Gait Cycle Parameters"
_OPENER = rf'[" ]*({_TITLES})[",;\t ]*\r?\n'
_FRAMES = re.compile(r'[" ]*Frame[",;\t ]+Sub Frame', re.IGNORECASE)


def recognises(document: Document) -> bool:
    lines = document.opening
    titled = any(re.match(_OPENER, f"{line}\n") for line in lines[:5])
    return titled and any(map(_FRAMES.match, lines))


def _title(section: Document) -> str:
    return section.opening[0].strip('",;\t ')


def _section(section: Document) -> Sheet:
    lines = [line for line in section.opening[:12] if line.strip('",;\t ')]
    frames = next((i for i, line in enumerate(lines) if _FRAMES.match(line)), 0)
    if not 3 <= frames < len(lines) - 1:
        raise damaged(section.source, f"its section '{_title(section)}' has no header")
    table = read_table(section)
    rates, *_, devices, names, units = (
        cells_of(line, table.dialect.separator) for line in lines[1 : frames + 2]
    )
    table.check_header_ends(re.escape(lines[frames + 1]) + "|" + re.escape(lines[frames]))
    rate = number(rates[0].replace(",", "."), ".") if rates else None
    if not rate or not rate > 0:
        raise damaged(section.source, f"its section '{_title(section)}' states no rate")
    table.check_row_lengths(len(names))
    columns, device = table.columns, ""
    name_columns(columns, names)
    for position, column in enumerate(columns):
        device = "".join(devices[position : position + 1]) or device
        column.unit = unit_in("".join(units[position : position + 1]))
        column.rate, column.group = rate, (device,)
    judge_motion_capture(columns)
    for column in columns:
        if names.count(column.name) > 1 and column.group[0]:
            column.name = f"{column.group[0]}: {column.name}"
    for counter in columns[:2]:
        counter.role = "other"
    return replace(table, evenly_sampled=True)


def read(document: Document) -> Sheet:
    """The sections of analog devices; or the model's angles, if the file has no such section."""
    sections = document.sections(_OPENER.encode())
    for title in ("Devices", "Model Outputs", "Joints"):
        if wanted := [section for section in sections if _title(section) == title]:
            break
    else:
        raise EmgzooError(f"{document.source}: has no section of devices; export the EMG device")
    sheet, *others = map(_section, wanted)
    sheet.columns += [column for other in others for column in other.columns]
    sheet.notes.insert(0, "Vicon export")
    if passed := [_title(section) for section in sections if _title(section) != title]:
        sheet.notes.append(f"passed over the sections {listing(passed)}")
    return sheet


READER = Reader(TEXT_SUFFIXES, layouts={"text": Layout(read, recognises)})
