"""The sizes of a calibration's signal: over all, and for each motion."""

from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from emgzoo.dsp.channels import PlainArrays, levels
from emgzoo.dsp.front_end import FrontEnd
from emgzoo.dsp.targets import Classes

_QUIET_AND_LOUD = (0.02, 0.99)  # quantiles
_REST_BELOW_LOUD = 25  # at the least, since a calibration may hold no rest
_ENVELOPE_RANGE = 300  # any wider misses faint signal of DB1's pretraining people
_USUAL_RANGE = (1 / 20, 10)  # of the mean, where only that is known
MARGIN = 4  # the pretraining subjects stay within 3 of each other and of their other days
_MOST_FRAMES, _MOST_VALUES = 20_000, 2**20
_STRONGEST_DAY = 6  # times the loudest, with more effort and a higher gain at once
_FEWEST_SECONDS, _SWELL = 1.0, 2.0
_LEVEL_SECONDS, _TEXTURE_SECONDS = 0.28, 0.5
_TEXTURE = [f"{kind}correlation-{lag}" for kind in ("auto", "neighbour-") for lag in (1, 2)]
# Each is 1 + a correlation. The high-pass leaves white noise a little below 0 with its past.
_WHITE, _WHITE_WEIGHTS = np.array([0.9, 0.9, 1, 1]), np.array([1.0, 1, 2, 2])
_NEAR_WHITE = 0.18
_TONE = 0.25  # 1 + the correlation with two samples before, of mains at 200 or 250 Hz
TOO_STEEP, TOO_LOUD = 2.0, 8.0  # times the calibration's
_LOUD = 1 / 3  # of the calibration's loudest; what is quieter is no interference
CHANNELS_PER_SPARE = 32  # of so many, a model can do without one
_NO_SIGNAL = 1e-10  # of the quiet size: what the filters leave of a flat signal
_STRONGEST = 0.95  # the quantile of a gesture's remembered frames that counts as 1
_PEAK_OVER_TYPICAL = 3.0  # for a gesture that is not remembered


def frame_sizes(frames: np.ndarray, front_end: FrontEnd) -> np.ndarray:
    """The level of each frame's middle channel, which a few bad ones do not move."""
    return np.median(levels(frames, front_end), axis=1)


def rows_averaged(front_end: FrontEnd) -> tuple[int, int]:
    """How many rows a level is judged over, and how many a texture."""
    return front_end.rows(_LEVEL_SECONDS - front_end.span), front_end.rows(_TEXTURE_SECONDS)


def quieter_neighbours(amplitudes: np.ndarray) -> np.ndarray:
    """The level on each channel's quieter side: of two channels, since one may be weak."""
    before, second = _places(amplitudes.shape[1])
    pairs = np.maximum(amplitudes, amplitudes[:, before])
    return np.minimum(pairs[:, before], pairs[:, second])


@cache
def _places(channels: int) -> tuple[np.ndarray, np.ndarray]:
    return (np.arange(channels) - 1) % channels, (np.arange(channels) + 2) % channels


def texture_columns(front_end: FrontEnd) -> np.ndarray | None:
    """Where a frame has each channel's correlations, if it has them."""
    names = front_end.feature_names.tolist()
    return np.array([names.index(n) for n in _TEXTURE]) if set(_TEXTURE) <= set(names) else None


def is_white(texture: np.ndarray) -> np.ndarray:
    """Whether a channel has nothing to do with its own past, nor with its neighbours."""
    return (texture - _WHITE) ** 2 @ _WHITE_WEIGHTS < _NEAR_WHITE**2


def is_tone(texture: np.ndarray) -> np.ndarray:
    return texture[:, :, 1] < _TONE


