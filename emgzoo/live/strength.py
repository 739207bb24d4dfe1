"""How hard a gesture is made, from 0 at rest to 1 at the strongest effort of its calibration."""

import numpy as np

from emgzoo.dsp.channels import levels
from emgzoo.dsp.pipeline import Pipeline
from emgzoo.inference.predictor import Predictor
from emgzoo.recording.arrays import NO_LABEL
from emgzoo.recording.naming import rest_id

_STRONGEST = 0.95  # the quantile of a gesture's remembered frames that counts as 1
_PEAK_OVER_TYPICAL = 3.0  # for a model that remembers nothing


class Strength:
    """The amplitudes above rest, projected on the gesture's own pattern over the channels."""

    def __init__(self, model: Predictor, pipeline: Pipeline) -> None:
        self._front_end, self._rest_id = pipeline.front_end, rest_id(pipeline.naming.gesture_names)
        channels = pipeline.equipment.channels
        typical = float(pipeline.scaler.reference @ self._front_end.level_weights)
        self._rest = np.zeros(channels)
        self._usual = np.full(channels, 1 / (channels * _PEAK_OVER_TYPICAL * typical))
        self._patterns: dict[int, np.ndarray] = {}
        if (memory := model.memory) is None:
            return
        amplitudes, gesture = levels(memory.frames, self._front_end), memory.targets["gesture"]
        if (gesture == self._rest_id).any():
            self._rest = np.median(amplitudes[gesture == self._rest_id], axis=0)
        for label in set(np.unique(gesture).tolist()) - {self._rest_id, NO_LABEL}:
            above = amplitudes[gesture == label] - self._rest
            pattern = np.maximum(above.mean(axis=0), 0)
            if (strongest := np.quantile(above @ pattern, _STRONGEST)) > 0:
                self._patterns[label] = pattern / strongest

    def __call__(self, frames: np.ndarray, gestures: np.ndarray) -> np.ndarray:
        above = levels(frames, self._front_end) - self._rest
        patterns = np.array([self._patterns.get(label, self._usual) for label in gestures.tolist()])
        is_active = (gestures != self._rest_id) & (gestures != NO_LABEL)
        return np.clip((above * patterns).sum(axis=1), 0, 1) * is_active
