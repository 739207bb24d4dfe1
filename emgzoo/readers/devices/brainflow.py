"""Files that BrainFlow's `write_file` and file streamer write. They have no header.

A row is a packet number, the board's channels, other sensors, the time of arrival and a marker.
"""

import numpy as np

from emgzoo.errors import EmgzooError
from emgzoo.readers.containers.text import Document, number, read_table
from emgzoo.readers.reader import TEXT_SUFFIXES, Layout, Reader, Sheet

# Columns in a row -> the EMG channels, and the rates of the boards that have this layout.
_BOARDS = {
    4: (1, (1000,)),  # Callibri
    5: (2, (500,)),  # gForce Dual
    8: (4, (250,)),  # Explore
    11: (8, (500,)),  # gForce Pro
    12: (8, (250,)),  # Explore
    13: (8, (500,)),  # BioListener
    14: (8, (2000,)),  # ANT Neuro EE 410
    15: (4, (200,)),  # Ganglion
    24: (8, (250, 1000)),  # Cyton
    32: (16, (125, 250, 1000)),  # Cyton with Daisy, and the synthetic board
    35: (32, (512,)),  # FreeEEG32
    36: (32, (250,)),  # Explore Plus
    131: (128, (256,)),  # FreeEEG128
}
_GFORCE_PRO = 11
_EPOCH_SECONDS = (1.4e9, 4.2e9)


def recognises(document: Document) -> bool:
    rows = [[number(cell, ".") for cell in line.split("\t")] for line in document.opening[:2]]
    return len(rows) == 2 and all(
        len(row) in _BOARDS
        and None not in row
        and _EPOCH_SECONDS[0] < (row[-2] or 0) < _EPOCH_SECONDS[1]
        and (row[0] or 0) % 1 == 0
        for row in rows
    )


def read(document: Document) -> Sheet:
    table = read_table(document)
    table.check_row_lengths()
    width = table.dialect.width
    if width not in _BOARDS:
        raise EmgzooError(
            f"{table.source}: no BrainFlow board known here has {width} columns; give "
            "--format text, and choose the EMG with --emg"
        )
    count, rates = _BOARDS[width]
    time, marker = table.columns[width - 2 : width]
    with np.errstate(divide="ignore", invalid="ignore"):
        measured = (len(time) - 1) / np.ptp(time.values)
    # Several boards can be set to other rates, which the stamps then show.
    rate = next((float(rate) for rate in rates if abs(measured / rate - 1) < 0.1), None)
    for position, column in enumerate(table.columns):
        column.role, column.rate = "emg" if 1 <= position <= count else "other", rate
    time.name, time.role, time.unit, marker.name = "timestamp", "time", "s", "marker"
    if width == _GFORCE_PRO:
        table.rings = (count,)
    table.stamps_mark_arrival = True
    table.notes.insert(0, "BrainFlow recording")
    return table


READER = Reader(TEXT_SUFFIXES, layouts={"text": Layout(read, recognises)})
