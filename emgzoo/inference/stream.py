"""Chunks of signal in, predictions out. `predict` is this same path, run over a whole signal."""

import copy
from collections.abc import Callable, Iterator
from dataclasses import replace
from types import SimpleNamespace
from typing import Any, Protocol, Self

import numpy as np

from emgzoo.dsp.framer import Framer, blocks, frame_count, frame_ends
from emgzoo.dsp.output import OutputStage, gives_confidence
from emgzoo.dsp.pipeline import Pipeline
from emgzoo.dsp.sizes import frame_sizes
from emgzoo.dsp.targets import Classes
from emgzoo.errors import EmgzooError, warn_user
from emgzoo.inference.health import Monitor, holds_when_judged, is_being_scored, size_fault
from emgzoo.recording import Prediction, Recording
from emgzoo.recording.arrays import as_signal, check_rate
from emgzoo.recording.naming import conformed
from emgzoo.recording.prediction import join
from emgzoo.recording.signal_kind import evident_kind

_BATCH_VALUES = 2**18
_MOST_WINDOWS = 256
BRIDGED_SECONDS = 0.25
ENGINES = ("onnx", "torch")


class Engine(Protocol):
    """Windows of (batch, frames, channels, features) to the network's outputs of these `names`."""

    names: list[str]

    def __call__(self, windows: np.ndarray) -> dict[str, np.ndarray]: ...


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

    def __init__(
        self, pipeline: Pipeline, engine: Engine, rate: float, source: str = "stream"
    ) -> None:
        self.rate = check_rate(rate, "stream")
        pipeline.check_rate(self.rate, "signal")
        self.pipeline, self._engine = pipeline, engine
        frames, channels, features = pipeline.window_shape
        self._lags = np.arange(frames)
        self._batch = min(_MOST_WINDOWS, max(1, _BATCH_VALUES // (frames * channels * features)))
        self._source, self._has_met_impossible = source, False
        self._sizes: list[np.ndarray] | None = None  # of each frame, which only `predict` keeps
        if pipeline.front_end.min_confidence and not self._has_confidence and not is_being_scored():
            raise EmgzooError(
                "min_confidence cannot hold this model, which gives no confidence; calibrate it "
                "with finetune, or set min_confidence to 0"
            )
        self.reset()

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.pipeline}, running at {self.rate:g} Hz)"

    def __copy__(self) -> Self:
        """Two streams that shared their state would each spoil the other's rows."""
        return copy.deepcopy(self)

    def reset(self) -> None:
        """Forget everything: the next sample is at time 0 of a cold start."""
        self._start_cold(0)

    def _start_cold(self, sample: int) -> None:
        self._first_sample = sample
        self._bridged = 0  # samples that have been made up since the last real one
        equipment = self.pipeline.equipment
        self._framer = Framer(
            self.pipeline.front_end, self.rate, equipment.channels, equipment.kind
        )
        self._output, self._legend = OutputStage(self.pipeline), self.pipeline.legend
        self._history: np.ndarray | None = None
        self._monitor, self._latest = Monitor(self.pipeline, self.rate), np.zeros((0, 0, 0))

    @property
    def health(self) -> tuple[str, ...]:
        """Each channel now: "ok", "missing", "dead", "faint", "noisy", "clipped" or "mains"."""
        repair, filled_in = self.pipeline.repair, np.zeros(self.pipeline.equipment.channels, bool)
        if repair is not None and len(self._latest):
            filled_in = repair.failed(self._latest[-1:], self.pipeline.front_end)[0]
        return self._monitor.health(filled_in)

    def push(self, chunk: Any) -> Prediction:
        """Decode the next samples. A chunk that is refused leaves the state as it was.

        Args:
            chunk: (samples, channels), of any length. A channel that is NaN, impossibly large or
                dead is filled in from the others, and `health` tells of it.

        Returns:
            A Prediction with the rows that this chunk completes, which may be none.

        Example:
            >>> live = mine.stream(rate=100)
            >>> len(live.push(person.emg[:3])), len(live.push(person.emg[3:4]))
            (0, 1)
        """
        signal = as_signal(chunk, "chunk", finite=False)
        channels = self.pipeline.equipment.channels
        if len(signal) in (0, channels) and np.ndim(chunk) == 1:
            signal = signal.reshape(-1, channels)  # a single sample
        self.pipeline.check_width(signal.shape, "chunk")
        parts = [part for piece in self._pieces(signal) for part in self._decode(piece)]
        return join(parts) if parts else self._nothing()

    def skip(self, samples: int) -> Prediction:
        """Keep the clock running over samples that were lost.

        Up to 0.25 s is bridged with the latest signal, played backwards. After a longer gap the
        stream starts cold, and has no rows for the gap.

        Args:
            samples: How many were lost.

        Returns:
            A Prediction with the rows that fall among them.

        Example:
            >>> live = mine.stream(rate=100)
            >>> before, bridged = live.push(person.emg[:100]), live.skip(8)
        """
        if not isinstance(samples, int | np.integer) or samples < 0:
            raise EmgzooError(f"cannot skip {samples!r} samples; give a whole number from 0")
        bridged = self._bridged + samples
        if bridged <= BRIDGED_SECONDS * self.rate and self._monitor.samples:
            rows, self._bridged = self.push(self._monitor.mirrored(samples)), bridged
            return rows
        earlier = SimpleNamespace(**vars(self))
        self._start_cold(self._first_sample + self._monitor.samples + samples)
        self._go_on_from(earlier)
        return self._nothing()

    def _go_on_from(self, earlier: Any) -> None:
        """Take up what outlasts a gap, from the attributes that this stream had before it."""
        self._output.go_on_from(earlier._output)

    def _warn_of_impossible(self, signal: np.ndarray) -> None:
        if (impossible := self._monitor.lost(signal) & np.isfinite(signal)).any():
            self._has_met_impossible = True
            row, channel = np.unravel_index(impossible.argmax(), signal.shape)
            sample = self._first_sample + self._monitor.samples + row
            warn_user(
                f"{self._source}: sample {sample} of channel {channel} is impossibly large "
                f"({signal[row, channel]:.3g}), so it and any like it are taken as missing; check "
                "the device's connection, and the unit"
            )

    def _pieces(self, signal: np.ndarray) -> Iterator[np.ndarray]:
        """Short enough to decode at once, with lost values bridged."""
        is_whole = self._monitor.check(signal)
        self._bridged = 0 if len(signal) else self._bridged
        for piece in blocks(signal, self.pipeline.front_end, self.rate):
            if not is_whole and not self._has_met_impossible:
                self._warn_of_impossible(piece)
            yield self._monitor.take(piece, is_whole)

    def _windows(self, signal: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """In batches: each row's time, its window, and its newest frame before scaling."""
        made, hop = self._framer.frames_made, self.pipeline.front_end.hop_frames
        frames, ends = self._framer.push(signal)
        if not len(frames):
            return
        realigned = self._realigned(frames, self._monitor.missing(ends))
        if self._sizes is not None:
            self._sizes.append(frame_sizes(realigned, self.pipeline.front_end))
        frames = self.pipeline.scaler(realigned)
        if self._history is None:
            self._history = np.repeat(frames[:1], len(self._lags) - 1, axis=0)
        joined = np.concatenate([self._history, frames])
        self._history = joined[len(frames) :]
        due = range((-made - 1) % hop, len(frames), hop)
        for start in range(0, len(due), self._batch):
            rows = due[start : start + self._batch]
            if len(rows) == 1:  # a live step, whose window needs no copy
                windows = joined[None, rows.start : rows.start + len(self._lags)]
            else:
                windows = joined[np.array(rows)[:, None] + self._lags]
            newest = slice(rows.start, rows.stop, hop)
            yield (ends[newest] + self._first_sample) / self.rate, windows, realigned[newest]

    def _decode(self, signal: np.ndarray) -> list[Prediction]:
        return [
            Prediction(times, **self._output(self._engine(windows), frames), legend=self._legend)
            for times, windows, frames in self._windows(signal)
        ]

    def _realigned(self, frames: np.ndarray, missing: np.ndarray | None) -> np.ndarray:
        self._latest = frames
        return self.pipeline.realigned(frames, missing)

    @property
    def _has_confidence(self) -> bool:
        return gives_confidence(self._engine.names)

    def _nothing(self) -> Prediction:
        fields: dict[str, Any] = {"ok": np.zeros(0, bool)}
        for name, target in self.pipeline.targets.items():
            fields[name] = np.zeros((0, len(target)))
            if isinstance(target, Classes):
                fields[f"{name}_probabilities"], fields[name] = fields[name], np.zeros(0, np.int64)
        if self._has_confidence:
            fields["confidence"] = np.zeros(0)
        if gestures := self.pipeline.gestures:
            fields["strengths"] = np.zeros((0, len(gestures.singles)))
        if names := self.pipeline.servo_names:
            fields["servo"] = np.zeros((0, len(names)))
        return Prediction(np.zeros(0), **fields, legend=self._legend)


def _opened(
    pipeline: Pipeline,
    engine: Engine,
    emg: Any,
    rate: float | None,
    kind: str | None,
    start: Callable[..., Stream] = Stream,
) -> tuple[Stream, np.ndarray]:
    """A cold stream, and the whole of a signal or Recording once it has passed every check."""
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
    return start(pipeline, engine, rate, source), signal


def predict(
    pipeline: Pipeline,
    engine: Engine,
    emg: Any,
    rate: float | None,
    kind: str | None,
    start: Callable[..., Stream] = Stream,
) -> Prediction:
    if (holds := holds_when_judged.get()) is False:
        pipeline = replace(pipeline, front_end=replace(pipeline.front_end, hold_broken=False))
    stream, signal = _opened(pipeline, engine, emg, rate, kind, start)
    stream._sizes = [] if holds is None else None
    prediction = stream.push(signal)
    if stream._sizes and (fault := size_fault(pipeline, stream._sizes)):
        raise EmgzooError(f"{stream._source}: {fault}")
    return prediction


def embed(
    pipeline: Pipeline, engine: Engine, emg: Any, rate: float | None, kind: str | None
) -> np.ndarray:
    """The engine's only output, row for row with `predict`."""
    stream, signal = _opened(pipeline, engine, emg, rate, kind)
    pieces = stream._pieces(signal)
    batches = (windows for piece in pieces for _, windows, _ in stream._windows(piece))
    return np.concatenate([engine(windows)[engine.names[0]] for windows in batches])
