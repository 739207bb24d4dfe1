"""The chosen EMG columns as one evenly sampled matrix in one unit."""

from collections import defaultdict
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np

from emgzoo.errors import EmgzooError
from emgzoo.readers.checks import check_channels, check_values, report_loss, settle_rate, warn
from emgzoo.readers.columns.arrivals import is_borne_out
from emgzoo.readers.columns.counter import Counted, lost_by_counter
from emgzoo.readers.columns.sheet import Column, Evidence, Sheet
from emgzoo.readers.columns.spacing import Spacing, by_numbers, even_out
from emgzoo.readers.columns.stamps import Stamps, never_backwards, read_stamps
from emgzoo.readers.options import ReadOptions, flag
from emgzoo.recording.naming import VOLTS_PER

_PLAUSIBLE_RATES = (15.0, 14_000.0)
_ROWS_TO_JUDGE_BY = 100_000
_ROWS_TO_COUNT = 5000
_MOST_UNFINISHED_ROWS = 10


@dataclass(frozen=True)
class Signal:
    emg: np.ndarray  # (samples, channels)
    rate: float
    stamps: Stamps  # of the samples
    rows: np.ndarray | None  # the sheet's row for each sample; None once channels are resampled
    in_gap: np.ndarray  # (samples,) bool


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


def _resample(emg: np.ndarray, ratio: float, source: str) -> np.ndarray:
    from scipy.signal import resample_poly

    check_values(emg.size * ratio, source)
    fraction = Fraction(ratio).limit_denominator(20_000)
    if not 1e-3 < fraction < 1e3:
        raise EmgzooError(f"{source}: its rates differ a thousandfold; choose with {flag('emg')}")
    # Taking the offset out keeps it from ringing through the filter.
    return resample_poly(emg, fraction.numerator, fraction.denominator, padtype="mean")


