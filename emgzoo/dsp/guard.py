"""Tell when the signal is broken, and keep the hand still. docs/inference.md has the rules.

No sign depends on which channel is which, so a turned armband shows none. The margins were chosen
on the pretraining people of myo-readings and DB1.
"""

import numpy as np

from emgzoo.dsp.channels import levels
from emgzoo.dsp.pipeline import Pipeline
from emgzoo.dsp.sizes import (
    CHANNELS_PER_SPARE,
    MARGIN,
    TOO_LOUD,
    TOO_STEEP,
    Sizes,
    is_tone,
    is_white,
    rows_averaged,
    texture_columns,
)
from emgzoo.dsp.smoothing import MovingAverage, Run, as_it_is
from emgzoo.recording.arrays import CLASS_TARGETS, CONTINUOUS_TARGETS, NO_LABEL

_TOO_EVEN = 3.0  # times the calibration's
_EVEN_SHARE, _EVEN_SHARE_BESIDE_TEXTURES = 0.17, 0.27  # of its peak; textures tell of less
_WHITE_CLIFF, _NEVER = 5.5, 1e12
SELDOM_FOREIGN, _STEADY = 0.12, 0.85
_UNFAMILIAR, _BY_FAMILIARITY = 0.1, np.array([0.9, 1.5])
_REWOUND_SECONDS = 0.8  # which is longer than a fault takes to show
_LASTING_SECONDS = 0.48
_RECOVERY_SECONDS = (1.0, 3.5)  # at the least and the most


class Latch:
    """Keeps each level at which a fault was found, until that level has halved."""

    def __init__(self) -> None:
        self._last: np.ndarray | None = None

    @staticmethod
    def step(last: np.ndarray, amplitudes: np.ndarray, found: np.ndarray) -> np.ndarray:
        return np.maximum(found, last * (amplitudes + amplitudes > last))

    def __call__(self, amplitudes: np.ndarray, found: np.ndarray) -> np.ndarray:
        """`found`, like the result, is 0 where there is no fault."""
        if self._last is None and not found.any():
            return found
        kept, last = np.empty(found.shape), found[0] if self._last is None else self._last
        for row in range(len(found)):
            last = kept[row] = self.step(last, amplitudes[row], found[row])
        self._last = last if last.any() else None
        return kept


class Rewind:
    """While rows are not ok, it gives what it gave `rows` before them. At first that is `start`."""

    def __init__(self, rows: int, start: np.ndarray) -> None:
        self.past = np.tile(start, (rows, 1))

    def __call__(self, values: np.ndarray, ok: np.ndarray) -> np.ndarray:
        rows, joined = len(self.past), np.concatenate([self.past, values])
        given = joined[rows:].copy()
        for row in () if ok.all() else np.flatnonzero(~ok):
            given[row] = joined[row : row + rows + 1] = joined[row].copy()
        self.past = joined[len(values) :]
        return given


