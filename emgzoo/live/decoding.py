"""One model at work on one source."""

import numpy as np

from emgzoo.dsp.targets import Classes
from emgzoo.inference.adapting import AdaptingStream
from emgzoo.inference.predictor import Predictor
from emgzoo.inference.stream import push_with_gaps
from emgzoo.live.channels import Conversion
from emgzoo.live.sources.base import Chunk, Description
from emgzoo.live.strength import Strength
from emgzoo.live.update import OK, Update
from emgzoo.recording.prediction import join


class Decoding:
    def __init__(
        self, model: Predictor, described: Description, engine: str | None, adapt: bool
    ) -> None:
        self._convert, self._given = Conversion(described, model.fitted_pipeline()), model
        self.stream = model.stream(described.rate, engine, adapt=adapt)
        self.pipeline, self._samples = model.fitted_pipeline(), 0
        self.adapting = self.stream if isinstance(self.stream, AdaptingStream) else None
        self._frames: list[np.ndarray] = []
        if isinstance(gestures := self.pipeline.targets.get("gesture"), Classes):
            self._gestures = gestures
            self._words = dict(zip(gestures.ids, gestures.names, strict=True))
            self._strength = self.model, Strength(self.model, self.pipeline)
            self.stream.watcher = self._frames.append

    @property
    def model(self) -> Predictor:
        """With what it has learnt, if it adapts."""
        return self.adapting.model if self.adapting else self._given

    def start_at(self, sample: int) -> None:
        """Take over the clock from an earlier model."""
        self.stream.skip(sample)
        self._samples = sample

    def push(self, chunk: Chunk) -> Update | None:
        self._frames.clear()
        parts = [self.stream.skip(chunk.lost)] if chunk.lost else []
        rows = join([*parts, push_with_gaps(self.stream, self._convert(chunk.samples))])
        self._samples += chunk.lost + len(chunk.samples)
        if not len(rows):
            return None
        age = (self._samples - 1) / self.stream.rate - rows.time
        stamps = None if chunk.stamp is None else chunk.stamp - age
        if rows.gesture is None or rows.gesture_probabilities is None:
            return Update(OK, rows, stamps=stamps)
        if self._strength[0] is not self.model:
            self._strength = self.model, Strength(self.model, self.stream.pipeline)
        places, chances = self._gestures.encode(rows.gesture), rows.gesture_probabilities
        return Update(
            OK,
            rows,
            np.array([self._words.get(label, "") for label in rows.gesture.tolist()], object),
            np.where(places < 0, chances.max(axis=1), chances[np.arange(len(rows)), places]),
            self._strength[1](np.concatenate(self._frames), rows.gesture),
            stamps,
        )
