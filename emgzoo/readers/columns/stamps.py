"""A time column as seconds, whether it holds counts, epoch time or the time of day."""

import datetime
import math
import re
import time
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from emgzoo.errors import EmgzooError
from emgzoo.readers.columns.sheet import Column, Sheet, known_unit, words_of
from emgzoo.readers.options import SECONDS_PER, flag

DAY = 86_400.0
CLOCK = re.compile(
    r"(?:(?P<date>\d{1,4}[-/. ]\w{1,9}[-/. ]\d{1,4})(?:, |[T _]) ?)?"
    r"(?:(?P<hour>\d{1,2}):(?=\d\d:))?(?P<minute>\d{1,2}):(?P<second>\d\d)"
    r"(?:[.,:](?P<fraction>\d+))? ?(?P<half>[ap]m)? ?(?P<zone>Z|UTC|[+-]\d\d:?\d\d)?",
    re.IGNORECASE | re.ASCII,
)
# How far a clock may step back, or stray from even spacing, and still count as jitter.
JITTER_SECONDS = 0.05
_EPOCH_YEARS = (9e8, 4.2e9)  # 1998 to 2103

Date = tuple[int, ...]  # the three numbers in ascending order, since their order is unknowable


@dataclass(frozen=True)
class Stamps:
    seconds: np.ndarray  # NaN where a row has no stamp
    clock: str = "elapsed"  # or "day" for the time of day, or "epoch"
    unit: str = "s"
    dates: frozenset[Date] = frozenset()
    may_be_twelve_hour: bool = False


def time_of_day(clock: datetime.time) -> float:
    return 3600 * clock.hour + 60 * clock.minute + clock.second + clock.microsecond / 1e6


def _date(numbers: list[int]) -> Date:
    return tuple(sorted(number % 100 for number in numbers))


def _seconds_of_day(stamp: re.Match[str]) -> float:
    hour = int(stamp["hour"] or 0)
    if stamp["half"]:
        hour = hour % 12 + 12 * (stamp["half"].lower() == "pm")
    seconds = 3600 * hour + 60 * int(stamp["minute"]) + int(stamp["second"])
    if (zone := stamp["zone"]) and zone[0] in "+-":
        seconds -= int(f"{zone[0]}1") * (3600 * int(zone[1:3]) + 60 * int(zone[-2:]))
    return seconds + float(f"0.{stamp['fraction'] or 0}")


def _unwrap(seconds: np.ndarray, periods: tuple[float, ...]) -> None:
    """Undo midnight, and 12:59 followed by 1:00."""
    known = np.flatnonzero(~np.isnan(seconds))
    for period in periods:
        wraps = np.abs(np.diff(seconds[known]) + period) < period / 24
        seconds[known[1:]] += period * np.cumsum(wraps)


def _clock_stamps(column: Column, sheet: Sheet, option: str) -> Stamps:
    assert column.words is not None
    seconds = np.full(len(column), np.nan)
    written: set[str] = set()
    stamp = None
    for row in np.flatnonzero(column.filled).tolist():
        stamp = CLOCK.fullmatch(column.words[row])
        # Two bare fields could be hours and minutes, or minutes and seconds.
        if stamp is None or not (stamp["hour"] or stamp["fraction"]):
            raise _not_a_time(column, sheet, row, option)
        seconds[row] = _seconds_of_day(stamp)
        written.add(stamp["date"] or "")
    assert stamp is not None
    first = seconds[column.filled.argmax()]
    if not stamp["hour"] or (not stamp["date"] and first < 60):
        _unwrap(seconds, () if stamp["hour"] else (3600,))
        return Stamps(seconds)
    twelve_hour = not stamp["half"] and np.nanmin(seconds) >= 3600 and np.nanmax(seconds) < 46_800
    _unwrap(seconds, (DAY, DAY / 2))
    fields = [list(map(int, re.findall(r"\d+", date))) for date in written if not stamp["zone"]]
    dates = frozenset(_date(numbers) for numbers in fields if len(numbers) == 3)
    return Stamps(seconds, "day", dates=dates, may_be_twelve_hour=bool(twelve_hour))


def _not_a_time(column: Column, sheet: Sheet, row: int, option: str) -> EmgzooError:
    cell = (column.words is not None and column.words[row]) or column.values[row]
    return EmgzooError(
        f"{sheet.source}: {sheet.where(row)} has '{cell}' in '{column.name}', which is not a time "
        f"in seconds or as hh:mm:ss; mend it, or set {flag(option)} to another column or 'none'"
    )


def _stated_unit(column: Column) -> str | None:
    units = [column.unit, *map(known_unit, reversed(words_of(column.name)))]
    return next((unit for unit in units if unit in SECONDS_PER), None)


def read_stamps(
    column: Column,
    sheet: Sheet,
    unit: str | None,
    fits: Callable[[np.ndarray], bool],
    option: str = "time",
) -> Stamps:
    """Where nothing states the unit, it is the only one in which the stamps pass `fits`."""
    if column.words is not None and not column.is_numeric:
        return _clock_stamps(column, sheet, option)
    values = column.values.astype(np.float64, copy=False)
    faults = column.filled & ~np.isfinite(values)
    if faults.any() or not column.filled.any():
        raise _not_a_time(column, sheet, int(faults.argmax()), option)
    known = values[~np.isnan(values)] if np.isnan(values).any() else values

    def is_epoch(name: str) -> bool:
        return _EPOCH_YEARS[0] < known[0] * SECONDS_PER[name] < _EPOCH_YEARS[1]

    unit = unit or _stated_unit(column)
    if unit is None:
        units = [name for name in SECONDS_PER if name != "min"]
        fitting = [name for name in units if fits(known * SECONDS_PER[name])]
        # A microcontroller's microseconds since boot can be as large as epoch seconds.
        epochs = [name for name in units if is_epoch(name) and (name in fitting or not fitting)]
        if len(epochs or fitting) != 1:
            raise EmgzooError(
                f"{sheet.source}: the unit of '{column.name}' is unclear (it runs from "
                f"{known[0]:g} to {known[-1]:g} in {len(known)} rows); give "
                f"{flag(f'{option}_unit')}, or --{option.replace('_', '-')} none and the rate"
            )
        (unit,) = epochs or fitting
        sheet.notes.append(f"'{column.name}' taken to be in {unit}")
    if not is_epoch(unit):
        return Stamps(values * SECONDS_PER[unit], unit=unit)
    ends = [min(max(x * SECONDS_PER[unit], 0), _EPOCH_YEARS[1]) for x in (known[0], known[-1])]
    dates = frozenset(_date(list(time.gmtime(math.floor(end))[:3])) for end in ends)
    return Stamps(values * SECONDS_PER[unit], "epoch", unit, dates)


def never_backwards(seconds: np.ndarray, rows: np.ndarray, sheet: Sheet, remedy: str) -> np.ndarray:
    """`seconds` with jitter levelled out. `rows` says where in the sheet each one is."""
    if (seconds[1:] >= seconds[:-1]).all():
        return seconds
    level = np.maximum.accumulate(seconds)
    behind = level - seconds > min(JITTER_SECONDS, (level[-1] - seconds.min()) / 10)
    if behind.any():
        first = int(behind.argmax())
        raise EmgzooError(
            f"{sheet.source}: time goes back by {level[first] - seconds[first]:.3g} s at "
            f"{sheet.where(rows[first])}; sort or split the file{remedy}"
        )
    return level
