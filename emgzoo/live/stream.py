"""Chunks of signal in, predictions out. `predict` is this same path, run over a whole signal."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from emgzoo.dsp.framer import Framer, blocks, frame_count, frame_ends
from emgzoo.dsp.pipeline import OutputStage, Pipeline
from emgzoo.dsp.targets import Classes
from emgzoo.errors import EmgzooError
from emgzoo.live.health import Monitor
from emgzoo.naming import conformed
from emgzoo.recording import Prediction, Recording, as_signal, check_rate
from emgzoo.signal_kind import evident_kind

# Windows of (batch, frames, channels, features) to the network's output for each target.
Engine = Callable[[np.ndarray], dict[str, np.ndarray]]

_BATCH_VALUES = 2**18
_MOST_WINDOWS = 256


def join(parts: Sequence[Prediction]) -> Prediction:
    if len(parts) == 1:
        return parts[0]
    names = [name for name, value in vars(parts[0]).items() if value is not None]
    return Prediction(**{name: np.concatenate([getattr(p, name) for p in parts]) for name in names})


def require_causal(pipeline: Pipeline) -> None:
    front_end = pipeline.front_end
    if front_end.look_ahead > 0:
        cause = "target_delay" if front_end.delay_frames else "smooth_ahead"
        raise EmgzooError(
            f"this model cannot stream: its {cause} uses signal from {front_end.look_ahead:g} s "
            "after the moment it predicts; use predict, or train it without that setting"
        )


class Stream:
    """Carries filter, feature, window and smoother state from chunk to chunk."""

    def __init__(self, pipeline: Pipeline, engine: Engine, rate: float) -> None:
        self.rate = check_rate(rate, "stream")
        pipeline.check_rate(self.rate, "signal")
        self.pipeline, self._engine = pipeline, engine
        frames, channels, features = pipeline.window_shape
        self._lags = np.arange(frames)
        self._batch = min(_MOST_WINDOWS, max(1, _BATCH_VALUES // (frames * channels * features)))
        self.reset()

    def reset(self) -> None:
        """Forget everything: the next sample is at time 0 of a cold start."""
        equipment = self.pipeline.equipment
        self._framer = Framer(
            self.pipeline.front_end, self.rate, equipment.channels, equipment.kind
        )
        self._output = OutputStage(self.pipeline)
        self._history: np.ndarray | None = None
        self._monitor, self._latest = Monitor(self.pipeline, self.rate), np.zeros((0, 0, 0))

    @property
    def health(self) -> tuple[str, ...]:
        """Each channel over the last second: "ok", "missing", "dead", "clipped" or "mains"."""
        repair, filled_in = self.pipeline.repair, np.zeros(self.pipeline.equipment.channels, bool)
        if repair is not None and len(self._latest):
            filled_in = repair.failed(self._latest[-1:], self.pipeline.front_end)[0]
        return self._monitor.health(filled_in)

    def push(self, chunk: Any) -> Prediction:
        """The rows that this chunk of (samples, channels) completes, maybe none.

        A channel that is NaN or dead is filled in from the others; `health` tells of it. A chunk
        that is refused leaves the state as it was.
        """
        signal = as_signal(chunk, "chunk", finite=False)
        if np.ndim(chunk) == 1 and len(signal) in (0, self.pipeline.equipment.channels):
            signal = signal.reshape(-1, self.pipeline.equipment.channels)  # a single sample
        self.pipeline.check_width(signal.shape, "chunk")
        is_whole = self._monitor.check(signal)
        pieces = (
            self._monitor.take(piece, is_whole)
            for piece in blocks(signal, self.pipeline.front_end, self.rate)
        )
        return join([part for piece in pieces for part in self._decode(piece)] or [self._nothing()])

    def _decode(self, signal: np.ndarray) -> list[Prediction]:
        made, hop = self._framer.frames_made, self.pipeline.front_end.hop_frames
        frames, ends = self._framer.push(signal)
        if not len(frames):
            return []
        frames = self._scaled(frames, self._monitor.missing(ends))
        if self._history is None:
            self._history = np.repeat(frames[:1], len(self._lags) - 1, axis=0)
        joined = np.concatenate([self._history, frames])
        self._history = joined[len(frames) :]
        due = np.arange((-made - 1) % hop, len(frames), hop)
        parts = []
        for start in range(0, len(due), self._batch):
            rows = due[start : start + self._batch]
            outputs = self._engine(joined[rows[:, None] + self._lags])
            parts.append(Prediction(ends[rows] / self.rate, **self._output(outputs)))
        return parts

    def _scaled(self, frames: np.ndarray, missing: np.ndarray | None) -> np.ndarray:
        self._latest = frames
        return self.pipeline.scaler(self.pipeline.realigned(frames, missing))

    def _nothing(self) -> Prediction:
        fields: dict[str, np.ndarray] = {}
        for name, target in self.pipeline.targets.items():
            fields[name] = np.zeros((0, len(target)))
            if isinstance(target, Classes):
                fields[f"{name}_probabilities"], fields[name] = fields[name], np.zeros(0, np.int64)
        return Prediction(np.zeros(0), **fields)


def predict(
    pipeline: Pipeline, engine: Engine, emg: Any, rate: float | None, kind: str | None
) -> Prediction:
    """Decode a whole signal or Recording from a cold start."""
    source = "signal"
    if isinstance(emg, Recording):
        emg = conformed(emg, pipeline.naming, targets=False)
        emg, rate, kind, source = emg.emg, rate or emg.rate, kind or emg.kind, emg.source
    if rate is None:
        raise EmgzooError("predict needs the sampling rate; give rate= in hertz, or a Recording")
    signal, rate = as_signal(emg, source), check_rate(rate, source)
    pipeline.check_width(signal.shape, source)
    front_end = pipeline.front_end
    if frame_count(len(signal), front_end, rate) < front_end.hop_frames:
        needed = frame_ends(0, front_end.hop_frames, front_end, rate)[-1] + 1
        raise EmgzooError(
            f"{source}: {len(signal)} samples are too short for one prediction; "
            f"give at least {needed} ({front_end.hop_seconds:g} s)"
        )
    pipeline.check_kind(kind or evident_kind(signal, rate), source)
    pipeline.warn_of_other_unit(signal, rate, source)
    return Stream(pipeline, engine, rate).push(signal)
