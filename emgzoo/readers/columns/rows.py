"""The rows of a sheet that have a number for every chosen column."""

import numpy as np

from emgzoo.errors import EmgzooError
from emgzoo.readers.checks import report_loss
from emgzoo.readers.columns.sheet import Column, Sheet
from emgzoo.readers.options import ReadOptions, flag

_MOST_UNFINISHED_ROWS = 10


def numbers_only(column: Column, sheet: Sheet) -> np.ndarray:
    if column.words is not None and (column.words != "").any():
        row = int((column.words != "").argmax())
        raise EmgzooError(
            f"{sheet.source}: {sheet.where(row)} has {column.words[row][:40]!r} in "
            f"'{column.name}', which is not a number; mend it, check {flag('decimal')}, "
            "or choose other columns"
        )
    return column.values


def own_rows(column: Column, sheet: Sheet) -> int:
    """The column's length without the empty or zero cells that pad it to that of a longer one."""
    filled = column.filled
    if sheet.ragged and column.time is not None and column.time.words is None:
        filled = filled & np.r_[True, np.nan_to_num(column.time.values[1:]) != 0]
    return len(filled) - int(filled[::-1].argmax())


def side_by_side(arrays: list[np.ndarray]) -> np.ndarray:
    """(rows, columns). Evenly spaced columns that make up most of one matrix are not copied."""
    first, base = arrays[0], arrays[0].base
    if isinstance(base, np.ndarray) and base.flags.writeable:
        layouts = {(id(a.base), a.strides, a.shape, a.dtype) for a in arrays}
        steps = set(np.diff([array.ctypes.data for array in arrays]).tolist())
        is_most = 2 * len(arrays) * first.nbytes >= base.nbytes
        if is_most and len(layouts) == len(steps) == 1 and min(steps) > 0:
            shape, strides = (len(first), len(arrays)), (*first.strides, *steps)
            return np.lib.stride_tricks.as_strided(first, shape, strides)
    return np.column_stack(arrays)


def _missing_value(columns: list[Column], finite: np.ndarray, sheet: Sheet) -> EmgzooError:
    row = int(finite.all(axis=1).argmin())
    position = int(finite[row].argmin())
    name, left = columns[position].name, len(finite) - row
    if left > _MOST_UNFINISHED_ROWS and not finite[row:, position].any():
        whole = [sheet.columns.index(c) for c, ok in zip(columns, finite[-1], strict=True) if ok]
        return EmgzooError(
            f"{sheet.source}: '{name}' ends early, at {sheet.where(row)} with {left} rows to go, "
            f"as a sensor of another rate does; leave it out with --emg {' '.join(map(str, whole))}"
        )
    return EmgzooError(
        f"{sheet.source}: '{name}' is empty, NaN or infinite at {sheet.where(row)}; give "
        f"{flag('max_gap')} to bridge such rows, or leave the column out with --emg"
    )


def complete_rows(
    columns: list[Column], sheet: Sheet, options: ReadOptions
) -> tuple[np.ndarray, np.ndarray]:
    """The matrix of the rows that have a value for every channel, and their numbers."""
    lengths = [own_rows(column, sheet) for column in columns]
    count = min(lengths) if sheet.ragged else max(lengths)
    shortest = columns[int(np.argmin(lengths))].name
    emg = side_by_side([numbers_only(column, sheet)[:count] for column in columns])
    complete = np.isfinite(emg).all(axis=1)
    if not complete.all() and (options.max_gap is None or complete.sum() < 2):
        raise _missing_value(columns, np.isfinite(emg), sheet)
    if cut := max(lengths) - min(lengths):
        message = f"'{shortest}' ends early, so the last {cut} rows are cut; --emg can leave it out"
        report_loss(sheet.source, message, cut / max(lengths), sheet.notes)
    if complete.all():
        return emg, np.arange(count)
    if holes := np.count_nonzero(~complete[: min(lengths)]):
        message = f"{holes} rows with missing EMG treated as gaps"
        report_loss(sheet.source, message, holes / count, sheet.notes)
    return emg[complete], np.flatnonzero(complete)
