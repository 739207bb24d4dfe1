"""Targets that have their own clock, brought onto the samples of the EMG."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from emgzoo.errors import EmgzooError
from emgzoo.readers.checks import undecided
from emgzoo.readers.columns.roles import change_share, has_word
from emgzoo.readers.columns.rows import own_rows
from emgzoo.readers.columns.sheet import Column, Sheet
from emgzoo.readers.columns.signals import Signal, counted_rows
from emgzoo.readers.columns.spacing import GAP_SECONDS
from emgzoo.readers.columns.stamps import DAY, Stamps, never_backwards, read_stamps, stated_unit
from emgzoo.readers.labels import ids_of, unlabelled_note
from emgzoo.readers.options import SECONDS_PER, ReadOptions, flag

_ROUNDING_SECONDS = 1e-6
_TOGETHER = 0.05  # seconds between the starts of two labels, or two ticks of a clock
_SLOWEST_SENSOR_STEP = 0.5  # seconds
_MOST_CUED_LEVELS = 16


def _show(seconds: float, clock: str) -> str:
    if clock == "elapsed":
        return f"{seconds:.6g} s"
    minutes, second = divmod(int(seconds % DAY), 60)
    return f"{minutes // 60:02}:{minutes % 60:02}:{second:02}" + " UTC" * (clock == "epoch")


def _span(stamps: Stamps) -> tuple[float, float]:
    return float(np.nanmin(stamps.seconds)), float(np.nanmax(stamps.seconds))


def _longest_bridge(stamps: np.ndarray, options: ReadOptions) -> float:
    """The longest step between stamps that does not count as a gap."""
    usual, max_gap = float(np.median(np.diff(stamps))), options.max_gap
    return max(max_gap, 1.01 * usual) if max_gap else max(GAP_SECONDS, 3 * usual)


def _latest(times: np.ndarray, stamps: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The value of the latest row that has begun; NaN before the first."""
    return np.r_[np.nan, values][np.searchsorted(stamps, times + _ROUNDING_SECONDS)]


def between_rows(
    times: np.ndarray, stamps: np.ndarray, values: np.ndarray, options: ReadOptions, sheet: Sheet
) -> np.ndarray:
    """A continuous target at `times`: held if its rows are cues, and otherwise interpolated."""
    stamps, values = stamps[~np.isnan(values)], values[~np.isnan(values)]
    step = np.median(np.diff(stamps)) if len(stamps) > 1 else 0
    are_cues = options.targets_fill is None and step > _SLOWEST_SENSOR_STEP
    if are_cues and len(np.unique(values)) > min(_MOST_CUED_LEVELS, len(values) * 2 / 3):
        readings = {"--targets-fill hold": "for cues", "--targets-fill line": "for measurements"}
        raise undecided(sheet.source, f"targets come every {step:.3g} s", readings)
    sheet.notes += ["the targets are cues, so each is held until the next"] * bool(are_cues)
    if are_cues or options.targets_fill == "hold":
        return _latest(times, stamps, values)
    if len(stamps) < 2:
        return np.full(len(times), np.nan)
    after = np.clip(np.searchsorted(stamps, times), 1, len(stamps) - 1)
    early, late = times - stamps[after - 1], stamps[after] - times
    margin = np.minimum(early, late)
    in_gap = (early + late > _longest_bridge(stamps, options)) & (margin > _ROUNDING_SECONDS)
    is_unknown = in_gap | (margin < -_ROUNDING_SECONDS)
    return np.where(is_unknown, np.nan, np.interp(times, stamps, values))


def _check_shared_stamps(stamps: np.ndarray, values: np.ndarray, sheet: Sheet) -> None:
    """Rows may share a brief tick of the clock, unless several sensors take turns in them."""
    ticks = np.unique(stamps)
    if len(ticks) == 0 or (each := round(len(stamps) / len(ticks))) == 1:
        return
    if len(ticks) > 1 and np.median(np.diff(ticks)) < _TOGETHER:
        near, far = (np.abs(values[lag:] - values[:-lag]).mean() for lag in (1, each))
        if near <= 1.5 * far:
            return
    raise EmgzooError(
        f"{sheet.source}: {each} rows share each stamp; give each moment one row, or "
        f"if they are evenly spaced, give --targets-time none and {flag('targets_rate')}"
    )


