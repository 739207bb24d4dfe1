"""From the stamps of EMG rows to evenly spaced samples.

Every row is a sample, however its stamp jitters or bunches up with others. The stamps tell the
rate, and where samples were lost: after a loss, every later row is late by the same time.
"""

import math
from dataclasses import dataclass, replace

import numpy as np

from emgzoo.errors import EmgzooError
from emgzoo.readers.checks import check_values, undecided
from emgzoo.readers.columns.counter import Counted, unseen_by_counter
from emgzoo.readers.columns.sheet import Sheet
from emgzoo.readers.options import ReadOptions, flag

GAP_SECONDS = 0.25  # the longest that is bridged by default
SETTLING_SECONDS = 1.0  # a link that stalled has caught up within this time
_AROUND = (-SETTLING_SECONDS, SETTLING_SECONDS)
_RATE_TOLERANCE = 0.02
_WORST_RATE = 0.2  # a cheap clock, or a link that drops packets, is off by less
_MOST_WANDER = 0.15  # the standard deviation of the pace, as a share of it
_PAUSE_STEPS = 10
_CROWDED = 0.35  # of the usual step: rows this close together came in one packet
_LONGEST_PACKET = 0.5  # seconds from its first stamp to its last
_MOST_FILLED_PER_ROW = 20
_MOST_FITTED_STAMPS = 100_000


@dataclass(frozen=True)
class Spacing:
    rate: float
    times: np.ndarray  # (samples,) on the clock of the stamps
    rows: np.ndarray | None  # (samples,) the row that each is taken from, unless its own
    in_gap: np.ndarray  # (samples,) bool


@dataclass(frozen=True)
class _Marks:
    """The rows whose stamps can be believed: all, or one of each packet."""

    rows: np.ndarray
    in_packets: bool
    is_arrival: bool = False  # the last row of each packet, and not the first of each tick
    skip: float = 0  # where they are steady: a step this many times the usual one hides a loss


