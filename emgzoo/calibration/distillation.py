"""A calibrated `metakernel` labels varied windows, for a network to learn from.

Varying a window can change what it means, so its recorded label goes stale. The teacher knows
from pretraining what such a change does, and the student picks that up from a single repetition.
"""

from collections.abc import Sequence

import numpy as np
import torch

from emgzoo.calibration.variations import Varier
from emgzoo.data.batches import Batch
from emgzoo.data.frames import FrameTable
from emgzoo.dsp.front_end import FRAME_SETTINGS
from emgzoo.dsp.pipeline import Pipeline
from emgzoo.models.metakernel import MetaKernel
from emgzoo.recording import Recording
from emgzoo.zoo.registry import load

TEACHER = "metakernel"


class Teacher:
    def __init__(self, model: MetaKernel, table: FrameTable, student: Pipeline) -> None:
        model.adopt(table.fit_pipeline(model.front_end))
        model.calibrate(table)
        self._model, self._table, self._student = model, table, student
        frames = max(model.front_end.frames, student.front_end.frames)
        self._varier = Varier(table, model.front_end, frames)

    @classmethod
    def for_student(
        cls, student: Pipeline, recordings: Sequence[Recording], device: torch.device
    ) -> "Teacher | None":
        """None unless both decode angles at the same moments."""
        model = cls._suited_to(student)
        if model is None:
            return None
        widths = {"angles": len(student.targets["angles"])}
        table = FrameTable.in_memory(recordings, model.front_end, widths)
        return cls(model.to(device), table, student)

    @classmethod
    def for_table(
        cls, student: Pipeline, table: FrameTable, device: torch.device
    ) -> "Teacher | None":
        """From the student's own frames, if the teacher reads the same ones."""
        model = cls._suited_to(student)
        ours, theirs = student.front_end, model and model.front_end
        if model is None or any(getattr(ours, n) != getattr(theirs, n) for n in FRAME_SETTINGS):
            return None
        return cls(model.to(device), table, student)

    @staticmethod
    def _suited_to(student: Pipeline) -> MetaKernel | None:
        model = load(TEACHER)
        assert isinstance(model, MetaKernel)
        same_moments = student.front_end.step == model.front_end.step
        causal_angles = list(student.targets) == ["angles"] and not student.front_end.look_ahead
        return model if same_moments and causal_angles else None

    @torch.no_grad()
    def lesson(self, table: FrameTable, count: int, random: np.random.Generator) -> Batch:
        """Varied windows of the student's `table`, with this teacher's angles for them."""
        pipeline, student = self._model.fitted_pipeline(), self._student
        drawn = self._varier.draw(count, random)
        windows = pipeline.scaler(drawn.of(self._table, pipeline.front_end))
        scaled = self._model(torch.from_numpy(windows).to(self._model.device))["angles"]
        angles = pipeline.targets["angles"].decode(scaled.cpu().numpy())
        return {
            "windows": torch.from_numpy(student.scaler(drawn.of(table, student.front_end))),
            "angles": torch.from_numpy(student.targets["angles"].encode(angles)),
        }