@dataclass
class Aligner:
    """Aligns the columns of one sheet, which is the EMG's own or that of the targets file."""

    sheet: Sheet
    signal: Signal
    emg_start: float | None  # time of day, where the EMG's header states it
    options: ReadOptions
    is_second_file: bool

    def __post_init__(self) -> None:
        self._option = "targets_time" if self.is_second_file else "time"
        self.names: dict[int, str] = {}  # of the gestures
        self._placed: dict[Column, tuple[Stamps, float]] = {}

    def _read(self, time: Column, unit: str | None) -> Stamps:
        duration = np.ptp(_span(self.signal.stamps))

        def fits(seconds: float) -> bool:
            return bool(duration / 50 < np.ptp(time.values[time.filled]) * seconds < 20 * duration)

        stamps = read_stamps(time, self.sheet, unit, fits, self._option)
        is_guessed = time.is_numeric and stamps.clock == "elapsed" and not stated_unit(time)
        if unit is None and is_guessed and not (time.values % 1 > 0).any():
            span, steps = np.ptp(_span(stamps)), self.signal.rate * SECONDS_PER[stamps.unit]
            as_samples, as_guessed = np.abs(np.log(span / duration / np.array([steps, 1])))
            if as_samples < min(as_guessed - 0.1, 1):  # it fits the EMG's length better
                raise EmgzooError(
                    f"{self.sheet.source}: '{time.name}' may count the EMG's samples; if so, "
                    f"divide it by the rate, and otherwise give {flag(self._option + '_unit')}"
                )
        return stamps

    def _shift(self, theirs: Stamps, is_event: bool) -> float:
        """What to add to the targets' stamps to put them on the EMG's clock."""
        ours, offset = self.signal.stamps, self.options.offset if self.is_second_file else None
        (first, last), (their_first, their_last) = _span(ours), _span(theirs)
        clocks, shift = {ours.clock, theirs.clock}, 0.0
        if len(clocks) == 2 and ours.clock == "elapsed" and self.emg_start and offset is None:
            shift = first - self.emg_start
            clocks = {"day"}
        if len(clocks) == 2 and "elapsed" in clocks:
            if offset is None:
                raise EmgzooError(
                    f"{self.sheet.source}: only one of the two files tells the time of day; give "
                    f"{flag('offset')}, the seconds from the first EMG sample to the first target"
                )
            return first - their_first + offset
        shift += offset or 0.0
        if "day" in clocks:
            shift += DAY * round((first - their_first - shift) / DAY)
        if offset is None and ours.dates and theirs.dates and not ours.dates & theirs.dates:
            raise EmgzooError(
                f"{self.sheet.source}: its date is not that of the EMG; check that the files "
                f"belong together, or give {flag('offset')} as 0 to go by the time of day"
            )
        twelve_hour = "day" in clocks and (ours.may_be_twelve_hour or theirs.may_be_twelve_hour)
        if not self.is_second_file and theirs.clock == ours.clock == "elapsed" and is_event:
            return shift  # a file's own events share its clock, even if none falls within the EMG
        for extra in (0, -DAY / 2, DAY / 2) if twelve_hour else (0,):
            if their_first + shift + extra < last and their_last + shift + extra >= first:
                if extra:
                    self.sheet.notes.append("one clock counts 12 hours, not 24; shifted to match")
                return shift + extra
        together = first - their_first - shift + (offset or 0.0)
        raise EmgzooError(
            f"{self.sheet.source}: the clocks do not overlap: the EMG runs from "
            f"{_show(first, ours.clock)} to {_show(last, ours.clock)} and the targets from "
            f"{_show(their_first, theirs.clock)} to {_show(their_last, theirs.clock)}; give "
            f"{flag('offset')} in seconds ({together:.3f} would start them together)"
        )

    def _place(self, time: Column) -> tuple[Stamps, float]:
        if time not in self._placed:
            stamps = self._read(time, getattr(self.options, f"{self._option}_unit"))
            self._placed[time] = stamps, self._shift(stamps, time.role == "onset")
        return self._placed[time]

    def _rate(self, column: Column) -> float:
        rate = (self.is_second_file and self.options.targets_rate) or column.rate
        samples = len(self.signal.emg)
        if rate is None and len(column) != samples:
            raise EmgzooError(
                f"{self.sheet.source}: '{column.variable or column.name}' has {len(column)} rows "
                f"for {samples} EMG samples, and no time column; give each sample one row, or if "
                f"they have a rate of their own, give {flag('targets_rate')}"
            )
        return rate or self.signal.rate

    def _stamped_rows(self, column: Column) -> tuple[np.ndarray, np.ndarray]:
        rows = np.arange(own_rows(column, self.sheet) if self.sheet.ragged else len(column))
        if column.time is None:
            column.rate = column.rate or self.options.targets_rate
            offset = (self.is_second_file and self.options.offset) or 0.0
            is_counted = self.is_second_file and self.options.targets_rate
            frames = self._frames(column)[rows] if is_counted else rows
            return rows, self.signal.stamps.seconds[0] + offset + frames / self._rate(column)
        stamps, shift = self._place(column.time)
        rows = rows[~np.isnan(stamps.seconds[rows])]
        return rows, never_backwards(stamps.seconds[rows], rows, self.sheet, "") + shift

    def _stated_ends(self, column: Column) -> np.ndarray | None:
        """From a column of end times or durations, where labels come as intervals."""
        for other in self.sheet.columns:
            belongs = other.time is column.time if column.is_event else len(other) == len(column)
            if column.time and other.role in ("end", "duration") and belongs:
                starts, shift = self._place(column.time)
                unit = other.unit if other.unit in SECONDS_PER else starts.unit
                if other.role == "end":
                    return self._read(other, unit).seconds + shift
                if (other.values > 0).any():  # instants last until the next, as events do
                    return starts.seconds + shift + other.values * SECONDS_PER[unit]
        return None

    def _frames(self, column: Column) -> np.ndarray:
        """The number of each row's frame. A camera's file has no rows for frames without a hand."""
        rows = np.arange(len(column))
        counters = [other.values for other in self.sheet.columns if has_word(other.name, "frames?")]
        if len(counters) == 1 and len(counters[0]) == len(column) > 1:
            steps, first = np.diff(counters[0]), counters[0][0]
            if (steps >= 0).all() and (steps % 1 == 0).all() and np.mean(steps == 1) > 0.3:
                if first > 1 and self.options.offset is None:
                    late = f"--offset {first / self._rate(column):.3f}"
                    readings = {late: "if the EMG began at frame 0", "--offset 0": "if with it"}
                    raise undecided(self.sheet.source, f"begins at frame {first:.0f}", readings)
                return counters[0] - first
        counted = next(counted_rows(self.sheet, len(rows), rows), None)
        return rows + np.cumsum(counted.lost) if counted else rows

    def continuous(self, column: Column, values: np.ndarray) -> np.ndarray:
        rows, stamps = self._stamped_rows(column)
        values, times = values[rows], self.signal.stamps.seconds
        if self.is_second_file:
            _check_shared_stamps(stamps[~np.isnan(values)], values[~np.isnan(values)], self.sheet)
        return between_rows(times, stamps, values, self.options, self.sheet)

    def _over_spans(self, starts: np.ndarray, ends: np.ndarray, labels: np.ndarray) -> np.ndarray:
        """The latest span that has begun and not ended counts. One without a label hides all."""
        is_unwanted = np.zeros(len(labels), bool)
        for label in self.options.unlabelled or ():
            if (is_own := np.isin(labels, ids_of(label, self.names))).any():
                is_unwanted |= is_own
                self.sheet.notes.append(unlabelled_note(label))
        for one, other in pairwise(np.flatnonzero(~is_unwanted & ~np.isnan(labels))):
            is_together = starts[other] - starts[one] < _TOGETHER < ends[one] - starts[other]
            if is_together and labels[one] != labels[other]:
                a, b = (self.names.get(labels[row], f"{labels[row]:g}") for row in (one, other))
                when = starts[one] - self.signal.stamps.seconds[0]
                readings = {f"--unlabelled '{x}'": f"to keep '{y}'" for x, y in ((a, b), (b, a))}
                found = f"'{a}' and '{b}' begin together at {when:g} s, and not as one '{a}+{b}'"
                raise undecided(self.sheet.source, found, readings)
        times = self.signal.stamps.seconds + _ROUNDING_SECONDS
        firsts, stops = np.searchsorted(times, [starts, np.fmax(starts, ends)])
        result = np.full(len(times), np.nan)
        for row in np.lexsort((starts - _TOGETHER * is_unwanted, np.isnan(labels))):
            result[firsts[row] : stops[row]] = labels[row]
        return result

    def labels(self, column: Column, labels: np.ndarray) -> np.ndarray:
        """A list of changes holds each label until the next. A stream of labels can have gaps."""
        (rows, stamps), times = self._stamped_rows(column), self.signal.stamps.seconds
        labels = labels[rows]
        if len(rows) and (ends := self._stated_ends(column)) is not None:
            return self._over_spans(stamps, ends[rows], labels)
        held = _latest(times, stamps, labels)
        if len(rows) > 1 and change_share(labels) < 0.5:
            steps = np.diff(stamps, append=np.inf)
            is_last = steps > _longest_bridge(stamps, self.options)
            ends = np.where(is_last, stamps + np.median(steps[:-1]), np.inf)
            held[times + _ROUNDING_SECONDS >= _latest(times, stamps, ends)] = np.nan
        return held