def _is_crowded(steps: np.ndarray) -> np.ndarray:
    """Which steps lie within a packet. The rows between two long pauses are a trial, and none."""
    running = np.where(steps > SETTLING_SECONDS, 0, steps)
    are_trials = running.sum() > _LONGEST_PACKET * np.count_nonzero(steps > SETTLING_SECONDS)
    times = np.r_[0, np.cumsum(running if are_trials else steps)]
    lag = max(1, min(len(times) // 4, 2048))
    return steps <= _CROWDED * np.median(times[lag:] - times[:-lag]) / lag


def _marks(stamps: np.ndarray, are_arrivals: bool, stated: float | None) -> _Marks:
    crowded = _is_crowded(steps := np.diff(stamps))
    longest = np.diff(np.flatnonzero(np.r_[True, ~crowded, True])).max()
    in_packets = bool(crowded.mean() > 0.15 or longest > 5)
    if are_arrivals or (in_packets and steps[crowded].any()):
        return _Marks(np.flatnonzero(~crowded), in_packets=True, is_arrival=True)
    rows = np.flatnonzero(~crowded) + 1 if in_packets else np.arange(len(stamps))
    if len(rows) < 3:
        return _Marks(rows, in_packets)
    paces = np.diff(stamps[rows]) / np.diff(rows)
    paces /= (usual := np.median(paces))
    # Steps that are multiples of a stated one are steady, however many of them skip.
    steady = paces.round() if stated and abs(stated * usual - 1) < _RATE_TOLERANCE else 1
    if np.mean(np.abs(paces - steady) < 0.2) < 0.9 or paces.min() <= 0.5:
        return _Marks(rows, in_packets)
    # Lost samples leave whole steps, and a loop that was slow for once does not.
    skips = paces[(paces > 1.5) & (paces <= _PAUSE_STEPS)]
    are_samples = len(skips) and np.median(np.abs(skips - skips.round())) < 0.15
    # Rounded stamps skip too, but never stray further than that between one pause and the next.
    unbroken = max(np.split(rows, np.flatnonzero(paces > _PAUSE_STEPS) + 1), key=len)[1:]
    if are_samples and len(skips) > 3:
        step, stray = _fit_line(unbroken, stamps[unbroken])
        are_samples = stray > 0.6 * step
    return _Marks(rows, in_packets, skip=1.5 if are_samples else _PAUSE_STEPS)


def _fit_line(slots: np.ndarray, stamps: np.ndarray) -> tuple[float, float]:
    """The step of the best even spacing, and the furthest that a stamp strays from it."""
    x, y = slots - slots.mean(), stamps - stamps[0]
    step = float(x @ y / (x @ x))
    return step, float(np.abs(y - y.mean() - step * x).max())


def _lost_samples(times: np.ndarray, slots: np.ndarray, marks: _Marks) -> np.ndarray:
    """After each mark but the last."""
    waits, advances = np.diff(times), np.diff(slots)
    pause = max(3 * float(np.median(waits)), GAP_SECONDS if marks.in_packets else 0.1)
    skipping = (marks.skip or math.inf) * advances * np.median(waits / advances)
    paused = waits > np.fmin(pause, skipping)
    for _ in range(2):  # the step is known better once the stalls are told from the losses
        step = waits[~paused].sum() / advances[~paused].sum()
        lateness, since = times - slots * step, 0
        delays = np.diff(lateness)
        for i in np.flatnonzero(paused) if marks.in_packets and not marks.skip else ():
            # A loss leaves even the promptest packets after it later than those before.
            first, stop = np.searchsorted(times, times[[i, i + 1]] + _AROUND)
            delays[i] = lateness[i + 1 : stop].min() - lateness[max(first, since) : i + 1].min()
            paused[i] = delays[i] > pause / 2
            since = int(i) + 1 if paused[i] else since
    return np.where(paused, delays / step, 0).clip(0)


def _plainest(rate: float, uncertainty: float) -> float:
    """2048, not 2047.9993, where the stamps cannot tell them apart."""
    rounded = (round(rate, digits) for digits in range(5))
    return next((r for r in rounded if r and abs(r - rate) <= rate * (uncertainty + 1e-9)), rate)


def by_numbers(slots: np.ndarray, rate: float, options: ReadOptions, sheet: Sheet) -> Spacing:
    """Given the number of each row's sample, which skips those that were lost."""
    if (count := slots[-1] - slots[0] + 1) > _MOST_FILLED_PER_ROW * len(slots):
        raise EmgzooError(
            f"{sheet.source}: {len(slots)} rows cannot fill {count / rate:.6g} s; split the file, "
            f"or give --time none and {flag('rate')}, and delete any counter of rows"
        )
    check_values(count, sheet.source)
    samples = np.arange(slots[0], slots[-1] + 1)
    if count == len(slots):
        return Spacing(rate, samples / rate, None, np.zeros(len(slots), bool))
    # The nearest row keeps raw EMG's amplitude, as interpolation would not.
    rows = np.searchsorted((slots[1:] + slots[:-1]) / 2, samples, "right")
    after = np.searchsorted(slots, samples)
    is_long = slots[after] - slots[after - 1] > (options.max_gap or GAP_SECONDS) * rate
    return Spacing(rate, samples / rate, rows, is_long & (slots[after] != samples))


def _numbered(stamps: np.ndarray, marks: _Marks, counted: Counted | None) -> np.ndarray:
    """The number of each row's sample."""
    slots = np.arange(len(stamps)) + (np.cumsum(counted.lost) if counted else 0)
    missing, lost = _lost_samples(stamps[marks.rows], slots[marks.rows], marks), 0 * slots
    if counted:
        missing[missing > 0] = [unseen_by_counter(n, counted.cycle) for n in missing[missing > 0]]
    lost[marks.rows[:-1] + 1 if marks.is_arrival else marks.rows[1:]] = missing.round()
    return slots + np.cumsum(lost)


def _when_taken(stamps: np.ndarray, slots: np.ndarray, marks: _Marks, step: float) -> np.ndarray:
    """The time of each sample: its stamp, without the jitter or the delay of its packet."""
    from scipy.ndimage import minimum_filter1d, uniform_filter1d

    smooth = minimum_filter1d if marks.is_arrival else uniform_filter1d
    seconds = 2 * SETTLING_SECONDS if marks.is_arrival else GAP_SECONDS
    size = round(len(marks.rows) * min(1, seconds / np.ptp(stamps))) | 1
    lateness = smooth((stamps - step * slots)[marks.rows], size)
    samples = np.arange(slots[-1] + 1)
    return np.maximum.accumulate(np.interp(samples, slots[marks.rows], lateness) + step * samples)


def _paces(times: np.ndarray) -> np.ndarray:
    """Samples a second, in stretches of about 5 s."""
    count = min(max(4, round((times[-1] - times[0]) / 5)), len(times) - 1)
    ends = np.linspace(0, len(times) - 1, count + 1).astype(int)
    return np.diff(ends) / np.diff(times[ends]).clip(1e-9)


def even_out(
    stamps: np.ndarray,
    stated: float | None,
    counted: Counted | None,
    options: ReadOptions,
    sheet: Sheet,
) -> Spacing | None:
    """`stamps` never decrease. None if too few of them differ to tell a rate."""
    span, per = stamps[-1] - stamps[0], options.samples_per_row or 1
    is_loose = sheet.stamps_mark_arrival
    if not (counted and counted.lost.any()) and np.ptp(np.diff(stamps)) < 0.01 * span / len(stamps):
        # The usual case, settled without sorting a long recording's steps.
        rows = np.arange(0, len(stamps), -(-len(stamps) // _MOST_FITTED_STAMPS))
        step, stray = _fit_line(rows, stamps[rows])
        rate = _plainest(1 / step, 2 * stray / span)
        even = Spacing(rate, stamps, None, np.zeros(len(stamps), bool))
    else:
        marks = _marks(stamps, is_loose or counted is not None, stated)
        if len(marks.rows) < (3 if stated else 2):
            return None
        slots = _numbered(stamps, marks, counted)
        step, stray = _fit_line(slots[marks.rows], stamps[marks.rows])
        rate = _plainest(1 / step, np.clip(2 * stray / span, 1e-4 * marks.in_packets, 0.01))
        even = by_numbers(slots, rate, options, sheet)
        even = replace(even, times=_when_taken(stamps, slots, marks, step))
        paces = _paces(even.times) * per
        if not stated and stray > GAP_SECONDS and paces.std() > _MOST_WANDER * paces.mean():
            found = f"its rows come at {paces.min():.3g} to {paces.max():.3g} Hz"
            sense = "if they are evenly spaced samples all the same; otherwise resample them"
            raise undecided(sheet.source, found, {f"--rate {rate * per:g}": sense})
        if is_loose := is_loose or marks.is_arrival or stray > step:
            sheet.notes.append(f"every row is kept in order; stamps stray by up to {stray:.2g} s")
    if stated is None:
        return even
    # Loose stamps may hide lost samples, so the user's word counts beside them. A header's may not.
    misfit, doubt = abs(stated / rate - 1), max(_RATE_TOLERANCE, 4 * stray / span)
    if misfit <= min(_WORST_RATE, math.inf if is_loose and options.rate else doubt):
        return replace(even, rate=stated)
    readings = {f"--rate {rate * per:g}": "if the stamps are right"}
    if is_loose and misfit <= _WORST_RATE:
        readings[f"--rate {stated * per:g}"] = "if samples were lost"
    elif not sheet.stamps_mark_arrival:
        readings[f"--time none --rate {stated * per:g}"] = "if they are wrong"
    found = f"its time column gives {rate * per:g} Hz, and not {stated * per:g}"
    raise undecided(sheet.source, found, readings)