def _side_by_side(arrays: list[np.ndarray]) -> np.ndarray:
    """(rows, columns). Neighbouring rows that make up most of one matrix are not copied."""
    base = arrays[0].base
    if isinstance(base, np.ndarray) and base.ndim == 2 and base.flags.c_contiguous:
        alike = all(a.base is base and a.strides == base.strides[1:] for a in arrays)
        if alike and base.flags.writeable and 2 * len(arrays) >= len(base):
            offsets = np.array([array.ctypes.data for array in arrays]) - base.ctypes.data
            first, start = divmod(offsets[0] // base.itemsize, base.shape[1])
            if (np.diff(offsets) == base.strides[0]).all():
                return base[first : first + len(arrays), start : start + len(arrays[0])].T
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


def _complete_rows(
    columns: list[Column], sheet: Sheet, options: ReadOptions
) -> tuple[np.ndarray, np.ndarray]:
    """The matrix of the rows that have a value for every channel, and their numbers."""
    lengths = [own_rows(column, sheet) for column in columns]
    count = min(lengths) if sheet.ragged else max(lengths)
    shortest = columns[int(np.argmin(lengths))].name
    emg = _side_by_side([numbers_only(column, sheet)[:count] for column in columns])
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


def _usual_step(seconds: np.ndarray) -> float:
    """The mean step outside pauses. Rows of one packet share a stamp, or nearly."""
    steps = np.diff(seconds)
    rises, lag = steps[steps > 0], max(1, len(steps) // 4)
    if not len(rises):
        return 0.0
    pace = np.median(seconds[lag:] - seconds[:-lag]) / lag
    if np.median(rises) < pace / 20:
        return float(pace)
    return float(steps[(steps >= 0) & (steps <= 20 * np.median(rises))].mean())


def _stamps(time: Column, rate: float | None, sheet: Sheet, options: ReadOptions) -> Stamps | None:
    """None where the column only counts samples, or stands still, and the rate is known."""
    known = time.values[np.isfinite(time.values)].astype(np.float64, copy=False)
    steps = np.diff(known)
    counts_rows = len(steps) > 0 and bool((steps == 1).all()) and known[0] < 9e8
    stands_still = not steps.any()
    del known, steps

    def fits(seconds: np.ndarray) -> bool:
        usual = _usual_step(seconds[:_ROWS_TO_JUDGE_BY])
        low, high = (rate / 30, rate * 30) if rate else _PLAUSIBLE_RATES
        return bool(usual and low <= 1 / usual <= high and (rate or not counts_rows))

    has_unit = options.time_unit or time.unit
    if (
        rate
        and time.is_numeric
        and not has_unit
        and (stands_still or (counts_rows and rate != 1000))
    ):
        sheet.notes.append(f"'{time.name}' does not measure time")
        return None
    return read_stamps(time, sheet, options.time_unit, fits)


def _counted(
    sheet: Sheet, length: int, rows: np.ndarray, seconds: np.ndarray | None
) -> Counted | None:
    for column in sheet.columns:
        is_spare = column.role == "other" and len(column) == length
        if is_spare and np.isin(np.diff(column.values[:_ROWS_TO_COUNT]), (1, 2)).mean() > 0.5:
            counted = lost_by_counter(column.values[rows].astype(np.float64))
            if counted and (seconds is None or is_borne_out(counted, seconds)):
                return counted
    return None


def _report_measured_rate(rate: float, time: Column, sheet: Sheet) -> None:
    message = f"rate {rate:g} Hz, from '{time.name}'"
    # Whole numbers that rise may as well count frames or packets.
    if time.evidence == Evidence.VALUES and time.named and not (time.values % 1).any():
        remedy = f"confirm it with {flag('time')}, or give --time none and --rate"
        warn(sheet.source, f"{message}, which is not named as a time; {remedy}", sheet.notes)
    else:
        sheet.notes.append(message)


def _without_stamps(
    columns: list[Column], rows: np.ndarray, rate: float, sheet: Sheet, options: ReadOptions
) -> Spacing:
    """The rows are the clock, with the samples put in that a device's counter shows to be lost."""
    slots = rows
    if counted := _counted(sheet, len(columns[0]), rows, None):
        lost = int(counted.lost.sum())
        if counted.cycle < np.inf:
            slots = np.arange(len(rows)) + np.cumsum(counted.lost)
        elif lost > rows[-1] - rows[0] + 1 - len(rows):
            message = f"a counter skips {lost} rows, and the rest are joined end to end"
            report_loss(sheet.source, message, lost / (lost + len(rows)), sheet.notes)
    return by_numbers(slots, rate, options.max_gap, len(columns), sheet)


def _one_clock(
    columns: list[Column], rate: float | None, sheet: Sheet, options: ReadOptions
) -> Signal:
    """Columns that share their time column and rate."""
    emg, rows = _complete_rows(columns, sheet, options)
    time = columns[0].time
    stamps = _stamps(time, rate, sheet, options) if time else None
    seconds = None
    if time and stamps:
        stamped = ~np.isnan(stamps.seconds[rows])
        if not stamped.all():
            raise EmgzooError(
                f"{sheet.source}: '{time.name}' is empty at {sheet.where(rows[stamped.argmin()])}; "
                f"mend it, or give --time none and {flag('rate')}"
            )
        remedy = f", or give --time none and {flag('rate')}"
        seconds = never_backwards(stamps.seconds[rows], rows, sheet, remedy)
    if seconds is not None and seconds[-1] > seconds[0]:
        counted = _counted(sheet, len(columns[0]), rows, seconds)
        spacing = even_out(seconds, rate, options.max_gap, len(columns), sheet, counted)
        if rate is None and time:
            _report_measured_rate(spacing.rate, time, sheet)
    elif rate is None:
        raise EmgzooError(
            f"{sheet.source}: states no sampling rate and has no usable time column; "
            f"give {flag('rate')}"
        )
    else:
        spacing = _without_stamps(columns, rows, rate, sheet, options)
        if seconds is not None:
            spacing = replace(spacing, times=spacing.times + seconds[0])
    if spacing.rows is not None:
        emg, rows = emg[spacing.rows], rows[spacing.rows]
    in_gap = np.zeros(len(emg), bool) if spacing.in_gap is None else spacing.in_gap
    if spacing.decimation > 1:
        emg = _resample(emg, 1 / spacing.decimation, sheet.source)
    kept = slice(None, None, spacing.decimation)
    stamps = replace(stamps or Stamps(rows), seconds=spacing.times[kept])
    return Signal(emg, spacing.rate, stamps, rows[kept], in_gap[kept])


def _merge(parts: list[Signal], rate: float, sheet: Sheet) -> Signal:
    """Channels with different clocks, at one rate over the span that they all cover."""
    start = max(part.stamps.seconds[0] for part in parts)
    matrices = []
    for part in parts:
        emg = part.emg[round((start - part.stamps.seconds[0]) * part.rate) :]
        if len(emg) < 2:
            raise EmgzooError(
                f"{sheet.source}: its channels do not overlap in time; choose with {flag('emg')}"
            )
        same = abs(part.rate / rate - 1) < 1e-5
        matrices.append(emg if same else _resample(emg, rate / part.rate, sheet.source))
    samples, longest = min(map(len, matrices)), max(map(len, matrices))
    if longest > samples + 2:
        message = f"channels end at different times; all after {samples / rate:.4g} s is cut"
        report_loss(sheet.source, message, 1 - samples / longest, sheet.notes)
    times = start + np.arange(samples) / rate
    in_gap = np.zeros(samples, bool)
    for part in parts:
        if part.in_gap.any():
            in_gap |= np.interp(times, part.stamps.seconds, part.in_gap) > 0
    emg = np.hstack([matrix[:samples] for matrix in matrices])
    return Signal(emg, rate, replace(parts[0].stamps, seconds=times), None, in_gap)


def _several_clocks(groups: list[list[Column]], sheet: Sheet, options: ReadOptions) -> Signal:
    parts = []
    for group in groups:
        known = group[0].rate or group[0].time
        parts.append(_one_clock(group, group[0].rate if known else options.rate, sheet, options))
    sheet.notes[:] = [note for note in sheet.notes if not note.startswith("rate ")]
    rates = sorted({float(f"{part.rate:.5g}") for part in parts})
    rate = max(part.rate for part in parts)
    if len(rates) == 1:
        rate = settle_rate(rate, "the file", options, sheet.source, sheet.notes)
        return replace(_merge(parts, parts[0].rate, sheet), rate=rate)
    rate = options.rate or rate
    sheet.notes.append(
        f"EMG channels run at {' and '.join(f'{each:g}' for each in rates)} Hz; resampled to "
        f"{rate:g} Hz with a polyphase filter (--rate picks another, --emg picks channels)"
    )
    return _merge(parts, rate, sheet)


def build_signal(columns: list[Column], sheet: Sheet, options: ReadOptions) -> Signal:
    check_channels(len(columns), sheet.source, len(columns[0]))
    by_clock: dict[tuple[object, ...], list[Column]] = defaultdict(list)
    for column in columns:
        by_clock[column.time, column.rate, len(column)].append(column)
    groups = list(by_clock.values())
    if len(groups) == 1:
        rate = options.rate
        if columns[0].rate:
            rate = settle_rate(columns[0].rate, "the file", options, sheet.source, sheet.notes)
        elif rate:
            sheet.notes.append(f"rate {rate:g} Hz, as given")
        return _one_clock(columns, rate, sheet, options)
    if len({(column.time, column.rate) for column in columns}) < len(groups):
        raise EmgzooError(
            f"{sheet.source}: the EMG candidates differ in length, as '{groups[0][0].name}' and "
            f"'{groups[1][0].name}' do; choose with {flag('emg')}"
        )
    signal = _several_clocks(groups, sheet, options)
    grouped = [column for group in groups for column in group]
    order = [grouped.index(column) for column in columns]
    return replace(signal, emg=np.ascontiguousarray(signal.emg[:, order]))


def in_one_unit(emg: np.ndarray, columns: list[Column], sheet: Sheet) -> str | None:
    """Scale channels in place to the unit of the first, and return it."""
    units = [c.unit or (sheet.unit if sheet.unit in VOLTS_PER else None) for c in columns]
    if len(set(units)) == 1:
        return units[0]
    if not set(units) <= set(VOLTS_PER):
        odd = [column for column, unit in zip(columns, units, strict=True) if unit != units[0]]
        message = (
            f"the unit of '{odd[0].name}' is not that of '{columns[0].name}', and cannot be "
            f"converted; check that both are EMG, or choose with {flag('emg')}"
        )
        warn(sheet.source, message, sheet.notes)
        return None
    volts = np.array([VOLTS_PER[str(unit)] for unit in units])
    emg *= volts / volts[0]
    sheet.notes.append(f"all EMG converted to {units[0]}")
    return units[0]
