"""Rows that hold several samples of every channel, one sample after another."""

from dataclasses import replace
from typing import Any

import numpy as np

from emgzoo.errors import EmgzooError
from emgzoo.readers.checks import warn
from emgzoo.readers.columns.sheet import Sheet
from emgzoo.readers.options import ReadOptions, flag
from emgzoo.recording.arrays import ARRAYS

_FEWEST_SAMPLES, _FEWEST_CHANNELS = 4, 4
_ROWS_COMPARED = 20_000


def at_the_rate_of_rows(sheet: Sheet, options: ReadOptions) -> ReadOptions:
    """A stated rate counts samples, but the sheet is first read as one value for each row."""
    count = options.samples_per_row or 1
    for column in sheet.columns:
        column.rate = column.rate and column.rate / count
    return replace(options, rate=options.rate and options.rate / count)


def unfolded(fields: dict[str, Any], count: int, sheet: Sheet) -> dict[str, Any]:
    """The fields of a Recording, with `count` samples for each row."""
    rows, width = fields["emg"].shape
    if width % count:
        raise EmgzooError(
            f"{sheet.source}: {width} EMG columns are not {count} samples of some channels; "
            f"correct {flag('samples_per_row')}, or choose the columns with --emg"
        )
    rate, names = fields["rate"] * count, fields["channel_names"]
    sheet.notes[:] = [note for note in sheet.notes if not note.startswith("rate ")]
    sheet.notes.append(f"each row unfolded into {count} samples, at {rate:g} Hz")
    targets = {name: np.repeat(fields[name], count, 0) for name in ARRAYS[1:] if name in fields}
    emg = fields["emg"].reshape(rows * count, -1)
    return (
        fields
        | targets
        | {"emg": emg, "rate": rate, "channel_names": names and names[: emg.shape[1]]}
    )


def warn_if_packed(emg: np.ndarray, sheet: Sheet) -> None:
    """Such rows give themselves away: the sizes of their columns repeat."""
    width = emg.shape[1]
    if width < _FEWEST_SAMPLES * _FEWEST_CHANNELS or len(emg) < 100:
        return
    sizes = np.log(emg[:_ROWS_COMPARED].std(axis=0) + 1e-30)
    for channels in range(_FEWEST_CHANNELS, width // _FEWEST_SAMPLES + 1):
        if width % channels == 0 and sizes.reshape(-1, channels).std(0).mean() < sizes.std() / 8:
            message = (
                f"its {width} columns look like {width // channels} samples of {channels} "
                f"channels; set {flag('samples_per_row')} to {width // channels}, or to 1 if not"
            )
            warn(sheet.source, message, sheet.notes)
            return
