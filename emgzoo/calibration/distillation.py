"""A calibrated model, by default `metakernel`, labels varied windows, for a network to learn from.

Varying a window can change what it means, so its recorded label goes stale. The teacher knows
from pretraining what such a change does, and the student picks that up from a single repetition.
"""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import torch

from emgzoo.calibration.leaks import lasting_calibration
from emgzoo.calibration.network import Plan, calibrate
from emgzoo.calibration.variations import Varier
from emgzoo.data.batches import Batch
from emgzoo.data.fingerprint import fingerprint
from emgzoo.data.frames import FrameTable, target_widths
from emgzoo.data.windows import Windows
from emgzoo.dsp.front_end import FRAME_SETTINGS
from emgzoo.dsp.pipeline import Pipeline
from emgzoo.dsp.targets import Classes
from emgzoo.errors import EmgzooError, warn_user
from emgzoo.models.core.decoder import Decoder
from emgzoo.models.zoo import list_models, load
from emgzoo.recording import Recording
from emgzoo.recording.arrays import CLASS_TARGETS
from emgzoo.storage.files import PathLike

TEACHER = "metakernel"


def _opened(given: Decoder | PathLike) -> tuple[Decoder, str]:
    """A model that may be changed, and what to call it."""
    if isinstance(given, Decoder):
        return given.copy().float(), f"a given {given.architecture}"
    if not isinstance(given, str | Path):
        raise EmgzooError("teacher takes a model, or what emgzoo.load takes; give such a one")
    is_name = isinstance(given, str) and (given in list_models() or not Path(given).exists())
    # With its folder, since every run's file has one name. The rest of a path stays private.
    return load(given), str(given) if is_name else "/".join(Path(given).absolute().parts[-2:])


def _misfit(model: Decoder, student: Pipeline) -> str | None:
    """Why the two do not decode at the same moments."""
    ours, theirs = student.front_end, model.front_end
    if ours.look_ahead or theirs.look_ahead:
        return "neither may look ahead"
    if ours.step != theirs.step:
        return f"its frames are {theirs.step:g} s apart, and the model's {ours.step:g} s"
    return None


class Teacher:
    def __init__(self, model: Decoder, name: str, table: FrameTable, student: Pipeline) -> None:
        trained = {k: v for k, v in model.provenance.items() if k in ("training", "pretrained")}
        self.described: dict[str, Any] = {"name": name} | trained | lasting_calibration(model)
        model.targets, pipeline = list(student.targets), table.fit_pipeline(model.front_end)
        classes = {name: t for name, t in student.targets.items() if isinstance(t, Classes)}
        new = model.set_pipeline(replace(pipeline, targets=pipeline.targets | classes))
        calibrate(model, table, Plan(model.tuning, model.frame_outputs(), new=new))
        self._model = model.eval()
        self._windows = Windows(table, model.fitted_pipeline()).to(model.device)
        frames = max(model.front_end.frames, student.front_end.frames)
        self._varier = Varier(table, model.front_end, frames)

    @classmethod
    def for_student(
        cls,
        student: Pipeline,
        recordings: Sequence[Recording],
        device: torch.device,
        given: Decoder | PathLike | None = None,
    ) -> "Teacher | None":
        """The usual teacher is left out where it does not suit. One that was `given` must suit."""
        model, name = _opened(TEACHER if given is None else given)
        if misfit := _misfit(model, student):
            if given is None:
                return None
            raise EmgzooError(f"{name} cannot teach this model: {misfit}; give another, or none")
        known = model.provenance.get("calibration", {}).get("fingerprint")
        if known is not None and known[:1] != fingerprint(recordings):
            warn_user(
                f"the teacher, {name}, was calibrated on other recordings; it is calibrated again "
                "on these, before it teaches"
            )
        widths = target_widths(map(vars, recordings), list(student.targets))
        table = FrameTable.in_memory(recordings, model.front_end, widths)
        return cls(model.to(device), name, table, student)

    @classmethod
    def for_table(
        cls, student: Pipeline, table: FrameTable, device: torch.device
    ) -> "Teacher | None":
        """The usual one, from the student's own frames, if it reads the same ones."""
        model = load(TEACHER)
        ours, theirs = student.front_end, model.front_end
        if _misfit(model, student) or any(
            getattr(ours, name) != getattr(theirs, name) for name in FRAME_SETTINGS
        ):
            return None
        return cls(model.to(device), TEACHER, table, student)

    @torch.no_grad()
    def lesson(self, student: Windows, count: int, random: np.random.Generator) -> Batch:
        """Varied windows of the student's, with this teacher's targets for them."""
        drawn = self._varier.draw(count, random, student.device)
        batch = {"windows": drawn.of(student)}
        for name, output in self._model.decode(drawn.of(self._windows)).items():
            if name in CLASS_TARGETS:
                batch[name] = output.argmax(dim=1)
                batch[f"{name}_probabilities"] = output.softmax(dim=1)
            else:
                batch[name] = student.encode(name, self._windows.decode(name, output))
        return batch