def _averaged(frames: np.ndarray, front_end: FrontEnd, rows: int) -> np.ndarray:
    """A sample of the means over so many rows. The frames may be mapped from disk."""
    lags = np.arange(0, min(rows * front_end.hop_frames, len(frames)), front_end.hop_frames)
    count = min(len(frames) - lags[-1], max(1, _MOST_VALUES // (len(lags) * frames[0].size)))
    starts = np.linspace(0, len(frames) - lags[-1] - 1, count, dtype=int)
    return np.abs(frames[starts[:, None] + lags]).mean(axis=1)


@dataclass(frozen=True, eq=False)
class Sizes(PlainArrays):
    """How far its signal went, so that a fault or another unit can be noticed. Each is a number."""

    quiet: np.ndarray  # of the middle channel
    loud: np.ndarray
    peak: np.ndarray  # of the loudest channel
    even: np.ndarray  # of the quietest channel, squared, over the loudest
    cliff: np.ndarray  # of a channel over its quieter side; 0 if that is not known
    foreign: np.ndarray  # the share of its loud channels that were like noise; hum counts less

    @classmethod
    def fit(cls, frames: np.ndarray, front_end: FrontEnd) -> "Sizes":
        sizes = frame_sizes(frames[:: 1 + len(frames) // _MOST_FRAMES], front_end)
        quiet, loud = np.quantile(sizes, _QUIET_AND_LOUD)
        quiet, foreign = min(quiet, loud / _REST_BELOW_LOUD), 1.0
        short, long = (_averaged(frames, front_end, rows) for rows in rows_averaged(front_end))
        amplitudes = levels(short, front_end).astype(float)
        top = amplitudes.max(axis=1) + 1e-30
        alive = np.where(amplitudes < quiet / MARGIN, top[:, None], amplitudes)
        cliffs = amplitudes / (quieter_neighbours(amplitudes) + quiet / 2 + 1e-30)
        extremes = top, alive.min(axis=1) ** 2 / top, cliffs.max(axis=1).clip(max=1e30)
        is_loud = levels(long, front_end) > loud / MARGIN
        if (columns := texture_columns(front_end)) is not None and is_loud.any():
            texture = long[:, :, columns]
            foreign = (is_white(texture) + is_tone(texture) / MARGIN)[is_loud].mean()
        found = quiet, loud, *np.quantile(extremes, _QUIET_AND_LOUD[1], axis=1), foreign
        return cls(*(np.array(number, np.float32) for number in found))

    @classmethod
    def around(cls, mean: float) -> "Sizes":
        quiet, loud = (mean * share for share in _USUAL_RANGE)
        return cls(*map(np.array, (quiet, loud, loud, mean, 0.0, 1.0)))

    def widened_to(self, frames: np.ndarray, front_end: FrontEnd) -> "Sizes":
        seen = Sizes.fit(frames, front_end)
        widest = np.minimum(self.quiet, seen.quiet), np.maximum(self.loud, seen.loud)
        quiet, loud = (np.array(size, np.float32) for size in widest)
        return replace(seen, quiet=quiet, loud=loud)

    def dead_level(self, is_raw: bool) -> float:
        """An envelope has no floor of noise, and so can rest far lower than in calibration."""
        level = float(self.quiet) / MARGIN
        return level if is_raw else min(level, float(self.loud) / _ENVELOPE_RANGE)

    def are_loose(self, amplitudes: np.ndarray, steepest: float | np.ndarray) -> np.ndarray:
        """A muscle reaches the electrodes beside it, and a loose electrode's noise does not."""
        beside = quieter_neighbours(amplitudes) + float(self.quiet) / 2
        return amplitudes > np.maximum(beside * steepest, _LOUD * float(self.loud))

    def quietened(self, frames: np.ndarray, front_end: FrontEnd) -> np.ndarray:
        """With loose electrodes that can be spared at the level of those beside them."""
        if not (spare := frames.shape[1] // CHANNELS_PER_SPARE) or not self.cliff:
            return frames
        amplitudes = levels(frames, front_end)
        loose = self.are_loose(amplitudes, TOO_STEEP * float(self.cliff))
        loose = np.maximum(loose, amplitudes > TOO_LOUD * float(self.peak))
        loose = loose * (loose.sum(axis=1, keepdims=True) <= spare)
        shares = np.where(loose, quieter_neighbours(amplitudes) / (amplitudes + 1e-30), 1)
        return frames * np.where(front_end.amplitude_mask, shares[:, :, None], 1)

    def odd_gain(self, sizes: np.ndarray, seconds: float, is_raw: bool) -> float | None:
        """How far outside this range a whole signal lies, if only another unit can explain that.

        Rest alone, or a fault, does not swell as movements do, and so must lie further out.
        """
        quiet, loud = float(self.quiet), float(self.loud)
        if not len(sizes := sizes[sizes > _NO_SIGNAL * quiet]) or not loud:
            return None
        low, high = np.quantile(sizes, (0.2, 0.9)).tolist()
        is_long = seconds >= _FEWEST_SECONDS
        margin = MARGIN if is_long and high > _SWELL * low else MARGIN**2
        if high > max(margin, _STRONGEST_DAY) * loud and low > margin * quiet:
            return high / loud
        least = min(self.dead_level(is_raw), quiet / (MARGIN if is_raw else margin))
        is_small = is_long and low < least and high < loud / (2 * MARGIN)
        return low / quiet if is_small else None


def _motions(gestures: Classes) -> list[tuple[int, int]]:
    """The positions of each gesture and of each single one within it."""
    return [(whole, part) for whole, parts in gestures.motions.items() for part in parts]


@dataclass(frozen=True, eq=False)
class Efforts(PlainArrays):
    """Amplitudes above rest, projected on a pattern over the channels."""

    rest: np.ndarray  # (channels,)
    patterns: np.ndarray  # (motions of all gestures, channels)

    @classmethod
    def usual(cls, gestures: Classes, channels: int, typical: float) -> "Efforts":
        weight = 1 / (channels * _PEAK_OVER_TYPICAL * typical)
        return cls(np.zeros(channels), np.full((len(_motions(gestures)), channels), weight))

    def fitted(self, gestures: Classes, levels: np.ndarray, labels: np.ndarray) -> "Efforts":
        """Within a pair, each motion is read off the channels that it uses more than the other."""
        positions, patterns, rest = gestures.encode(labels), self.patterns.copy(), self.rest
        if (positions == gestures.rest).any():
            rest = np.median(levels[positions == gestures.rest], axis=0)
        above = {p: levels[positions == p] - rest for p in np.unique(positions).tolist()}
        means = {p: np.maximum(rows.mean(axis=0, dtype=float), 0) for p, rows in above.items()}
        powers = {p: np.square(mean / (mean.max() or 1)) + 1e-6 for p, mean in means.items()}
        for row, (whole, part) in enumerate(_motions(gestures)):
            if not {whole, *gestures.motions[whole]} <= means.keys():
                continue
            share = powers[part] / sum(powers[other] for other in gestures.motions[whole])
            pattern = means[whole] * share**2
            if (strongest := np.quantile(above[whole] @ pattern, _STRONGEST)) > 0:
                patterns[row] = pattern / strongest
        return Efforts(rest.astype(np.float32), patterns.astype(np.float32))


class Strengths:
    """(rows, single gestures), from 0 at rest to 1 at the calibration's strongest effort.

    Only the motions of each row's gesture are above 0.
    """

    def __init__(self, gestures: Classes, efforts: Efforts) -> None:
        motions, self._efforts = np.array(_motions(gestures)).reshape(-1, 2), efforts
        self._wholes = motions[:, 0]
        self._columns = (motions[:, 1:] == gestures.singles).astype(float)

    def __call__(self, levels: np.ndarray, positions: np.ndarray) -> np.ndarray:
        efforts = (levels - self._efforts.rest) @ self._efforts.patterns.T
        return ((efforts * (positions[:, None] == self._wholes)) @ self._columns).clip(0, 1)
