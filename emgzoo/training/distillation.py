"""A calibrated `metakernel` labels augmented windows, for a network to learn from.

Augmenting a window can change what it means, so its recorded label goes stale. The teacher knows
from pretraining what such a change does, and the student picks that up from a single repetition.
"""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from emgzoo.data.augment import Augment
from emgzoo.data.batches import gather_windows
from emgzoo.data.frames import FrameTable
from emgzoo.dsp.pipeline import Pipeline
from emgzoo.models.metakernel import MetaKernel
from emgzoo.recording import Recording
from emgzoo.zoo.registry import load

TEACHER = "metakernel"


class Teacher:
    def __init__(self, model: MetaKernel, table: FrameTable, student: Pipeline) -> None:
        self._model, self._table, self._student = model, table, student

    @classmethod
    def for_student(
        cls, student: Pipeline, recordings: Sequence[Recording], device: torch.device
    ) -> "Teacher | None":
        """None unless both decode angles at the same moments."""
        model = load(TEACHER)
        assert isinstance(model, MetaKernel)
        same_moments = student.front_end.step == model.front_end.step
        if list(student.targets) != ["angles"] or not same_moments or student.front_end.look_ahead:
            return None
        widths = {"angles": len(student.targets["angles"])}
        table = FrameTable.in_memory(recordings, model.front_end, widths)
        model.adopt(table.fit_pipeline(model.front_end))
        model.to(device).calibrate(table)
        return cls(model, table, student)

    @torch.no_grad()
    def label(self, ends: np.ndarray, augment: Augment, random: np.random.Generator) -> Tensor:
        """`random` must be in the state that the student's windows were augmented from."""
        pipeline = self._model.fitted_pipeline()
        windows = pipeline.scaler(gather_windows(self._table, pipeline, ends, augment, random))
        scaled = self._model(torch.from_numpy(windows).to(self._model.device))["angles"]
        angles = pipeline.targets["angles"].decode(scaled.cpu().numpy())
        return torch.from_numpy(self._student.targets["angles"].encode(angles))