class Guard:
    """Like the output stage, it also runs on the values of a graph."""

    def __init__(self, pipeline: Pipeline, run: Run = as_it_is) -> None:
        self._front_end = front_end = pipeline.front_end
        short, long = rows_averaged(front_end)
        self._level = run(MovingAverage(short)) if short > 1 else as_it_is
        self._texture = run(MovingAverage(long, padded=True))
        # A fault that has lasted is still in the window, and in the smoothers.
        remembered = front_end.window + front_end.smoothing + front_end.vote
        recovery = float(np.clip(remembered, *_RECOVERY_SECONDS))
        self._lately = run(MovingAverage(front_end.rows(recovery), padded=True))
        self._lasting, self._latch = _LASTING_SECONDS / recovery, run(Latch())
        # `min_confidence` has stopped the hand already, and promises that it stays just there.
        rewound = 1 if front_end.min_confidence else front_end.rows(_REWOUND_SECONDS)
        self._rewinds = {}
        for name in (name for name in CONTINUOUS_TARGETS if name in pipeline.targets):
            start = pipeline.targets[name].decode(np.zeros((1, len(pipeline.targets[name]))))
            if pipeline.ranges and name == pipeline.driven:
                start = pipeline.ranges.rest[None]
            self._rewinds[name] = run(Rewind(rewound, start))
        self.follow(pipeline)

    def follow(self, pipeline: Pipeline) -> None:
        self._sizes = sizes = pipeline.usual_sizes if pipeline.front_end.hold_broken else None
        self._usual = {name: float(size) for name, size in vars(sizes).items()} if sizes else {}
        self._dead_level = sizes.dead_level(pipeline.equipment.kind == "raw") if sizes else 0.0
        is_telling = self._usual.get("foreign", 1) < SELDOM_FOREIGN
        self._columns = texture_columns(pipeline.front_end) if is_telling else None

    def _is_swamped(self, amplitudes: np.ndarray, top: np.ndarray, dead: np.ndarray) -> np.ndarray:
        """A muscle is loud on some channels, and interference on all. Effort scales all alike."""
        usual, low = self._usual, np.where(dead, np.inf, amplitudes).min(axis=1, keepdims=True)
        least = _EVEN_SHARE if self._columns is None else _EVEN_SHARE_BESIDE_TEXTURES
        even = max(_TOO_EVEN * usual["even"], least * usual["peak"])
        highest = np.sqrt(top * np.maximum(top * (even / usual["peak"]), even))
        return low > np.minimum(highest, MARGIN * usual["loud"])

    def _textures(self, frames: np.ndarray, amplitudes: np.ndarray) -> tuple[np.ndarray, ...]:
        """Which channels are noise, and which hum. Rest is like noise, so they must stay loud."""
        lately = self._texture(frames.reshape(len(frames), -1)).reshape(frames.shape)
        least = np.maximum(_STEADY * amplitudes, self._usual["loud"] / MARGIN)
        is_steady, texture = levels(lately, self._front_end) > least, lately[:, :, self._columns]
        return is_steady * is_white(texture), is_steady * is_tone(texture)

    def _ok(self, frames: np.ndarray, familiarity: np.ndarray | None, sizes: Sizes) -> np.ndarray:
        usual, amplitudes = self._usual, self._level(levels(frames, self._front_end))
        top, dead = amplitudes.max(axis=1, keepdims=True), amplitudes < self._dead_level
        dead_count, channels = dead.sum(axis=1, keepdims=True), frames.shape[1]
        signs = [self._is_swamped(amplitudes, top, dead), top > TOO_LOUD * usual["peak"]]
        steepest: float | np.ndarray = TOO_STEEP * usual["cliff"] or _NEVER
        if familiarity is not None:  # which tells a change of gains from a fault
            steepest = np.where(familiarity < _UNFAMILIAR, *(steepest * _BY_FAMILIARITY))
        if self._columns is not None:
            noise, hum = self._textures(frames, amplitudes)
            steepest = np.where(noise, np.minimum(steepest, _WHITE_CLIFF), steepest)
            signs.append((noise + hum).sum(axis=1, keepdims=True) > channels / 3)
        loose = sizes.are_loose(amplitudes, steepest)
        if spare := channels // CHANNELS_PER_SPARE:  # the pipeline has quietened those that harm
            loose = loose * (loose.sum(axis=1, keepdims=True) > spare)
        # A movement hides both loose electrodes and a faint signal, so these two are latched.
        hidden = np.concatenate([amplitudes * loose, dead_count > channels / 2], axis=1)
        now = np.concatenate([*signs, hidden], axis=1).max(axis=1, keepdims=True) > 0
        has_lasted = self._lately(now) > self._lasting
        is_still_faint = dead_count * (top < usual["loud"] / MARGIN)
        kept = self._latch(
            np.concatenate([amplitudes, is_still_faint], axis=1), hidden * has_lasted
        )
        return np.concatenate([now, has_lasted, kept], axis=1).max(axis=1) <= 0

    def __call__(
        self,
        fields: dict[str, np.ndarray],
        frames: np.ndarray,
        familiarity: np.ndarray | None = None,
    ) -> dict[str, np.ndarray]:
        """The fields with `ok`, and held where that is false. `frames` has each row's newest."""
        if not self._sizes or not self._sizes.loud:
            return fields | {"ok": frames[:, 0, 0] < np.inf}
        ok = self._ok(frames, familiarity, self._sizes)
        held = {name: rewind(fields[name], ok) for name, rewind in self._rewinds.items()}
        held |= {n: np.where(ok, fields[n], NO_LABEL) for n in CLASS_TARGETS if n in fields}
        if "confidence" in fields:
            held["confidence"] = fields["confidence"] * ok
        if "strengths" in fields:
            held["strengths"] = fields["strengths"] * ok[:, None]
        return fields | held | {"ok": ok}
